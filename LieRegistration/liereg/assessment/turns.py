"""Turns that a couch cannot make, or should not."""

import numpy as np

from ..lie.groups import turn_degrees
from ..lie.matrices import Array, apply, invert
from ..matching.fit import Fit
from .findings import Finding, Verdict

_REGION_TURN_DEGREES = 3.0
_HALF_TURN_DEGREES = 135.0
_HOPELESS_DEGREES = 45.0  # left uncorrected; the scans then do not lie on each other at all


def judge_turns(fit: Fit, tilt_tolerance: float) -> list[Finding]:
    findings = []
    free = fit.level.pair.converted(fit.free_pose)
    degrees = turn_degrees(free, np.eye(len(free)))
    if degrees > _HALF_TURN_DEGREES:
        # The pose may well be right, so this is a remark and no doubt.
        findings.append(Finding("half_turn", "good", {"degrees": degrees}))
    if fit.leaves_turns_out:
        findings.append(_remaining(_remaining_turn(fit), tilt_tolerance))
    return findings


def judge_region_turn(degrees: float) -> list[Finding]:
    """A small region holds its shift firmly and its turn loosely, but the couch would turn the whole patient."""
    return [Finding("region_turned", "check", {"degrees": degrees})] if degrees > _REGION_TURN_DEGREES else []


def judge_tilt(code: str, whole: Fit, points: Array, tolerance_mm: float) -> list[Finding]:
    """Once the centre of these points is in place, the turn that the whole image has left still displaces the rest."""
    if not whole.leaves_turns_out or not len(points):
        return []
    arms = points - points.mean(axis=0)
    reach = float(np.linalg.norm(apply(_remaining_turn(whole), arms) - arms, axis=1).max())
    return [Finding(code, "check", {"edge_mm": reach, "tolerance_mm": tolerance_mm})] if reach > tolerance_mm else []


def _remaining_turn(fit: Fit) -> Array:
    """In the fixed image's space, about its origin."""
    converted = fit.level.pair.converted
    turn = converted(fit.free_pose) @ invert(converted(fit.pose))
    turn[:-1, -1] = 0
    return turn


def _remaining(turn: Array, tolerance: float) -> Finding:
    whole = turn_degrees(turn, np.eye(len(turn)))
    if len(turn) == 3:
        code, figures = "remaining_turn", {"degrees": whole}
    else:
        # Without signs, which depend on how the patient lies: about the left, long and vertical axes.
        axis = np.abs(np.linalg.svd(turn[:3, :3] - np.eye(3))[2][-1])
        pitch, yaw, roll = (whole * axis).tolist()
        code, figures = "remaining_tilt", {"pitch_degrees": pitch, "roll_degrees": roll, "yaw_degrees": yaw}
    if max(figures.values()) <= tolerance:
        return Finding(f"tolerated_{code}", "good", figures)
    verdict: Verdict = "failed" if whole > max(_HOPELESS_DEGREES, tolerance) else "check"
    return Finding(code, verdict, figures | {"tolerance_degrees": tolerance})
