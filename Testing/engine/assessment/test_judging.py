"""Any pose is judged from stored point pairs. These are made by hand, so that each answer is known exactly."""

import numpy as np
import pytest

import liereg
from liereg.assessment.measurement import Measurement, Track
from liereg.lie.groups import turn_degrees
from liereg.lie.matrices import apply, box_corners, invert, translation
from liereg.options import Tolerances
from liereg.result import measured
from Testing.engine.pairs import motion

POSE = motion([2, -1, 3], [120.0, -40.0, 300.0])
TUMOUR, CORD, SPINE = np.array([20.0, -30, 10]), np.array([0.0, 45, 10]), np.array([0.0, 35, 10])


def track(name, centre, offset=(0, 0, 0), half=(10, 10, 10), uncertainty_mm=0.5, **more):
    points = np.vstack([centre, box_corners(centre - half, centre + half)])
    offsets = np.tile(np.array(offset, float), (len(points), 1))
    return Track(name=name, centre=centre, points=points, offsets=offsets, uncertainty_mm=uncertainty_mm, **more)


def result_of(target, *watched, group="SE", pose=POSE, **tolerances):
    measurement = Measurement(
        matrix=pose, anatomy_matrix=pose, anatomy=track("bones", SPINE), target=target, watched=watched
    )
    bare = liereg.Result(
        matrix=pose,
        verdict="failed",
        reasons=(),
        steps=(),
        group=group,
        method="qmc",
        metric="local",
        levels=(),
        seconds=0,
    )
    return measured(bare, measurement, Tolerances(by_name=tolerances)).aligned_to("anatomy")


def doubts(result):
    return [finding.code for finding in result.findings if finding.verdict != "good"]


def test_moving_the_scan_moves_every_structure_the_same_way():
    result = result_of(track("target", TUMOUR, (1, -2, 0)), track("Cord", CORD))
    assert list(result.structures) == ["target", "bones", "Cord"] and result.verdict == "good"
    lifted = result.judged(translation([0, 0, 4]) @ POSE)
    assert lifted.structures["target"].offset == pytest.approx([1, -2, 4])
    assert lifted.structures["Cord"].offset == pytest.approx([0, 0, 4])
    assert (lifted.align, doubts(lifted)) == ("given", ["target_moved", "bones_moved", "structure_moved"])
    assert "Cord lies 4.0 mm superior" in lifted.reasons[2]
    assert np.array_equal(result.matrix, POSE) and np.array_equal(lifted.target.offset, result.target.offset)


def test_a_turn_about_its_centre_puts_the_ends_of_a_long_target_off():
    result = result_of(track("target", TUMOUR, half=(1, 1, 100)), bones=20)
    turned = result.judged(motion([2.5, 0, 0], [0, 0, 0], TUMOUR) @ POSE)
    row = turned.structures["target"]
    assert row.offset == pytest.approx([0, 0, 0], abs=1e-9) and row.worst_mm == pytest.approx(4.36, abs=0.01)
    assert row.state == "moved" and doubts(turned) == ["tilted_target"]


@pytest.mark.parametrize("align", ["anatomy", "target", "compromise"])
@pytest.mark.parametrize("offset", [(0, 1, 0), (0, 0, 5), (9, 0, 0)])
def test_one_pose_has_one_verdict_however_it_was_reached(align, offset):
    result = result_of(track("target", TUMOUR, offset), track("Cord", CORD))
    chosen = result.aligned_to(align)
    back = result.judged(translation([50, 0, 0]) @ POSE).judged(chosen.matrix)
    assert (back.verdict, doubts(back)) == (chosen.verdict, doubts(chosen))
    typed = result.judged(translation([0.005, 0, 0]) @ chosen.matrix)
    assert (typed.align, typed.verdict) == ("given", chosen.verdict)


@pytest.mark.parametrize(
    ("mm", "uncertainty_mm", "state"),
    [(2.9, 0.5, "in_place"), (3.1, 0.5, "moved"), (2, 2.9, "in_place"), (2, 3.1, "uncertain")],
)
def test_the_state_weighs_offset_and_uncertainty_against_the_tolerance(mm, uncertainty_mm, state):
    result = result_of(track("target", TUMOUR, (0, mm, 0), uncertainty_mm=uncertainty_mm))
    assert (result.structures["target"].state, result.verdict == "good") == (state, state == "in_place")


