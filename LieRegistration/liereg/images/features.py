"""What is compared on a level: local contrast, plain intensities or edge directions."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..lie.matrices import Array
from .pyramid import LevelImage
from .separable import apply_per_axis, normalised
from .splines import knot_designs

# Contrast below this share of the value range counts as noise: about 30 HU in a CT of the body.
NOISE_FLOOR = 0.02
EDGE_CONTRAST = 0.5  # local contrast, which is about 1 on an edge and far less in air or plain tissue


@dataclass(frozen=True, eq=False)
class Features:
    level: LevelImage
    strength: Array | None = None  # of the local contrast, with the noise floor
    keenness: float = 3.0  # with 3, all points are kept wherever the contrast is about the noise floor or above

    def sampling_density(self, voxels: Array) -> Array | float:
        """The share of the points to keep at these flat indices: 0 in empty air."""
        return 1.0 if self.strength is None else self.keenness * (1 - NOISE_FLOOR / self.strength.take(voxels))


class _LocalMean:
    """The mean inside the mask over a window about five times `spacing` wide, held on knots twice as far apart."""

    def __init__(self, level: LevelImage, spacing: float) -> None:
        self._up, _ = knot_designs(level.image, 2 * spacing, 2)
        self._down = [normalised(design.T) for design in self._up]
        self._coverage = apply_per_axis(level.mask.astype(np.float32), self._down) + np.float32(1e-6)

    def __call__(self, masked: Array, default: float = 0.0) -> Array:
        means = (apply_per_axis(masked, self._down) + np.float32(1e-6 * default)) / self._coverage
        return apply_per_axis(means, self._up)


def local_contrast(level: LevelImage, spacing: float) -> Features:
    """Detail over its local strength. Shading, which swamps the anatomy in a real CBCT, drops out."""
    mean = _LocalMean(level, spacing)
    detail = mean(level.image.voxels)
    np.subtract(level.image.voxels, detail, out=detail)  # in place throughout: fresh memory is slow to touch
    detail *= level.mask
    strength = mean(detail * detail)
    strength += np.float32(NOISE_FLOOR**2)
    np.sqrt(strength, out=strength)
    detail /= strength
    return Features(level.with_values(detail), strength)


def on_histogram_scale(contrast: Features) -> Features:
    """Local contrast between 0 and 1. On plain values, mutual information sees little but air against body."""
    level = contrast.level.with_values(np.clip(contrast.level.image.voxels / 3 + 0.5, 0, 1))
    return Features(level, contrast.strength, keenness=1e4)  # noise tells it of air; only a blank is left out


def from_histogram_scale(values: Array) -> Array:
    return 3 * (values - 0.5)


def intensities(level: LevelImage, spacing: float) -> Features:
    """The values, continued beyond the mask so that its edge is no edge to a spline."""
    values = level.image.voxels
    if level.mask.all() or not level.mask.any():
        return Features(level)
    beyond = _LocalMean(level, spacing)(values, float(values.mean(where=level.mask)))
    return Features(level.with_values(np.where(level.mask, values, beyond)))


def edge_directions(values: Array, mask: Array, index_to_world: Array) -> Array:
    """Channels whose dot product is the squared cosine between two images' edges, less its mean by chance.

    These are the normalised gradient fields of Haber and Modersitzki (Methods Inf. Med. 46, 2007).
    """
    n = values.ndim
    slopes = [np.gradient(values, axis=axis) if values.shape[axis] > 1 else 0 * values for axis in reversed(range(n))]
    gradient = np.tensordot(np.linalg.inv(index_to_world[:-1, :-1]).T.astype(np.float32), slopes, 1) * mask
    energy = (gradient**2).sum(axis=0)
    typical = float(np.sqrt(energy).sum() / max(mask.sum(), 1))
    scale = 1 / (energy + typical**2 + 1e-20)
    along = [gradient[axis] ** 2 - energy / n for axis in range(n)]
    across = [2**0.5 * gradient[first] * gradient[second] for first, second in itertools.combinations(range(n), 2)]
    return np.array(along + across) * scale
