"""Newton's method on a Lie group, kept safe by a trust region measured in millimetres of point motion.

"The paper", here and in `cost`, is Schröter, Helmke and Sauer, A Lie-Group Approach to Rigid Image Registration.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from .groups import Group
from .matrices import Array, translation

_MOST_STRETCH = 10.0  # no pose of a scan comes near it
_WORTH_A_STEP = 0.12  # of the gap to the leading cost: at a lower rate, the steps of a search would not close it


@dataclass(frozen=True, eq=False)
class Expansion:
    """A cost to second order in the chart X -> exp(X) pose, where X acts about `centre`."""

    cost: float
    gradient: Array
    hessian: Array
    centre: Array
    motion: Array  # step @ motion @ step is the mean squared distance that the points move
    rounding: float  # changes of the cost below this are noise

    def principal_axes(self) -> tuple[Array, Array]:
        """Curvatures, lowest first, and their directions in columns, each scaled to move the points by 1 mm."""
        # The ridge keeps steps finite that move no point, such as turning a line of points about itself.
        scale = np.diag(self.motion)
        whiten = np.linalg.inv(np.linalg.cholesky(self.motion + np.diag(1e-10 * scale + 1e-12 * scale.max())))
        curvatures, directions = np.linalg.eigh(whiten @ self.hessian @ whiten.T)
        return curvatures, whiten.T @ directions


class Problem(Protocol):
    group: Group

    def expand(self, pose: Array) -> Expansion: ...


@dataclass(frozen=True, eq=False)
class Iterate:
    """A pose, with the length of the step that led to it."""

    pose: Array
    cost: float
    gradient_norm: float  # the steepest slope, per millimetre of point motion
    step_mm: float


@dataclass(frozen=True, eq=False)
class Solution:
    path: list[Iterate]
    stopped: Literal["converged", "flat", "stalled", "outrun", "out of steps"]

    @property
    def pose(self) -> Array:
        return self.path[-1].pose


def minimise(
    problem: Problem,
    pose: Array,
    *,
    radius: float,
    tolerance: float,
    max_steps: int = 50,
    leading_cost: float = np.inf,
    on_iterate: Callable[[Iterate], None] = lambda iterate: None,
) -> Solution:
    """Descend from `pose` until a pure Newton step is shorter than `tolerance`.

    In a race between starts, it gives up once it gains too slowly on the `leading_cost`.
    """
    path: list[Iterate] = []

    def record(pose: Array, cost: float, slopes: Array, step_mm: float) -> None:
        path.append(Iterate(pose, float(cost), float(np.linalg.norm(slopes)), step_mm))
        on_iterate(path[-1])

    here = problem.expand(pose)
    curvatures, directions = here.principal_axes()
    slopes = here.gradient @ directions
    record(pose, here.cost, slopes, 0.0)
    largest_radius = 8 * radius
    for _ in range(max_steps):
        if not slopes.any():
            return Solution(path, "flat")
        step, is_newton = trust_region_step(slopes, curvatures, radius)
        length = float(np.linalg.norm(step))
        predicted = -(slopes + curvatures * step / 2) @ step
        if predicted < _WORTH_A_STEP * (here.cost - leading_cost):
            return Solution(path, "outrun")
        trial = stepped(problem.group, pose, directions @ step, here.centre)
        if trial is None:
            radius = length / 3
            continue
        if length < tolerance:
            if not is_newton:
                return Solution(path, "stalled")
            # So short a step needs no checking: the quadratic model gives its cost and gradient.
            record(trial, here.cost - predicted, slopes + curvatures * step, length)
            return Solution(path, "converged")
        there = problem.expand(trial)
        agreement = (here.cost - there.cost + here.rounding) / (predicted + here.rounding)
        if not agreement >= 0.25:
            radius = length / 3
        elif agreement > 0.75 and not is_newton:
            radius = min(2 * radius, largest_radius)
        if agreement > 0:
            pose, here = trial, there
            curvatures, directions = here.principal_axes()
            slopes = here.gradient @ directions
            record(pose, here.cost, slopes, length)
    return Solution(path, "out of steps")


def stepped(group: Group, pose: Array, coordinates: Array, centre: Array) -> Array | None:
    """None for a wild step. Points in one plane do not feel a stretch across it, so the trust region misses that."""
    if np.abs(group.algebra(coordinates)[:-1, :-1]).max() > 1:
        return None
    moved = translation(centre) @ group.retract(coordinates) @ translation(-centre) @ pose
    return moved if np.abs(moved[:-1, :-1]).max() < _MOST_STRETCH else None


def trust_region_step(slopes: Array, curvatures: Array, radius: float) -> tuple[Array, bool]:
    """The quadratic model's minimum within `radius`, along its principal axes, and whether it is Newton's step.

    The damping is found as by Moré and Sorensen (SIAM J. Sci. Stat. Comput. 4, 1983).
    """
    if curvatures[0] > 0 and np.linalg.norm(slopes / curvatures) <= radius:
        return -slopes / curvatures, True
    # Damp the curvatures until the step fits. From below, Newton's iteration on 1 / length rises to the root.
    damping = max(0.0, -curvatures[0]) + 1e-6 * np.linalg.norm(slopes) / radius
    for _ in range(30):
        step = -slopes / (curvatures + damping)
        length = np.linalg.norm(step)
        if length <= 1.001 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step**2 / (curvatures + damping)).sum()
    return step, False
