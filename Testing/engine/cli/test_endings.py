"""However the command ends, its status tells the truth and finished work is kept."""

import csv
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from liereg.cli import runner
from liereg.errors import InputError
from liereg.treatment import course_table, fraction
from Testing.engine.cli.pair import AS_IS, ENVIRONMENT, MODULE, error_mm

PAIR = ["register", "ct.nrrd", "cbct.nrrd", *AS_IS]
needs_a_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def launch(phantom, command, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(command, cwd=phantom.folder, env=ENVIRONMENT, text=True, **streams)


def rows_of(path):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def fail_at(monkeypatch, owner, name, error, call=1):
    """From that call on."""
    original, calls = getattr(owner, name), []

    def failing(*arguments, **keywords):
        calls.append(1)
        if len(calls) >= call:
            raise error
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, failing)


def test_a_closed_pipe_is_not_reported_as_a_failed_match(phantom):
    reader, writer = os.pipe()
    os.close(reader)
    done = launch(phantom, [*MODULE, *PAIR], stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@needs_a_full_device
def test_a_full_standard_output_is_one_line_and_the_table_is_still_written(phantom, tmp_path):
    with open("/dev/full", "w") as full:
        done = launch(phantom, [*MODULE, *PAIR, "--csv", tmp_path / "rows.csv"], stdout=full)
    assert (done.returncode, done.stderr) == (
        2,
        "liereg: Standard output cannot be written: No space left on device.\n",
    )
    assert len(rows_of(tmp_path / "rows.csv")) == 1


@needs_a_full_device
def test_a_full_standard_error_stops_nothing(phantom):
    with open("/dev/full", "w") as full:
        done = launch(phantom, [*MODULE, *PAIR[:3], "absent", "cbct.nrrd", *AS_IS], stderr=full)
    assert (done.returncode, len(done.stdout.splitlines())) == (2, 4)


def test_ctrl_c_while_the_libraries_load_is_one_line(phantom):
    program = (
        "import runpy, signal, sys\n"
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'numpy' and signal.raise_signal(2))\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "runpy.run_module('liereg', run_name='__main__')"
    )
    done = launch(phantom, [sys.executable, "-c", program, *PAIR])
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "liereg: interrupted")


def test_a_lack_of_threads_is_not_reported_as_a_failed_match(run, monkeypatch):
    monkeypatch.setattr("liereg.parallel.thread_count", lambda: 2)
    fail_at(monkeypatch, threading.Thread, "start", RuntimeError("can't start new thread"))
    done = run("register", "ct", "cbct", "-q")
    assert (done.status, len(done.err.splitlines())) == (2, 1) and "no more threads" in done.err


def test_an_unexpected_error_is_one_line_and_costs_a_course_one_row(run, monkeypatch):
    fail_at(monkeypatch, fraction.Matcher, "match", ZeroDivisionError("two\nlines"), call=2)
    first, second = json.loads(run("register", "ct", "cbct", "cbct.nrrd", *AS_IS, "--json").out)["scans"]
    assert error_mm(first) < 1e-9 and "ZeroDivisionError" in second["error"]
    done = run(*PAIR)
    assert (done.status, done.err) == (2, "liereg: An unexpected error: ZeroDivisionError: two lines\n")


def test_ctrl_c_keeps_the_finished_rows_in_the_table_and_on_the_screen(run, monkeypatch):
    fail_at(monkeypatch, fraction.Matcher, "match", KeyboardInterrupt(), call=2)
    done = run("register", "ct", "cbct", "cbct.nrrd", "cbct.nrrd", *AS_IS, "--csv", "rows.csv", "--json")
    rows = [(row["longitudinal_mm"], row["error"]) for row in rows_of("rows.csv")]
    assert (done.status, rows) == (130, [("-13.0", ""), ("", "Cancelled."), ("", "Cancelled.")])
    assert error_mm(json.loads(done.out)["scans"][0]) < 1e-9


def test_ctrl_c_before_any_row_leaves_the_old_table(run, monkeypatch):
    Path("rows.csv").write_text("last week")
    fail_at(monkeypatch, fraction.Matcher, "match", KeyboardInterrupt())
    assert run("register", "ct", "cbct", "cbct.nrrd", "--csv", "rows.csv").status == 130
    assert Path("rows.csv").read_text() == "last week"


def test_a_table_that_is_open_elsewhere_is_refused_before_the_work(run, monkeypatch):
    Path("rows.csv").write_text("last week")
    opened = Path.open

    def as_on_windows(path, *arguments, **keywords):
        if path.name == "rows.csv":
            raise PermissionError(13, "Permission denied")
        return opened(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", as_on_windows)
    monkeypatch.setattr(fraction, "register", lambda *_, **__: pytest.fail("the work was started"))
    done = run("register", "ct", "cbct", "cbct.nrrd", "--csv", "rows.csv")
    assert done.status == 2 and "open in another program" in done.err


def test_rows_whose_table_was_opened_meanwhile_go_to_another_file(run, monkeypatch):
    write = course_table.atomic_write

    def locked(path):
        if Path(path).name == "rows.csv":
            raise InputError("rows.csv is open.")
        return write(path)

    monkeypatch.setattr(course_table, "atomic_write", locked)
    done = run("register", "ct", "cbct", "cbct.nrrd", *AS_IS, "--csv", "rows.csv")
    (spare,) = Path().glob("rows-*.csv")
    assert done.status == 2 and f"rows.csv is open. The rows are in {spare} instead." in done.err
    assert [row["scan"] for row in rows_of(spare)] == ["cbct", "cbct.nrrd"]


def test_a_match_is_not_lost_with_one_of_its_files(run, monkeypatch):
    fail_at(monkeypatch, runner, "write_volume", InputError("The disk is full."))
    done = run(*PAIR, "--resampled", "r.nii", "-o", "pose.tfm", "--json")
    record = json.loads(done.out)
    assert (done.status, done.err) == (2, "liereg: The disk is full.\n")
    assert (record["written"], record["error"]) == (["pose.tfm"], "The disk is full.") and error_mm(record) < 1e-9
