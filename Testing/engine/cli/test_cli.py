import csv
import io
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from PIL import Image as Picture

import liereg
from liereg import Image
from liereg.images.image import corners, to_sitk
from liereg.lie.matrices import apply, mean_distance, translation
from liereg.treatment import fraction
from liereg.treatment.couch import POSITIONS
from Testing.engine import inputs
from Testing.engine.cli.pair import (
    AS_IS,
    CBCT_ISOCENTRE,
    CORRECTION,
    ENVIRONMENT,
    FIELD,
    MODULE,
    PLAN_ISOCENTRE,
    TRUTH,
    TYPED,
    error_mm,
    rewrite,
    scan_in,
    six_numbers,
)
from Testing.engine.inputs import ct_slices, save, save_series
from Testing.engine.room import pose_needing


def test_the_demo_runs_as_a_module_with_no_data(tmp_path):
    command = [*MODULE, "demo", "--report", "demo.html", "--save", "pair"]
    out = subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True)
    lines = dict(line.split(":", 1) for line in out.splitlines() if ":" in line)
    assert lines["True pose"].strip() == "shift (11.00, -7.00, 12.00) mm, turn (2.00, -3.00, 1.50) degrees"
    assert float(lines["Error"].split()[0]) < 0.2
    assert lines["Verdict"].strip() == "good"
    sheet = np.asarray(Picture.open(tmp_path / "liereg-demo.png"), int)
    before, after = np.split((sheet[..., 1] - sheet[..., 0] > 60), 2)
    assert before.sum() > 10 * after.sum() + 1000  # green where the CT has nothing
    true, found = (np.array(re.findall(r"\d\.\d", lines[f"{kind} offset"])[:3], float) for kind in ("True", "Found"))
    assert true.tolist() == [6, 3, 2] and found == pytest.approx(true, abs=0.5)
    assert "Longitudinal" in (tmp_path / "demo.html").read_text(encoding="utf-8")
    assert liereg.read_image(tmp_path / "pair" / "cbct.nrrd").size == (144, 144, 80)


def test_dicom_folders_give_every_output_in_the_right_direction(run, phantom):
    outputs = ["-o", "pose.tfm", "-o", "reg.dcm", "--resampled", "on ct.nii.gz", "--report", "report.html"]
    done = run("register", "ct", "cbct/CT007.dcm", *outputs, "--json")
    record = json.loads(done.out)
    assert (done.status, record["verdict"], record["metric"], record["notes"]) == (0, "good", "local", [])
    assert record["reasons"] and record["seconds"] > 0
    assert "%" in done.err
    assert error_mm(record) < 0.3
    assert six_numbers(record) == pytest.approx(CORRECTION, abs=0.2)

    transform = sitk.ReadTransform("pose.tfm")
    assert [transform.TransformPoint(point) for point in apply(TRUTH, FIELD)] == pytest.approx(FIELD, abs=0.4)
    item = pydicom.dcmread("reg.dcm").RegistrationSequence[1]
    stored = item.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrix
    assert item.FrameOfReferenceUID == phantom.cbct_slice.FrameOfReferenceUID
    assert np.array(stored, float) == pytest.approx(np.ravel(record["matrix"]), abs=1e-9)

    resampled, middle = sitk.GetArrayFromImage(sitk.ReadImage("on ct.nii.gz")), np.s_[20:40, 30:70, 45:90]
    assert np.corrcoef(resampled[middle].ravel(), phantom.ct.voxels[middle].ravel())[0, 1] > 0.97
    assert (resampled[0] == -1000).all()
    page = Path("report.html").read_text(encoding="utf-8")
    assert f"{record['couch']['longitudinal']:.2f} mm" in page
    assert "RTPLAN" in page and "AcqIsocenter" in page
    assert "QA-0042" not in page and "CT007" not in page


@pytest.mark.parametrize("position", POSITIONS)
def test_the_couch_shift_undoes_a_known_couch_motion(register, phantom, position):
    cbct_to_ct = pose_needing(CORRECTION, position, PLAN_ISOCENTRE, CBCT_ISOCENTRE)
    save_series(ct_slices(scan_in(cbct_to_ct), PatientPosition=position), Path("today"))
    record = register("ct.nrrd", "today", *TYPED)
    assert record["couch"]["position"] == position
    assert six_numbers(record) == pytest.approx(CORRECTION, abs=0.2)


