"""Two matched scans, read on one lattice in the fixed scan's space."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from ...images.features import NOISE_FLOOR, local_contrast
from ...images.field import eroded
from ...images.image import corners, on_grid
from ...images.intensity import thinned
from ...images.pyramid import LevelImage, Pyramid, look_up, padded_box
from ...lie.matrices import Array, apply, box_corners, invert, translation
from ...parallel import Checkpoint, never_cancelled
from .body import AIR_HU, Body, body_of, hounsfield
from .lattice import Lattice

REACH_MM = 32.0  # the furthest that anatomy is looked for from its planned place
_LEAST_SOFT = 0.05  # of a lattice, to calibrate by; in a lung the little there is has moved


@dataclass(frozen=True, eq=False)
class Overlap:
    fixed: Pyramid
    moving: Pyramid
    moving_to_fixed: Array
    checkpoint: Checkpoint = field(default=never_cancelled)

    @cached_property
    def _airs(self) -> tuple[float | None, float | None]:
        air = self.fixed.overview(self.checkpoint).air
        return air, None if air is None else self.moving.overview(self.checkpoint).air

    @property
    def is_ct(self) -> bool:
        return self._airs[0] is not None

    @property
    def body(self) -> Body:
        return body_of(self.fixed, self.checkpoint)

    @cached_property
    def box(self) -> Array:
        """The lowest and the highest corner of what both fields cover. They cross if that is nothing."""
        planned, today = (corners(each.overview(self.checkpoint).level.image) for each in (self.fixed, self.moving))
        today = apply(self.moving_to_fixed, today)
        return np.array([np.maximum(planned.min(0), today.min(0)), np.minimum(planned.max(0), today.max(0))])

    def covers(self, points: Array, offsets: Array | float = 0.0) -> Array:
        """Which of these planned points lie in both scans' fields."""
        in_moving = apply(invert(self.moving_to_fixed), points + offsets)
        return self.fixed.overview().whole.covers(points) & self.moving.overview().whole.covers(in_moving)

    def read(self, lattice: Lattice, offset: Array | None = None) -> tuple[Array, Array]:
        """In Hounsfield units as planned, and today at this offset. NaN is outside the field, or in streaks."""
        to_moving = invert(self.moving_to_fixed) @ (np.eye(4) if offset is None else translation(offset))
        planned = self._read(self.fixed, lattice, lattice.index_to_world, self._airs[0])
        today = self._read(self.moving, lattice, to_moving @ lattice.index_to_world, self._airs[1])
        if (is_streaked := self.body.streaks_on(lattice)) is not None:
            planned[is_streaked] = today[is_streaked] = np.nan
        return planned, _calibrated(today, planned) if self.is_ct else today

    def sampled(self, points: Array) -> Iterator[Array]:
        """Hounsfield units at these points of the fixed scan, roughly: as planned, and today."""
        poses = np.eye(4), self.moving_to_fixed
        for pyramid, to_fixed, air in zip((self.fixed, self.moving), poses, self._airs, strict=True):
            level = pyramid.overview().whole
            grids = (on_grid(each, to_fixed @ level.image.index_to_world) for each in (level.mask, level.image.voxels))
            mask, values = (look_up(each, points.reshape(-1, 3)).reshape(points.shape[:-1]) for each in grids)
            yield hounsfield(values, mask, pyramid.overview(), air)

    def contrasts(self, lattice: Lattice, floor_hu: float) -> tuple[Array, Array]:
        """Local contrast as planned and today; NaN where it does not count."""
        planned, today = self.read(lattice)
        in_view = eroded(np.isfinite(today))  # without a CBCT's bright rim
        in_both = np.isfinite(planned) & in_view  # what has no partner at rest would be drawn inward
        pairs = (planned, in_both), (today, in_view)
        planned, today = (np.where(mask, contrast(each, mask, 5, floor_hu), np.float32("nan")) for each, mask in pairs)
        return planned, today

    def _read(self, pyramid: Pyramid, lattice: Lattice, index_to_own: Array, air: float | None) -> Array:
        size = np.array(lattice.shape[::-1])
        around = padded_box(apply(index_to_own, box_corners(0 * size, size - 1)), 2 * lattice.pitch_mm)
        level = pyramid.level(lattice.pitch_mm, around, self.checkpoint)
        to_index = invert(level.image.index_to_world) @ index_to_own
        transform = sitk.AffineTransform(to_index[:3, :3].ravel().tolist(), to_index[:3, 3].tolist())
        source = sitk.GetImageFromArray(hounsfield(level.image.voxels, level.mask, pyramid.overview(), air))
        read = sitk.Resample(source, size.tolist(), transform, defaultPixelValue=np.nan)
        self.checkpoint()
        return sitk.GetArrayFromImage(read)


def contrast(values: Array, mask: Array, window_voxels: float, floor_hu: float) -> Array:
    """Detail over its local strength, and zero outside the mask. Detail under the floor counts as noise."""
    scaled = np.where(mask, values * np.float32(NOISE_FLOOR / floor_hu), np.float32(0))
    return local_contrast(LevelImage(on_grid(scaled, np.eye(4)), mask), window_voxels / 5).level.image.voxels


def _calibrated(today: Array, planned: Array) -> Array:
    """A cone-beam CT's units are unreliable, so its soft tissue gets the planning CT's value."""
    own, wanted = thinned(today, 20_000), thinned(planned, 20_000)
    soft = (np.abs(wanted) < 150) & (own > AIR_HU + 100)
    if soft.mean() < _LEAST_SOFT:
        return today
    gain = (np.median(wanted[soft]) - AIR_HU) / (np.median(own[soft]) - AIR_HU)
    return (today - np.float32(AIR_HU)) * np.float32(gain) + np.float32(AIR_HU)
