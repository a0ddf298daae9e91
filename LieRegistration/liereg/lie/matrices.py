"""Homogeneous matrices acting on points."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from .products import product

Array = NDArray[Any]


def homogeneous(linear: ArrayLike, offset: ArrayLike) -> Array:
    """The matrix of x -> linear @ x + offset."""
    size = np.size(offset) + 1
    matrix = np.zeros((size, size))
    matrix[-1, -1] = 1
    matrix[:-1, :-1] = linear
    matrix[:-1, -1] = offset
    return matrix


def translation(offset: ArrayLike) -> Array:
    return homogeneous(np.eye(np.size(offset)), offset)


def about(centre: Array, linear: Array) -> Array:
    """The map with this linear part that leaves `centre` in place."""
    return homogeneous(linear, centre - linear @ centre)


def turn_about(degrees: ArrayLike) -> Array:
    """The 3-D turn of a rotation vector. SciPy's `Rotation` would add a tenth of a second to the import."""
    vector = np.radians(degrees)
    angle, cross = np.linalg.norm(vector), np.cross(np.eye(3), vector)
    return np.eye(3) + np.sinc(angle / np.pi) * cross + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross @ cross


def rotation_vector(turn: Array) -> Array:
    """The logarithm of a 3-D rotation, in degrees: the inverse of `turn_about`. It holds up to a half turn."""
    skew, trace = (turn - turn.T)[[2, 0, 1], [1, 2, 0]], np.trace(turn)
    quaternion = np.linalg.eigh(np.block([[turn + turn.T - trace * np.eye(3), skew[:, None]], [skew, trace]]))[1][:, -1]
    quaternion *= np.copysign(1, quaternion[3])
    half_angle = np.arctan2(np.linalg.norm(quaternion[:3]), quaternion[3])
    return np.degrees(2 * quaternion[:3] / np.sinc(half_angle / np.pi))


def apply(matrix: Array, points: ArrayLike) -> Array:
    """Map one point, or points in rows."""
    points = np.asarray(points)
    if points.ndim != 2:
        return points @ matrix[:-1, :-1].T + matrix[:-1, -1]
    # The result is stored coordinate by coordinate, on which NumPy's loops are long and fast.
    return (product(matrix[:-1, :-1], points.T) + matrix[:-1, -1:]).T


def rows_where(points: Array, chosen: Array) -> Array:
    """points[chosen], stored as `apply` stores them."""
    return points.T.compress(chosen, axis=1).T


def invert(matrix: Array) -> Array:
    """The inverse, with an exact last row."""
    linear = np.linalg.inv(matrix[:-1, :-1])
    return homogeneous(linear, -linear @ matrix[:-1, -1])


def is_rigid(matrix: Array) -> bool:
    """Whether the map only turns and shifts, allowing for numbers that a file has rounded to six digits."""
    linear = matrix[:-1, :-1]
    return bool(np.abs(linear.T @ linear - np.eye(len(linear))).max() < 1e-5 and np.linalg.det(linear) > 0)


def mean_distance(first: Array, second: Array, points: Array) -> float:
    """How far apart two maps put these points, on average."""
    return float(np.linalg.norm(apply(first - second, points), axis=-1).mean())


def box_corners(low: ArrayLike, high: ArrayLike) -> Array:
    """All corners of the box between two opposite ones, in rows."""
    return np.array(list(itertools.product(*np.transpose([np.asarray(low), np.asarray(high)]))))


def finite_array(value: object, *shapes: tuple[int, ...]) -> Array | None:
    """A caller's numbers as floats; None unless they are finite and have one of these shapes."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if array.shape in shapes and np.isfinite(array).all() else None


def checked_matrix(value: ArrayLike, dimension: int, name: str) -> Array:
    """A caller's matrix as floats, refused unless it is an invertible affine map of this dimension."""
    size = dimension + 1
    matrix = finite_array(value, (size, size))
    if matrix is None:
        raise InputError(f"{name} must be a {size}x{size} matrix of finite numbers.")
    if np.abs(matrix[-1, :-1]).max() + abs(matrix[-1, -1] - 1) > 1e-9:
        raise InputError(f"The last row of {name} must be {'0, ' * dimension}1. Is the matrix transposed?")
    if np.linalg.cond(matrix[:-1, :-1]) > 1e6:
        raise InputError(f"{name} flattens space. Give an invertible matrix.")
    return matrix
