"""The skeleton's own match. The whole images follow whatever shows most, and that may be an organ that has moved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..lie.groups import group_named
from ..lie.matrices import Array, apply, invert, translation
from ..lie.newton import Iterate
from ..matching.fit import Firmness, Fit
from ..matching.level import Level
from .findings import Finding
from .motion.overlap import Overlap
from .skeleton import skeleton_of

_POINTS, _PART_POINTS = 1500, 400
_FADE_MM = 50.0  # bones count ever less, the further they lie beyond the nearest
# Correlations on bone. A real CBCT reaches 0.85, and the next vertebra about 0.6.
_SURE, _FIRM, _CHANCE = 0.8, 0.7, 0.4
_NEAR_MM = 5.0  # within this of the whole image's match, no other vertebra needs trying
_STARTS_MM = np.vstack([sign * np.array([(14, 0, 0), (0, 14, 0), (0, 0, 13), (0, 0, 28)]) for sign in (1, -1)])
_CLOSE_RIVAL = 0.8  # of the best pose's correlation, on Fisher's scale
_SAME_MM = 0.7  # nearer than this, the whole image's match is the more exact one
_LEAST_ERROR_MM = 0.3
_PART_MM = 35.0  # the radius of a bone that is matched on its own
_APART_MM, _FAR_APART_MM, _RELEVANT_MM = 3.0, 5.0, 100.0  # a remark; a doubt, if it is also this near to a target


@dataclass(frozen=True, eq=False)
class BoneMatch:
    matrix: Array  # moving to fixed, with all turns free
    centre: Array
    uncertainty_mm: float | None  # None if the bones do not fit anywhere
    is_firm: bool = False
    last_step: Iterate | None = None  # None where the whole image's match serves
    findings: tuple[Finding, ...] = ()


def match_bones(whole: Fit, overlap: Overlap, near: Array, is_target: bool, is_contested: bool) -> BoneMatch | None:
    """Rigidly, from the whole image's match, on the bones that are nearest to a point of the fixed image.

    `is_contested` if the whole images fit about as well on another vertebra. None without a skeleton.
    """
    if (skeleton := skeleton_of(overlap)) is None:
        return None
    pair, start, centre = whole.level.pair, whole.judged_pose, skeleton.nearest(near)

    def on_bone(pose: Array, chance: Callable[[Array], Array], count: int) -> Level:
        def wanted(points: Array) -> Array:
            planned = points if pair.sampled_is_fixed else apply(pose, points)
            chosen = skeleton.contains(planned)
            chosen[chosen] = np.random.default_rng(0).random(chosen.sum()) < chance(planned[chosen])
            return chosen

        return whole.level.within(wanted, count)

    def nearness(points: Array) -> Array:
        beyond = (np.linalg.norm(points - near, axis=1) - np.linalg.norm(centre - near)).clip(0)
        return np.exp(-((beyond / _FADE_MM) ** 2) / 2)

    level = on_bone(start, nearness, _POINTS)
    step = _settled(level, start)
    findings: list[Finding] = []
    if step and (is_contested or -step.cost < _SURE or level.distance(start, step.pose) > _NEAR_MM):
        starts = [pair.converted(translation(shift) @ pair.converted(start)) for shift in _STARTS_MM]
        starts += [rival.pose for rival in whole.rivals[:1] if is_contested]
        step, findings = _best_nearby(level, on_bone(start, nearness, _PART_POINTS), starts, step)
    firmness = step and Firmness.of(level, step.pose, group_named("SE", 3))
    if not (step and firmness) or -step.cost < _CHANCE:
        return BoneMatch(pair.converted(start), centre, None)

    apart_mm, is_ambiguous = level.distance(start, step.pose), bool(findings)
    # A few bones hold a turn loosely, and its error grows towards the edge of the scan.
    lever = max(1.0, whole.level.distance(start, step.pose) / max(apart_mm, _SAME_MM))
    is_own = apart_mm > max(_SAME_MM, lever * firmness.halves_mm)
    pose = step.pose if is_own else start
    uncertainty_mm = float(np.linalg.norm([_LEAST_ERROR_MM, firmness.halves_mm, 0 if is_own else apart_mm]))
    if is_own and apart_mm > _APART_MM:
        findings.append(Finding("soft_tissue_moved", "good", {"rival_mm": whole.level.distance(start, pose)}))

    points, agreement = on_bone(pose, lambda points: np.ones(len(points)), _POINTS).block_agreement(pose)
    unfit = (points if pair.sampled_is_fixed else apply(pose, points))[agreement < _FIRM * -step.cost]
    if len(unfit):
        place = unfit[(np.linalg.norm(unfit[::8, None] - unfit, axis=-1) < _PART_MM).sum(axis=1).argmax() * 8]
        part = on_bone(pose, lambda points: np.linalg.norm(points - place, axis=1) < _PART_MM, _PART_POINTS)
        findings += _judge_part(part, pose, place, near, is_target)
    is_firm = -step.cost > _FIRM and uncertainty_mm < _APART_MM / 2 and not is_ambiguous
    return BoneMatch(pair.converted(pose), centre, uncertainty_mm, is_firm, step if is_own else None, tuple(findings))


def _settled(level: Level, pose: Array, tolerance_mm: float = 0.02) -> Iterate | None:
    """Its cost is the plain correlation, negated, so that poses compare."""
    solution = level.refine(pose, group_named("SE", 3), tolerance_mm, max_steps=12, by_consensus=True)
    if solution is None:
        return None
    last = solution.path[-1]
    return Iterate(last.pose, -level.candidate(last.pose).similarity, last.gradient_norm, 0.0)


def _best_nearby(level: Level, sparse: Level, starts: list[Array], own: Iterate) -> tuple[Iterate, list[Finding]]:
    def strength(step: Iterate) -> float:
        return float(np.arctanh(min(-step.cost, 0.99)))

    tried = (_settled(sparse, start, 0.3) for start in starts)
    others = [step for step in tried if step and level.distance(step.pose, own.pose) > _NEAR_MM]
    rival = _settled(level, max(others, key=strength).pose) if others else None
    if (
        rival is None
        or level.distance(rival.pose, own.pose) < _NEAR_MM
        or strength(rival) < _CLOSE_RIVAL * strength(own)
    ):
        return own, []
    if strength(own) < _CLOSE_RIVAL * strength(rival):
        return rival, []
    return own, [Finding("bones_ambiguous", "check", {"rival_mm": level.distance(rival.pose, own.pose)})]


def _judge_part(part: Level, pose: Array, place: Array, near: Array, is_target: bool) -> list[Finding]:
    """A bone that fits badly has moved only if it fits clearly better elsewhere."""
    before, step = part.candidate(pose).similarity, _settled(part, pose, 0.1)
    if step is None or -step.cost < max(_CHANCE, before) / _SURE:
        return []
    converted = part.pair.converted
    offset = apply(converted(pose) @ invert(converted(step.pose)), place) - place
    distance = np.linalg.norm(offset)
    matters = is_target and distance > _FAR_APART_MM and np.linalg.norm(place - near) < _RELEVANT_MM
    figures = {"offset": offset.tolist(), "place": (place - near).tolist(), "centre": place.tolist()}
    code = "bones_disagree" if is_target else "bones_disagree_in_scan"
    return [Finding(code, "check" if matters else "good", figures)] if distance > _APART_MM else []
