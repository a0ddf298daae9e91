"""Scans that no rigid motion lays on each other: a header has mirrored or stretched one of them."""

import numpy as np

from ..lie.matrices import Array
from ..matching.fit import Fit
from .findings import Finding

_AXES = ("left_right", "front_back", "head_feet")
_ALONG_AXIS = 0.85  # a cosine; the direction of a shear lies 45 degrees from two axes


def judge_headers(fit: Fit) -> list[Finding]:
    findings, level = [], fit.level
    if fit.mirrored_pose is not None:
        linear = fit.mirrored_pose[:-1, :-1]
        is_plain = np.trace(linear) > len(linear) - 2.5  # a mirror with no half turn besides
        reversed_axis = np.linalg.svd(linear + np.eye(len(linear)))[2][-1]
        findings.append(Finding("mirrored" + _axis(reversed_axis * is_plain), "failed"))
    if fit.stretch is not None:
        factor, direction = fit.stretch
        percent = 100 * (factor if level.pair.sampled_is_fixed else 1 / factor)
        findings.append(Finding("stretched" + _axis(direction), "check", {"percent": percent}))
    return findings


def _axis(direction: Array) -> str:
    """The ending of a code, if the direction is along one of the patient's axes."""
    along = np.abs(direction)
    return f"_{_AXES[along.argmax()]}" if len(along) == 3 and along.max() > _ALONG_AXIS else ""
