"""The target after a match: where it lies, how sure that is, and what it means for the verdict."""

from dataclasses import dataclass

import numpy as np

from ..lie.matrices import Array, apply, invert, translation
from .findings import Finding
from .motion.locate import Location

_DOUBT_MM = 2.0  # beyond the tolerance: what the uncertainty must rule out for a target to count as in place


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """`offset`, `uncertainty_mm` and `matrix` are None if it was not found."""

    centre: Array  # where it was planned; LPS mm in the fixed image
    tolerance_mm: float
    offset: Array | None = None  # where it lies after the anatomy's match, less where it was planned
    uncertainty_mm: float | None = None  # holds the offset's error 95 times in 100
    matrix: Array | None = None  # the anatomy's match, shifted so that the target lies as planned


def measured_target(centre: Array, tolerance_mm: float, location: Location | None, anatomy: Array) -> Target:
    if location is None:
        return Target(centre=centre, tolerance_mm=tolerance_mm)
    return Target(
        centre=centre,
        tolerance_mm=tolerance_mm,
        offset=location.offset,
        uncertainty_mm=location.uncertainty_mm,
        matrix=translation(-location.offset) @ anatomy,
    )


def judge_target(target: Target, bones: Array | None = None) -> Finding:
    """For the anatomy's pose; or, given the pose that matches the `bones`, for the one that follows the target."""
    if target.offset is None or target.uncertainty_mm is None or target.matrix is None:
        return Finding("target_not_found", "check")
    distance, stays = float(np.linalg.norm(target.offset)), bones is None
    offset = target.offset if bones is None else apply(target.matrix @ invert(bones), target.centre) - target.centre
    figures = {"offset": offset.tolist(), "uncertainty_mm": target.uncertainty_mm, "tolerance_mm": target.tolerance_mm}
    if distance > target.tolerance_mm:
        return Finding("target_moved" if stays else "target_followed_far", "check", figures)
    if distance + target.uncertainty_mm > target.tolerance_mm + _DOUBT_MM:
        return Finding("target_uncertain" if stays else "target_followed_unsurely", "check", figures)
    return Finding("target_in_place" if stays else "target_followed", "good", figures)
