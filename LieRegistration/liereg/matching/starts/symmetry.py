"""A phantom that fits about as well when turned over may do so at other angles, and one of those may be right."""

import itertools

import numpy as np

from ...lie.groups import turn_degrees
from ...lie.matrices import Array, about, invert, turn_about
from ..candidate import Candidate
from ..level import Level
from ..ranking import Ranking, ranked
from .sweep import new_poses

_POINTS = 1000  # few, since a hundred poses are read
_SELF_SIMILAR = 0.6  # of the leader's score
_SYMMETRIC = 0.9  # likewise; a turn that fits so well maps the object onto itself
_MOST_TIED = 6  # turns whose products are tried; a cube needs no more
_MOST_POSES = 30  # a cube has 24
_LEAST_TURN_DEGREES = 60.0  # a smaller turn does not fix its axis
_STEP_DEGREES = 10  # Newton's method bridges half of it
_SAME_AXIS = 0.9  # cosine


def turns_about_symmetries(ranking: Ranking) -> list[Array]:
    """Further poses that the rivals' turns suggest, those first that the leader refutes least."""
    level, (leader, *rivals) = ranking.level.within(None, _POINTS), ranking.candidates
    back = invert(leader.pose)
    axes: list[Array] = []
    symmetries: list[Array] = []
    peaks: list[Candidate] = []
    for rival in rivals:
        if rival.score > _SELF_SIMILAR * leader.score and turn_degrees(rival.pose, leader.pose) > _LEAST_TURN_DEGREES:
            axis, point = _axis_of(rival.pose @ back)
            if all(abs(axis @ other) < _SAME_AXIS for other in axes):
                axes.append(axis)
                symmetries.append(rival.pose @ back)
                peaks += _peaks_around(level, leader.pose, axis, point)
    # Two symmetries make a third: that gives all 24 poses of a cube.
    tied = [peak for peak in ranked(peaks) if peak.score > _SYMMETRIC * leader.score][:_MOST_TIED]
    products = (second @ first.pose for first in tied for second in [*symmetries, *(each.pose @ back for each in tied)])
    known = [each.pose for each in (leader, *rivals)]
    poses = new_poses(level, itertools.chain((peak.pose for peak in ranked(peaks)), products), known, _MOST_POSES, 2.0)
    own, proposed = level.candidate(leader.pose), [level.candidate(pose) for pose in poses]
    likely = [each for each in proposed if each.score > _SELF_SIMILAR * own.score]
    return [each.pose for each in sorted(likely, key=own.share_where_they_differ, reverse=True)]


def _axis_of(motion: Array) -> tuple[Array, Array]:
    """Its direction, and a point on it."""
    unturn = np.eye(3) - motion[:3, :3]
    return np.linalg.svd(unturn)[2][-1], np.linalg.lstsq(unturn, motion[:3, 3], rcond=1e-6)[0]


def _peaks_around(level: Level, pose: Array, axis: Array, point: Array) -> list[Candidate]:
    def turned(degrees: float) -> Candidate:
        return level.candidate(about(point, turn_about(degrees * axis)) @ pose)

    own = turned(0)
    if max(turned(60).score, turned(90).score) < _SELF_SIMILAR * own.score:
        return []  # neither round nor square about this axis
    circle = [own, *map(turned, range(_STEP_DEGREES, 360, _STEP_DEGREES)), own]
    triples = zip(circle, circle[1:], circle[2:], strict=False)
    return [here for before, here, after in triples if here.score > max(before.score, after.score)]