def test_tolerances_change_only_what_they_name_and_a_misspelt_one_is_refused():
    result = result_of(track("target", TUMOUR, (0, 0, 2.5)), track("Cord", CORD, (2.5, 0, 0)))
    strict = result.judged(POSE, {"Cord": 2})
    assert doubts(strict) == ["structure_moved"] and strict.structures["target"].tolerance_mm == 3
    assert strict.judged(POSE).structures["Cord"].tolerance_mm == 2 and result.verdict == "good"
    with pytest.raises(liereg.InputError, match=r"'cord'.*Cord"):
        result.judged(POSE, {"cord": 2})


@pytest.mark.parametrize("pose", [np.eye(3), np.full((4, 4), np.nan), np.diag([-1.0, 1, 1, 1]), "up"])
def test_what_is_no_pose_is_refused(pose):
    with pytest.raises(liereg.InputError, match="pose"):
        result_of(track("target", TUMOUR)).judged(pose)


@pytest.mark.parametrize("absence", ["outside", "not_found", "not_in_outline"])
def test_no_pose_makes_an_absent_structure_good(absence):
    result = result_of(track("target", TUMOUR), Track(name="Node", centre=CORD, absence=absence))
    for each in (result, result.aligned_to("compromise"), result.judged(translation([1, 0, 0]) @ POSE)):
        row = each.structures["Node"]
        assert (row.offset, row.worst_mm, row.state) == (None, None, absence)
        assert doubts(each) == [f"structure_{absence}"]


def test_points_are_carried_with_their_structure_and_traced_back():
    row = result_of(track("target", TUMOUR, (3, 0, -5))).judged(translation([0, 2, 0]) @ POSE).structures["target"]
    assert row.carried(TUMOUR + 4) == pytest.approx(TUMOUR[None] + 4 + (3, 2, -5))
    assert row.traced_back(row.carried(TUMOUR + 4)) == pytest.approx(TUMOUR[None] + 4)


def test_the_compromise_follows_the_target_where_nothing_forbids_it():
    result = result_of(track("target", TUMOUR, (0, 2, 1)), track("Cord", CORD)).aligned_to("compromise")
    assert result.structures["target"].worst_mm < 0.01 and result.verdict == "good"


@pytest.mark.parametrize(("group", "pose"), [("SE", POSE), ("SA", POSE), ("translation", translation([5, 6, 7]))])
def test_the_compromise_stops_at_the_tightest_tolerance(group, pose):
    tracks = track("target", TUMOUR, (0, 4.5, 0)), track("Cord", CORD)
    result = result_of(*tracks, group=group, pose=pose, Cord=2).aligned_to("compromise")
    rows = result.structures
    assert result.verdict == "good" and 1.9 < rows["Cord"].worst_mm <= 2 and rows["Cord"].offset[1] < 0
    assert rows["target"].offset == pytest.approx([0, 2.5, 0], abs=0.3)
    assert np.linalg.det(result.matrix) == pytest.approx(1)
    assert turn_degrees(result.matrix, pose) < (1e-6 if group == "translation" else 1)


def test_a_compromise_for_a_couch_that_cannot_tilt_does_not_tilt():
    tracks = track("target", TUMOUR, (3, 0, 4)), track("Cord", CORD)
    level = motion([0, 2, 0], [5, 6, 7])
    result = result_of(*tracks, group="4DOF", pose=level).aligned_to("compromise")
    assert result.matrix[1, :3] == pytest.approx([0, 1, 0], abs=1e-9) and result.verdict == "good"


def test_tolerances_that_conflict_are_named_with_their_excess():
    apart = CORD - TUMOUR
    tracks = (
        track("target", TUMOUR, 9 * apart / np.linalg.norm(apart), half=(0, 0, 0)),
        track("Cord", CORD, half=(0, 0, 0)),
    )
    result = result_of(*tracks, Cord=2, bones=20).aligned_to("compromise")
    conflict = result.findings[0]
    assert (conflict.code, result.verdict, conflict.figures["names"]) == (
        "tolerances_conflict",
        "check",
        ["target", "Cord"],
    )
    assert sum(conflict.figures["excess_mm"]) == pytest.approx(9 - 3 - 2, abs=0.1)
    assert "target by 2.0 mm, Cord by 2.0 mm" in result.reasons[0]


def test_a_result_in_other_coordinates_has_the_same_table():
    result, frame = result_of(track("target", TUMOUR, (0, 0, 5))), motion([90, 0, 0], [10, 20, 30])
    other = result.moved(frame, invert(frame))
    assert other.structures["target"].centre == pytest.approx(apply(frame, TUMOUR))
    assert other.structures["target"].offset == pytest.approx([0, -5, 0])
    assert other.aligned_to("target").structures["target"].worst_mm < 1e-9
