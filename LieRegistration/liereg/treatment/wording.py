"""Poses and grids in words, the same in the report and on the command line."""

from collections.abc import Iterable

import numpy as np

from ..images.image import Image
from ..lie.matrices import Array, apply, is_rigid, rotation_vector

MATRIX_DIRECTION = "moving points to fixed points, LPS mm"


def number(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}"  # never "-0.00"


def point(values: Iterable[float], digits: int = 2) -> str:
    return f"({', '.join(number(value, digits) for value in values)})"


def matrix_lines(matrix: Array) -> list[str]:
    return ["".join(f"{number(value, 6):>14}" for value in row) for row in matrix]


def pose(moving_to_fixed: Array, centre: Array) -> str:
    """How far a point of the moving image is carried and, for a rigid pose, the rotation vector."""
    shift = f"shift {point(apply(moving_to_fixed, centre) - centre)} mm"
    linear = moving_to_fixed[:-1, :-1]
    if not is_rigid(moving_to_fixed):
        return f"{shift}, principal stretches {point(np.linalg.svd(linear)[1], 4)}"
    if len(linear) == 2:
        return f"{shift}, turn {number(np.degrees(np.arctan2(linear[1, 0], linear[0, 0])))} degrees"
    return f"{shift}, turn {point(rotation_vector(linear))} degrees"


def grid(image: Image) -> str:
    return f"{' x '.join(map(str, image.size))} voxels of {' x '.join(f'{step:.3g}' for step in image.spacing)} mm"
