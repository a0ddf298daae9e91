"""`liereg list`, `liereg course` and the target, on the phantom's export, whose answers are known."""

import csv
import json
import re
import shutil
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
from pydicom.fileset import FileSet

from liereg.cli import main
from liereg.io.transforms import write_transform
from liereg.io.volumes import read_scan, write_volume
from liereg.phantom import target_pair, write_course
from liereg.treatment.couch import TRANSLATIONS, UNITS
from Testing.engine.inputs import truncate

DIRECTIONS = ("left", "posterior", "superior")
UNMATCHED = ["--no-refine", "-q"]


def rows_of(path):
    with open(path, encoding="utf-8-sig") as file:
        return [row | {"seconds": ""} for row in csv.DictReader(file)]


def vector(row, name, axes=DIRECTIONS):
    return [float(row[f"{name}_{axis}_mm"]) for axis in axes]


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """The export, and what `liereg course` made of it with no options."""
    folder = tmp_path_factory.mktemp("clinic")
    known = write_course(folder / "export", spacing=3.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["course", "export"]) == 0
    return SimpleNamespace(
        folder=folder, export=folder / "export", known=known, rows=rows_of(folder / "liereg-course.csv")
    )


@pytest.fixture
def export(clinic, run):
    """A copy to spoil, in the folder where the command runs."""
    return Path(shutil.copytree(clinic.export, "export"))


def test_a_course_needs_no_options(clinic):
    assert [row["date"] for row in clinic.rows] == [each.date for each in clinic.known.fractions]
    assert [row["verdict"] for row in clinic.rows] == ["good", "good", "check", "check", "check"]
    for number, (row, truth) in enumerate(zip(clinic.rows, clinic.known.fractions, strict=True), 1):
        assert {name: float(row[f"{name}_{unit}"]) for name, unit in UNITS.items()} == pytest.approx(
            asdict(truth.couch), abs=0.3
        )
        assert vector(row, "offset") == pytest.approx(truth.target_offset, abs=0.5)
        onto_target = [getattr(truth.target_couch, name) for name in TRANSLATIONS]
        assert vector(row, "target", TRANSLATIONS) == pytest.approx(onto_target, abs=0.5)
        # In even fractions the clinic matched the target, and so left the bones short by its offset.
        assert vector(row, "online") == pytest.approx(truth.target_offset * (number % 2 == 0), abs=0.3)


def test_the_page_links_to_each_report_and_none_names_the_patient(clinic):
    page = (clinic.folder / "liereg-course.html").read_text(encoding="utf-8")
    links = sorted(set(re.findall(r'href="([^"#]+)"', page)))
    assert links == [f"liereg-course-reports/fraction-0{number}.html" for number in range(1, 6)]
    patient = pydicom.dcmread(next(clinic.known.ct_folder.iterdir())).PatientID
    for text in (page, *((clinic.folder / link).read_text(encoding="utf-8") for link in links)):
        assert patient not in text and "2024-03" not in text and "20240304" not in text


def flat(export):
    Path("flat").mkdir()
    for number, path in enumerate(sorted(export.rglob("*.dcm"), reverse=True)):
        shutil.copy(path, f"flat/{number}")
    return ["flat"]


def zipped(export):
    return [shutil.make_archive("export", "zip", export)]


def on_a_disc(export):
    files = FileSet()
    for path in export.rglob("*.dcm"):
        files.add(path)
    files.write("disc")
    return ["disc/DICOMDIR"]


@pytest.mark.parametrize("layout", [flat, zipped, on_a_disc])
def test_the_layout_of_an_export_makes_no_difference(clinic, run, layout):
    places = layout(clinic.export)
    assert run("list", *places).out == run("list", clinic.export).out
    assert run("course", *places, "--moving-series", clinic.rows[3]["series"], "--csv", "rows.csv").status == 0
    assert rows_of("rows.csv") == [clinic.rows[3]]


