"""Small dense bodies in one scan, at its full resolution: seeds, clips, coils and calcifications."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...images.binning import cropped
from ...images.field import dilated
from ...images.image import Image
from ...images.padding import is_measured
from ...images.pyramid import Pyramid
from ...lie.matrices import Array, apply, invert
from ...parallel import Checkpoint

_SHELL_MM = 6.0  # from a peak to where a marker has ended, except along its length
_SHELL_PERCENTILE = 85  # a coil crosses less of the shell than this leaves out; bone or a stent's wall crosses more
_LONGEST_MM = 18.0  # from a peak to the far end of a coil
_OUTLINE = 0.35  # of the peak's height


@dataclass(frozen=True, eq=False)
class Spot:
    centre: Array  # in its own scan's space
    contrast: float  # of its peak over what surrounds it
    background: float


def spots(pyramid: Pyramid, around: Array, least_value: float, least_contrast: float, check: Checkpoint) -> list[Spot]:
    """Those whose peak lies in the box that holds the points `around`, the brightest first."""
    image, padding = pyramid.image, pyramid.overview().padding
    indices = apply(invert(image.index_to_world), around)
    low = np.clip(np.floor(indices.min(axis=0)), 0, image.size).astype(int)
    high = np.clip(np.ceil(indices.max(axis=0)) + 1, low, image.size).astype(int)
    peaks = []
    for k, plane in enumerate(cropped(image, low, high).voxels, low[2]):
        check()
        rows, columns = np.nonzero((plane > least_value) & is_measured(plane, padding))
        peaks.append(_maxima(image, np.column_stack([columns + low[0], rows + low[1], np.full(len(rows), k)])))
    if not sum(map(len, peaks)):
        return []
    at = np.concatenate(peaks)
    shells = _values(image, at[:, None] + _shell(image))
    contrasts = _values(image, at) - np.percentile(shells, _SHELL_PERCENTILE, axis=1)
    found: list[Spot] = []
    for index in np.argsort(-contrasts)[: np.count_nonzero(contrasts > least_contrast)]:
        check()
        background = float(np.median(shells[index]))
        centre = _centroid(image, at[index], background)
        if centre is not None and all(np.linalg.norm(centre - spot.centre) > _SHELL_MM / 2 for spot in found):
            found.append(Spot(centre, float(contrasts[index]), background))
    return found


def _values(image: Image, indices: Array) -> Array:
    inside = np.clip(indices, 0, np.array(image.size) - 1)
    return np.nan_to_num(image.voxels[tuple(np.moveaxis(inside, -1, 0)[::-1])].astype(float), nan=-1000)


def _maxima(image: Image, indices: Array) -> Array:
    for step in sorted(itertools.product((-1, 0, 1), repeat=3), key=lambda step: np.abs(step).sum())[1:]:
        if len(indices):
            indices = indices[_values(image, indices) >= _values(image, indices + step)]
    return indices


def _shell(image: Image) -> Array:
    """Whole steps (i, j, k) in all directions, which are at least two voxels long."""
    heights, turns = np.linspace(-1, 1, 82)[1:-1], np.arange(80) * np.pi * (3 - 5**0.5)
    directions = np.column_stack([np.cos(turns), np.sin(turns), heights])
    directions[:, :2] *= np.sqrt(1 - heights**2)[:, None]
    return np.rint(directions * np.maximum(_SHELL_MM / image.spacing, 2)).astype(int)


def _centroid(image: Image, peak: Array, background: float) -> Array | None:
    """None if the body runs on, as a stent, a wire or a rib does."""
    reach = np.ceil(_LONGEST_MM / image.spacing).astype(int)
    low = np.maximum(peak - reach, 0)
    part = cropped(image, low, np.minimum(peak + reach + 1, image.size))
    heights, own = np.nan_to_num(part.voxels.astype(np.float32)) - background, tuple((peak - low)[::-1])
    labels, _ = ndimage.label(heights > _OUTLINE * heights[own], np.ones((3, 3, 3)))
    body = labels == labels[own]
    if heights[body].max() > heights[own] or any(body.take([0, -1], axis).any() for axis in range(3)):
        return None
    # The faint rim holds the fractions of a voxel, which in thick slices are millimetres.
    weights = (heights - 0.03 * heights[own]).clip(0) * (dilated(body) & (body | (labels == 0)))
    return apply(part.index_to_world, ndimage.center_of_mass(weights)[::-1])
