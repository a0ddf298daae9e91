"""What an image's values say about it."""

import numpy as np

from ..lie.matrices import Array
from .image import Image
from .padding import extreme_padding, is_measured, thinned

BONE_HU = 300.0  # bone is what lies above; contrast agent brings kidneys and vessels to 250


def value_range(values: Array) -> tuple[float, float]:
    """The range without its outer half percent, so that metal does not set the scale."""
    low, high = np.percentile(values, [0.5, 99.5])
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()))


def measured_sample(image: Image, count: int) -> Array:
    """Values from all over the image, without NaN and extreme padding."""
    values = thinned(image.voxels, count)
    return values[is_measured(values, extreme_padding(image.voxels))].astype(float)


def air_value(image: Image) -> float | None:
    """The stored value of air if the image is a CT (-1000, or 0 without the HU offset); None for other images."""
    if image.modality not in (None, "CT"):
        return None
    values = measured_sample(image, 30_000)
    if values.size == 0:
        return None

    def share(low: float, high: float) -> float:
        return float(((values > low) & (values < high)).mean())

    # A field may lie wholly inside the body, so padding below air counts as air.
    is_padded_below = min(extreme_padding(image.voxels), default=0) < -1900 and share(-200, 200) > 0.5 > share(-1, 1)
    has_air = share(-1100, -700) + share(-4000, -1900) > 0.01 or is_padded_below
    if has_air and share(-500, 3500) > 0.002 and share(-700, 0) > 0:
        return -1000.0
    if image.modality == "CT":
        return 0.0 if share(-200, 1e9) > 0.99 and np.median(values[values >= values.mean()]) > 500 else -1000.0
    # Without a header to say so, it takes CT's signature: little but air and water-like tissue, and some bone.
    body = share(300, 1e9)
    is_offset_ct = share(-200, 1e9) > 0.99 and body > 0.002 and share(700, 1300) > 0.7 * body
    return 0.0 if is_offset_ct else None