def test_four_degrees_of_freedom_give_no_pitch_or_roll(register):
    record = register("ct", "cbct", "--group", "4dof", "--no-target", "--tilt-tolerance", 6)
    assert "tolerated_remaining_tilt" in [finding["code"] for finding in record["findings"]]  # 3.6 degrees remain
    assert (record["couch"]["pitch"], record["couch"]["roll"]) == pytest.approx((0, 0), abs=1e-9)
    assert record["couch"]["yaw"] == pytest.approx(4, abs=1.5)


def test_a_shearing_match_gets_an_affine_reg_and_no_couch_shift(register):
    record = register("ct", "cbct", "--group", "SA", "--start", "truth.tfm", "-o", "reg.dcm", "--couch")
    assert record["couch"] is None and "(SA)" in record["no_couch_reason"]
    assert b"AFFINE" in Path("reg.dcm").read_bytes()


def test_a_reg_says_whether_its_pose_was_computed_or_set_by_hand(register):
    for options, code in (((), b"125024"), (AS_IS, b"125025")):
        register("ct", "cbct", *options, "-o", "reg.dcm")
        assert [found for found in (b"125024", b"125025") if found + b"\x08" in Path("reg.dcm").read_bytes()] == [code]


def test_a_failed_match_exits_with_1_and_gives_neither_shift_nor_reg(register):
    record = register("ct", "cbct", "--nudge", 900, 0, 0, "-o", "reg.dcm", "--report", "r.html", status=1)
    assert (record["verdict"], record["couch"], record["written"]) == ("failed", None, ["r.html"])
    assert not Path("reg.dcm").exists()


def test_the_text_shows_the_shift_with_its_convention_and_flags(run):
    done = run("register", "ct", "cbct", *AS_IS, "--tolerance-mm", 10, "--tolerance-degrees", 3.5)
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert lines[lines.index("Couch shift:") + 1 :][:6] == [
        "lateral 9.00 mm",
        "longitudinal -13.00 mm OVER TOLERANCE",
        "vertical 6.00 mm",
        "pitch 2.00 degrees",
        "roll -3.00 degrees",
        "yaw 4.00 degrees OVER TOLERANCE",
    ]
    assert "IEC 61217" in done.out and "No verdict" in done.out


def test_the_axes_are_named_and_the_table_tops_are_on_offer(run, register):
    room, top = (register("ct", "cbct", *AS_IS, *axes)["couch"] for axes in ([], ["--couch-axes", "table-top"]))
    assert (room["axes"], room["lateral"]) == ("room", pytest.approx(9)) and "room axes" in room["convention"]
    assert (top["axes"], top["lateral"]) == ("table-top", pytest.approx(8.07, abs=0.01))
    assert "table-top axes" in run("register", "ct", "cbct", *AS_IS, "--couch-axes", "table-top").out


def test_isocentres_and_position_are_never_assumed(run, register):
    record = register("ct.nrrd", "cbct.nrrd", *AS_IS)
    assert record["couch"] is None
    assert all(option in record["no_couch_reason"] for option in ("--plan-isocentre", "--cbct-isocentre", "--position"))
    assert "give --position" in run("register", "ct.nrrd", "cbct.nrrd", *TYPED).err
    assert six_numbers(register("ct.nrrd", "cbct.nrrd", *AS_IS, *TYPED, "--position", "hfs")) == pytest.approx(
        CORRECTION
    )


def test_an_isocentre_typed_in_ras_is_pointed_out(register):
    record = register("ct", "cbct", *AS_IS, "--cbct-isocentre", 125, 125, -2)
    assert [note[:42] for note in record["notes"]] == ["The CBCT's isocentre lies outside its scan"]


def test_headers_that_disagree_on_the_position_need_the_users_word(register):
    rewrite("cbct", PatientPosition="FFS", PatientSupportAngle=350)
    assert "fixed scan is HFS and the moving scan FFS" in register("ct", "cbct", *AS_IS)["no_couch_reason"]
    record = register("ct", "cbct", *AS_IS, "--position", "HFS")
    assert six_numbers(record) == pytest.approx(CORRECTION)
    assert "header says FFS" in record["notes"][0] and "-10.0 degrees" in record["notes"][1]


