"""The patient, without the couch and the air around."""

import numpy as np
from scipy import ndimage

from ...images.field import dilated, eroded
from ...images.image import Image, on_grid
from ...images.intensity import air_value
from ...images.pyramid import Pyramid
from ...lie.matrices import Array
from ...parallel import Checkpoint

_SPACING_MM = 5.0
_SOLID_ABOVE_AIR_HU = 500.0
_SOLID_SHARE = 0.1  # of the range of an image that is no CT
_LIMB = 0.1  # of the largest part


def body_of(pyramid: Pyramid, checkpoint: Checkpoint) -> Image:
    """A mask, with the lungs and other enclosed air."""
    level, overview, air = pyramid.level(_SPACING_MM, None, checkpoint), pyramid.overview(), air_value(pyramid.image)
    least = _SOLID_SHARE if air is None else (air + _SOLID_ABOVE_AIR_HU - overview.low) / (overview.high - overview.low)
    solid = level.mask & (level.image.voxels > least)
    labels, _ = ndimage.label(eroded(solid))  # a couch's shell is too thin to survive
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    body = dilated(dilated((sizes > _LIMB * sizes.max())[labels])) & solid
    along = int(np.abs(level.image.direction[2]).argmax())
    filled = np.moveaxis(filled_slices(np.moveaxis(body, 2 - along, 0)), 0, 2 - along)
    return on_grid(filled, level.image.index_to_world)


def filled_slices(mask: Array) -> Array:
    """With what each slice encloses."""
    in_plane = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))
    labels, count = ndimage.label(~mask, in_plane)
    is_open = np.zeros(count + 1, bool)
    is_open[labels[:, [0, -1]]] = is_open[labels[:, :, [0, -1]]] = True
    return mask | ~is_open[labels]
