"""The patient without the couch and the air around, and where metal in the patient throws streaks."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from ...images.field import dilated, eroded
from ...images.image import Image, on_grid
from ...images.pyramid import Overview, Pyramid, look_up
from ...lie.matrices import Array
from ...parallel import Checkpoint
from .lattice import Lattice

AIR_HU, SOLID_HU = -1000.0, -500.0
_SPACING_MM = 5.0
_RANGE_HU = 1500.0  # what the range of an image that is no CT is scaled to, so that one noise floor serves both
_SOLID_SHARE = 0.1  # of that range
_LUNG_HU = -920.0  # the mean of a lung is higher, and that of the air around a patient lower
_METAL_HU = 1800.0  # no bone is this dense over 5 mm
_SMALLEST_PROSTHESIS_MM3 = 10e3  # markers, clips and fillings are smaller
_LIMB = 0.1  # of the largest part
_KNOWN: "WeakKeyDictionary[Pyramid, Body]" = WeakKeyDictionary()  # a plan serves every fraction of a course


@dataclass(frozen=True, eq=False)
class Body:
    mask: Image  # with the lungs and other enclosed air
    streaks: Image | None  # they stay with the metal, whatever the tissue under them does

    def streaks_on(self, lattice: Lattice) -> Array | None:
        return look_up(self.streaks, lattice.nodes).reshape(lattice.shape) if self.streaks else None


def hounsfield(values: Array, mask: Array, overview: Overview, air: float | None) -> Array:
    """Of a pyramid's values; NaN outside the mask. `air` is None for an image that is no CT."""
    gain, offset = (_RANGE_HU, 0.0) if air is None else (overview.high - overview.low, overview.low - air)
    return np.where(mask, values * np.float32(gain) + np.float32(offset + AIR_HU), np.nan)


def body_of(pyramid: Pyramid, checkpoint: Checkpoint) -> Body:
    if pyramid not in _KNOWN:
        _KNOWN[pyramid] = _found(pyramid, checkpoint)
    return _KNOWN[pyramid]


def _found(pyramid: Pyramid, checkpoint: Checkpoint) -> Body:
    level, air = pyramid.level(_SPACING_MM, None, checkpoint), pyramid.overview().air
    across, _, along = 2 - np.abs(level.image.direction).argmax(axis=1)
    values = hounsfield(level.image.voxels, level.mask, pyramid.overview(), air)
    solid = values > (AIR_HU + _SOLID_SHARE * _RANGE_HU if air is None else SOLID_HU)
    labels, _ = ndimage.label(eroded(solid))  # a couch's shell is too thin to survive
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    body = dilated(dilated((sizes > _LIMB * sizes.max())[labels])) & solid

    in_plane = np.zeros((3, 3, 3), bool)
    np.moveaxis(in_plane, along, 0)[1] = ndimage.generate_binary_structure(2, 1)
    gaps, count = ndimage.label(~body, in_plane)
    is_open, slices = np.zeros(count + 1, bool), np.moveaxis(gaps, along, 0)
    is_open[slices[:, [0, -1]]] = is_open[slices[:, :, [0, -1]]] = True
    if air is not None:  # a lung that the scan cuts off is open too
        is_open &= np.bincount(gaps.ravel(), np.where(solid, AIR_HU, np.fmax(values, AIR_HU)).ravel() - _LUNG_HU) < 0
    mask = on_grid(body | ~is_open[gaps], level.image.index_to_world)

    metal = body & (values > _METAL_HU)
    if air is None or metal.sum() * level.image.spacing.prod() < _SMALLEST_PROSTHESIS_MM3:
        return Body(mask, None)
    return Body(mask, on_grid(between(dilated(metal), across), mask.index_to_world))


def between(mask: Array, axis: int) -> Array:
    """From the first to the last voxel of the mask in each line along this axis."""
    before = np.cumsum(mask, axis, np.int16)
    return mask | ((before > 0) & (before < before.take([-1], axis)))
