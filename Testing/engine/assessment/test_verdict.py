"""A wrong or undetermined match must never be called good."""

import numpy as np
import pytest
from scipy import ndimage

import liereg
from liereg.assessment.evidence import Evidence
from liereg.assessment.findings import gravest_first
from liereg.assessment.verdict import judge
from liereg.images.binning import cropped
from liereg.images.image import moved
from liereg.images.pyramid import grid_points
from liereg.lie.matrices import apply, translation
from liereg.phantom.anatomy import VERTEBRA_PITCH_MM
from Testing.engine.pairs import blob_pair, blobs, demo_pair, error, with_voxels

CLEAN = {
    "converged": True,
    "overlap": 0.9,
    "similarity": 0.8,
    "chance_similarity": 0.18,
    "rival_share": 0.3,
    "rival_mm": 31.0,
    "distant_rival_share": 0.3,
    "halves_mm": 0.1,
    "weakest_share": 0.2,
    "weakest_turn": 0.9,
    "second_opinion_mm": 0.0,
    "spacing_mm": 2.0,
}


@pytest.mark.parametrize(
    ("change", "verdict", "words"),
    [
        ({}, "good", "No other position"),
        ({"converged": False}, "check", "not settled"),
        ({"overlap": 0.2}, "check", "Only 20%"),
        ({"overlap": 0.05}, "failed", "Only 5%"),
        ({"similarity": 0.15}, "check", "Little of the fine detail"),
        ({"similarity": 0.05}, "failed", "same patient"),
        ({"rival_share": 0.9}, "check", "31 mm away"),
        ({"rival_share": 0.9, "distant_rival_share": 0.9, "halves_mm": 3}, "failed", "same patient"),
        ({"rival_share": 1.5}, "failed", "better match lies 31 mm"),
        ({"rival_share": 0.9, "rival_lengthwise_mm": 30, "bone_share": 0.03}, "check", "Count the vertebrae"),
        ({"rival_share": 0.9, "rival_lengthwise_mm": 30}, "check", "a landmark that occurs only once"),
        ({"rival_share": 0.9, "rival_degrees": 180, "bone_share": 0.03}, "check", "turned by 180 degrees"),
        ({"halves_mm": 1.8, "voxel_mm": 4}, "good", "within 1.8 mm"),
        ({"weakest_share": 0.001, "slid_share": 0.1}, "good", "No other position"),
        ({"second_opinion_mm": 3, "remaining_turn_mm": 2}, "good", "No other position"),
        ({"halves_mm": 2.5}, "check", "disagree by about 2.5 mm"),
        ({"weakest_share": 0.001}, "check", "a turn"),
        ({"weakest_share": 0.001, "weakest_turn": 0.1}, "check", "a shift"),
        ({"second_opinion_mm": 3}, "check", "moves by 3.0 mm"),
        ({"second_opinion_mm": 30}, "failed", "moves by 30.0 mm"),
    ],
)
def test_each_piece_of_evidence_can_lower_the_verdict_on_its_own(change, verdict, words):
    first, *_ = gravest_first(judge(Evidence(**{**CLEAN, **change})))
    assert first.verdict == verdict and words in first.sentence()


def noisy(function, shape, seed, pose=None):
    grid = liereg.Image(np.zeros(shape), (2, 2, 2), 1 - np.array(shape[::-1]))
    values = function(*apply(np.eye(4) if pose is None else pose, grid_points(grid)).T).reshape(shape)
    return with_voxels(grid, ndimage.gaussian_filter(values, 0.7) + np.random.default_rng(seed).normal(0, 10, shape))


def test_the_roll_of_a_cylinder_is_reported_as_undetermined():
    def cylinder(x, y, z):
        radius = np.hypot(x, y)
        return -1000 + 1000.0 * (radius < 45) * (abs(z) < 40) + 500.0 * (radius < 20) * (z > 5) * (z < 25)

    result = liereg.register(noisy(cylinder, (60, 64, 64), 0), noisy(cylinder, (56, 60, 60), 1, translation([3, 2, 4])))
    assert result.verdict == "check"
    assert any("roll of a cylinder" in reason for reason in result.reasons)


def test_identical_vertebrae_are_reported_as_ambiguous():
    def column(x, y, z):
        body = (np.hypot(x, 1.5 * y) < 20) | ((abs(x - 8) < 5) & (y > 0) & (y < 35))
        return -1000 + 1000.0 * (np.hypot(x - 9, y) < 50) + 600.0 * body * (z % 30 < 20)

    result = liereg.register(noisy(column, (100, 64, 64), 0), noisy(column, (40, 60, 60), 1))
    assert result.verdict == "check"
    assert np.abs(result.matrix[:3, 3]).max() < 1, "the header's pose wins the tie"
    assert result.evidence["rival_mm"] / 30 == pytest.approx(round(result.evidence["rival_mm"] / 30), abs=0.05)
    assert any("Count the vertebrae" in reason for reason in result.reasons)


@pytest.mark.parametrize("vertebrae", [-1, 1])
def test_a_start_one_vertebra_off_that_stays_there_fails(vertebrae):
    pair = demo_pair()
    spine = cropped(pair.cbct, np.array([50, 85, 10]), np.array([85, 125, 70]))
    result = liereg.register(pair.ct, spine, start=translation([0, 0, vertebrae * VERTEBRA_PITCH_MM]) @ pair.cbct_to_ct)
    assert error(result.matrix, pair.cbct_to_ct, spine) > 20
    assert result.verdict in ("check", "failed")
    assert result.evidence["rival_share"] > 1
    assert result.evidence["rival_mm"] == pytest.approx(VERTEBRA_PITCH_MM, abs=5)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_unrelated_images_are_not_good(seed):
    assert liereg.register(blob_pair()[0], blobs((32, 34, 36), 2.2, seed=seed)).verdict != "good"


def test_noise_fails():
    pair = demo_pair()
    noise = np.random.default_rng(0).normal(-300, 300, pair.cbct.voxels.shape)
    assert liereg.register(pair.ct, with_voxels(pair.cbct, noise)).verdict == "failed"


def test_a_header_start_without_overlap_fails_and_moves_nothing():
    fixed, moving, _ = blob_pair()
    result = liereg.register(fixed, moved(moving, translation([900, 0, 0])), start="header")
    assert result.verdict == "failed" and "do not overlap" in result.reasons[0]
    assert np.array_equal(result.matrix, np.eye(4))


def test_the_gap_between_the_halves_grows_with_noise_and_covers_the_error():
    fixed, moving, truth = blob_pair()
    noise = np.random.default_rng(0).standard_normal(moving.voxels.shape)
    quiet, loud = (liereg.register(fixed, with_voxels(moving, moving.voxels + size * noise)) for size in (3, 40))
    assert loud.evidence["halves_mm"] > 3 * quiet.evidence["halves_mm"]
    assert loud.evidence["halves_mm"] / 5 < error(loud.matrix, truth, moving) < loud.evidence["halves_mm"]
