"""A course's files: where they go, running it again, and exports that are large or oddly stored."""

import csv
import os
import re
import shutil
from pathlib import Path

import pydicom
import pytest

from liereg.errors import InputError
from liereg.io.export import index_export
from liereg.treatment import course_table, fraction
from Testing.engine import inputs
from Testing.engine.cli.clinic.exports import CT, FIRST, cbct, export, match

DAYS = [cbct(10 + day, f"030{day} 0900", day) for day in (1, 2, 3)]
COURSE = ["course", "top", "--no-refine", "-q", "--csv", "rows.csv"]


def rows_of(path="rows.csv"):
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def reports():
    """The folder must agree with its page."""
    linked = set(re.findall(r'href="rows-reports/([^"#]+)"', Path("rows.html").read_text(encoding="utf-8")))
    assert linked == set(os.listdir("rows-reports"))
    return sorted(linked)


@pytest.fixture
def matched(monkeypatch):
    """The numbers of the series that are matched."""
    numbers, original = [], fraction.Matcher.match

    def counted(self, moving, *arguments, **keywords):
        numbers.append(int(moving.series.number))
        return original(self, moving, *arguments, **keywords)

    monkeypatch.setattr(fraction.Matcher, "match", counted)
    return numbers


@pytest.mark.parametrize(("date", "time"), [("2024/03/04", "09/00"), ("{}/x", "0900"), ("20240304", "/../x")])
def test_text_from_a_file_is_never_a_path_and_names_are_distinct(run, tmp_path, date, time):
    with pydicom.config.disable_value_validation():
        stated = {"AcquisitionDate": date.format(tmp_path), "AcquisitionTime": time}
        export(Path("top"), CT, FIRST, cbct(11, "", **stated), cbct(12, "", **stated))
    Path("out").mkdir()
    assert run("course", "top", "--no-refine", "--json", "-o", "out/{name}.tfm").status == 0
    assert sorted(os.listdir()) == ["out", "top"]
    assert [bool(re.fullmatch(r"(20240304|undated)[-\d]*\.tfm", name)) for name in os.listdir("out")] == [True] * 2


def test_one_scan_again_keeps_its_number_and_the_others(run, matched):
    export(Path("top"), CT, FIRST, *DAYS, cbct(21, "0302 0905"))
    assert run(*COURSE).status == 0
    before, matched[:] = rows_of(), []
    assert run(*COURSE, "--moving-series", 13, "--cbct-isocentre", 8, 13, 31).status == 0
    assert matched == [13] and rows_of()[:3] == before[:3] and rows_of()[3]["lateral_mm"] == "8.0"
    assert reports() == [f"fraction-0{name}.html" for name in ("1", "2-scan-2", "2", "3")]
    assert "Fraction 3" in Path("rows-reports/fraction-03.html").read_text(encoding="utf-8")
    assert run(*COURSE, "--moving-series", 13, "--tolerance-mm", 1).status == 0  # another course, under the same name
    assert reports() == ["fraction-03.html"] and [row["fraction"] for row in rows_of()] == ["3"]


def test_resuming_matches_only_what_is_new_changed_or_gone(run, matched):
    export(Path("top"), CT, FIRST, *DAYS)
    run(*COURSE)
    export(Path("top/later"), cbct(14, "0304 0900", 4), match(CT, DAYS[1], 2))
    Path("rows-reports/fraction-03.html").unlink()
    matched.clear()
    assert run(*COURSE, "--resume").status == 0 and matched == [12, 13, 14] and len(reports()) == 4
    resumed = rows_of()
    run(*COURSE)
    assert rows_of() == resumed


def test_what_is_typed_for_one_scan_never_reaches_another(run, matched):
    export(Path("top"), CT, FIRST, *DAYS)
    run(*COURSE)
    export(Path("top/later"), match(CT, DAYS[0], 2))
    done = run(*COURSE, "--moving-series", 13, "--cbct-isocentre", 8, 13, 31)
    assert [row["lateral_mm"] for row in rows_of()] == ["", "2.0", "8.0"] and "with --resume" in done.err
    assert run(*COURSE, "--resume").status == 0 and [row["lateral_mm"] for row in rows_of()] == ["1.0", "2.0", "8.0"]
    run(*COURSE, "--resume", "--position", "HFP")
    assert [row["lateral_mm"] for row in rows_of()] == ["-1.0", "-2.0", "-3.0"]


def test_a_scan_that_was_missing_renumbers_the_whole_folder(run):
    export(Path("top"), CT, FIRST, DAYS[0], DAYS[2])
    run(*COURSE)
    export(Path("top/found"), DAYS[1])
    assert run(*COURSE, "--moving-series", 12).status == 0 and len(reports()) == 3
    assert [(row["fraction"], row["lateral_mm"]) for row in rows_of()] == [("1", "1.0"), ("2", "2.0"), ("3", "3.0")]


def test_a_full_disk_says_what_was_kept(run, monkeypatch):
    export(Path("top"), CT, FIRST, *DAYS)
    original, calls = course_table.atomic_write, []

    def filling(path):
        calls.append(path)
        if len(calls) > 2:
            raise InputError("No space left on device.")
        return original(path)

    monkeypatch.setattr(course_table, "atomic_write", filling)
    done = run(*COURSE)
    assert (done.status, len(rows_of())) == (2, 2) and "2 of this course's 3 rows" in done.err
    assert "Wrote rows.csv" not in done.err


def test_the_work_of_a_listing_is_linear(run, monkeypatch):
    """Counted in looks at a series' images, which is what made it cubic."""
    from liereg.io.scan import Series

    looks, original = [], Series.instance_uids.fget
    monkeypatch.setattr(Series, "instance_uids", property(lambda self: looks.append(1) or original(self)))
    counts = []
    for name, scans in (("few", 3), ("many", 12)):
        days = [cbct(10 + day, f"03{day + 1:02} 0900") for day in range(scans)]
        run("list", export(Path(name), CT, FIRST, *days, *(match(CT, day) for day in days)))
        counts.append(len(looks) - sum(counts))
    assert 0 < counts[1] <= 4 * counts[0]


def test_a_disc_whose_files_have_gained_an_extension(tmp_path):
    paths = [inputs.save(each, tmp_path / "DICOM" / f"IM{number}") for number, each in enumerate(CT)]
    dicomdir = inputs.save_dicomdir(tmp_path, [*paths, tmp_path / "DICOM" / "LOST"])
    for path in (*paths, dicomdir):
        path.rename(path.with_suffix(".dcm"))
    found = index_export(tmp_path / "DICOMDIR.dcm")
    assert found.patient().series[0].slices == 2 and str(Path("DICOM", "LOST")) in found.notes[0]


def test_an_archive_that_is_no_zip_gets_the_remedy(run):
    archive = shutil.make_archive("top", "gztar", export(Path("top"), CT, *DAYS))
    for words in (["list", archive], ["course", archive], ["register", archive, archive]):
        assert "Unpack it first" in run(*words).err


def test_folders_nested_past_the_limit_are_refused_for_that(run):
    export(Path("top", *"d" * 70), CT)
    for words in (["list", "top"], ["register", "top", "top"]):
        assert "top has folders nested over 64 deep" in run(*words).err


def test_the_demo_can_be_quiet(run, monkeypatch):
    from liereg.cli.commands import demo

    write = demo.write_course
    monkeypatch.setattr(demo, "write_course", lambda folder, **_: write(folder, fractions=1, spacing=12))
    done = run("demo", "--course", "top", "-q")
    assert (done.status, done.err) == (0, "")
