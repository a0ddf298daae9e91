"""Two matched scans, read on one grid in the fixed scan's space."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from ...images.features import NOISE_FLOOR, local_contrast
from ...images.image import corners, on_grid
from ...images.intensity import air_value, thinned
from ...images.pyramid import LevelImage, Pyramid, padded_box
from ...lie.matrices import Array, apply, box_corners, homogeneous, invert
from ...parallel import Checkpoint, never_cancelled, together

REACH_MM = 25.0  # the furthest that anatomy is followed from its planned place
AIR_HU = -1000.0
_LEAST_SOFT = 0.05  # of a patch
_RANGE_HU = 1500.0  # what the range of an image that is no CT is scaled to, so that one noise floor serves both


@dataclass(frozen=True, eq=False)
class Patch:
    """Both scans in Hounsfield units on a grid along the patient's axes; NaN outside their fields."""

    planned: Array
    treated: Array
    origin: Array
    spacing: float

    @property
    def index_to_world(self) -> Array:
        return homogeneous(self.spacing * np.eye(3), self.origin)

    def contrast(self, values: Array, mask: Array, window_mm: float, floor_hu: float) -> Array:
        """Detail over its local strength, and zero outside the mask."""
        scaled = np.where(mask, values * np.float32(NOISE_FLOOR / floor_hu), np.float32(0))
        return local_contrast(LevelImage(on_grid(scaled, self.index_to_world), mask), window_mm / 5).level.image.voxels


@dataclass(frozen=True, eq=False)
class Overlap:
    fixed: Pyramid
    moving: Pyramid
    moving_to_fixed: Array
    checkpoint: Checkpoint = field(default=never_cancelled)

    @cached_property
    def is_ct(self) -> bool:
        return air_value(self.fixed.image) is not None

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest corner of what both fields cover. They cross if that is nothing."""
        planned, treated = (corners(each.overview(self.checkpoint).level.image) for each in (self.fixed, self.moving))
        treated = apply(self.moving_to_fixed, treated)
        low, high = np.maximum(planned.min(0), treated.min(0)), np.minimum(planned.max(0), treated.max(0))
        return np.array([low, high])

    def patch(self, low: Array, size: Array, spacing: float) -> Patch:
        """From the voxel at `low`, with `size` voxels along (i, j, k)."""
        planned, treated = together(
            lambda: self._read(self.fixed, np.eye(4), low, size, spacing),
            lambda: self._read(self.moving, invert(self.moving_to_fixed), low, size, spacing),
        )
        return Patch(planned, _calibrated(treated, planned) if self.is_ct else treated, low, spacing)

    def _read(self, pyramid: Pyramid, fixed_to_own: Array, low: Array, size: Array, spacing: float) -> Array:
        around = padded_box(apply(fixed_to_own, box_corners(low, low + spacing * (size - 1))), 2 * spacing)
        level, overview = pyramid.level(spacing, around, self.checkpoint), pyramid.overview()
        air = air_value(pyramid.image) if self.is_ct else None
        gain, offset = (_RANGE_HU, 0.0) if air is None else (overview.high - overview.low, overview.low - air)
        source = np.where(level.mask, level.image.voxels * np.float32(gain) + np.float32(offset + AIR_HU), np.nan)
        to_index = invert(level.image.index_to_world) @ fixed_to_own @ homogeneous(spacing * np.eye(3), low)
        transform = sitk.AffineTransform(to_index[:3, :3].ravel().tolist(), to_index[:3, 3].tolist())
        read = sitk.Resample(sitk.GetImageFromArray(source), size.tolist(), transform, defaultPixelValue=np.nan)
        self.checkpoint()
        return sitk.GetArrayFromImage(read)


def _calibrated(treated: Array, planned: Array) -> Array:
    """A cone-beam CT's units are unreliable, so its soft tissue gets the planning CT's value."""
    own, wanted = thinned(treated, 20_000), thinned(planned, 20_000)
    soft = (np.abs(wanted) < 150) & (own > AIR_HU + 100)
    if soft.mean() < _LEAST_SOFT:  # as in a lung, where the little there is has moved
        return treated
    gain = (np.median(wanted[soft]) - AIR_HU) / (np.median(own[soft]) - AIR_HU)
    return (treated - np.float32(AIR_HU)) * np.float32(gain) + np.float32(AIR_HU)
