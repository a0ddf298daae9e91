"""Moving a pose by hand."""

from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .matrices import Array, about, checked_matrix, finite_array, translation


def nudged(matrix: ArrayLike, shift_mm: ArrayLike, turn_degrees: ArrayLike, centre: ArrayLike) -> Array:
    """A moving-to-fixed matrix after the moving image was turned about `centre` and then shifted.

    All is in the fixed image's LPS space. The turns are right-handed about x, then y, then z.
    """
    motion = finite_array([shift_mm, turn_degrees, centre], (3, 3))
    if motion is None:
        raise InputError("A nudge needs three finite numbers each for its shift, its turn and its centre.")
    turn = Rotation.from_euler("xyz", motion[1], degrees=True).as_matrix()
    return translation(motion[0]) @ about(motion[2], turn) @ checked_matrix(matrix, 3, "matrix")
