"""The demo's patient has 2 degrees of pitch, 1.5 of roll and 3 of yaw."""

import pytest

import liereg
from liereg.images.image import moved
from Testing.engine.pairs import blob_pair, demo_pair, motion


def by_code(result):
    return {finding.code: finding for finding in result.findings}


@pytest.mark.parametrize("swapped", [False, True])
def test_an_ordinary_tilt_is_good_and_comes_with_its_figures(swapped):
    images = (demo_pair().ct, demo_pair().cbct)
    result = liereg.register(*images[:: -1 if swapped else 1], group="4DOF")
    assert result.verdict == "good"
    figures = by_code(result)["tolerated_remaining_tilt"].figures
    assert figures == pytest.approx({"pitch_degrees": 2, "roll_degrees": 1.5, "yaw_degrees": 0}, abs=0.3)


def test_a_turn_over_the_tolerance_is_to_be_checked():
    result = liereg.register(demo_pair().ct, demo_pair().cbct, group="translation", tilt_tolerance=2.5)
    assert result.verdict == "check" and "2.5 degrees: pitch 2.0, roll 1.5, yaw 3.0" in result.reasons[0]


@pytest.mark.parametrize(("half_width", "verdict"), [(30, "good"), (80, "check")])
def test_a_tolerated_tilt_may_still_move_the_edge_of_a_large_region_too_far(half_width, verdict):
    box = liereg.Box((-half_width, 50 - half_width, -half_width), (half_width, 50 + half_width, half_width))
    result = liereg.register(demo_pair().ct, demo_pair().cbct, group="4DOF", region=box)
    assert result.verdict == verdict and ("region_tilted" in by_code(result)) == (verdict == "check")


def test_a_half_turn_is_pointed_out_and_fails_a_group_that_cannot_make_it():
    fixed, moving, _ = blob_pair()
    overturned = moved(moving, motion((0, 0, 180), (0, 0, 0)))
    free, couch = (liereg.register(fixed, overturned, group=group) for group in ("SE", "4DOF"))
    assert (free.verdict, couch.verdict) == ("good", "failed")
    assert "half_turn" in by_code(free) and "half_turn" in by_code(couch)
    assert "half_turn" not in by_code(liereg.register(fixed, moving))


def test_the_remaining_turn_of_a_slice():
    result = liereg.register(*blob_pair("4DOF", 2)[:2], group="translation")
    assert result.verdict == "good" and "is left uncorrected" in result.reasons[0]
    result = liereg.register(*blob_pair("SE", 2)[:2], group="translation")
    assert by_code(result)["remaining_turn"].figures["degrees"] == pytest.approx(8, abs=0.2)
