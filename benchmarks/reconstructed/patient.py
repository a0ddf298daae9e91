"""The patient on the day of treatment: a CT whose organs have moved, with other gas and other fine texture."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from numpy.random import Generator
from scipy import ndimage

from liereg import Image
from liereg.lie.matrices import Array, apply, invert

_GRID, _VOXEL_MM = (256, 192, 88), (1.7, 1.7, 2.0)


@dataclass(frozen=True)
class Motion:
    """The ball around `centre` moves by `shift`, and drags the soft tissue within about `reach` along."""

    centre: Array
    radius: float
    shift: Array
    reach: float
    breath: Array  # from exhaled to inhaled; its mean over time is no part of `shift`
    bend: Array  # of the whole body, per mm squared along z from `hinge`
    hinge: float

    def bent(self, points: Array) -> Array:
        """Where the body's bending has taken these points from, which run along the last axis."""
        along = points[..., 2:] - np.float32(self.hinge)
        bend, across = self.bend.astype(np.float32), points - self.centre.astype(np.float32)
        moved = points - bend * along**2
        moved[..., 2:] += 2 * along * (across @ bend)[..., None]  # cross-sections turn with the axis
        return moved

    @property
    def target(self) -> Array:
        """The centre's mean place, in the CT's space."""
        place = wanted = self.centre + self.shift
        for _ in range(20):
            place = place + wanted - self.bent(place)
        return place


def phases(ct: Image, cbct_to_ct: Array, motion: Motion, harshness: float, random: Generator) -> list[Image]:
    """Moments of equal length during the scan, on a grid centred on the CBCT's origin."""
    origin = -np.multiply(_VOXEL_MM, np.array(_GRID) - 1) / 2
    grid = Image(np.broadcast_to(0, _GRID[::-1]), _VOXEL_MM, origin)
    indices = np.moveaxis(np.indices(_GRID[::-1], np.float32)[::-1], 0, -1)
    points = motion.bent(apply((cbct_to_ct @ grid.index_to_world).astype(np.float32), indices))
    is_bone = skeleton(ct.voxels)
    soft = retextured(np.where(is_bone, 40, ct.voxels.clip(-1000)), ct.spacing, harshness, random)
    still, bone = (_sampled(voxels, ct, points) for voxels in (ct.voxels.clip(-1000), is_bone))

    to_bone = _fine(ndimage.distance_transform_edt(bone[::2, ::2, ::2] < 0.5, 2 * np.array(_VOXEL_MM[::-1])))
    arms = points - (motion.centre + motion.shift)
    if motion.breath.any():  # all that the target passes through moves with it
        arms -= (arms @ motion.breath / (motion.breath @ motion.breath)).clip(-0.5, 0.7)[..., None] * motion.breath
    to_target = (np.linalg.norm(arms, axis=-1) - motion.radius).clip(0)
    free = (to_bone + 1e-3) / (to_bone + np.minimum(to_target, 20) + 1e-3)
    drag = (free * np.exp(-((to_target / motion.reach) ** 2)))[..., None].astype(np.float32)
    breathing = (free * np.exp(-((to_target / 80) ** 2)))[..., None].astype(np.float32)
    wander = np.stack([smooth_noise(bone.shape, 16, random) for _ in range(3)], axis=-1)
    wander *= ((0.5 + 5 * harshness**3) * free * np.minimum(to_target / 30, 1) * np.minimum(to_bone / 15, 1))[..., None]

    # Most of a breath is spent exhaled.
    depths = np.cos(np.pi * (np.arange(6) + 0.5) / 12) ** random.uniform(2, 5) if motion.breath.any() else np.zeros(2)
    pockets = _pockets(still, to_target, to_bone, round(14 * harshness), random)
    made = []
    for depth in depths - depths.mean():
        voxels = _sampled(soft, ct, points - drag * motion.shift - breathing * depth * motion.breath - wander)
        for index, radii in pockets:  # gas that moves during the turn throws streaks
            add_gas(voxels, index + random.normal(0, 1.5 * harshness, 3), radii)
        made.append(Image(voxels + bone * (still - voxels), _VOXEL_MM, origin))
    return made


