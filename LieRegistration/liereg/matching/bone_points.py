"""Which points of a level lie on bone. Bones that fit vouch for a weak match, and only they can show a wrong scale."""

from functools import partial

import numpy as np

from ..images.intensity import BONE_HU
from ..images.pyramid import look_up
from ..lie.matrices import Array, apply
from .level import Level

SKELETON_SHARE = 0.01  # of the points; the dense inserts of a phantom have less
_BONE_POINTS = 1000  # they hold a scale to about half a percent


def is_bone(level: Level, pose: Array, points: Array | None = None) -> Array:
    """Which of the level's points, or of these, the pose puts on bone. None do unless two CTs are matched."""
    ct, moved = level.pair.interpolated, apply(pose, level.points if points is None else points)
    air = ct.overview().air
    if air is None or level.metric != "local" or level.pair.dimension == 2:
        return np.zeros(len(moved), bool)
    bone = look_up(ct.image, moved) > air + 1000 + BONE_HU
    bone[bone] = ct.overview().level.covers(moved[bone])
    return bone


def has_bones(level: Level, pose: Array) -> bool:
    return bool(is_bone(level, pose).mean() > SKELETON_SHARE)


def on_bones(level: Level, pose: Array) -> Level:
    """The same level, with new points that the pose puts on bone."""
    return level.within(partial(is_bone, level, pose), _BONE_POINTS)
