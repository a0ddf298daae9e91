"""Matching inside a box, a mask or a tissue, where that part has moved against the rest."""

import functools

import numpy as np
import pytest

import liereg
from liereg.images.pyramid import grid_points
from liereg.images.region import region_from
from liereg.lie.matrices import apply, translation
from Testing.engine.pairs import blob_pair, blobs, demo_pair, motion, with_voxels

ORGAN = np.array([15.0, -10.0, 5.0])
BODY_POSE = motion((2, -3, 4), (5, -4, 3))
ORGAN_POSE = translation([0, 4, -7]) @ BODY_POSE
BOX = liereg.Box(ORGAN - 14, ORGAN + 14)


@functools.cache
def moved_organ():
    shape = (60, 62, 64)
    body, organ = blobs(shape, 1.5, BODY_POSE), blobs(shape, 1.5, ORGAN_POSE)
    inside = (np.abs(apply(ORGAN_POSE, grid_points(body)) - ORGAN) < 21).all(axis=1).reshape(shape)
    return liereg.Pyramid(blobs((70, 70, 70), 1.5)), liereg.Pyramid(
        with_voxels(body, np.where(inside, organ.voxels, body.voxels))
    )


def ball(radius):
    """A mask on a turned grid of its own."""
    grid = liereg.Image.from_matrix(
        np.zeros((20, 50, 50)), motion((10, 20, 30), ORGAN) @ np.diag([1, 1, 2.5, 1]) @ translation([-25, -25, -10])
    )
    return with_voxels(grid, (np.linalg.norm(grid_points(grid) - ORGAN, axis=1) < radius).reshape(20, 50, 50))


def miss(matrix, pose):
    return np.linalg.norm(apply(matrix @ np.linalg.inv(pose), ORGAN) - ORGAN)


@pytest.mark.parametrize(
    "options",
    [
        {"region": BOX},
        {"region": BOX, "method": "spline"},
        {"region": BOX, "start": "header"},
        {"region": BOX, "start": translation([1, 1, 0]) @ ORGAN_POSE},
        {"region": liereg.Box([12] * 3, [-12] * 3, frame=motion((0, 30, 45), ORGAN))},
        {"region": ball(16)},
        {"region": ball(4), "margin": 12},
    ],
    ids=["box", "spline", "header", "start by hand", "rotated box", "mask", "mask with margin"],
)
def test_the_region_gets_its_own_pose_and_the_result_says_how_far_that_is(options):
    result = liereg.register(*moved_organ(), **options)
    assert miss(result.matrix, ORGAN_POSE) < 0.3
    assert miss(result.whole_image_matrix, BODY_POSE) < 0.5
    assert result.region_shift_mm == pytest.approx(np.hypot(4, 7), abs=0.6)
    assert np.array_equal(result.steps[-1].matrix, result.matrix)


@pytest.mark.parametrize("margin", [0, 5, 60])
def test_a_margin_grows_masks_and_boxes_by_millimetres(margin):
    directions = np.vstack([np.eye(3), -np.eye(3)])
    for shape, radius in ((ball(10), 10), (BOX, 14)):
        region, slack = region_from(shape, margin), 3 + margin / 15  # the ball has 2.5 mm slices
        assert region.contains(ORGAN + (radius + margin - slack) * directions).all()
        assert not region.contains(ORGAN + (radius + margin + slack) * directions).any()


def test_bone_and_soft_tissue_follow_their_own_motion_whatever_the_cbct_values():
    def patient(bone_pose, soft_pose):
        shape = (50, 64, 64)
        soft, bone = blobs(shape, 1.6, soft_pose), blobs(shape, 1.6, bone_pose, seed=1)
        x, y, _ = grid_points(soft).T.reshape(3, *shape)
        values = np.where(x < -8, 700 + 1.5 * bone.voxels, 0.4 * soft.voxels - 20)
        return with_voxels(soft, np.where(y > 45, -1000 + soft.voxels / 10, values))

    poses = {"bone": translation([0, 0, 4]), "soft": translation([0, 0, -4])}
    ct, cbct = patient(None, None), patient(*poses.values())
    for tissue, centre in (("bone", (-28, 0, 0)), ("soft", (20, 0, 0))):
        result = liereg.register(ct, with_voxels(cbct, 0.6 * cbct.voxels - 400), tissue=tissue)
        np.testing.assert_allclose(
            apply(result.matrix, centre), apply(poses[tissue], centre), atol=1
        )  # the two poses are 8 mm apart


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": liereg.Box((900, 0, 0), (950, 50, 50))}, "outside their overlap"),
        ({"region": liereg.Box((150, -20, -20), (180, 20, 20))}, "outside their overlap"),
        ({"region": liereg.Box((0, 0, 0), (0.01, 0.01, 0.01))}, "too small"),
        ({"region": liereg.Box((-20, -70, -10), (0, -55, 10)), "tissue": "bone"}, "chosen tissue"),
        ({"region": liereg.Image(np.zeros((5, 5, 5)))}, "region is empty"),
        ({"region": liereg.Box((0, 0), (9, 9))}, "region is 2-D"),
    ],
)
def test_a_region_without_anything_to_match_is_refused(options, message):
    with pytest.raises(liereg.InputError, match=message):
        liereg.register(demo_pair().ct, demo_pair().cbct, **options)


@pytest.mark.parametrize("corners", [((0, 0, 0), (1, 1, 0)), ((0, 0, 0), (1, 1)), ((0, 0, np.nan), (1, 1, 1)), "ab"])
def test_a_box_needs_two_real_corners(corners):
    with pytest.raises(liereg.InputError, match="box"):
        liereg.Box(*corners)


def test_without_a_region_there_is_no_second_pose():
    result = liereg.register(*blob_pair()[:2])
    assert result.whole_image_matrix is None and result.region_shift_mm is None
