"""The pose that keeps every structure within its tolerance and otherwise favours the target: a penalty method."""

from dataclasses import dataclass

import numpy as np

from ..lie.groups import Group, group_named
from ..lie.matrices import Array, invert
from ..lie.newton import Expansion, minimise
from ..options import Tolerances
from .measurement import Measurement

_PENALTIES = (30.0, 3e3, 3e5)  # of an excess over a tolerance, against the target's own offset; each round is stricter
_SPARE_MM = 0.02  # kept clear of each tolerance, which a penalty alone would overstep
# The turn against the bones is judged as the motion of three arms. At this length, a degree costs as much as 4 mm at
# the target, so the patient is turned only where a shift will not do.
_ARM_MM = 300.0


@dataclass(eq=False)
class _Misses:
    """The cost is the sum of weight * (distance - allowed)^2, over the pairs that lie further apart than allowed."""

    group: Group
    centre: Array
    today: Array  # homogeneous rows in the moving scan; those that end in 0 are directions
    planned: Array
    allowed_mm: Array
    weights: Array

    def excess(self, pose: Array) -> Array:
        return (np.linalg.norm(self.today @ pose[:3].T - self.planned, axis=1) - self.allowed_mm).clip(0)

    def expand(self, pose: Array) -> Expansion:
        placed, excess = self.today @ pose.T, self.excess(pose)
        misses = placed[:, :3] - self.planned
        placed[:, :3] -= placed[:, 3:] * self.centre
        velocities = (placed @ self.group.basis[:, :3].reshape(-1, 4).T).reshape(len(placed), -1, 3)
        motion = np.tensordot(velocities, velocities, ((0, 2), (0, 2))) / len(placed)
        active = excess > 0
        placed, misses, velocities, weights = (each[active] for each in (placed, misses, velocities, self.weights))
        distances = np.linalg.norm(misses, axis=1)
        share = excess[active] / distances  # of the miss that counts
        pull, along = (2 * weights * share)[:, None] * misses, np.einsum("pai,pi->pa", velocities, misses)
        hessian = np.tensordot(velocities * (2 * weights * share)[:, None, None], velocities, ((0, 2), (0, 2)))
        hessian += (along.T * (2 * weights * (1 - share) / distances**2)) @ along
        hessian += np.einsum("abij,ij->ab", self.group.anticommutators[:, :, :3], pull.T @ placed)
        cost = float(self.weights @ excess**2)
        return Expansion(cost, np.einsum("pai,pi->a", velocities, pull), hessian, self.centre, motion, 1e-12 * cost)


def compromise(measurement: Measurement, tolerances: Tolerances, group: Group) -> Array:
    """Without a target, it favours the anatomy.

    Where the tolerances conflict, the structures share the excess, and the patient is not turned to lessen it.
    """
    pose, excess_mm = _least_excess(measurement, tolerances, group)
    return pose if excess_mm <= _SPARE_MM else _least_excess(measurement, tolerances, group_named("translation", 3))[0]


def _least_excess(measurement: Measurement, tolerances: Tolerances, group: Group) -> tuple[Array, float]:
    favoured = measurement.target or measurement.anatomy
    arms = _ARM_MM * np.eye(3)
    # Each term: planned points, the same today, their homogeneous coordinate, and the tolerance. None is a preference.
    terms = [
        (arms, arms, 0.0, limit) for limit in (None, _ARM_MM * np.sin(np.radians(min(tolerances.tilt_degrees, 90))))
    ]
    for track in (measurement.anatomy, *measurement.watched, *filter(None, [measurement.target])):
        if track.points is not None and track.offsets is not None:
            limits = [tolerances.of(track.name), *[None] * (track is favoured)]
            terms += [(track.points, track.points + track.offsets, 1.0, limit) for limit in limits]
    planned = np.vstack([term[0] for term in terms])
    today = np.vstack([np.column_stack([rows, np.full(len(rows), last)]) for _, rows, last, _ in terms])
    owner = np.repeat(np.arange(len(terms)), [len(term[0]) for term in terms])
    limits_mm = np.array([term[3] for term in terms], float)[owner]
    today, is_limit = today @ invert(measurement.matrix).T, np.isfinite(limits_mm)
    allowed = np.where(is_limit, limits_mm - _SPARE_MM, 0).clip(0)

    pose, counted = measurement.anatomy_matrix, np.ones(len(owner), bool)
    for penalty in (*_PENALTIES, _PENALTIES[-1]):
        # A structure has the same say however many of its points lie off.
        weights = np.where(is_limit, penalty, 1) / np.bincount(owner, counted).clip(1)[owner]
        problem = _Misses(group, favoured.centre, today, planned, allowed, weights)
        pose = minimise(problem, pose, radius=5.0, tolerance=1e-3, max_steps=20).pose
        counted = ~is_limit | (problem.excess(pose) > 0)
    return pose, float(problem.excess(pose)[is_limit].max())
