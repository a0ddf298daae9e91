"""A pose, with what it takes to judge it."""

from dataclasses import dataclass

import numpy as np

from ..cost.consensus import blocks_of
from ..lie.groups import Group
from ..lie.matrices import Array
from .candidate import Candidate
from .level import Level

_BLOCKS = 64  # neighbouring samples err together, so halves are made of blocks and not of single points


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

    level: Level  # the finest, with the default method and metric
    judged_pose: Array  # the optimum that the evidence is about; the level for copies may move `pose` from it
    judged_group: Group
    firmness: Firmness | None
    optimum: Candidate  # the same pose, on the level where it was compared with its rivals
    rivals: list[Candidate]  # the closest first

    mirrored_pose: Array | None = None  # if the mirror image fits clearly better
    stretch: tuple[float, Array] | None = None  # a factor that only a wrong header explains, and its direction

    @property
    def leaves_turns_out(self) -> bool:
        return self.judged_group is not self.group

    @property
    def rival_pose(self) -> Array | None:
        """The other pose that a finding names."""
        return next((rival.pose for rival in self.rivals), None)
