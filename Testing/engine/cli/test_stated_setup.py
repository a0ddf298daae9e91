"""A set-up that DICOM states is used, or else the output says why not."""

import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest

from Testing.engine import inputs
from Testing.engine.cli.pair import AS_IS, CBCT_ISOCENTRE, CORRECTION, PLAN_ISOCENTRE, rewrite, six_numbers
from Testing.engine.inputs import dataset, save

FEET_FIRST = CORRECTION | {"lateral": -9, "longitudinal": 13, "pitch": -2, "roll": 3}
TYPED_CBCT = ["--cbct-isocentre", *CBCT_ISOCENTRE]


def change_plan(*positions, **changes):
    plan = pydicom.dcmread("ct/RP.dcm")
    plan.PatientSetupSequence = [dataset(PatientSetupNumber=n, PatientPosition=p) for n, p in enumerate(positions)]
    plan.update(changes)
    plan.save_as("ct/RP.dcm")


def codes(record, key="note_codes"):
    return [note["code"] for note in record[key]]


@pytest.mark.parametrize("plan_isocentre", [[], ["--plan-isocentre", *PLAN_ISOCENTRE]])
def test_the_plans_position_counts_before_the_planning_cts(register, plan_isocentre):
    change_plan("FFS")
    record = register("ct", "cbct.nrrd", *AS_IS, *TYPED_CBCT, *plan_isocentre)
    assert six_numbers(record) == pytest.approx(FEET_FIRST)
    assert record["notes"] == ["The position is taken as FFS, but the fixed scan's header says HFS."]


def test_a_patient_who_does_not_lie_as_planned_needs_the_users_word(register):
    change_plan("FFS")
    record = register("ct", "cbct", *AS_IS)
    assert record["couch"] is None and "plan is for FFS and the moving scan is HFS" in record["no_couch_reason"]
    record = register("ct", "cbct", *AS_IS, "--position", "HFS")
    assert six_numbers(record) == pytest.approx(CORRECTION)
    assert record["note_codes"] == [{"code": "position_against_plan", "figures": {"position": "HFS", "stated": "FFS"}}]


@pytest.mark.parametrize(("planned", "cause"), [(("HFS", "FFS"), "is FFS or HFS"), (("SITTING",), "is SITTING")])
def test_a_planned_position_that_gives_no_signs_is_not_replaced_by_the_cts(run, planned, cause):
    change_plan(*planned)
    done = run("register", "ct", "cbct.nrrd", *AS_IS, *TYPED_CBCT)
    assert done.status == 2 and cause in done.err


def test_the_moving_scan_settles_a_plan_with_two_positions(register):
    change_plan("HFS", "FFS")
    assert six_numbers(register("ct", "cbct", *AS_IS)) == pytest.approx(CORRECTION)


def test_an_isocentre_in_the_cbcts_header_is_used_and_named(run, register):
    Path("cbct/RS.dcm").unlink()
    rewrite("cbct", IsocenterPosition=list(CBCT_ISOCENTRE))
    assert six_numbers(register("ct", "cbct", *AS_IS)) == pytest.approx(CORRECTION)
    assert "from the Isocenter Position" in run("register", "ct", "cbct", *AS_IS).out


def test_a_set_up_beam_does_not_hide_the_treatment_isocentre(register, phantom):
    plan = inputs.plan(phantom.ct_slice, (0, -100, 400), PLAN_ISOCENTRE)
    plan.BeamSequence[0].TreatmentDeliveryType = "SETUP"
    save(plan, Path("ct/RP.dcm"))
    assert six_numbers(register("ct", "cbct", *AS_IS)) == pytest.approx(CORRECTION)


def test_a_reg_of_another_cbct_in_the_same_frame_is_refused(run, register, phantom):
    register("ct", "cbct", *AS_IS, "-o", "yesterday.dcm")
    today = inputs.ct_slices(phantom.cbct, FrameOfReferenceUID=phantom.cbct_slice.FrameOfReferenceUID)
    inputs.save_series(today, Path("today"))
    assert run("register", "ct", "today", "--start", "yesterday.dcm", "--no-refine").status == 2


def test_what_is_typed_against_dicom_counts_with_a_note(register):
    typed = [
        "--plan-isocentre",
        *np.add(PLAN_ISOCENTRE, (0, 0, 5)),
        "--cbct-isocentre",
        *np.add(CBCT_ISOCENTRE, (3, 0, 0)),
    ]
    record = register("ct", "cbct", *AS_IS, *typed)
    assert codes(record) == ["plan_isocentre_differs", "cbct_isocentre_differs"]
    assert [note["figures"]["distance_mm"] for note in record["note_codes"]] == pytest.approx([5, 3])


def test_a_tilted_couch_and_a_rejected_plan_are_noted(register):
    rewrite("cbct", TableTopPitchAngle=2.0)
    change_plan("HFS", ApprovalStatus="REJECTED")
    assert codes(register("ct", "cbct", *AS_IS)) == ["plan_rejected", "couch_tilted"]


def test_plans_and_structures_are_found_in_sibling_folders(run, register, phantom):
    for source, folder in (("ct/RP.dcm", "plan"), ("ct/RS.dcm", "structures"), ("cbct/RS.dcm", "points")):
        Path("root", folder).mkdir(parents=True)
        Path(source).rename(f"root/{folder}/1.dcm")
    assert codes(register("ct", "cbct", *AS_IS), "no_couch_codes")[1:] == [
        "plan_isocentre_unknown",
        "cbct_isocentre_unknown",
    ]
    assert six_numbers(register("ct", "cbct", *AS_IS, "--plan", "root")) == pytest.approx(CORRECTION)
    for option in ("--plan", "--rtstruct"):
        assert "Choose from: Spine" in run("register", "ct", "cbct", option, "root", "--target", "Liver").err

    boost = inputs.plan(phantom.ct_slice, np.add(PLAN_ISOCENTRE, (0, 0, 20)))
    boost.RTPlanLabel = "Boost"
    save(boost, Path("root/boost/1.dcm"))
    shutil.make_archive("root", "zip", "root")
    assert "--plan-label Boost" in run("register", "ct", "cbct", "--plan", "root.zip").err
    record = register("ct", "cbct", *AS_IS, "--plan", "root.zip", "--plan-label", "boost")
    assert record["couch"]["longitudinal"] == pytest.approx(-33)