def test_two_plans_give_no_shift_until_one_is_named(run, register, phantom):
    save(inputs.plan(phantom.ct_slice, np.add(PLAN_ISOCENTRE, (0, 0, 20))), Path("ct/boost.dcm"))
    save(inputs.plan(phantom.cbct_slice, (0, 0, 0)), Path("foreign.dcm"))
    assert "ambiguous" in register("ct", "cbct", *AS_IS)["no_couch_reason"]
    assert "boost.dcm" in run("register", "ct", "cbct", "--couch").err
    assert register("ct", "cbct", *AS_IS, "--plan", "ct/boost.dcm")["couch"]["longitudinal"] == pytest.approx(-33)
    Path("ct/boost.dcm").unlink()
    assert "holds no isocentre" in run("register", "ct", "cbct", "--plan", "foreign.dcm").err


def test_a_nudge_moves_the_scan_along_lps_and_turns_it_about_the_isocentre(register):
    record = register("ct", "cbct", *AS_IS, "--nudge", "-1e1", "-.5", "-2.", "--turn", 0, 0, 90)
    on_the_left = apply(np.linalg.inv(TRUTH), np.add(PLAN_ISOCENTRE, (50, 0, 0)))
    assert apply(np.array(record["matrix"]), on_the_left) - PLAN_ISOCENTRE == pytest.approx((-10, 49.5, -2))
    assert "Check the patient's position" in record["notes"][0]
    assert "about the centre" in register("ct.nrrd", "cbct.nrrd", *AS_IS, "--turn", 1, 0, 0)["notes"][0]


def test_a_reg_made_the_other_way_round_still_starts_the_match(register):
    register("cbct", "ct", "--nudge", *-TRUTH[:3, 3], "--no-refine", "-o", "backward.dcm")
    assert error_mm(register("ct", "cbct", "--start", "backward.dcm", "--no-refine"), translation(TRUTH[:3, 3])) < 1e-6
    record = register("ct", "cbct", "--start", "truth.tfm", "--nudge", 3, -2, 3, "--turn", 1, 0, -1)
    assert error_mm(record) < 0.3


@pytest.mark.parametrize(
    "region",
    [
        ["--box", 70, -140, 350, 120, -90, 400],
        ["--structure", "kidney", "--rtstruct", "kidney.dcm", "--margin", 3],
        ["--mask", "mask.nrrd"],
    ],
)
def test_a_region_follows_its_own_anatomy(register, phantom, region):
    kidney_truth = translation([0, 0, 3]) @ TRUTH  # the left kidney has slid against the rest
    points = apply(TRUTH, inputs.world_points(phantom.cbct))
    around_kidney = (np.abs(points - (100, -115, 375)) < (40, 36, 40)).all(axis=-1)
    voxels = np.where(around_kidney, scan_in(kidney_truth).voxels, phantom.cbct.voxels)
    sitk.WriteImage(to_sitk(Image.from_matrix(voxels, phantom.cbct.index_to_world)), "slid.nrrd")
    sitk.WriteImage(to_sitk(Image(np.ones((5, 5, 5), np.uint8), (10, 10, 10), (75, -135, 355))), "mask.nrrd")
    heights = [z for z in phantom.ct.origin[2] + 4 * np.arange(phantom.ct.size[2]) if 350 < z < 400]
    outlines = [inputs.rectangle((72, 118), (-138, -92), z) for z in heights]
    inputs.save(inputs.structure_set(phantom.ct_slice, Kidney=outlines), Path("kidney.dcm"))
    record = register("ct", "slid.nrrd", *region, "--start", "truth.tfm", "--report", "report.html")
    kidney = apply(np.linalg.inv(kidney_truth), [(95, -115, 375)])
    assert mean_distance(np.array(record["matrix"]), kidney_truth, kidney) < 0.4
    assert record["region_shift_mm"] > 1 and record["target"]["centre"] == list(PLAN_ISOCENTRE)


def test_the_method_options_reach_the_engine(register, monkeypatch):
    calls = []
    monkeypatch.setattr(
        fraction, "register", lambda *scans, **given: calls.append(given) or liereg.register(*scans, **given)
    )
    words = (
        "--metric MI --levels 8,4mm --samples 4000 --precision 0.01 --window -900 900 --tissue bone --start truth.tfm"
    )
    record = register("ct", "cbct", *words.split())
    expected = {"levels": (8, 4), "samples": 4000, "tolerance": 0.01, "window": [-900, 900], "tissue": "bone"}
    assert {name: calls[0][name] for name in expected} == expected
    assert record["metric"] == "mi" and error_mm(record) < 1
    record = register("ct", "cbct", "--method", "spline", "--levels", 2, "--start", "centres")
    assert (record["method"], len(record["levels"]), calls[1]["start"]) == ("spline", 2, "centres")


