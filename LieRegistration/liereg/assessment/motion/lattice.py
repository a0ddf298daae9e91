"""Values on a cubic lattice, and the springs that keep offsets on it smooth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...images.separable import apply_per_axis
from ...lie.matrices import Array, homogeneous

CELL = 4  # voxels along the edge of the cell that a node stands for
_ITERATIONS = 20  # of conjugate gradients; each carries a node's pull one node further


@dataclass(frozen=True, eq=False)
class Lattice:
    """Along the patient's axes. Values on it are indexed [..., k, j, i]; vectors have x, y and z first."""

    origin: Array
    pitch_mm: float
    shape: tuple[int, ...]

    @classmethod
    def over(cls, low: Array, high: Array, pitch_mm: float) -> "Lattice":
        counts = np.ceil((high - low) / pitch_mm).clip(2).astype(int)
        return cls((low + high - pitch_mm * (counts - 1)) / 2, pitch_mm, tuple(counts[::-1].tolist()))

    @property
    def index_to_world(self) -> Array:
        return homogeneous(self.pitch_mm * np.eye(3), self.origin)

    @property
    def nodes(self) -> Array:
        return self.origin + self.pitch_mm * np.indices(self.shape)[::-1].reshape(3, -1).T

    def divided(self, parts: int, rim: int = 0) -> "Lattice":
        """With each cell cut into this many along an edge, and `rim` further nodes all around."""
        pitch_mm, shape = self.pitch_mm / parts, tuple(parts * count + 2 * rim for count in self.shape)
        return Lattice(self.origin - pitch_mm * ((parts - 1) / 2 + rim), pitch_mm, shape)

    def interpolated(self, values: list[Array], points: Array) -> Array:
        """Of each of the `values`, in columns, at the points in rows."""
        indices = ((points - self.origin) / self.pitch_mm).T[::-1]
        return np.transpose([ndimage.map_coordinates(each, indices, order=1, mode="nearest") for each in values])

    def resampled(self, values: Array, onto: "Lattice") -> Array:
        firsts, hats = (onto.origin - self.origin)[::-1] / self.pitch_mm, []
        for first, count, own_count in zip(firsts, onto.shape, self.shape, strict=True):
            places = (first + np.arange(count) * onto.pitch_mm / self.pitch_mm).clip(0, own_count - 1)
            hats.append((1 - np.abs(places[:, None] - np.arange(own_count))).clip(0))
        return apply_per_axis(values, hats)


def smooth_step(curvature: Array, pull: Array, offsets: Array, stiffness: float, knee_mm: float) -> Array:
    """One Gauss-Newton step, for a cost with this `curvature` [3, 3, ...] and downhill slope `pull` at each node.

    A difference between neighbours costs its square up to the knee and then its length, so that organs may slide.
    """
    ends = [[(..., part, *[slice(None)] * after) for part in (slice(-1), slice(1, None))] for after in range(3)]
    springs = [stiffness / np.sqrt(1 + ((offsets[b] - offsets[a]) ** 2).sum(axis=0) / knee_mm**2) for a, b in ends]
    diagonal = np.einsum("aa...->a...", curvature).copy()
    for (a, b), spring in zip(ends, springs, strict=True):
        diagonal[a] += spring
        diagonal[b] += spring

    def with_tension(forces: Array, field: Array) -> Array:
        for (a, b), spring in zip(ends, springs, strict=True):
            tension = (field[b] - field[a]) * spring
            forces[a] -= tension
            forces[b] += tension
        return forces

    step, rest = np.zeros_like(offsets), -with_tension(-pull, offsets)
    way, size = 0 * step, np.float32(1)
    for _ in range(_ITERATIONS):
        eased = rest / diagonal
        before, size = size, np.einsum("akji,akji->", rest, eased) + np.float32(1e-20)
        way = eased + size / before * way
        response = with_tension(np.einsum("ab...,b...->a...", curvature, way), way)
        length = size / (np.einsum("akji,akji->", way, response) + np.float32(1e-20))
        step += length * way
        rest -= length * response
    return step
