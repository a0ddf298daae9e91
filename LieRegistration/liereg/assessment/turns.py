"""Turns that a couch cannot make, or should not."""

import numpy as np

from ..lie.groups import nearest_rotation, turn_degrees
from ..lie.matrices import Array, invert, rotation_vector
from ..matching.coarse_to_fine import DOUBTFUL_TURN_DEGREES
from ..matching.fit import Fit
from .findings import Finding, Verdict

_HALF_TURN_DEGREES = 135.0
_HOPELESS_DEGREES = 45.0  # left uncorrected; the scans then do not lie on each other at all


def judge_half_turn(fit: Fit) -> list[Finding]:
    """The pose may well be right, so this is a remark and no doubt."""
    degrees = turn_degrees(fit.free_pose, np.eye(len(fit.pose)))
    return [Finding("half_turn", "good", {"degrees": degrees})] if degrees > _HALF_TURN_DEGREES else []


def judge_region_turn(degrees: float) -> list[Finding]:
    """A small region holds its shift firmly and its turn loosely, but the couch would turn the whole patient."""
    return [Finding("region_turned", "check", {"degrees": degrees})] if degrees > DOUBTFUL_TURN_DEGREES else []


def turn_between(pose: Array, other: Array) -> Array:
    """In the fixed image's axes."""
    return nearest_rotation((pose @ invert(other))[:-1, :-1])


def judge_tilt(code: str, turn: Array, points: Array, tolerance_mm: float) -> list[Finding]:
    """Once the centre of these points is in place, the turn that is left still displaces the rest."""
    arms = points - points.mean(axis=0) if len(points) else points
    reach = float(np.linalg.norm(arms @ turn.T - arms, axis=1).max(initial=0))
    return [Finding(code, "check", {"edge_mm": reach, "tolerance_mm": tolerance_mm})] if reach > tolerance_mm else []


def judge_remaining_turn(turn: Array, tolerance_degrees: float, is_planar: bool) -> Finding:
    vector = np.degrees([np.arctan2(turn[1, 0], turn[0, 0])]) if len(turn) == 2 else rotation_vector(turn)
    whole = float(np.linalg.norm(vector))
    if is_planar:
        code, figures = "remaining_turn", {"degrees": whole}
    else:
        # Without signs, which depend on how the patient lies: about the left, vertical and long axes.
        pitch, yaw, roll = np.abs(vector).tolist()
        code, figures = "remaining_tilt", {"pitch_degrees": pitch, "roll_degrees": roll, "yaw_degrees": yaw}
    if max(figures.values()) <= tolerance_degrees + 1e-6:
        return Finding(f"tolerated_{code}", "good", figures)
    verdict: Verdict = "failed" if whole > max(_HOPELESS_DEGREES, tolerance_degrees) else "check"
    return Finding(code, verdict, figures | {"tolerance_degrees": tolerance_degrees})