def test_a_series_is_chosen_by_option(run, register, phantom):
    save_series(ct_slices(inputs.ramp_image(), SeriesNumber=9), Path("cbct"), "other")
    refusal = run("register", "ct", "cbct")
    assert refusal.status == 2 and "number 9" in refusal.err and "--moving-series" in refusal.err
    assert six_numbers(register("ct", "cbct", *AS_IS, "--moving-series", 2)) == pytest.approx(CORRECTION)
    assert "0 series" in run("register", "ct", "cbct", "--fixed-series", 9).err


def test_identifiers_reach_the_report_on_request(register):
    register("ct", "cbct", *AS_IS, "--report", "named.html", "--identifiers")
    assert "QA-0042" in Path("named.html").read_text(encoding="utf-8")


def test_a_course_prepares_the_ct_once_and_goes_on_past_a_bad_scan(run, monkeypatch):
    fixed = []
    monkeypatch.setattr(
        fraction, "register", lambda *scans, **given: fixed.append(scans[0]) or liereg.register(*scans, **given)
    )
    Path("=2+2;@ä.nrrd").write_bytes(Path("cbct.nrrd").read_bytes()[:999])
    done = run(
        "register", "ct", "cbct", "=2+2;@ä.nrrd", "cbct.nrrd", "-o", "{number} {name}.tfm", "--csv", "course.csv"
    )
    first, bad, last = csv.DictReader(io.StringIO(Path("course.csv").read_text(encoding="utf-8-sig")))
    assert done.status == 2
    assert fixed[0] is fixed[1] and isinstance(fixed[0], liereg.Pyramid)
    assert [row["verdict"] for row in (first, bad, last)] == ["good", "error", "good"]
    assert (first["date"], float(first["longitudinal_mm"])) == ("20200304", pytest.approx(-13, abs=0.2))
    assert bad["scan"] == "'=2+2;'@ä.nrrd" and bad["error"].startswith("'=") and "truncated" in bad["error"]
    assert last["lateral_mm"] == "" and "isocentre is unknown" in last["notes"]
    matrix = [[float(last[f"m{row}{column}"]) for column in "1234"] for row in "123"]
    assert error_mm({"matrix": [*matrix, [0, 0, 0, 1]]}) < 0.3
    assert sorted(path.name for path in Path().glob("? *.tfm")) == ["1 cbct.tfm", "3 cbct.tfm"]


def test_a_course_prints_its_rows_or_one_json_object(run, register):
    rows = list(csv.DictReader(io.StringIO(run("register", "ct", "cbct", "cbct.nrrd", *AS_IS).out)))
    assert [(row["scan"], row["yaw_degrees"]) for row in rows] == [("cbct", "4.0"), ("cbct.nrrd", "")]
    good, bad = register("ct", "cbct", "absent", *AS_IS, status=2)["scans"]
    assert error_mm(good) < 1e-9 and "does not exist" in bad["error"]


