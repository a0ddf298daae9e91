"""Markers painted into a still phantom, so that each one's true place is known."""

import functools
import json

import numpy as np
import pytest

import liereg
from liereg import Box, phantom
from liereg.assessment.markers import match_markers
from liereg.assessment.motion.field import measured_field
from liereg.assessment.motion.overlap import Overlap
from liereg.images.binning import cropped
from liereg.lie.groups import group_named, turn_degrees
from liereg.lie.matrices import apply, invert
from Testing.engine.pairs import motion, with_voxels

CENTRE = np.array([-60.0, -5.0, 0.0])  # in the liver
SEEDS = CENTRE + np.array([(-11.3, 2.2, 4.6), (9.4, -8.1, 7.7), (2.5, 9.3, -11.2)])
SHIFT = np.array([4.0, -3.0, 7.0])


@functools.cache
def body():
    ct = phantom.planning_ct(spacing=(1.5, 1.5, 2.5))
    return cropped(ct, np.array([10, 15, 22]), np.array([150, 175, 78]))


def painted(points, peak=3000.0, others=(), seed=0):
    """`others` are points with their own peak."""
    image = body()
    k, j, i = np.indices(image.voxels.shape, np.float32, sparse=True)
    voxels = image.voxels + np.random.default_rng(seed).normal(0, 15, image.voxels.shape).astype(np.float32)
    for point, height in [*((point, peak) for point in points), *others]:
        at = apply(invert(image.index_to_world), point)
        i_, j_, k_ = (np.exp(-((along - middle) ** 2) / 1.0) for along, middle in zip((i, j, k), at, strict=True))
        voxels += height * i_ * j_ * k_
    return liereg.Pyramid(with_voxels(image, voxels))


def matched(planned, treated, group="SE", in_both=(), in_cbct=()):
    overlap = Overlap(painted(planned, others=in_both), painted(treated, 1500, [*in_both, *in_cbct], 1), np.eye(4))
    found = match_markers(overlap, lambda: measured_field(overlap), None, None, group_named(group, 3))
    return found, {finding.code: finding.verdict for finding in found.findings}


def miss(found):
    return np.linalg.norm(apply(found.matrix, CENTRE + SHIFT) - CENTRE)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_markers_that_moved_alike_give_a_shift_and_no_turn(count):
    found, codes = matched(SEEDS[:count], SEEDS[:count] + SHIFT)
    assert miss(found) < 0.2 and np.array_equal(found.matrix[:3, :3], np.eye(3))
    assert found.markers.paired == count and found.markers.residuals_mm.max() < 0.2
    assert codes["markers_matched"] == "good"


def test_three_markers_that_turned_turn_the_pose_if_the_couch_can():
    turned = apply(motion([8, 0, 6], SHIFT, SEEDS.mean(axis=0)), SEEDS)
    found, codes = matched(SEEDS, turned)
    assert np.abs(apply(found.matrix, turned) - SEEDS).max() < 0.2 and codes["region_turned"] == "check"
    assert turn_degrees(matched(SEEDS, turned, "translation")[0].matrix, np.eye(4)) < 1e-6


def test_a_lost_marker_is_counted():
    found, codes = matched(SEEDS, SEEDS[1:] + SHIFT)
    assert miss(found) < 0.2 and found.markers.paired == 2 and codes["markers_missing"] == "check"
    lost = found.markers.planned[np.isnan(found.markers.residuals_mm)]
    assert np.linalg.norm(lost - SEEDS[0]) < 0.3


@pytest.mark.parametrize("migration", [(3, 0, 0), (0, 3, 1), (-5, -4, 4)])
def test_a_migrated_marker_is_named_and_has_no_say(migration):
    found, codes = matched(SEEDS, SEEDS + SHIFT + [migration, (0, 0, 0), (0, 0, 0)])
    assert miss(found) < 0.2 and codes["marker_strayed"] == "check"
    assert found.markers.residuals_mm.max() == pytest.approx(np.linalg.norm(migration), abs=0.3)


def test_a_calcification_and_a_stent_are_no_markers():
    stone = (CENTRE + np.array([0, -22, -14]), 1200)
    stent = [(CENTRE + np.array([24, 14, z]), 2000) for z in range(-30, 31, 2)]
    found, codes = matched(SEEDS, SEEDS + SHIFT, in_both=[stone], in_cbct=stent)
    assert miss(found) < 0.2 and len(found.markers.planned) == 3 and codes == {"markers_matched": "good"}


def test_one_marker_with_two_partners_is_in_doubt():
    found, codes = matched(SEEDS[:1], [SEEDS[0] + SHIFT, SEEDS[0] - SHIFT])
    assert codes["close_markers"] == "check"
    assert np.linalg.norm((found.matrix - found.rival_matrix)[:3, 3]) == pytest.approx(17.2, abs=0.5)


def test_without_partners_the_match_fails_and_without_markers_it_is_refused():
    assert matched(SEEDS, [])[1] == {"markers_not_found": "failed"}
    with pytest.raises(liereg.InputError, match="no implanted marker"):
        matched([], SEEDS)


@pytest.mark.parametrize("reach", [18, 50, None])
def test_reconstructed_seeds_are_matched_whatever_the_box(scans, reach):
    case = json.loads(scans.path("reconstructed/answers.json").read_text())["prostate-seeds"]
    centre = np.array(case["target"])
    ct, cbct = (scans.path(f"reconstructed/{case[role]}") for role in ("ct", "cbct"))
    box = reach and Box(centre - reach, centre + reach)
    found = liereg.register(ct, cbct, tissue="markers", region=box, target=centre, align="target")
    assert np.linalg.norm(apply(found.matrix, case["target_in_cbct"]) - centre) < 0.5
    assert found.markers.paired == 3
    assert [each.code for each in found.findings if each.verdict != "good"] == ["target_followed_far"]
    assert np.linalg.norm(found.findings[0].figures["offset"]) == pytest.approx(7.9, abs=0.5), "the bones are off"
