"""The figures from which a verdict is drawn."""

from dataclasses import dataclass

import numpy as np

from ..cost.consensus import blocks_of
from ..cost.objective import Objective
from ..lie.matrices import Array
from ..matching.candidate import BY_CHANCE
from ..matching.coarse_to_fine import Fit

_DISTANT = 2.5  # spacings of the search; about one vertebra
_BLOCKS = 64  # neighbouring samples err together, so halves are made of blocks and not of single points


@dataclass(frozen=True, kw_only=True)
class Evidence:
    converged: bool
    overlap: float  # the share of the smaller field that lies in the other
    similarity: float  # on the finest level
    chance_similarity: float
    rival_share: float  # the best distinct pose's score over this pose's
    rival_mm: float  # how far away that pose is; 0 if the search found no other
    distant_rival_share: float  # the same, among poses that are no mere variation of this one
    halves_mm: float  # how far apart two independent halves of the image would put the pose
    weakest_share: float  # the least curvature of the cost over the greatest
    weakest_turn: float  # 1 if that least determined motion is a turn, 0 if it is a shift
    second_opinion_mm: float  # how far the default method moves the pose, with all rigid motions free
    spacing_mm: float  # of the finest level
    remaining_turn_mm: float = 0.0  # how far the turn that the group leaves out moves the points


def gather(fit: Fit) -> Evidence | None:
    """None if the images do not overlap at this pose."""
    level, pose, group = fit.level, fit.judged_pose, fit.judged_group
    objective = level.objective(pose, group, by_consensus=True)
    if objective is None:
        return None
    curvatures, directions = objective.expand(pose).principal_axes()
    candidate = level.candidate(pose)
    own, rivals = fit.standing
    distant = [rival for rival in rivals if level.distance(rival.pose, pose) > _DISTANT * level.pair.search_spacing]
    return Evidence(
        converged=fit.converged,
        overlap=candidate.overlap,
        similarity=candidate.similarity,
        chance_similarity=BY_CHANCE[level.metric],
        rival_share=own.rival_share(rivals),
        distant_rival_share=own.rival_share(distant),
        rival_mm=0.0 if fit.rival_pose is None else level.distance(fit.rival_pose, fit.pose),
        halves_mm=_halves_mm(objective, pose, curvatures, directions),
        weakest_share=float(max(curvatures[0], 0) / max(curvatures[-1], 1e-30)),
        weakest_turn=float(1 - (group.algebra(directions[:, 0])[:-1, -1] ** 2).sum()),
        second_opinion_mm=fit.second_opinion_mm,
        spacing_mm=level.spacing,
        remaining_turn_mm=level.distance(pose, fit.group.project(pose, objective.points.mean(axis=0))),
    )


def _halves_mm(objective: Objective, pose: Array, curvatures: Array, directions: Array) -> float:
    """The root mean square, over all ways to split the blocks in two, of the gap between the halves' Newton steps."""
    blocks = blocks_of(objective.points, _BLOCKS)
    slopes = np.array([np.bincount(blocks, shares) for shares in directions.T @ objective.gradient_shares(pose)])
    steps = slopes / np.maximum(np.abs(curvatures), 1e-6 * np.abs(curvatures).max() + 1e-30)[:, None]
    return 2 * float(np.linalg.norm(steps))
