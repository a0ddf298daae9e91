"""Where organs have moved against the bones, the organs may fit best. The bones of a CT have the last word."""

from dataclasses import replace

import numpy as np

from ...images.intensity import BONE_HU, air_value
from ...images.pyramid import look_up, padded_box
from ...images.region import Box, region_from, tissue_region
from ...lie.groups import group_named
from ...lie.matrices import Array, apply, invert
from ..candidate import CLOSE_RIVAL
from ..level import FEWEST_POINTS, Level
from ..pair import ImagePair
from ..ranking import Ranking, settled
from .sweep import PEAKS, Sweep

SKELETON_SHARE = 0.01  # of the points; the dense inserts of a phantom have less
_FITS = 0.75  # the correlation on bone; the next vertebra reaches about 0.6
_REACH = 40.0  # mm; takes in the next vertebra
_APART = 1.5  # spacings of the finest level


def on_bone(level: Level, pose: Array) -> Array:
    """Which of the level's points the pose puts on bone. None of them, unless two CTs of a volume are matched."""
    pair = level.pair
    air = pair.kept(pair.interpolated, "air", lambda: air_value(pair.interpolated.image))
    if air is None or level.metric != "local" or pair.dimension == 2:
        return np.zeros(len(level.points), bool)
    moved = apply(pose, level.points)
    hounsfield = look_up(pair.interpolated.image, moved).astype(float) - (air + 1000)
    return (hounsfield > BONE_HU) & pair.interpolated.overview().level.covers(moved)


def skeleton_fits(level: Level, pose: Array) -> bool:
    bone = on_bone(level, pose)
    return bool(bone.mean() > SKELETON_SHARE) and level.agreement(pose, bone) > _FITS


def better_skeleton_pose(level: Level, pose: Array) -> Array | None:
    """A pose nearby at which the bones fit, if at this one they clearly do not."""
    bone = on_bone(level, pose)
    if not bone.any() or level.agreement(pose, bone) > _FITS:
        return None
    pair, back = _on_bones(level.pair, pose), invert(pose)
    coarse = Level(pair, max(level.spacing, level.pair.search_spacing * 0.75), "local", 1000)
    if len(coarse.points) < FEWEST_POINTS:
        return None
    group = group_named("SE", 3)
    sweep, linear = Sweep(coarse, group), back[:-1, :-1]
    peaks = sweep.peaks([(linear, [linear])], 2 * PEAKS)
    optima = sweep.optima([back, *(peak for peak in peaks if coarse.distance(peak, back) < _REACH)])
    fine = Level(pair, level.spacing, "local", 4000)
    own = fine.candidate(back)
    finalists = [settled(fine, each.pose, group, 10, True) for each in Ranking(coarse, optima).leaders()[:3]]
    best = max(finalists, key=lambda each: each.strength, default=own)
    if best.similarity < _FITS or best.overall_share(own) > CLOSE_RIVAL:
        return None
    solution = fine.refine(best.pose, group, 0.01 * fine.spacing, by_consensus=True)
    found = invert(best.pose if solution is None else solution.pose)
    return found if _APART * level.spacing < level.distance(found, pose) < _REACH else None


def _on_bones(pair: ImagePair, pose: Array) -> ImagePair:
    """The pair the other way round, with its points on the bones in and around the other field."""
    around = padded_box(apply(pose, pair.extent), 0.0)
    bones = tissue_region(pair.interpolated, "bone", region_from(Box(around[0], around[-1]), 0.0), pair.checkpoint)
    return replace(
        pair,
        sampled=pair.interpolated,
        interpolated=pair.sampled,
        sampled_is_fixed=not pair.sampled_is_fixed,
        region=bones,
    )
