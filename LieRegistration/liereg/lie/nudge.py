"""Moving a pose by hand."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .matrices import Array, about, checked_matrix, finite_array, translation, turn_about


def nudged(matrix: ArrayLike, shift_mm: ArrayLike, turn_degrees: ArrayLike, centre: ArrayLike) -> Array:
    """A moving-to-fixed matrix after the moving image was turned about `centre` and then shifted.

    All is in the fixed image's LPS space. The turns are right-handed about x, then y, then z.
    """
    motion = finite_array([shift_mm, turn_degrees, centre], (3, 3))
    if motion is None:
        raise InputError("A nudge needs three finite numbers each for its shift, its turn and its centre.")
    about_x, about_y, about_z = map(turn_about, np.diag(motion[1]))
    turn = about_z @ about_y @ about_x
    return translation(motion[0]) @ about(motion[2], turn) @ checked_matrix(matrix, 3, "matrix")
