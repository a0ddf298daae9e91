"""What an image's values say about it."""

import math

import numpy as np

from ..lie.matrices import Array
from .image import Image


def value_range(values: Array) -> tuple[float, float]:
    """The range without its outer half percent, so that metal does not set the scale."""
    low, high = np.percentile(values, [0.5, 99.5])
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()))


def thinned(array: Array, count: int) -> Array:
    """About `count` or more voxels, evenly spread."""
    stride = max(1, math.floor((array.size / count) ** (1 / array.ndim)))
    return array[(slice(None, None, stride),) * array.ndim].ravel()


def air_value(image: Image) -> float | None:
    """The stored value of air if the image is a CT (-1000, or 0 without the HU offset); None for other images."""
    if image.modality not in (None, "CT"):
        return None
    values = thinned(image.voxels, 30_000).astype(float)
    values = values[np.isfinite(values)]
    if values.size == 0:
        return None

    def share(low: float, high: float) -> float:
        return float(((values > low) & (values < high)).mean())

    if share(-1100, -700) + share(-4000, -1900) > 0.01 and share(-500, 3500) > 0.002 and share(-700, 0) > 0:
        return -1000.0
    if image.modality == "CT":
        return 0.0 if share(-200, 1e9) > 0.99 and np.median(values[values >= values.mean()]) > 500 else -1000.0
    # Without a header to say so, it takes CT's signature: little but air and water-like tissue, and some bone.
    body = share(300, 1e9)
    is_offset_ct = share(-200, 1e9) > 0.99 and body > 0.002 and share(700, 1300) > 0.7 * body
    return 0.0 if is_offset_ct else None
