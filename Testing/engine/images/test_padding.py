"""Extreme padding, in any type and any place, is not measured; air around a plain object is."""

import numpy as np
import pytest
from scipy import ndimage

import liereg
from liereg.images.intensity import air_value
from liereg.images.padding import extreme_padding
from liereg.resample import resample
from Testing.engine.pairs import blobs, demo_pair, error, motion, with_voxels


def outside(voxels, radius=1.0):
    y, x = np.ogrid[-1 : 1 : voxels.shape[-2] * 1j, -1 : 1 : voxels.shape[-1] * 1j]
    return np.broadcast_to(x**2 + y**2 > radius**2, voxels.shape)


def padded(voxels, value, dtype, where=None):
    return np.where(outside(voxels) if where is None else where, np.array(value, dtype), voxels.astype(dtype))


def at(voxels, index):
    where = np.zeros(voxels.shape, bool)
    where[index] = True
    return where


PADDED = {
    "-32768": lambda v: padded(v, -32768, "i2"),
    "65535": lambda v: padded((v + 1000).clip(0), 65535, "u2"),
    "the largest 64-bit integer": lambda v: padded(v, 2**63 - 1, "i8"),
    "the lowest float": lambda v: padded(v, np.finfo("f4").min, "f4"),
    "-1 around attenuations": lambda v: padded((v + 1000) * 2e-5, -1, "f8"),
    "0 around an offset of 32768": lambda v: padded(v.astype(int) + 32768, 0, "u2"),
    "two values": lambda v: padded(padded(v, -32768, "i2"), 32767, "i2", at(v, np.s_[:3])),
    "one side only": lambda v: padded(v, -32768, "i2", at(v, np.s_[20:50, :, :25])),
    "one slice, inside a block": lambda v: padded(v, 32767, "i2", at(v, 31)),
    "around padding with air": lambda v: padded(padded(v, -1000, "i2", outside(v, 0.8)), -32768, "i2"),
    "interpolated": lambda v: ndimage.uniform_filter(padded(v, -32768, "f4"), (1, 3, 3), mode="nearest").round(),
}


@pytest.mark.parametrize("kind", PADDED)
def test_a_padded_cbct_gives_the_true_pose(kind):
    pair = demo_pair()
    result = liereg.register(pair.ct, with_voxels(pair.cbct, PADDED[kind](pair.cbct.voxels)))
    assert (result.verdict, result.metric) == ("good", "local")
    assert error(result.matrix, pair.cbct_to_ct, pair.cbct) < 0.15


def test_a_padded_planning_ct_is_still_a_ct_with_its_bones():
    pair = demo_pair()
    ct = with_voxels(pair.ct, PADDED["65535"](pair.ct.voxels))
    assert air_value(ct) == 0
    result = liereg.register(ct, pair.cbct, tissue="bone")
    assert result.verdict == "good" and error(result.matrix, pair.cbct_to_ct, pair.cbct) < 0.15


def test_blocks_average_only_what_was_measured():
    cbct = demo_pair().cbct
    voxels = padded(cbct.voxels[:40].repeat(4, 1).repeat(4, 2), -32768, "i2")
    overview = liereg.Pyramid(liereg.Image(voxels, cbct.spacing / (4, 4, 1))).overview()
    assert overview.factors[0] > 1 and overview.low >= -1000


@pytest.mark.parametrize("shape", [(90, 90), (2, 90, 90)])
def test_padded_slices_are_matched(shape):
    truth = motion(6 if len(shape) == 2 else (0, 0, 6), (4, -3, 0)[: len(shape)])
    moving = blobs(shape, 1.0, truth)
    moving = with_voxels(moving, padded(moving.voxels, -32768, "i2"))
    assert error(liereg.register(blobs(shape, 1.0), moving).matrix, truth, moving) < 0.15


def test_the_real_cbct_matches_as_it_does_padded_with_air(scans):
    ct, cbct = (liereg.read_image(scans.path(f"pancreas-{name}")) for name in ("ct", "cbct"))
    result = liereg.register(ct, with_voxels(cbct, padded(cbct.voxels, -32768, "i2", cbct.voxels == -1000)))
    assert error(result.matrix, np.array(scans.pancreas_reference["bone_match"]), cbct) < 2


def test_resampling_turns_padding_into_air():
    pair = demo_pair()
    cbct = with_voxels(pair.cbct, PADDED["-32768"](pair.cbct.voxels))
    assert np.array_equal(*(resample(each, pair.ct, pair.cbct_to_ct).voxels for each in (cbct, pair.cbct)))


def test_the_air_around_a_uniform_phantom_and_metal_inside_it_are_no_padding():
    noise = np.random.default_rng(0).normal(0, 5, (30, 60, 60))
    inside = ~outside(noise, 0.7)
    drawn = np.where(inside, 50.0 * at(noise, np.s_[5:15, 20:40, 20:40]), -1000)
    scanned = ndimage.uniform_filter(np.where(inside, noise, -1000), 3).round()
    with_metal = padded(noise, 30_000, "i2", at(noise, np.s_[:, 20:30, 20:30]))
    assert [extreme_padding(voxels) for voxels in (drawn, scanned, with_metal, inside)] == [()] * 4
