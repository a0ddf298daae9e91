"""Where a CT has bone. Bones that fit vouch for a weak match, and only they can show a wrong scale."""

import numpy as np

from ...images.intensity import BONE_HU
from ...images.pyramid import look_up
from ...lie.matrices import Array, apply
from ..level import Level

SKELETON_SHARE = 0.01  # of the points; the dense inserts of a phantom have less
WELL_FITTED = 0.75  # a correlation; on bone, the next vertebra reaches about 0.6


def on_bone(level: Level, pose: Array, points: Array | None = None) -> Array:
    """Which of the level's points, or of these, the pose puts on bone. None, unless two CT volumes are matched."""
    pair, moved = level.pair, apply(pose, level.points if points is None else points)
    air = pair.interpolated.overview().air
    if air is None or level.metric != "local" or pair.dimension == 2:
        return np.zeros(len(moved), bool)
    bone = look_up(pair.interpolated.image, moved) > air + 1000 + BONE_HU
    bone[bone] = pair.interpolated.overview().level.covers(moved[bone])
    return bone


def skeleton_fits(level: Level, pose: Array) -> bool:
    bone = on_bone(level, pose)
    return bool(bone.mean() > SKELETON_SHARE) and level.agreement(pose, bone) > WELL_FITTED
