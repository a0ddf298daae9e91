"""Two images in their roles, and the spacings that suit them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..images.features import Features, intensities, local_contrast, on_histogram_scale
from ..images.image import corners
from ..images.pyramid import Pyramid, padded_box
from ..images.region import Box, Region, region_from
from ..lie.groups import Group
from ..lie.matrices import Array, apply, invert
from ..parallel import Checkpoint, never_cancelled

_CLINICAL_MM = 2.0  # finer levels add time and noise but no accuracy, unless the field is small
_FEWEST_VOXELS = 250_000  # in the sampled field on the finest level, so that a small field gets a finer one
_MOST_VOXELS = 4_000_000  # for the memory's sake
_AMPLE_VOXELS = 1_000_000  # a wide field needs no more for a tenth of a millimetre
_SEARCH_VOXELS = {2: 2_000, 3: 6_000}  # in the sampled field; fixes the turn that a search tolerates, near 8 degrees
_FINE_SEARCH = 1.6  # times finer, at four times the cost
_MOST_SEARCH_VOXELS = 400_000  # in the interpolated image

Kept = TypeVar("Kept")

# For a sampled pyramid: its last partner, their window and what was kept. It goes when either of them does.
_LAST_MATCHES: WeakKeyDictionary[Pyramid, WeakKeyDictionary[Pyramid, tuple[Any, Any]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ImagePair:
    """Points are drawn in `sampled` and looked up in `interpolated`. A pose maps the first to the second."""

    sampled: Pyramid
    interpolated: Pyramid
    sampled_is_fixed: bool
    region: Region | None = None  # in the sampled image
    window: tuple[float, float] | None = None
    checkpoint: Checkpoint = field(default=never_cancelled)
    _kept: dict[Hashable, Any] = field(default_factory=dict)
    _kept_for_region: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def dimension(self) -> int:
        return self.sampled.image.dimension

    def resumed(self) -> "ImagePair":
        """With all that the last match of the same two pyramids has kept, which is what makes refining fast."""
        partners = _LAST_MATCHES.setdefault(self.sampled, WeakKeyDictionary())
        if self.interpolated not in partners or partners[self.interpolated][0] != self.window:
            partners.clear()
        return replace(self, _kept=partners.setdefault(self.interpolated, (self.window, self._kept))[1])

    def kept(self, pyramid: Pyramid, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What `make` first gave for this image and key. It must hold neither pyramid, or they would never be freed."""
        store, key = self._kept if self.region is None else self._kept_for_region, (pyramid.overview(), key)
        if key not in store:
            store[key] = make()
        return store[key]

    def converted(self, matrix: Array) -> Array:
        """A pose as moving-to-fixed, or the other way round."""
        return invert(matrix) if self.sampled_is_fixed else matrix

    def allowed(self, pose: Array, group: Group) -> Array:
        """The nearest pose in the group."""
        return group.project(pose, self.extent.mean(axis=0))

    @cached_property
    def extent(self) -> Array:
        """The corners of the part of the sampled image that is matched."""
        return corners(self.sampled.overview().level.image) if self.region is None else self.region.corners

    def interpolated_bounds(self, metric: str) -> Array:
        """The lowest and the highest coordinates of what `features` can prepare of it."""
        overview = self.interpolated.overview()
        return padded_box(corners((overview.level if metric == "local" else overview.whole).image), 0.0)[[0, -1]]

    @property
    def wanted(self) -> Callable[[Array], Array] | None:
        return None if self.region is None else self.region.contains

    @cached_property
    def _volume(self) -> float:
        whole = self.sampled.overview().volume
        return whole if self.region is None else min(whole, self.region.volume)

    def spacing_for(self, voxels: float) -> float:
        """The spacing that divides the matched part into so many voxels."""
        return float((self._volume / voxels) ** (1 / self.dimension))

    @cached_property
    def voxel_mm(self) -> float:
        """The edge of a cube as large as the larger of the two voxels."""
        volumes = [abs(np.linalg.det(each.image.index_to_world)) for each in (self.sampled, self.interpolated)]
        return float(max(volumes) ** (1 / self.dimension))

    @cached_property
    def full_spacing(self) -> float:
        """The finest that the voxels and the memory allow."""
        # A PET's slices may be thinner than its pixels are wide, but they show no more.
        pixel = float(max(np.sort(each.image.spacing)[-2] for each in (self.sampled, self.interpolated)))
        return max(min(pixel, self.voxel_mm), self.spacing_for(_MOST_VOXELS))

    @cached_property
    def finest_spacing(self) -> float:
        enough = self.spacing_for(_FEWEST_VOXELS)
        clinical = max(_CLINICAL_MM, self.spacing_for(_AMPLE_VOXELS))
        return max(self.full_spacing, enough if self.dimension == 2 else min(clinical, enough))

    @cached_property
    def search_spacing(self) -> float:
        return self._affordable(self.spacing_for(_SEARCH_VOXELS[self.dimension]))

    @property
    def middle_spacing(self) -> float:
        return max(self.search_spacing / 2, self.finest_spacing)

    @cached_property
    def fine_search_spacing(self) -> float:
        return self._affordable(self.search_spacing / _FINE_SEARCH)

    def _affordable(self, spacing: float) -> float:
        spacing = max(self.finest_spacing, spacing)
        if self.region is not None:
            return spacing
        return max(spacing, (self.interpolated.overview().volume / _MOST_SEARCH_VOXELS) ** (1 / self.dimension))

    def overlap_region(self, pose: Array) -> Region:
        """The box in the sampled image that the interpolated image's field covers at this pose."""
        covered = apply(invert(pose), corners(self.interpolated.overview().level.image))
        low = np.maximum(covered.min(axis=0), self.extent.min(axis=0))
        return region_from(Box(low, np.minimum(covered.max(axis=0), self.extent.max(axis=0))), 0.0)

    def features(
        self, pyramid: Pyramid, metric: str, spacing: float, around: Array | None, oversampling: int = 1
    ) -> Features:
        # Only "local" draws no points in noisy air. Those of the others would seem to lie outside the field.
        level = pyramid.level(spacing / oversampling, around, self.checkpoint, with_air=metric != "local")
        self.checkpoint()
        own, values = pyramid.overview(), level.image.voxels
        # Levels run from 0 to 1 over their own image's range. Only "ssd" needs the two on one scale.
        common = self.sampled.overview() if metric == "ssd" else own
        if self.window is not None or common is not own:
            low, high = self.window or (common.low, common.high)
            values = (values * (own.high - own.low) + (own.low - low)) / (high - low)
            level = level.with_values((np.clip(values, 0, 1) if self.window else values) * level.mask)
        if metric == "local":
            return local_contrast(level, spacing)
        if metric == "mi":
            return on_histogram_scale(local_contrast(level, spacing))
        return intensities(level, spacing)
