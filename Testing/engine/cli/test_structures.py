"""Masks, watched structures and their table."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from liereg.cli import main
from liereg.images.image import Image
from liereg.io.volumes import write_volume
from liereg.phantom import write_course
from liereg.treatment import fraction

KIDNEY = ["--watch-point", "Kidney", 62, 34, -60]
WATCHING = ["--target", "Target", *KIDNEY, "--structure-tolerance", "kidney=2", "-q", "--csv", "rows.csv"]


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    return write_course(tmp_path_factory.mktemp("export"), fractions=3, spacing=3.5)


@pytest.fixture
def given(run, monkeypatch):
    """Gives the shapes that reach the engine, or else the refusal. labels.nrrd has 8 voxels of 1 and 27 of 2."""
    labels, protocols, match = np.zeros((8, 8, 8), np.uint8), [], fraction.Matcher.match
    labels[:2, :2, :2], labels[4:7, 4:7, 4:7] = 1, 2
    write_volume("labels.nrrd", Image(labels, (10, 10, 10), (5, -118, 385)))

    def unmatched(self, moving, setup, protocol, **others):
        protocols.append(protocol)
        return match(self, moving, setup, type(protocol)(refine=False, options={"start": np.eye(4)}))

    def shapes(*options):
        done = run("register", "ct", "cbct", *options)
        return (protocols.pop() if done.status == 0 else None), done.out + done.err

    monkeypatch.setattr(fraction.Matcher, "match", unmatched)
    return shapes


def count(mask):
    return np.count_nonzero(mask.voxels)


def test_a_label_map_is_no_target_until_a_label_is_chosen(given):
    for option in ("--target-mask", "--watch"):
        protocol, said = given(option, "labels.nrrd")
        assert protocol is None and f'{option} "labels.nrrd:2"' in said
    protocol, _ = given("--target-mask", "labels.nrrd:1", "--watch", "labels.nrrd:2", "--mask", "labels.nrrd:2")
    assert list(map(count, (protocol.target, protocol.watch["labels 2"], protocol.region))) == [8, 27, 27]


def test_a_region_may_be_all_labels_and_the_result_says_so(given):
    protocol, said = given("--mask", "labels.nrrd")
    assert count(protocol.region) == 35 and "Note: --mask: The mask has several labels" in said


def test_a_structure_is_the_same_by_its_name_or_by_its_file(given):
    by_name, _ = given("--target", "spine", "--watch", "Spine", "--structure", "SPINE")
    by_file, _ = given("--target-mask", "ct/RS.dcm", "--watch", "ct/RS.dcm:Spine", "--mask", "ct/RS.dcm:spine")
    counts = {count(mask) for each in (by_name, by_file) for mask in (each.target, each.watch["Spine"], each.region)}
    assert len(counts) == 1 and counts != {0}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--watch", "Cord"], "Choose from: Spine"),
        (["--watch", "Spine", "--watch", "ct/RS.dcm:Spine"], "Two watched structures"),
        (["--watch", "Spine", "--structure-tolerance", "Cord=2"], "the structures are: Spine, bones, target"),
        (["--watch-point", "Clip", 1, "2,5", 3], "'2,5' is not a number"),
        (["--structure-tolerance", "bones"], "NAME=MM"),
    ],
)
def test_a_slip_that_would_leave_a_structure_unchecked_is_refused(given, options, cause):
    protocol, said = given(*options)
    assert protocol is None and cause in said


def test_a_course_shows_what_the_clinic_left_of_each_structure_and_its_trend(known, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = list(map(str, ["course", known.ct_folder.parent, *WATCHING]))
    assert main([*command, "--json"]) == 0
    record, table = json.loads(capsys.readouterr().out), Path("rows.csv").read_text(encoding="utf-8-sig")
    second, offset = record["scans"][1], known.fractions[1].target_offset  # here the clinic matched the target
    for name, ours, theirs in (("target", offset, 0 * offset), ("Kidney", 0 * offset, -offset)):
        assert second["structures"][name]["offset"] == pytest.approx(ours, abs=0.6)
        assert second["online"]["structures"][name]["offset"] == pytest.approx(theirs, abs=0.6)
    drifts = [axis["drift"] for axis in record["statistics"]["1"]["spreads"]["structure:target"].values()]
    assert drifts == pytest.approx(offset, abs=0.3) and second["structures"]["Kidney"]["tolerance_mm"] == 2
    row = list(csv.DictReader(table.splitlines()))[1]
    assert float(row["online_structure_Kidney_superior_mm"]) == pytest.approx(-offset[2], abs=0.6)
    assert not any("structure_" in name for name in list(row)[: list(row).index("by_hand")])

    monkeypatch.setattr(fraction.Matcher, "match", None)  # all is as it was kept
    assert main([*command, "--resume"]) == 0 and Path("rows.csv").read_text(encoding="utf-8-sig") == table
    text = capsys.readouterr().out
    assert re.search(r"\n2  Kidney .* 2\.0 .* in place", text) and re.search(
        r"\ntarget +our pose .*\(-1\.\d\d\)\n", text
    )


def test_a_compromise_keeps_each_within_its_tolerance_and_a_given_pose_is_judged_alike(known, register, run):
    pair, limits = (known.ct_folder, known.fractions[2].folder), ["--structure-tolerance", "Kidney=2.5"]
    record = register(*pair, "--target", "Target", *KIDNEY, *limits, "--align", "compromise", "-o", "reg.dcm")
    worst = {name: row["worst_mm"] for name, row in record["structures"].items()}
    assert record["couch"]["aligned_to"] == "compromise" and worst["target"] < 3 and 0.8 < worst["Kidney"] <= 2.5
    text = run("register", *pair, "--target", "Target", *KIDNEY, *limits, "--csv", "row.csv").out
    (row,) = csv.DictReader(Path("row.csv").read_text(encoding="utf-8-sig").splitlines())
    assert re.search(r"compromise instead: .* pitch .* yaw ", text)  # it has its own turn
    assert float(row["compromise_yaw_degrees"]) == pytest.approx(record["couch"]["yaw"], abs=0.01)
    again = register(*pair, "--target", "Target", *KIDNEY, *limits, "--start", "reg.dcm", "--no-refine")
    assert again["verdict"] == record["verdict"]
    assert {name: row["worst_mm"] for name, row in again["structures"].items()} == pytest.approx(worst, abs=0.3)
