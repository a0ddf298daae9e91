import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liereg.errors import InputError
from liereg.lie.matrices import about, translation
from liereg.treatment.couch import POSITIONS, CouchShift, couch_shift
from liereg.treatment.outcome import why_no_shift
from Testing.engine.room import couch_motion, pose_needing

ORIGIN = (0, 0, 0)
STILL = dict.fromkeys(("lateral", "longitudinal", "vertical", "pitch", "roll", "yaw"), 0)


@pytest.mark.parametrize(
    ("position", "seen_toward", "field", "expected"),
    [
        ("HFS", "left", "lateral", -5),  # their left is the room's right, so go left
        ("HFP", "left", "lateral", 5),
        ("FFS", "left", "lateral", 5),
        ("FFP", "left", "lateral", -5),
        ("HFS", "head", "longitudinal", -5),  # too far in, so come out
        ("HFP", "head", "longitudinal", -5),
        ("FFS", "head", "longitudinal", 5),
        ("FFP", "head", "longitudinal", 5),
        ("HFS", "back", "vertical", 5),  # too low, so go up
        ("HFP", "back", "vertical", -5),
        ("FFS", "back", "vertical", 5),
        ("FFP", "back", "vertical", -5),
    ],
)
def test_the_couch_moves_against_the_displacement(position, seen_toward, field, expected):
    displacement = 5 * np.eye(3)[["left", "back", "head"].index(seen_toward)]
    shift = couch_shift(translation(-displacement), ORIGIN, ORIGIN, position)
    assert dataclasses.asdict(shift) == STILL | {field: expected}


def test_a_head_that_lies_too_low_needs_positive_pitch_head_first_and_negative_feet_first():
    ct_to_cbct = about(np.zeros(3), Rotation.from_euler("x", -2, degrees=True).as_matrix())
    assert ct_to_cbct[1, 2] > 0  # a point toward the head is seen further back
    assert couch_shift(np.linalg.inv(ct_to_cbct), ORIGIN, ORIGIN, "HFS").pitch == pytest.approx(2)
    assert couch_shift(np.linalg.inv(ct_to_cbct), ORIGIN, ORIGIN, "FFS").pitch == pytest.approx(-2)


@pytest.mark.parametrize("position", POSITIONS)
@pytest.mark.parametrize("seed", range(5))
def test_large_motions_far_from_the_origin_are_recovered_in_the_stated_order(position, seed):
    random = np.random.default_rng(seed)
    correction = dict(zip(STILL, random.uniform(-60, 60, 6), strict=True))
    plan, cbct = random.uniform(-900, 900, (2, 3))
    shift = couch_shift(pose_needing(correction, position, plan, cbct), plan, cbct, position)
    assert dataclasses.asdict(shift) == pytest.approx(correction)


def test_an_upright_patient_still_gets_angles_that_give_the_rotation():
    cbct_to_ct = pose_needing({"pitch": 90, "roll": 20, "yaw": 15}, "HFS", ORIGIN, ORIGIN)
    shift = dataclasses.asdict(couch_shift(cbct_to_ct, ORIGIN, ORIGIN))
    assert pose_needing(shift, "HFS", ORIGIN, ORIGIN) == pytest.approx(cbct_to_ct)


@pytest.mark.parametrize(("position", "yaw"), [("HFS", -7), ("HFP", 7), ("FFS", -7), ("FFP", 7)])
def test_a_turn_about_the_patients_back_is_yaw_alone(position, yaw):
    isocentre = np.array([30.0, -200, 700])
    cbct_to_ct = about(isocentre, Rotation.from_euler("y", 7, degrees=True).as_matrix())
    shift = couch_shift(cbct_to_ct, isocentre, isocentre, position)
    assert (shift.pitch, shift.roll) == (0, 0)
    assert dataclasses.asdict(shift) == pytest.approx(STILL | {"yaw": yaw})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.diag([1.001, 1 / 1.001, 1, 1]), ORIGIN, ORIGIN), "stretches"),
        ((np.diag([-1, 1, 1, 1]), ORIGIN, ORIGIN), "mirrors"),
        ((np.eye(3), ORIGIN, ORIGIN), "4x4"),
        ((translation([1, 2, 3]).T, ORIGIN, ORIGIN), "transposed"),
        ((np.eye(4), None, ORIGIN), "plan isocentre"),
        ((np.eye(4), ORIGIN, (0, np.nan, 0)), "CBCT isocentre"),
        ((np.eye(4), ORIGIN, (1, 2)), "CBCT isocentre"),
        ((np.eye(4), ORIGIN, ORIGIN, "LFP"), "HFS, HFP, FFS, FFP"),
    ],
)
def test_what_no_couch_can_do_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        couch_shift(*arguments)


def test_values_over_their_own_tolerance_are_named_whatever_their_sign():
    shift = CouchShift(-5.1, 5.0, 2.5, 2.5, -2.1, 1.0)
    assert shift.exceeding(5, 2) == ("lateral", "pitch", "roll")
    assert shift.exceeding(None, 2.2) == ("pitch",)
    with pytest.raises(InputError, match="tolerance"):
        shift.exceeding(float("nan"), 2)


@pytest.mark.parametrize("position", POSITIONS)
def test_table_top_axes_turn_with_the_yaw(position):
    correction = {"lateral": 0, "longitudinal": 20, "vertical": 5, "pitch": 2, "roll": -1, "yaw": 3}
    plan, cbct = (10, -200, 30), (1, 2, 3)
    pose = pose_needing(correction, position, plan, cbct)
    top = couch_shift(pose, plan, cbct, position, axes="table-top")
    slide, tilt = (
        couch_motion(top.lateral, top.longitudinal, top.vertical),
        couch_motion(pitch=top.pitch, roll=top.roll),
    )
    assert couch_motion(yaw=top.yaw) @ slide @ tilt == pytest.approx(couch_motion(**correction))
    assert top.lateral == pytest.approx(1.047, abs=1e-3)  # the turned top points left, so it must also slide right
    with pytest.raises(InputError, match="room, table-top"):
        couch_shift(pose, plan, cbct, position, axes="couch")


def test_shearing_and_failed_matches_get_no_shift():
    assert why_no_shift("SA", "good").code == "shearing_match"
    assert why_no_shift("SE", "failed").code == "failed_match"
    assert why_no_shift("4DOF", "check") is None
