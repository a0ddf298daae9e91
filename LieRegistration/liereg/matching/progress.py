"""Collects the steps and passes them on as they come."""

from collections.abc import Callable
from dataclasses import dataclass

from ..lie.matrices import Array
from ..lie.newton import Iterate


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One pose on the way to the result."""

    level: int  # an index into `Result.levels`; costs compare within a level only
    matrix: Array  # moving points -> fixed points
    cost: float
    gradient_norm: float
    step_mm: float  # how far this step moved the sample points (root mean square)
    progress: float  # 0 to 1, never decreasing


class Progress:
    def __init__(self, on_step: Callable[[Step], None] | None, lift: Callable[[Array], Array], parts: int) -> None:
        """The work has `parts` of equal weight. `lift` turns matrices into the caller's dimension."""
        self.steps: list[Step] = []
        self.levels: list[float] = []
        self.lift = lift
        self._on_step, self._parts = on_step, parts
        self._done, self._parts_begun, self._part_levels = 0.0, 0, range(0)

    def begin(self, spacings: tuple[float, ...]) -> None:
        self._part_levels = range(len(self.levels), len(self.levels) + len(spacings))
        self.levels += spacings
        self._parts_begun += 1

    def add_level(self, spacing: float) -> int:
        """One more level for the current part; returns its number there."""
        self.levels.append(spacing)
        self._part_levels = range(self._part_levels.start, len(self.levels))
        return len(self._part_levels) - 1

    def report(self, level: int, moving_to_fixed: Array, iterate: Iterate) -> None:
        # Nobody knows how many steps a level will take, so each one covers half of what is left of it.
        level_end = (self._parts_begun - 1 + (level + 1) / len(self._part_levels)) / self._parts
        self._done = (self._done + level_end) / 2
        step = Step(
            level=self._part_levels[level],
            matrix=self.lift(moving_to_fixed),
            cost=iterate.cost,
            gradient_norm=iterate.gradient_norm,
            step_mm=iterate.step_mm,
            progress=self._done,
        )
        self.steps.append(step)
        if self._on_step is not None:
            self._on_step(step)
