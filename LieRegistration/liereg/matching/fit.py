"""A pose, with what it takes to judge it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cost.consensus import blocks_of
from ..lie.groups import Group
from ..lie.matrices import Array
from ..lie.newton import stepped
from .candidate import Candidate
from .level import Level
from .ranking import Ranking

LOOSE = 0.015  # of the greatest curvature
_BLOCKS = 64  # neighbouring samples err together, so halves are made of blocks and not of single points


def agreement_mm(spacing: float, voxel_mm: float) -> float:
    """How far apart two estimates of a pose may lie: 1 mm for a planning CT, less if finer, more if coarser."""
    return max(min(1.0, spacing), 2 / 3 * voxel_mm)


@dataclass(frozen=True, eq=False)
class Firmness:
    """How firmly a level holds a pose."""

    curvatures: Array  # lowest first
    directions: Array  # in columns, each moving the points by 1 mm
    centre: Array  # about which they act
    halves_mm: float

    @property
    def weakest_share(self) -> float:
        return float(max(self.curvatures[0], 0) / max(self.curvatures[-1], 1e-30))

    def slid(self, pose: Array, group: Group, millimetres: Iterable[float]) -> list[Array]:
        """The pose, moved both ways along the least determined motion."""
        steps = (sign * length * self.directions[:, 0] for length in millimetres for sign in (1, -1))
        return [moved for step in steps if (moved := stepped(group, pose, step, self.centre)) is not None]

    @classmethod
    def of(cls, level: Level, pose: Array, group: Group) -> "Firmness | None":
        """None if the images do not overlap at this pose."""
        objective = level.objective(pose, group, by_consensus=True)
        if objective is None:
            return None
        expansion = objective.expand(pose)
        curvatures, directions = expansion.principal_axes()
        # The root mean square, over all ways to split the blocks in two, of the gap between the halves' Newton steps.
        blocks = blocks_of(objective.points, _BLOCKS)
        slopes = np.array([np.bincount(blocks, shares) for shares in directions.T @ objective.gradient_shares(pose)])
        steps = slopes / np.maximum(np.abs(curvatures), 1e-6 * np.abs(curvatures).max() + 1e-30)[:, None]
        return cls(curvatures, directions, expansion.centre, 2 * float(np.linalg.norm(steps)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    pose: Array
    group: Group
    converged: bool
    free_pose: Array  # by the default method and metric, with the turns that a couch lacks set free
    second_opinion_mm: float  # between those two, on the finest level

    level: Level  # the finest, with the default method and metric
    judged_pose: Array  # the optimum that the evidence is about; the level for copies may move `pose` from it
    judged_group: Group
    firmness: Firmness | None
    ranking: Ranking
    reach_mm: float  # a ranked optimum this near is the same one, as the search saw it

    mirrored_pose: Array | None = None  # if the mirror image fits clearly better
    stretch: tuple[float, Array] | None = None  # a factor that only a wrong header explains, and its direction

    @property
    def leaves_turns_out(self) -> bool:
        return self.judged_group is not self.group

    @cached_property
    def standing(self) -> tuple[Candidate, list[Candidate]]:
        """The optimum that the pose belongs to, and the others, the closest rival first."""
        own, rivals = self.ranking.split(self.judged_pose, self.judged_group, self.reach_mm)
        return own, sorted(rivals, key=lambda rival: -own.share(rival))

    @property
    def rival_pose(self) -> Array | None:
        """The other pose that a finding names."""
        return next((rival.pose for rival in self.standing[1]), None)
