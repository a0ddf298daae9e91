"""The Lie groups: each is a basis of its algebra and a retraction."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .matrices import Array, apply, homogeneous

VERTICAL = 1  # LPS y: the couch's yaw axis for a supine or prone patient


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    basis: Array  # (parameters, n + 1, n + 1)
    nearest_linear: Callable[[Array], Array]  # takes any linear map into the group

    @cached_property
    def anticommutators(self) -> Array:
        """(X_a X_b + X_b X_a) / 2: the second derivative of the exponential chart."""
        products = self.basis[:, None] @ self.basis[None]
        return (products + products.swapaxes(0, 1)) / 2

    def algebra(self, coordinates: Array) -> Array:
        return np.einsum("a,aij->ij", coordinates, self.basis)

    def retract(self, coordinates: Array) -> Array:
        """The paper's QR retraction. On a skew matrix the triangular factor is the identity, which leaves SE's."""
        element = self.algebra(coordinates)
        omega, velocity = element[:-1, :-1], element[:-1, -1]
        lower = np.tril(omega, -1)
        triangular = np.diag(np.exp(np.diag(omega))) + np.triu(omega, 1) + lower.T
        linear = _q_factor(np.eye(len(omega)) + lower - lower.T) @ triangular
        return homogeneous(linear, velocity + omega @ velocity / 2)

    def project(self, matrix: Array, centre: Array) -> Array:
        """A member of the group near `matrix` that takes `centre` to the same place."""
        linear = self.nearest_linear(matrix[:-1, :-1])
        return homogeneous(linear, apply(matrix, centre) - linear @ centre)

    def contains(self, linear: Array) -> bool:
        return bool(np.allclose(self.nearest_linear(linear), linear, atol=1e-9))


@cache
def group_named(name: str, dimension: int) -> Group:
    def unit(row: int, column: int) -> Array:
        return np.outer(np.eye(dimension + 1)[row], np.eye(dimension + 1)[column])

    axes = range(dimension)
    turns = {(i, j): unit(j, i) - unit(i, j) for i, j in itertools.combinations(axes, 2)}
    shears = [unit(i, j) for i, j in itertools.permutations(axes, 2)]
    stretches = [unit(i, i) - unit(axes[-1], axes[-1]) for i in axes[:-1]]
    groups: dict[str, tuple[list[Array], Callable[[Array], Array]]] = {
        "SE": (list(turns.values()), nearest_rotation),
        "SA": (shears + stretches, _with_unit_determinant),
        "affine": ([unit(i, j) for i in axes for j in axes], lambda linear: linear),  # only to test the scale
        "4DOF": ([turn for plane, turn in turns.items() if VERTICAL not in plane], _nearest_yaw),
        "translation": ([], lambda linear: np.eye(dimension)),
    }
    generators, nearest_linear = groups[name]
    return Group(name, np.array(generators + [unit(i, dimension) for i in axes]), nearest_linear)


def nearest_rotation(linear: Array) -> Array:
    left, _, right = np.linalg.svd(linear)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def turn_degrees(first: Array, second: Array) -> float:
    """The angle between two poses."""
    turn = nearest_rotation(first[:-1, :-1] @ np.linalg.inv(second[:-1, :-1]))
    return float(np.degrees(np.arccos(np.clip((np.trace(turn) - len(turn) + 2) / 2, -1, 1))))


def _with_unit_determinant(linear: Array) -> Array:
    return linear / np.linalg.det(linear) ** (1 / len(linear))


def _nearest_yaw(linear: Array) -> Array:
    horizontal = np.ix_(*[[axis for axis in range(3) if axis != VERTICAL]] * 2)
    yaw = np.eye(3)
    yaw[horizontal] = nearest_rotation(linear[horizontal])
    return yaw


def _q_factor(matrix: Array) -> Array:
    q, r = np.linalg.qr(matrix)
    return q * np.sign(np.diag(r))  # LAPACK's signs are arbitrary; a positive diagonal makes Q continuous
