"""Values and shapes as clinics have them give the pose of their clean twin, or a clear refusal."""

import functools

import numpy as np
import pytest

import liereg
from liereg.images.binning import cropped
from liereg.images.field import field_mask
from liereg.images.image import moved
from liereg.images.intensity import air_value
from liereg.images.pyramid import grid_points
from liereg.lie.matrices import apply, homogeneous, invert, translation
from Testing.engine.pairs import blob_pair, blobs, carried, demo_pair, error, motion, with_voxels


@functools.cache
def clean_pose():
    return liereg.register(demo_pair().ct, demo_pair().cbct).matrix


def outside_field(voxels):
    y, x = np.ogrid[-1 : 1 : voxels.shape[1] * 1j, -1 : 1 : voxels.shape[2] * 1j]
    return np.broadcast_to(x**2 + y**2 > 1, voxels.shape)


def scattered(voxels, share):
    return np.random.default_rng(0).random(voxels.shape) < share


def changed(voxels, where, value):
    voxels = voxels.copy()
    voxels[where] = value
    return voxels


VALUES = {
    **{f"type {name}": lambda v, name=name: v.astype(name) for name in ("i4", "i8", ">i2", "f2", "f4", "f8", "g")},
    **{f"no HU offset, {name}": lambda v, name=name: (v + 1000).astype(name) for name in ("u2", "u4", "u8")},
    "bytes": lambda v: ((v + 1000) // 10).clip(0, 255).astype("u1"),
    "signed bytes": lambda v: (v // 10).clip(-128, 127).astype("i1"),
    **{f"padding {pad}": lambda v, pad=pad: np.where(outside_field(v), pad, v) for pad in (-1024, -3024, 0, np.nan)},
    "scattered NaN": lambda v: np.where(scattered(v, 0.001), np.nan, v),
    "much scattered NaN": lambda v: np.where(scattered(v, 0.1), np.nan, v),
    "scattered infinity": lambda v: np.where(scattered(v, 0.001), np.inf, v),
    "metal": lambda v: changed(v, np.s_[30:45, 60:68, 50:58], 30_000),
    "blank end slices": lambda v: changed(v, np.r_[:6, -6:0], -1000),
    "end slices of zero": lambda v: changed(v, np.r_[:6, -6:0], 0),
    "Fortran order": np.asfortranarray,
}


@pytest.mark.parametrize("kind", VALUES)
def test_awkward_values_give_the_clean_pose(kind):
    pair = demo_pair()
    result = liereg.register(pair.ct, with_voxels(pair.cbct, VALUES[kind](pair.cbct.voxels)))
    assert (result.verdict, result.metric) == ("good", "local")
    assert error(result.matrix, clean_pose(), pair.cbct) < 0.1


def test_the_field_mask_leaves_out_padding_and_blank_slices_but_not_enclosed_air():
    values = np.random.default_rng(0).normal(0, 100, (20, 40, 40)).astype(np.float32)
    values[8:12, 18:22, 18:22] = -1000
    values[outside_field(values)] = -1000
    values[3] = 0
    mask = field_mask(values)
    assert not mask[outside_field(values)].any() and not mask[2:5].any()
    assert mask[5:, 10:30, 10:30].all()


def test_air_tells_a_ct_with_or_without_its_offset_from_other_images():
    ct = demo_pair().ct
    assert air_value(with_voxels(ct, ct.voxels)) == -1000
    assert air_value(with_voxels(ct, ct.voxels + 1024)) == 0
    assert air_value(blob_pair()[0]) is None
    assert air_value(liereg.Image(ct.voxels, modality="MR")) is None


def reoriented(image, random):
    """The same patient, stored with other axes first and some reversed. Half of these are left-handed."""
    order, flipped = random.permutation(3), random.random(3) < 0.5
    voxels = np.flip(image.voxels, 2 - np.flatnonzero(flipped))
    unflip = homogeneous(np.diag(np.where(flipped, -1, 1)), flipped * (np.array(image.size) - 1))
    unpermute = homogeneous(np.eye(3)[:, order], np.zeros(3))
    return liereg.Image.from_matrix(voxels.transpose(2 - order[::-1]), image.index_to_world @ unflip @ unpermute)


@pytest.mark.parametrize("seed", range(5))
def test_reorienting_the_axes_changes_nothing(seed):
    pair, random = demo_pair(), np.random.default_rng(seed)
    result = liereg.register(reoriented(pair.ct, random), reoriented(pair.cbct, random))
    assert error(result.matrix, clean_pose(), pair.cbct) < 0.06


@pytest.mark.parametrize("seed", range(5))
def test_shifting_the_origins_by_metres_changes_nothing(seed):
    pair = demo_pair()
    first, second = (translation(shift) for shift in np.random.default_rng(seed).uniform(-5000, 5000, (2, 3)))
    result = liereg.register(moved(pair.ct, first), moved(pair.cbct, second))
    assert error(invert(first) @ result.matrix @ second, clean_pose(), pair.cbct) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_rescaling_the_intensities_changes_nothing(seed):
    pair, random = demo_pair(), np.random.default_rng(seed)
    images = [
        with_voxels(image, (image.voxels + random.uniform(-3000, 3000)) * 10 ** random.uniform(-6, 6))
        for image in (pair.ct, pair.cbct)
    ]
    assert error(liereg.register(*images).matrix, clean_pose(), pair.cbct) < 0.01


def test_oblique_and_sheared_grids_are_matched_in_physical_space():
    fixed, _, truth = blob_pair()
    axes = motion((20, -30, 40), (0, 0, 0)) @ homogeneous([[1, 0, 0], [0, 1, 0.3], [0, 0, 1]], np.zeros(3))
    moving = moved(blobs((32, 34, 36), 2.0, truth @ axes), axes)
    assert error(liereg.register(fixed, moving, metric="ssd").matrix, truth, moving) < 0.02
    assert error(liereg.register(fixed, moving).matrix, truth, moving) < 0.2


@pytest.mark.parametrize(
    ("shape", "spacing", "within"), [((9, 160, 160), (0.5, 0.5, 8), 0.5), ((12, 12, 12), 5, 1), ((16, 16), 4, 1)]
)
def test_very_anisotropic_and_tiny_images_are_matched(shape, spacing, within):
    truth = motion(4 if len(shape) == 2 else (0, 0, 4), (3, -2, 1)[: len(shape)])
    moving = blobs(shape, spacing, truth)
    assert error(liereg.register(blobs(shape, spacing), moving).matrix, truth, moving) < within


def test_a_plain_shape_on_a_plain_background_is_matched_by_its_outline():
    def shape(pose):
        grid = liereg.Image(np.zeros((90, 100)))
        x, y = apply(pose, grid_points(grid)).T
        return with_voxels(
            grid, (((abs(x - 50) < 25) & (abs(y - 35) < 10)) | (np.hypot(x - 35, y - 55) < 14)).reshape(90, 100)
        )

    truth = motion(10, (4, -3), (50, 45))
    assert error(liereg.register(shape(np.eye(3)), shape(truth)).matrix, truth, shape(truth)) < 0.3


@pytest.mark.parametrize("axes", [np.eye(4), motion((90, 0, 0), (5, 6, 7)), motion((20, 30, 40), (100, 0, -50))])
@pytest.mark.parametrize("slices", [1, 2, 3])
def test_thin_slabs_are_matched_in_their_plane(slices, axes):
    in_plane = motion((0, 0, 8), (5, -4, 0))
    fixed, moving = moved(blobs((slices, 100, 100), 1.0), axes), moved(blobs((slices, 80, 80), 1.0, in_plane), axes)
    result = liereg.register(fixed, moving)
    assert error(result.matrix, axes @ in_plane @ invert(axes), moving) < 0.1
    assert result.verdict == ("good" if slices == 1 else "check")
    assert any("in their plane" in reason for reason in result.reasons)
    assert np.array_equal(result.steps[-1].matrix, result.matrix)


def test_a_slice_from_another_plane_is_laid_onto_the_fixed_one():
    in_plane, away = motion((0, 0, 8), (5, -4, 0)), motion((15, -10, 0), (30, 0, 400))
    fixed, moving = blobs((1, 100, 100), 1.0), moved(blobs((1, 80, 80), 1.0, in_plane), away)
    expected = carried(in_plane, away)
    for options in (
        {},
        {"start": translation([2, 0, 0]) @ expected},
        {"region": liereg.Box((-30, -30, -1), (30, 30, 1))},
    ):
        assert error(liereg.register(fixed, moving, **options).matrix, expected, moving) < 0.1
    with pytest.raises(liereg.InputError, match="not parallel"):
        liereg.register(fixed, moving, group="translation")


@pytest.mark.parametrize("slices", [2, 3, 5])
def test_a_slab_against_a_volume_is_right_or_says_so(slices):
    pair = demo_pair()
    slab = cropped(pair.cbct, np.array([0, 0, 40]), np.array([*pair.cbct.size[:2], 40 + slices]))
    result = liereg.register(pair.ct, slab)
    assert error(result.matrix, pair.cbct_to_ct, slab) < 2 or result.verdict != "good"
    assert error(liereg.register(pair.ct, slab, start=pair.cbct_to_ct).matrix, pair.cbct_to_ct, slab) < 2


@pytest.mark.parametrize(
    ("voxels", "message"),
    [
        (np.zeros((20, 20, 20)), "moving image is empty or constant"),
        (np.full((20, 20, 20), -1000, np.int16), "moving image is empty or constant"),
        (np.full((20, 20, 20), np.nan), "moving image is empty or constant"),
        (np.zeros((0, 20, 20)), "no voxels"),
        (np.eye(20), "3-D and the moving image 2-D"),
        (np.eye(20)[None], "a single slice"),
        (np.arange(27).reshape(3, 3, 3), "too small"),
        (np.zeros((4, 8, 8, 8)), "2 or 3 axes"),
        (np.zeros((8, 8, 8), complex), "real numbers"),
        (np.broadcast_to(np.int16(0), (4096, 4096, 4096)), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_images_are_refused(voxels, message):
    with pytest.raises(liereg.InputError, match=message):
        liereg.register(blob_pair()[0], liereg.Image(voxels))


@pytest.mark.parametrize(
    "geometry",
    [{"spacing": (1, 0, 1)}, {"spacing": (1, 1)}, {"origin": (0, np.nan, 0)}, {"direction": np.ones((3, 3))}],
)
def test_impossible_geometry_is_refused(geometry):
    with pytest.raises(liereg.InputError, match=r"spacing|geometry"):
        liereg.Image(np.zeros((8, 8, 8)), **geometry)
