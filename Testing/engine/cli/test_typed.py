"""What people type is understood or questioned."""

import csv
import io
from pathlib import Path

import pytest

from liereg.cli.arguments import parser
from Testing.engine.cli.pair import AS_IS, error_mm
from Testing.engine.inputs import ct_slices, save_series


def parsed(*words):
    return parser().parse_args(["register", "ct", "cbct", *words])


@pytest.mark.parametrize(
    ("option", "typed", "meant"),
    [
        ("--start", "centers", "centres"),
        ("--start", "Centre", "centres"),
        ("--start", "Header", "header"),
        ("--start", "AUTO", "auto"),
        ("--metric", "Difference_Entropy", "difference-entropy"),
        ("--group", "4-DoF", "4DOF"),
        ("--couch-axes", "tabletop", "table-top"),
        ("--levels", "Auto", None),
        ("--levels", "8, 4 MM", (8, 4)),
        ("--margin", "5mm", 5),
    ],
)
def test_other_spellings_are_understood(option, typed, meant, capsys):
    assert getattr(parsed(option, typed), option[2:].replace("-", "_")) == meant
    assert capsys.readouterr().err == ""


def test_a_file_that_is_called_like_a_start_is_still_a_file(run, register):
    register("ct", "cbct", *AS_IS, "-o", "reg.dcm")
    Path("reg.dcm").rename("Header")
    assert error_mm(register("ct", "cbct", "--start", "Header", "--no-refine")) < 1e-6


def test_a_decimal_comma_in_the_levels_is_questioned(capsys):
    parsed("--levels", "1,5mm")
    assert "taken as 2 spacings" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "name", "last"),
    [
        ("--structure PTV --structure Cord", "structure", "Cord"),
        ("--nudge 1 2 3 --nudge 4 5 6", "nudge", [4, 5, 6]),
        ("--plan-isocentre 1 2 3 --plan-isocenter 4 5 6", "plan_isocentre", [4, 5, 6]),
        ("--group SE --group SA", "group", "SA"),
    ],
)
def test_the_last_of_a_repeated_option_counts_with_a_warning(words, name, last, capsys):
    assert getattr(parsed(*words.split()), name) == last
    assert capsys.readouterr().err.count("is given more than once") == 1


def test_series_pair_with_the_scans_in_order(run, phantom):
    for number in (11, 12):
        save_series(ct_slices(phantom.cbct, SeriesNumber=number), Path("week"), f"day{number}-")
    both = ["--moving-series", 11, "--moving-series", 12, *AS_IS]
    rows = csv.DictReader(io.StringIO(run("register", "ct", "week", "week", *both).out))
    assert [row["series"] for row in rows] == ["11", "12"]
    alone = run("register", "ct", "week", *both)
    assert alone.status == 0 and "Only the last one counts" in alone.err
