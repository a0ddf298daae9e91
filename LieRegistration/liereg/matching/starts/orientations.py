"""The turns that the start search tries."""

import itertools
from functools import cache

import numpy as np

from ...lie.groups import Group
from ...lie.matrices import Array, turn_about

_TILT_DEGREES = 9.0  # half the edge of the lattice's cube: no turn is more than 10 degrees from a lattice point
_LARGEST_TILT_DEGREES = 27.0  # well beyond any set-up, or the tilt of a head between two scanners

Turns = list[tuple[Array, list[Array]]]  # each facing, with the turns that leave a field about the same shape


@cache
def in_plane(group: Group) -> Turns:
    """The full circle."""

    def turn(degrees: float) -> Array:
        return turn_about([0, 0, degrees])[:2, :2]

    return _within(group, [(turn(base), [turn(base + tilt) for tilt in (0, -10, 10)]) for base in range(0, 360, 30)])


@cache
def in_space(group: Group) -> tuple[Turns, Turns, Turns]:
    """From likely to unlikely: the patient positions; tilts; tilts of a wrong position, and lying on the side."""
    upright = np.eye(3)
    overturned = [np.diag(signs) for signs in ((-1.0, 1.0, -1.0), (-1.0, -1.0, 1.0), (1.0, -1.0, -1.0))]
    quarter_turns = [np.rint(turn_about(90 * axis)) for axis in (*upright, *-upright)]

    # A body-centred cubic lattice covers the turns with the fewest points.
    cube = itertools.product(range(-4, 5), repeat=3)
    lattice = _TILT_DEGREES * np.array([point for point in cube if any(point) and len({c % 2 for c in point}) == 1])
    lattice = lattice[np.linalg.norm(lattice, axis=1) <= _LARGEST_TILT_DEGREES]
    angles, tilts = np.linalg.norm(lattice, axis=1), np.array([turn_about(point) for point in lattice])
    slight = tilts[angles <= 2 * _TILT_DEGREES]
    return (
        _within(group, [(upright, [upright, *overturned])]),
        _within(group, [(upright, list(tilts))]),
        _within(group, [(turn, list(slight @ turn)) for turn in overturned] + [(t, [t]) for t in quarter_turns]),
    )


def _within(group: Group, turns: Turns) -> Turns:
    allowed = [(facing, [turn for turn in near if group.contains(turn)]) for facing, near in turns]
    return [(facing, near) for facing, near in allowed if near]
