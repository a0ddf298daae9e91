import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liereg.lie.matrices import apply, homogeneous, invert
from liereg.phantom import target_pair
from liereg.phantom.anatomy import draw
from liereg.phantom.target import CENTRE, SEEDS, TUMOUR, draw_with_target

OFFSET = np.array([2.0, -3.0, -6.0])


def centres_of_seeds(voxels, index_to_world, background):
    labels, count = ndimage.label(voxels > background + 1e-2)
    peaks = [label for label in range(1, count + 1) if voxels[labels == label].max() > 1000]
    points = apply(index_to_world, np.array(ndimage.center_of_mass(voxels - background, labels, peaks))[:, ::-1])
    return points[np.argsort(points[:, 0])]


@pytest.mark.parametrize("spacing", [(0.6, 0.6, 1), (1.7, 1.9, 2.3)])
def test_the_seeds_centres_are_exact_on_an_oblique_grid(spacing):
    size = tuple(round(44 / step) for step in spacing)
    axes = Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix()
    index_to_world = homogeneous(axes * spacing, CENTRE + OFFSET - axes @ (22, 22, 22))
    found = centres_of_seeds(draw_with_target(size, index_to_world, OFFSET), index_to_world, TUMOUR.value)
    assert found == pytest.approx(SEEDS[[0, 2, 1]] + OFFSET, abs=0.01)


def test_the_near_surroundings_move_with_the_target_and_the_spine_stays():
    def around(point, offset):
        return draw_with_target((15, 15, 15), homogeneous(2 * np.eye(3), np.subtract(point, 14)), offset)

    planned = around(CENTRE, (0, 0, 0))
    assert around(CENTRE + OFFSET, OFFSET) == pytest.approx(planned, abs=0.5)
    assert np.abs(around(CENTRE, OFFSET) - planned).mean() > 20
    assert np.array_equal(around((0, 52, -30), OFFSET), draw((15, 15, 15), homogeneous(2 * np.eye(3), (-14, 38, -44))))


def test_the_pair_states_where_its_target_is():
    pair = target_pair(spacing=3)
    inside = apply(pair.mask.index_to_world, np.argwhere(pair.mask.voxels)[:, ::-1])
    assert inside.mean(axis=0) == pytest.approx(pair.isocentre, abs=0.3)
    assert len(inside) * 27 == pytest.approx(4 / 3 * np.pi * 17 * 14 * 19, rel=0.03)
    assert np.linalg.norm(pair.offset) == pytest.approx(7)

    def dimmest(image, points):
        return image.voxels[tuple(np.rint(apply(invert(image.index_to_world), points)).astype(int).T[::-1])].min()

    assert dimmest(pair.ct, pair.seeds) > 400
    assert dimmest(pair.cbct, apply(invert(pair.cbct_to_ct), pair.seeds + pair.offset)) > 400
    assert dimmest(pair.cbct, apply(invert(pair.cbct_to_ct), pair.seeds - pair.offset)) < 150
