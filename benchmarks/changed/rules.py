"""What is right to say of each changed patient."""

from collections.abc import Callable

import numpy as np

from liereg import Result

from .cases import Case

CLOSE_MM = 3.0  # an offset, or a worst part, that is this near the truth counts as true
DOUBT_MM = 2.0  # this far beyond its tolerance, a structure must not be called good
CONTROLS = ("unchanged", "no tumour")
OUTLINE, DENSITY, BONES = "outline_", "density_", "bones_disagree"


def error_mm(case: Case, result: Result, name: str = "target") -> float:
    """Of a structure's offset; infinite if it was not found."""
    offset = result.structures[name].offset
    return np.inf if offset is None else float(np.linalg.norm(offset - case.structures[name].offset(result.matrix)))


def wrongly_good(case: Case, result: Result) -> list[str]:
    """The structures that are called good, and lie well beyond their tolerance."""
    rows = ((result.structures[name], truth) for name, truth in case.structures.items())
    return [
        row.name
        for row, truth in rows
        if row.verdict == "good" and truth.worst_mm(result.matrix) > row.tolerance_mm + DOUBT_MM
    ]


def is_right(case: Case, result: Result) -> bool:
    """No patient here has a wrong header, so none may be called stretched."""
    return _RULES[case.kind](case, result) and not wrongly_good(case, result) and not _says(result, "stretched")


def _says(result: Result, *codes: str) -> bool:
    return any(finding.code.startswith(codes) for finding in result.findings)


def _is(result: Result, *states: str) -> bool:
    return result.structures["target"].state in states


def _quiet(_: Case, result: Result) -> bool:
    return result.verdict == "good" and not _says(result, OUTLINE, DENSITY, BONES)


def _followed(case: Case, result: Result) -> bool:
    return error_mm(case, result) <= CLOSE_MM and not _is(result, "grown", "shrunk")


def _followed_or_missed(case: Case, result: Result) -> bool:
    return _followed(case, result) or _is(result, "not_in_outline")


def _worst_is_true(case: Case, result: Result) -> bool:
    worst = result.structures["target"].worst_mm
    return worst is not None and abs(worst - case.structures["target"].worst_mm(result.matrix)) <= CLOSE_MM


def _held(case: Case, result: Result) -> bool:
    """The offset, an uncertainty that holds it, or no claim."""
    row = result.structures["target"]
    return _is(result, "not_found") or error_mm(case, result) <= max(row.uncertainty_mm or 0, CLOSE_MM)


def _unmoved(case: Case, result: Result) -> bool:
    return result.structures["target"].offset is None or error_mm(case, result) <= CLOSE_MM


_RULES: dict[str, Callable[[Case, Result], bool]] = {
    "unchanged": _quiet,
    "no tumour": _quiet,
    "moved": _held,
    "cleared": lambda _, result: _is(result, "not_in_outline"),
    "nodule 20": _followed_or_missed,
    "nodule 32": _followed_or_missed,
    "two lesions": lambda case, result: _worst_is_true(case, result) or _is(result, "not_in_outline"),
    "bent": _worst_is_true,
    "grown 38": lambda case, result: _is(result, "grown") and _unmoved(case, result),
    "grown 42": lambda case, result: _is(result, "grown") and _unmoved(case, result),
    "shrunk": lambda case, result: _is(result, "shrunk") and _unmoved(case, result),
    "prostheses": _held,
    "other leg": lambda _, result: _is(result, "outside"),
    "too high": lambda _, result: _is(result, "outside"),
    "deeper breath": lambda case, result: _followed_or_missed(case, result) and result.verdict == "check",
    "swollen": lambda _, result: _says(result, OUTLINE),
    "weight loss": lambda _, result: _says(result, OUTLINE),
    "effusion": lambda case, result: _says(result, DENSITY) and _unmoved(case, result),
    "collapse": lambda case, result: _says(result, DENSITY) and _unmoved(case, result),
    "leg turned": lambda case, result: _says(result, BONES) and _unmoved(case, result),
}
