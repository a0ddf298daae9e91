"""Scans that no rigid motion lays on each other: mirrored, stretched, or with two bodies that have moved apart."""

import numpy as np

from ..lie.matrices import Array
from ..matching.distortion import stretch_of
from ..matching.fit import Fit
from .findings import Finding

_AXES = ("left_right", "front_back", "head_feet")


def judge_shape(fit: Fit) -> list[Finding]:
    findings, level = [], fit.level
    if fit.mirrored_pose is not None:
        linear = fit.mirrored_pose[:-1, :-1]
        is_plain = np.trace(linear) > len(linear) - 2.5  # a mirror with no half turn besides
        reversed_axis = np.linalg.svd(linear + np.eye(len(linear)))[2][-1]
        findings.append(Finding("mirrored" + _axis(reversed_axis * is_plain), "failed"))
    if fit.stretched_pose is not None and (stretch := stretch_of(level, fit.stretched_pose, fit.group)):
        factor, direction = stretch
        percent = 100 * (factor if level.pair.sampled_is_fixed else 1 / factor)
        findings.append(Finding("stretched" + _axis(direction), "check", {"percent": percent}))
    if fit.follows_skeleton:
        findings.append(Finding("soft_tissue_moved", "check", {"rival_mm": level.distance(fit.pose, fit.judged_pose)}))
    return findings


def _axis(direction: Array) -> str:
    """The ending of a code, if the direction is along one of the patient's axes."""
    along = np.abs(direction)
    return f"_{_AXES[along.argmax()]}" if len(along) == 3 and along.max() > 0.85 else ""