def test_two_pictures_are_matched_in_their_plane(register, phantom):
    grey = np.clip((phantom.ct.voxels[31] + 400) / 4, 0, 255).astype(np.uint8)
    Picture.fromarray(grey).convert("RGB").save("a.png")
    Picture.fromarray(np.roll(grey, (4, -6), (0, 1))).save("b.png")
    record = register(
        "a.png", "b.png", "--nudge", 4, -3, 0, "--resampled", "c.png", "--report", "r.html", "-o", "t.tfm"
    )
    assert np.array(record["matrix"]) == pytest.approx(translation([6, -4]), abs=0.1)
    assert np.abs(np.asarray(Picture.open("c.png"), int) - grey)[:80, 8:].mean() < 1
    assert "single slice" in record["no_couch_reason"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ct absent", "absent does not exist"),
        ("ct ct/CT003.dcm", "the fixed scan itself"),
        ("ct.nrrd ./ct.nrrd", "the fixed scan itself"),
        ("ct flat.png", "3-D and flat.png is 2-D"),
        ("absent cbct -o nowhere/pose.tfm", "its folder does not exist"),
        ("ct cbct -o pose.json", "must end in"),
        ("ct cbct --report truth.tfm", "must end in .html"),
        ("ct cbct -o cbct/CT001.dcm", "would be overwritten"),
        ("ct cbct -o ct/RP.dcm", "would be overwritten"),
        ("ct.nrrd cbct.nrrd --resampled cbct.nrrd", "is an input"),
        ("ct cbct --start truth.tfm -o truth.tfm", "is an input"),
        ("ct cbct cbct.nrrd -o pose.tfm", "written twice"),
        ("ct cbct cbct.nrrd -o {name}.tfm", "written twice"),
        ("ct cbct.nrrd -o reg.dcm", "moving scan is not one"),
        ("ct cbct --resampled slice.png", "would lose"),
        ("ct cbct --start middle", "neither"),
        ("ct cbct cbct cbct --moving-series 2 --moving-series 3", "2 times for 3 scans"),
        ("ct cbct --start auto --nudge 1 2 3", "work on a given pose"),
        ("ct cbct --margin 5", "grows a region"),
        ("ct cbct --structure Liver", "Choose from: Spine"),
        ("ct cbct --no-refine --tissue bone", "matches nothing"),
        ("ct cbct.nrrd --tolerance-mm 3", "isocentre is unknown"),
        ("ct.nrrd cbct --plan ct/RP.dcm", "not DICOM"),
        ("ct cbct --tolerance-mm -3", "is negative"),
        ("ct cbct --nudge 1,5 0 0", "decimal point"),
        ("ct cbct --plan-isocentre 0 nan 0", "not a number"),
        ("ct cbct cbct.nrrd --window 5 1 --csv rows.csv", "the lower first"),
        ("ct.nrrd cbct --align target", "no target: give --target"),
        ("ct.nrrd cbct --target-tolerance 2", "no target: give --target"),
        ("ct cbct --no-refine --target-tolerance 2", "measures no target"),
        ("ct cbct --no-target --align target", "measures no target"),
        ("ct cbct --tilt-tolerance 2", "cannot tilt"),
        ("ct cbct --plan-label Boost", "no plan 'Boost'"),
        ("ct cbct --group rigid", "invalid choice"),
    ],
)
def test_bad_input_is_refused_before_any_work_and_changes_nothing(run, monkeypatch, words, cause):
    Picture.fromarray(np.eye(20, dtype=np.uint8)).save("flat.png")
    monkeypatch.setattr(fraction, "register", lambda *_, **__: pytest.fail("the work was started"))
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    done = run("register", *words.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_the_engines_refusals_exit_with_2_as_well(run):
    done = run("register", "ct", "cbct", "--levels", 0, "-q")
    assert done.status == 2 and done.err.startswith("liereg: levels must be")


def test_an_untidy_export_gives_the_pose_of_its_clean_twin(register, phantom):
    slices = ct_slices(phantom.cbct)
    del slices[30], slices[11]
    for name, piece in zip(np.random.default_rng(0).permutation(99), slices + slices[:3], strict=False):
        save(piece, Path("export", f"IM{name}"))
    Path("export", "index.txt").write_text("46 images")
    record = register("ct", "export")
    assert error_mm(record) < 0.3
    assert [note[:34] for note in record["notes"]] == [
        "Moving scan: Repeated slices were ",
        "Moving scan: Slices are missing: 2",
    ]


def test_the_real_tilted_skull_lies_on_the_untilted_one(register, scans):
    record = register(scans.path("skull-phantom.nrrd"), scans.path("skull-phantom-tilted"))
    skull = liereg.read_image(scans.path("skull-phantom.nrrd"))
    assert mean_distance(np.array(record["matrix"]), np.eye(4), corners(skull)) < 2


def test_the_real_pancreas_folders_match_on_the_spine(register, scans):
    reference = scans.pancreas_reference
    box = np.array(reference["spine_box"], float)
    record = register(scans.path("pancreas-ct"), scans.path("pancreas-cbct"), "--box", *box.ravel(), "-o", "reg.dcm")
    bone_match = np.array(reference["bone_match"])
    inside = apply(np.linalg.inv(bone_match), np.random.default_rng(0).uniform(*box, (500, 3)))
    assert mean_distance(np.array(record["matrix"]), bone_match, inside) < 1
    assert "same frame of reference" in record["notes"][0]
