"""Tensor B-splines: values with their first and second derivatives, and the least-squares projection."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ..lie.matrices import Array, apply, homogeneous, invert
from .image import Image, on_grid
from .separable import apply_per_axis, without_tails

_POINTS_AT_ONCE = 3000  # their coefficient blocks fit the processor's cache


@cache
def _pieces(degree: int) -> Array:
    """Polynomial coefficients of the B-spline's pieces, indexed [derivative, tap, power]."""
    pieces = np.zeros((3, degree + 1, degree + 1))
    for tap in range(degree + 1):
        piece = Polynomial([0.0])
        for k in range(degree - tap + 1):
            piece += (-1) ** k * math.comb(degree + 1, k) * Polynomial([degree - tap - k, 1.0]) ** degree
        for order in range(3):
            coefficients = np.asarray(piece.deriv(order).coef, float) / math.factorial(degree)
            pieces[order, tap, : len(coefficients)] = coefficients
    return pieces


def taps(positions: Array, degree: int, order: int = 0) -> tuple[Array, Array]:
    """The first knot that reaches each position, and the weights [..., derivative, tap, position] from there on."""
    shifted = positions - (degree - 1) / 2
    first = np.floor(shifted)
    fraction = shifted - first
    powers = np.ones((*positions.shape[:-1], degree + 1, positions.shape[-1]), positions.dtype)
    for power in range(1, degree + 1):
        np.multiply(powers[..., power - 1, :], fraction, out=powers[..., power, :])
    weights = _pieces(degree)[: order + 1].astype(positions.dtype) @ powers[..., None, :, :]
    return first.astype(np.intp), weights


@cache
def derivative_axes(dimension: int, order: int) -> tuple[tuple[int, ...], ...]:
    """The rows that `Spline.evaluate` returns: (), (0,), (1,), ..., (0, 0), (0, 1), ..."""
    return tuple(
        axes for count in range(order + 1) for axes in itertools.combinations_with_replacement(range(dimension), count)
    )


@dataclass(frozen=True, eq=False)
class Spline:
    """A sum of B-splines, one on each voxel of `coefficients`. The outer coefficients repeat for ever."""

    coefficients: Image
    degree: int

    @cached_property
    def _padded(self) -> Array:
        return np.pad(self.coefficients.voxels, self.degree + 1, mode="edge")

    @cached_property
    def _strides(self) -> Array:
        return np.cumprod((1, *self._padded.shape[:0:-1]))

    @cached_property
    def _rows(self) -> list[Array]:
        """The flat coefficients, from each row of the first block onwards."""
        rows = np.indices((self.degree + 1,) * (self._padded.ndim - 1)).reshape(self._padded.ndim - 1, -1)
        return [self._padded.ravel()[start:] for start in self._strides[:0:-1] @ rows]

    def _blocks(self, first: Array) -> Array:
        """The coefficients around each point, in columns. One small index serves all rows, and stays in the cache."""
        along_row = self._strides @ (first + self.degree + 1) + np.arange(self.degree + 1)[:, None]
        blocks = np.empty((len(self._rows), *along_row.shape), self._padded.dtype)
        for row, block in zip(self._rows, blocks, strict=True):
            row.take(along_row, out=block, mode="clip")
        return blocks

    def at(self, points: Array) -> Array:
        """The values at world points in rows."""
        return self.evaluate(apply(invert(self.coefficients.index_to_world), points).T)[0].astype(float)

    def evaluate(self, indices: Array, order: int = 0) -> Array:
        """Value and derivatives up to `order` (see `derivative_axes`) at knot coordinates (i, j, k) in columns."""
        dtype = self._padded.dtype
        reach = (self.degree + 1) / 2
        limits = np.array(self.coefficients.size, dtype)[:, None] - 1 + reach
        indices = np.minimum(np.maximum(indices.astype(dtype, copy=False), -reach), limits)
        result = np.empty((len(derivative_axes(len(indices), order)), indices.shape[1]), dtype)
        for start in range(0, indices.shape[1], _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            self._contract(indices[:, part], order, result[:, part])
        return result

    def _contract(self, indices: Array, order: int, result: Array) -> None:
        first, weights = taps(indices, self.degree, order)
        partial: dict[tuple[int, ...], Array] = {(): self._blocks(first)}
        for axis in reversed(range(len(indices))):
            partial = {
                (axis,) * count + axes: contracted
                for axes, block in partial.items()
                for count, contracted in enumerate(
                    np.einsum(
                        "tmr,dtr->dmr",
                        block.reshape(self.degree + 1, -1, indices.shape[1]),
                        weights[axis, : order + 1 - len(axes)],
                    )
                )
            }
        for row, axes in enumerate(derivative_axes(len(indices), order)):
            result[row] = partial[axes][0]


def design_matrix(positions: Array, knots: int, degree: int) -> Array:
    """Each basis function (column) at each position (row), given in knot coordinates."""
    first, weights = taps(positions, degree)
    columns = np.clip(first + np.arange(degree + 1)[:, None], 0, knots - 1)
    matrix = np.zeros((len(positions), knots))
    np.add.at(matrix, (np.arange(len(positions)), columns), weights[0])
    return matrix


def knot_designs(image: Image, knot_spacing: ArrayLike, degree: int) -> tuple[list[Array], Array]:
    """For knots centred on the image: a design matrix for each array axis, and the knots' index-to-world matrix.

    Knots are never put closer than the voxels, which could not determine them.
    """
    strides = np.maximum(np.asarray(knot_spacing) / image.spacing, 1.0)
    extents = np.array(image.size) - 1
    counts = np.rint(extents / strides).astype(int) + 1
    starts = (extents - (counts - 1) * strides) / 2
    designs = [
        design_matrix((np.arange(extent + 1) - start) / stride, count, degree)
        for extent, start, stride, count in zip(extents, starts, strides, counts, strict=True)
    ]
    return designs[::-1], image.index_to_world @ homogeneous(np.diag(strides), starts)


def project(image: Image, knot_spacing: ArrayLike, degree: int) -> Spline:
    """The spline with this knot spacing (mm) that fits the voxels best in the least-squares sense."""
    designs, knots_to_world = knot_designs(image, knot_spacing, degree)
    voxels = image.voxels if image.voxels.dtype == np.float32 else image.voxels.astype(float, copy=False)
    moments = apply_per_axis(voxels, [design.T for design in designs])
    inverse_grams = [without_tails(np.linalg.inv(design.T @ design)) for design in designs]
    return Spline(on_grid(apply_per_axis(moments, inverse_grams), knots_to_world), degree)