def test_the_drift_and_the_statistics_come_back(clinic, course):
    record = course(clinic.export, "--target", "target")
    figures = record["statistics"]["1"]["spreads"]
    offsets = np.array([each.target_offset for each in clinic.known.fractions])
    couches = np.array([list(asdict(each.couch).values()) for each in clinic.known.fractions])
    for quantity, axes, values in (("target_offset", DIRECTIONS, offsets), ("couch", UNITS, couches)):
        truth = {"mean": values.mean(0), "sd": values.std(0, ddof=1), "drift": np.polyfit(range(5), values, 1)[0]}
        for name, expected in truth.items():
            assert [figures[quantity][axis][name] for axis in axes] == pytest.approx(expected, abs=0.3)
    assert not list(Path().glob("liereg-course*"))


def test_a_bad_scan_costs_one_row_and_a_missing_isocentre_only_the_couch_shift(export, run):
    truncate(export / "cbct-2/cbct-2-020.dcm", -100)
    (export / "cbct-3/cbct-3-structures.dcm").unlink()
    done = run("course", "export", *UNMATCHED, "--tolerance-mm", 3)
    rows = rows_of("liereg-course.csv")
    assert (done.status, [row["verdict"] for row in rows]) == (2, ["", "error", "", "", ""])
    assert rows[2]["lateral_mm"] == "" and vector(rows[2], "shift") == [0, 0, 0] and rows[3]["lateral_mm"]
    assert "3: No couch shift. The CBCT's isocentre is unknown" in done.out
    run("course", "export", *UNMATCHED, "--moving-series", rows[0]["series"])
    assert (len(rows_of("liereg-course.csv")), len(rows_of("liereg-course-2.csv"))) == (5, 1)


def test_our_own_reg_in_the_export_is_not_taken_for_the_clinics(clinic, export, run):
    known, before = clinic.known.fractions[3], clinic.rows[3]
    ct, cbct = (read_scan(folder).series for folder in (clinic.known.ct_folder, known.folder))
    write_transform(export / "ours.dcm", known.cbct_to_ct, fixed=ct, moving=cbct)
    assert run("course", "export", "--moving-series", before["series"], "--csv", "rows.csv").status == 0
    assert rows_of("rows.csv") == [before] and float(before["online_mm"]) > 3


def test_two_plans_are_listed_with_the_option_that_settles_it(export, run, course):
    plan = pydicom.dcmread(export / "ct/ct-plan.dcm")
    plan.RTPlanLabel, plan.SOPInstanceUID = "Boost", "1.2.3"
    plan.BeamSequence[0].ControlPointSequence[0].IsocenterPosition = [8, -26, -10]
    del plan.BeamSequence[1:]
    plan.save_as(export / "boost.dcm")
    refusal = run("course", "export")
    assert refusal.status == 2 and "--plan-label Boost" in refusal.err and not list(Path().glob("liereg-course*"))
    assert "--plan-label Boost" in run("list", "export").out
    for choice in (["--plan-label", "Boost"], ["--plan", "boost"], ["--plan", "export/boost.dcm"]):
        assert course("export", *UNMATCHED, *choice)["scans"][0]["couch"]["plan_isocentre"] == [8, -26, -10]


def test_patients_are_kept_apart(export, run, course):
    write_course("second", fractions=2, spacing=6, patient=2)
    record = course("second", "export", *UNMATCHED)
    assert [scan["patient"] for scan in record["scans"]] == ["1"] * 5 + ["2"] * 2
    assert record["population"]["setup_error"]["left"]["patients"] == 2
    assert "different_patients" not in str(record)
    assert "belongs to one patient" in run("course", "second", "export", "--target-point", 0, 0, 0).err
    second = pydicom.dcmread("second/ct/ct-plan.dcm").PatientID
    assert len(course("second", "export", *UNMATCHED, "--patient", second)["scans"]) == 2
    shutil.rmtree("second/ct")
    done = run("course", "second", "export", *UNMATCHED, "--json", "--csv", "both.csv")
    assert (done.status, len(json.loads(done.out)["scans"])) == (2, 5) and "skipped patient 2" in done.err
    left_out = "Patient 2: The course is unclear"
    assert left_out in json.loads(done.out)["notes"][0] and left_out in Path("both.html").read_text(encoding="utf-8")


