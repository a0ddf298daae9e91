"""Scanners clip air to the value of their padding, and the field mask then hides a phantom's outline."""

from dataclasses import replace

import numpy as np

from ..cost.methods.qmc import halton
from ..images.field import dilated, eroded, field_mask
from ..images.pyramid import Pyramid, in_array, look_up
from ..lie.matrices import Array, apply, invert
from .level import FEWEST_POINTS
from .pair import ImagePair

_AIR_VOXELS = 5  # taken in around an outline: the width of the window for local contrast
_MATTER = 0.35  # of an image's range, which starts at air


def with_outlines(pair: ImagePair, pose: Array) -> ImagePair:
    """A cut-off field looks the same. It is an outline if the other scan has measured air beyond it."""
    sampled, interpolated = pair.sampled, pair.interpolated
    if pair.region is not None:
        return pair
    if _ends_at_an_outline(sampled, interpolated, pose):
        return replace(pair, sampled=pair.kept(sampled, _Outlined, lambda: _Outlined(sampled.image)))
    if _ends_at_an_outline(interpolated, sampled, invert(pose)):
        return replace(pair, interpolated=pair.kept(interpolated, _Outlined, lambda: _Outlined(interpolated.image)))
    return pair


def _ends_at_an_outline(own: Pyramid, other: Pyramid, pose: Array) -> bool:
    """Steps from matter, in each direction, to where the field has ended, and asks the other scan what is there."""
    level, seen = own.overview().level, other.overview().level
    points = apply(level.image.index_to_world, halton(4000, len(pose) - 1).T * (np.array(level.image.size) - 1))
    matter = points[look_up(level.image, points) > _MATTER]
    steps = 4 * level.image.index_to_world[:-1, :-1].T
    halfway, beyond = ((matter[:, None] + far * np.vstack([steps, -steps])).reshape(-1, len(steps)) for far in (0.5, 1))
    beyond = apply(pose, beyond[~level.covers(halfway) & in_array(own.image, beyond)])
    is_seen = seen.covers(beyond)
    is_air = is_seen & (look_up(seen.image, beyond) < _MATTER)
    return bool(is_air.sum() > max(FEWEST_POINTS, 2 / 3 * is_seen.sum(), len(beyond) / 3))


class _Outlined(Pyramid):
    @staticmethod
    def _field_mask(values: Array) -> Array:
        mask = field_mask(values)
        in_use = mask.any(axis=tuple(range(1, mask.ndim)), keepdims=True)  # blank slices stay out
        for _ in range(_AIR_VOXELS):
            mask = dilated(mask)
        return mask & eroded(np.isfinite(values)) & (in_use | (mask.ndim == 2))
