"""The benchmark's right answers are right: landmarks in a simulated CBCT lie where the true matrix says."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.cases import KINDS, SOURCES, Case
from benchmarks.simulate import Field, resample, simulate
from liereg import Image
from liereg.lie.matrices import apply, homogeneous, invert, translation

BEADS = np.array([[18.0, 32.0, 95.0], [-6.0, 12.0, 108.0], [20.0, 6.0, 112.0]])
MIDDLE = np.array([10.0, 20.0, 100.0])


def positions(image):
    return apply(image.index_to_world, np.indices(image.voxels.shape).reshape(3, -1).T[:, ::-1])


@pytest.fixture(scope="module")
def ct():
    """Water with three dense beads."""
    image = Image(np.zeros((40, 64, 72), np.int16), (1.25, 1.5, 2.0), (-35, -27, 61))
    distances = np.linalg.norm(positions(image)[:, None] - BEADS, axis=-1)
    image.voxels.flat = 3000 * np.exp(-((distances / 4) ** 2)).sum(axis=1)
    return image


@pytest.mark.parametrize("degrees", [(2, -1, 2), (10, 15, -8), (0, 180, 0)])
def test_the_true_matrix_takes_beads_in_the_cbct_to_beads_in_the_ct(ct, degrees):
    cbct_to_ct = homogeneous(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), (300, -40, 25))
    field = Field(apply(invert(cbct_to_ct), MIDDLE), diameter=80, length=60, size=(64, 64, 40))
    cbct = simulate(ct, field, cbct_to_ct, np.random.default_rng(0))

    weights = cbct.voxels.ravel() - 1200.0
    bright, weights = apply(cbct_to_ct, positions(cbct)[weights > 0]), weights[weights > 0]
    nearest = np.linalg.norm(bright[:, None] - BEADS, axis=-1).argmin(axis=1)
    for number, bead in enumerate(BEADS):
        found = np.average(bright[nearest == number], axis=0, weights=weights[nearest == number])
        assert np.linalg.norm(found - bead) < 0.25


def test_the_end_of_the_ct_leaves_no_edge():
    water = Image(np.zeros((10, 10, 10), np.int16))
    assert not resample(water, Field(water.centre, 50, 50, (16, 16, 16)), np.eye(4)).any()


def test_a_seed_fixes_the_scan_and_the_padding_is_round(ct):
    field = Field(MIDDLE, diameter=80, length=60, size=(64, 64, 40), padding=-3024)
    first, second = (simulate(ct, field, np.eye(4), np.random.default_rng(1), changed=True) for _ in range(2))
    assert np.array_equal(first.voxels, second.voxels)
    assert (first.voxels.ravel()[~field.contains(positions(first))] == -3024).all()
    assert 2 <= (first.voxels == -3024).all(axis=(1, 2)).sum() <= 4


def test_the_error_is_in_millimetres_at_the_points(ct):
    case = Case("beads", "daily", ct, ct, translation((1, 2, 3)), BEADS)
    assert case.error(translation((4, 6, 3))) == pytest.approx(5)


def test_consecutive_seeds_can_meet_every_source_with_every_kind():
    assert np.gcd(len(SOURCES), len(KINDS)) == 1
