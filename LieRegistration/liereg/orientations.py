"""The turns that the start search tries, in rounds from likely to unlikely."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from .affine import Array
from .groups import Group

_TILT_DEGREES = 9.0  # half the edge of the lattice's cube: no turn is more than 10 degrees from a lattice point
_LARGEST_TILT_DEGREES = 27.0

Round = list[tuple[Array, list[Array]]]  # each facing, with the turns near it


def rounds(group: Group, dimension: int) -> Iterator[Round]:
    for candidates in _in_space() if dimension == 3 else _in_plane():
        allowed = [(facing, [turn for turn in turns if group.contains(turn)]) for facing, turns in candidates]
        if any(turns for _, turns in allowed):
            yield [(facing, turns) for facing, turns in allowed if turns]


def _in_plane() -> Iterator[Round]:
    def turn(degrees: float) -> Array:
        return Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]

    yield [(turn(base), [turn(base + tilt) for tilt in (0, -10, 10)]) for base in range(0, 360, 30)]


def _in_space() -> Iterator[Round]:
    upright = np.eye(3)
    # A wrong patient position turns the image over: feet first, prone, or both.
    overturned = [np.diag(signs) for signs in ((-1.0, 1.0, -1.0), (-1.0, -1.0, 1.0), (1.0, -1.0, -1.0))]
    yield [(facing, [facing]) for facing in (upright, *overturned)]

    # A body-centred cubic lattice covers the turns with the fewest points.
    lattice = np.array(
        [point for point in itertools.product(range(-4, 5), repeat=3) if len({c % 2 for c in point}) == 1]
    )
    angles = _TILT_DEGREES * np.linalg.norm(lattice, axis=1)
    tilts = Rotation.from_rotvec(_TILT_DEGREES * lattice, degrees=True).as_matrix()
    yield [(upright, list(tilts[(angles > 0) & (angles <= _LARGEST_TILT_DEGREES)]))]

    near = tilts[(angles > 0) & (angles <= 2 * _TILT_DEGREES)]
    quarter_turns = np.rint(Rotation.from_rotvec(90 * np.vstack([upright, -upright]), degrees=True).as_matrix())
    yield [(facing, list(near @ facing)) for facing in overturned] + [(turn, [turn]) for turn in quarter_turns]