def test_the_list_shows_what_belongs_to_what(clinic, run):
    lines = [line for line in run("list", clinic.export).out.splitlines() if not line.startswith(" " * 6)]
    kinds = [re.match(r" *\w+", line)[0] for line in lines]
    assert kinds == [
        "Patient",
        "  CT",
        "    Role",
        "    RTSTRUCT",
        "    RTPLAN",
        *["  CT", "    Role", "    RTSTRUCT", "    REG"] * 5,
        "  Course",
    ]
    assert (
        lines[3].endswith("Body, Target, Gall bladder")
        and "isocentre (8.0, -26.0, -30.0)" in lines[4]
        and "2024-03-04" in lines[5]
    )


def test_the_shift_the_reg_and_the_report_follow_the_target_and_say_so(clinic, run, register):
    truth = clinic.known.fractions[4]
    record = register(clinic.known.ct_folder, truth.folder, "--align", "target", "-o", "reg.dcm", "--report", "r.html")
    assert (record["align"], record["couch"]["aligned_to"], record["matrix"]) == (
        "target",
        "target",
        record["target"]["matrix"],
    )
    assert {name: record["couch"][name] for name in UNITS} == pytest.approx(asdict(truth.target_couch), abs=0.5)
    assert record["couches"]["anatomy"] == pytest.approx(asdict(truth.couch), abs=0.3)
    assert "Aligned to the target" in pydicom.dcmread("reg.dcm").ContentDescription
    assert "To the target" in Path("r.html").read_text(encoding="utf-8")
    again = register(clinic.known.ct_folder, truth.folder, "--start", "reg.dcm", "--no-refine")
    assert again["target"] is None and again["couch"]["longitudinal"] == pytest.approx(record["couch"]["longitudinal"])


def test_the_target_can_be_left_out_or_given_more_room(clinic, run, register):
    pair = clinic.known.ct_folder, clinic.known.fractions[4].folder
    record = register(*pair, "--no-target")
    assert (record["verdict"], record["target"], record["couches"]) == ("good", None, {})
    text = run("register", *pair, "--target-tolerance", 10).out
    assert text.startswith("Verdict: good") and re.search(r"mm inferior, \S+ mm anterior, \S+ mm left, ±", text)
    assert "Couch shift, aligned to the anatomy:" in text and "Aligned to the target instead" in text


def test_a_match_on_markers_lists_them_and_is_named_after_them(run):
    pair = target_pair(spacing=2.5)
    for name, image in (("seeds-ct", pair.ct), ("seeds-cbct", pair.cbct), ("mask", pair.mask)):
        write_volume(f"{name}.nrrd", image)
    set_up = ["--plan-isocentre", *pair.isocentre, "--cbct-isocentre", *pair.isocentre, "--position", "HFS"]
    text = run(
        "register", "seeds-ct.nrrd", "seeds-cbct.nrrd", "--tissue", "markers", "--target-mask", "mask.nrrd", *set_up
    ).out
    assert "Marker at (" in text and "Target (a mask), against the markers" in text
    shift = re.search(r"aligned to the markers:\s+lateral +(\S+) mm\s+longitudinal +(\S+) mm\s+vertical +(\S+)", text)
    assert list(map(float, shift.groups())) == pytest.approx([9, 18, 4], abs=0.7)


def test_the_anatomys_shift_never_passes_for_that_of_a_target_that_was_not_found(clinic, run):
    pair = clinic.known.ct_folder, clinic.known.fractions[0].folder
    done = run("register", *pair, "--target-point", 0, 0, 900, "--align", "target", "-o", "reg.dcm", "--csv", "row.csv")
    (row,) = rows_of("row.csv")
    assert (done.status, Path("reg.dcm").exists()) == (2, False)
    assert "No couch shift to the target" in done.out and "Couch shift" not in done.out
    assert (row["verdict"], row["aligned_to"], row["lateral_mm"], row["target_lateral_mm"]) == (
        "check",
        "anatomy",
        "",
        "",
    )
    assert vector(row, "anatomy", TRANSLATIONS) == pytest.approx([3, 6, -9], abs=0.3)


def test_the_real_pancreas_zips_are_a_course_as_they_are(course, scans):
    (scan,) = course(scans.path("pancreas-cbct.zip"), scans.path("pancreas-ct.zip"))["scans"]
    bones, spine = np.array(scans.pancreas_reference["bone_match"]), np.mean(scans.pancreas_reference["spine_box"], 0)
    assert np.linalg.norm(scan["matrix"] @ np.linalg.inv(bones) @ [*spine, 1] - [*spine, 1]) < 3
