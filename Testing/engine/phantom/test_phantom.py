import numpy as np
import pytest
from scipy import ndimage

from liereg.lie.matrices import apply, invert
from liereg.phantom import cone_beam, demo_pair


@pytest.fixture(scope="module")
def pair():
    return demo_pair()


def values_at(image, points):
    return ndimage.map_coordinates(image.voxels, apply(invert(image.index_to_world), points).T[::-1], float, order=1)


def test_the_stated_pose_takes_cbct_points_to_the_same_anatomy_in_the_ct(pair):
    points = np.random.default_rng(0).uniform(-70, 70, (5000, 3))

    def agreement(cbct_to_ct):
        return np.corrcoef(values_at(pair.cbct, points), values_at(pair.ct, apply(cbct_to_ct, points)))[0, 1]

    assert agreement(pair.cbct_to_ct) > 0.98
    assert agreement(invert(pair.cbct_to_ct)) < 0.6


def test_the_liver_is_on_the_right_the_stomach_gas_on_the_left_and_the_lungs_above(pair):
    liver, gas, lung, vertebra = values_at(pair.ct, [(-63, -43, 3), (63, -43, 3), (-100, -20, 90), (0, 49, 0)])
    assert (liver, gas, lung, vertebra) == pytest.approx((85, -1000, -800, 260), abs=25)


def test_the_cbct_has_a_round_padded_field_around_its_isocentre():
    cbct = cone_beam(np.eye(4), isocentre=(10, 20, -30), spacing=5)
    assert cbct.centre == pytest.approx((10, 20, -30))
    assert (cbct.voxels[:, :5, :5] == -1000).all()
    assert cbct.voxels[:, 26, 1].mean() > -200


def test_the_seed_alone_decides_the_noise():
    first, again, other = (cone_beam(np.eye(4), seed, spacing=10).voxels for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
