"""One compact structure and its margin in fine voxels, and which of those voxels say where it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...images.field import dilated, eroded
from ...images.intensity import BONE_HU
from ...images.pyramid import padded_box
from ...images.region import Region
from ...lie.matrices import Array
from .body import AIR_HU, SOLID_HU, between
from .field import Field
from .lattice import Lattice
from .looks import Look, ShiftScan, Sighting
from .overlap import contrast

_FINEST_MM, _MOST_VOXELS = 1.6, 150_000
MARGIN_MM = 7.0  # around the structure, fading: enough to hold its edge
WIDE_MARGIN_MM = 11.0  # holds a blur or a grown edge too, and some edge near a point in a plain organ
# The high noise floor lets strong edges, which are the exact ones, have their weight, and a nodule outweigh vessels.
_FLOOR_HU = 200.0
WINDOW_MM = 20.0  # of local contrast: wide enough to hold a nodule, or a blur
_IN_LUNG, _DARKEST_LUNG_HU = 0.4, -975.0  # the share of the margin that is lung; and emphysema
_LEAST_KEPT = 0.4  # of a solid lesion's contrast to the lung, for it to be there
_SMALLEST_BONE_MM3 = 1500.0  # markers and calcifications are smaller, and move with the structure
_IMPLANT_HU = BONE_HU + 200  # a marker or a stent, in voxels of this size
_MARKER_REACH_MM = 14.0  # metal this near to a planned marker that has left its place is that marker, and not new
_SOME_BONE, _MARROW_HU = 0.2, 100.0  # with this share of bone, what is denser than any plain organ is marrow


@dataclass(frozen=True, eq=False)
class CloseUp:
    lattice: Lattice
    centre: Array
    offset: Array  # at which today's scan was read
    planned: Array
    today: Array
    outside_mm: Array  # each voxel's distance from the structure
    bone: Array | None  # what is left out as such; None in a bony structure
    is_in_lung: bool
    is_ct: bool

    @cached_property
    def mask(self) -> Array:
        """What counts in both scans."""
        mask = np.isfinite(self.planned + self.today)
        if self.bone is not None:  # it stays where the match has put it, so today it lies back by the offset
            mask &= ~(self.bone | _shifted(self.bone, self.offset / self.lattice.pitch_mm, False))
        return mask & ~_come_or_gone(self) if self.is_ct and not self.is_in_lung else mask

    def weights(self, margin_mm: float) -> Array:
        # Without the mask's edge, which is the same in both scans and would hold them together.
        return (1 - np.minimum(self.outside_mm / margin_mm, 1) ** 2) * eroded(self.mask)

    def contrast(self, values: Array, window_mm: float = WINDOW_MM) -> Array:
        return contrast(values, self.mask, max(window_mm / self.lattice.pitch_mm, 5), _FLOOR_HU)

    def picture(self, look: Look) -> Array:
        return look.of(np.nan_to_num(self.planned, nan=AIR_HU * self.is_in_lung), self.lattice, self.centre)

    def scan(self, reach_mm: float, margin_mm: float) -> Callable[[Look], Sighting]:
        scan = ShiftScan(self.contrast(self.today), self.weights(margin_mm), self.lattice.pitch_mm, reach_mm)
        return lambda look: scan.best(look, self.contrast(self.picture(look)))

    def centred_on(self, offset: Array) -> "CloseUp":
        steps = np.rint((offset - self.offset) / self.lattice.pitch_mm)
        moved = replace(
            self, today=_shifted(self.today, steps, np.nan), offset=self.offset + steps * self.lattice.pitch_mm
        )
        return moved if steps.any() else self


def close_up(field: Field, part: Region, offset: Array, reach_mm: float) -> CloseUp:
    box = padded_box(part.corners, WIDE_MARGIN_MM + reach_mm)
    low, high, is_ct = box.min(axis=0), box.max(axis=0), field.overlap.is_ct
    coarse = Lattice.over(low, high, 2 * max(_FINEST_MM, float(np.prod(high - low) / _MOST_VOXELS) ** (1 / 3)))
    lattice, nodes = coarse.divided(2), coarse.nodes  # the distances need not be fine
    inside = part.contains(nodes) | (np.linalg.norm(nodes - part.centre, axis=1) < 1.25 * coarse.pitch_mm)
    outside_mm = ndimage.distance_transform_edt(~inside.reshape(coarse.shape), coarse.pitch_mm).astype(np.float32)
    outside_mm = coarse.resampled(outside_mm, lattice)
    outside_mm -= outside_mm.min()
    planned, today = field.overlap.read(lattice, offset)
    margin, bone = planned[(outside_mm > 0) & (outside_mm < WIDE_MARGIN_MM)], _bone(planned, lattice) & is_ct
    is_in_lung = is_ct and np.mean((margin < SOLID_HU) & (margin > _DARKEST_LUNG_HU)) > _IN_LUNG
    # Marrow and the spinal cord move with the bone around them, though they are as soft as an organ.
    walled, inside = between(bone, 1) & between(bone, 2), outside_mm == 0
    is_bony = walled[inside].mean() > _SOME_BONE and (walled | (planned > _MARROW_HU))[inside].mean() > 0.5
    return CloseUp(
        lattice, part.centre, offset, planned, today, outside_mm, None if is_bony else bone, bool(is_in_lung), is_ct
    )


def _shifted(values: Array, steps: Array, fill: float) -> Array:
    """Back by whole voxels (i, j, k)."""
    whole = np.rint(steps[::-1]).astype(int)
    padded = np.pad(values, [(max(-step, 0), max(step, 0)) for step in whole], constant_values=fill)
    return padded[
        tuple(slice(max(step, 0), max(step, 0) + count) for step, count in zip(whole, values.shape, strict=True))
    ]


def _bone(planned: Array, lattice: Lattice) -> Array:
    labels, _ = ndimage.label(planned > BONE_HU, np.ones((3, 3, 3)))
    is_large = np.bincount(labels.ravel()) * lattice.pitch_mm**3 > _SMALLEST_BONE_MM3
    for axis in range(3):  # and what the lattice cuts off may be large
        is_large[labels.take([0, -1], axis)] = True
    return dilated(dilated(is_large[labels] & (labels > 0)))


def _come_or_gone(view: CloseUp) -> Array:
    """Gas that only one scan has, and a stent or other metal that is new."""
    planned, today = view.planned, view.today
    was_gas, is_gas = planned < SOLID_HU + 100, today < SOLID_HU + 100
    changed = (was_gas & ~dilated(dilated(is_gas))) | (is_gas & ~dilated(dilated(was_gas)))
    implanted = dilated(today > _IMPLANT_HU) & ~dilated(dilated(planned > BONE_HU))
    if view.bone is not None and implanted.any():
        unpaired = (planned > _IMPLANT_HU) & ~view.bone & ~dilated(dilated(today > BONE_HU))
        implanted &= ~ndimage.maximum_filter(unpaired, 1 + 2 * round(_MARKER_REACH_MM / view.lattice.pitch_mm))
    return (dilated(dilated(dilated(changed))) & dilated(was_gas | is_gas)) | implanted


def is_missing(view: CloseUp, look: Look) -> bool:
    if not view.is_in_lung:
        return False
    picture, is_seen = view.picture(look), np.isfinite(view.planned + view.today)
    core = eroded(view.planned > SOLID_HU + 200) & (view.outside_mm == 0) & is_seen  # vessels are too thin for this
    lung = (picture < SOLID_HU) & (view.outside_mm < WIDE_MARGIN_MM) & is_seen
    if not (core.any() and lung.any()):
        return False
    core &= picture >= np.median(picture[core])  # what stays dense in a blur, or a smaller lesion
    planned_hu, today_hu = (np.median(each[core]) - np.percentile(each[lung], 25) for each in (picture, view.today))
    return bool(today_hu < _LEAST_KEPT * planned_hu)
