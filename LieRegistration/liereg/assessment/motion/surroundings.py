"""A target with what lies around it, and which of that says where it is."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...images.field import dilated
from ...images.image import on_grid
from ...images.pyramid import look_up
from ...images.region import Region
from ...lie.matrices import Array
from .body import filled_slices
from .overlap import REACH_MM, Overlap, Patch

_SMALLEST_RADIUS_MM = 4.0
_FINEST_MM, _MOST_VOXELS = 1.6, 450_000
_BONE_HU, _DENSE_HU, _GAS_HU = 250.0, 500.0, -400.0
_OPEN_AIR_HU = -950.0  # no tumour is this dark
_DARKEST_LUNG_HU = -975.0  # with emphysema
_SMALLEST_BONE_MM3 = 1500.0  # markers and calcifications are smaller, and move with the target
# The window in mm and the noise floor in HU. A low floor keeps gas and metal from leading a search astray; a high one
# lets the strong edges, which are the exact ones, have their weight, and a nodule outweigh the vessels of a lung.
_SEARCH_CONTRAST, _FINE_CONTRAST, _LUNG_CONTRAST = (12.0, 50.0), (9.0, 200.0), (20.0, 250.0)
_BONY, _AIRY = 0.3, 0.4  # shares of the target that are bone, and of its margin that are lung
_WALL_MM, _WALLED = 28.0, 0.65  # within a vertebra's width, and the share of directions that meet bone


@dataclass(frozen=True, eq=False)
class Surroundings:
    patch: Patch
    centre: Array
    outside_mm: Array  # each voxel's distance from the target; 0 within it
    planned_mask: Array
    treated_mask: Array
    is_outlined: bool
    is_ct: bool = False
    is_in_lung: bool = False
    is_bony: bool = False
    moved_back: Array = field(default_factory=lambda: np.zeros(3))  # the treated scan, in mm

    @property
    def is_in_air(self) -> bool:
        return self.is_ct and bool(np.mean(self.patch.planned[self.outside_mm == 0] < _OPEN_AIR_HU) > 0.75)

    def weights(self, margin_mm: float) -> Array:
        """1 in the target, fading to 0 across the margin."""
        return 1 - np.minimum(self.outside_mm / np.float32(margin_mm), 1) ** 2

    def contrast(self, values: Array, mask: Array, for_search: bool = False) -> Array:
        window_mm, floor_hu = _LUNG_CONTRAST if self.is_in_lung else _SEARCH_CONTRAST if for_search else _FINE_CONTRAST
        return self.patch.contrast(values, mask, max(window_mm, 5 * self.patch.spacing), floor_hu)

    @cached_property
    def shared_mask(self) -> Array:
        """What counts in both scans once they are nearly aligned. Gas or metal that only one has does not."""
        mask = self.planned_mask & self.treated_mask
        if self.is_in_lung or not self.is_ct:
            return mask
        planned, treated = self.patch.planned < _GAS_HU, self.patch.treated < _GAS_HU
        changed = (planned & ~dilated(dilated(treated))) | (treated & ~dilated(dilated(planned)))
        mask &= ~(dilated(dilated(dilated(changed))) & dilated(planned | treated))
        implanted = dilated(self.patch.treated > _DENSE_HU) & ~dilated(dilated(self.patch.planned > _BONE_HU))
        return mask & ~implanted

    def shifted(self, steps: Array, margin_mm: float) -> "Surroundings":
        """The target and this margin alone, with the treated scan moved back by whole voxels (k, j, i)."""
        (box,) = ndimage.find_objects((self.outside_mm <= margin_mm).view(np.uint8))

        def moved(values: Array, fill: float) -> Array:
            spare = int(np.abs(steps).max())
            padded = np.pad(values, spare, constant_values=fill)
            return padded[
                tuple(slice(s.start + spare + by, s.stop + spare + by) for s, by in zip(box, steps, strict=True))
            ]

        patch = self.patch
        origin = patch.origin + patch.spacing * np.array([part.start for part in box[::-1]])
        return replace(
            self,
            patch=Patch(patch.planned[box], moved(patch.treated, np.nan), origin, patch.spacing),
            moved_back=patch.spacing * steps[::-1],
            outside_mm=self.outside_mm[box],
            planned_mask=self.planned_mask[box],
            treated_mask=moved(self.treated_mask, False),
        )


def surroundings(overlap: Overlap, target: Region, with_bone: bool = False) -> Surroundings:
    centre = target.centre
    extent = np.vstack([target.corners, centre - _SMALLEST_RADIUS_MM, centre + _SMALLEST_RADIUS_MM])
    low, high = extent.min(axis=0) - REACH_MM - 13, extent.max(axis=0) + REACH_MM + 13
    spacing = max(_FINEST_MM, float(np.prod(high - low) / _MOST_VOXELS) ** (1 / 3))
    patch = overlap.patch(low, np.ceil((high - low) / spacing).astype(int) + 1, spacing)
    outside = _distances(patch, target, centre)
    planned_mask, treated_mask = np.isfinite(patch.planned), np.isfinite(patch.treated)
    if not overlap.is_ct:
        return Surroundings(patch, centre, outside, planned_mask, treated_mask, target.is_outlined)

    # The bones stay where the match has put them, so the CT's serve for both scans.
    bone = filled_slices(dilated(_bone(patch)))
    is_bony = bool(bone[outside == 0].mean() >= _BONY) or _is_walled_in(target, bone, patch)
    if not (with_bone or is_bony):
        bone = dilated(bone)
        planned_mask &= ~bone
        treated_mask &= ~bone
    margin = patch.planned[(outside > 0) & (outside < max(10, 2 * spacing))]
    is_in_lung = np.count_nonzero((margin < _GAS_HU) & (margin > _DARKEST_LUNG_HU)) > _AIRY * margin.size
    around = Surroundings(patch, centre, outside, planned_mask, treated_mask, target.is_outlined)
    return replace(around, is_ct=True, is_in_lung=bool(is_in_lung), is_bony=is_bony)


def _is_walled_in(target: Region, bone: Array, patch: Patch) -> bool:
    """Marrow and the spinal cord move with the bone around them, though they are as soft as an organ."""
    if target.volume > 4 / 3 * np.pi * _WALL_MM**3 or not target.contains(target.centre[None])[0]:
        return False
    directions = np.random.default_rng(0).standard_normal((300, 1, 3))
    rays = directions / np.linalg.norm(directions, axis=-1, keepdims=True) * np.arange(0, _WALL_MM)[:, None]
    hits = look_up(on_grid(bone, patch.index_to_world), target.centre + rays.reshape(-1, 3))
    return bool(hits.reshape(len(rays), -1).any(axis=1).mean() > _WALLED)


def _distances(patch: Patch, target: Region, centre: Array) -> Array:
    """Found on every second voxel, which is exact enough for weights."""
    shape = patch.planned.shape
    coarse = tuple(length // 2 + 1 for length in shape)
    points = patch.origin + 2 * patch.spacing * np.indices(coarse)[::-1].reshape(3, -1).T
    inside = target.contains(points) | (
        np.linalg.norm(points - centre, axis=1) <= max(_SMALLEST_RADIUS_MM, 2 * patch.spacing)
    )
    distances = ndimage.distance_transform_edt(~inside.reshape(coarse), 2 * patch.spacing).astype(np.float32)
    for axis, length in enumerate(shape):
        below, above = (distances.take((np.arange(length) + step) // 2, axis) for step in (0, 1))
        distances = (below + above) / 2
    return distances


def _bone(patch: Patch) -> Array:
    labels, _ = ndimage.label(patch.planned > _BONE_HU, np.ones((3, 3, 3)))
    is_large = np.bincount(labels.ravel()) * patch.spacing**3 > _SMALLEST_BONE_MM3
    for axis in range(3):  # and what the patch cuts off may be large
        is_large[labels.take([0, -1], axis)] = True
    is_large[0] = False
    return is_large[labels]