def skeleton(voxels: Array) -> Array:
    """Large dense bodies with their marrow. Calcifications and clips move with the soft tissue."""
    labels, _ = ndimage.label(voxels > 270)
    large = (np.bincount(labels.ravel()) > 400)[labels] & (labels > 0)
    grown = ndimage.binary_dilation(large, np.ones((1, 3, 3), bool), iterations=2)
    return np.array([ndimage.binary_fill_holes(plane) for plane in grown])


def retextured(voxels: Array, spacing: Array, harshness: float, random: Generator) -> Array:
    """Without the CT's own grain and contrast agent, and with a texture that the CT does not have."""
    voxels = voxels.astype(np.float32)
    tissue = (voxels > -200) & (voxels < 300)
    sigma = (0.8 + 1.2 * harshness) / spacing[::-1]
    weights = ndimage.gaussian_filter(tissue.astype(np.float32), sigma, truncate=2.5)
    smooth = ndimage.gaussian_filter(voxels * tissue, sigma, truncate=2.5) / np.maximum(weights, 1e-3)
    smooth -= harshness * (smooth - 50).clip(0)
    return np.where(tissue, smooth + 25 * harshness * smooth_noise(voxels.shape, (2, 5, 5), random), voxels)


def _pockets(
    voxels: Array, to_target: Array, to_bone: Array, count: int, random: Generator
) -> list[tuple[Array, Array]]:
    """New gas, the first of it right beside the target: index and radii, in voxels."""
    inside = (voxels > -150) & (to_bone > 14)
    near = np.argwhere(inside & (to_target > 11) & (to_target < 15))
    far = np.argwhere(inside & (to_target > 20) & (to_target < 90))
    places = [random.choice(near if number == 0 and len(near) else far) for number in range(count)]
    return [(place, random.uniform(6, 11 if n == 0 else 20, 3) / _VOXEL_MM) for n, place in enumerate(places)]


def add_gas(voxels: Array, index: Array, radii: Array) -> None:
    low, high = (index - radii - 1).clip(0).astype(int), np.minimum(index + radii + 2, voxels.shape).astype(int)
    box = tuple(map(slice, low, np.maximum(high, low)))
    distance = np.sqrt(sum(((axis - at) / r) ** 2 for axis, at, r in zip(np.ogrid[box], index, radii, strict=True)))
    voxels[box] += np.clip((1 - distance) * 6, 0, 1) * (-1000 - voxels[box])


def _sampled(voxels: Array, ct: Image, points: Array) -> Array:
    """The patient goes on, mirrored, where the CT ends."""
    indices = apply(invert(ct.index_to_world), points)
    last = len(voxels) - 1
    indices[..., 2] = last - np.abs(last - np.abs(indices[..., 2]))
    indices -= np.moveaxis(np.indices(points.shape[:-1], np.float32)[::-1], 0, -1)
    source = sitk.GetImageFromArray(voxels.astype(np.float32))
    warp = sitk.DisplacementFieldTransform(sitk.GetImageFromArray(indices, isVector=True))
    outside = 0.0 if voxels.dtype == bool else -1000.0
    return sitk.GetArrayFromImage(sitk.Resample(source, _GRID, warp, defaultPixelValue=outside))


def _fine(coarse: Array) -> Array:
    return ndimage.uniform_filter(coarse.astype(np.float32).repeat(2, 0).repeat(2, 1).repeat(2, 2), 3)


def smooth_noise(shape: tuple[int, ...], cell: int | tuple[int, ...], random: Generator) -> Array:
    """Of unit variance, and changing over about `cell` voxels."""
    cells = np.broadcast_to(cell, 3)
    noise = random.standard_normal(tuple(np.array(shape) // cells + 2), np.float32)
    for axis, (length, step) in enumerate(zip(shape, cells, strict=True)):
        weights = (1 - np.abs(np.arange(length)[:, None] / step - np.arange(noise.shape[axis]))).clip(0)
        noise = np.moveaxis(np.tensordot(weights.astype(np.float32), noise, (1, axis)), 0, axis)
    return noise / noise.std()
