"""From evidence to a verdict, with reasons that tell a clinician what to look at."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .evidence import Evidence
from .result import Verdict

_SEVERITY: tuple[Verdict, ...] = ("good", "check", "failed")
_CLOSE_RIVAL, _EQUAL_RIVAL, _BETTER_RIVAL = 0.7, 0.8, 1.15  # shares of the pose's own score
_SMALL_OVERLAP, _NO_OVERLAP = 0.3, 0.1
_DISAGREEMENT_MM = 1.0  # or the finest spacing, if that is less
_REGION_TURN_DEGREES = 3.0
_LOST_MM = 10.0
_UNDETERMINED = 0.015  # of the greatest curvature


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    reason: str


def worst(findings: Iterable[Finding]) -> tuple[Verdict, tuple[str, ...]]:
    """The gravest verdict, and all reasons with the gravest first."""
    ordered = sorted(findings, key=lambda finding: -_SEVERITY.index(finding.verdict))
    return ordered[0].verdict, tuple(finding.reason for finding in ordered)


def labelled(label: str, findings: Iterable[Finding]) -> list[Finding]:
    return [Finding(finding.verdict, f"{label}: {finding.reason}") for finding in findings]


def judge(evidence: Evidence | None, group: str, in_region: bool = False) -> list[Finding]:
    if evidence is None:
        reason = "The images do not overlap at this pose. Use the automatic start, or move them together by hand."
        return [Finding("failed", reason)]
    passed = (
        "No other position fits nearly as well, and independent halves of the image agree within "
        f"{max(evidence.halves_mm, 0.1):.1f} mm. Organs can move against the bones: confirm the target in the overlay."
    )
    return list(_doubts(evidence, group, in_region)) or [Finding("good", passed)]


def judge_region_turn(degrees: float) -> list[Finding]:
    """A small region holds its shift firmly and its turn loosely, but the couch would turn the whole patient."""
    reason = (
        f"This match is turned by {degrees:.0f} degrees against the whole image's. "
        "Look at the anatomy outside the region before turning the couch."
    )
    return [Finding("check", reason)] if degrees > _REGION_TURN_DEGREES else []


def _doubts(evidence: Evidence, group: str, in_region: bool) -> Iterator[Finding]:
    limit_mm = min(_DISAGREEMENT_MM, evidence.spacing_mm)
    parts_disagree = evidence.halves_mm > limit_mm
    is_weak = evidence.similarity < evidence.chance_similarity  # a backstop: high similarity proves nothing
    # In a region a close rival is a neighbouring structure. The whole image has already answered whose scan this is.
    is_anyones = not in_region and evidence.distant_rival_share > _EQUAL_RIVAL and (parts_disagree or is_weak)
    undetermined = evidence.weakest_share < _UNDETERMINED

    if evidence.rival_share > _BETTER_RIVAL:
        yield Finding(
            "failed",
            f"A clearly better match lies {evidence.rival_mm:.0f} mm from this one. "
            "Register again with the automatic start and metric, and compare.",
        )
    elif is_anyones or evidence.similarity < evidence.chance_similarity / 2:
        yield Finding(
            "failed",
            "No position fits clearly better than others. Check that both scans show the same patient and body part, "
            "or place the image by hand and refine.",
        )
    elif evidence.rival_share > _CLOSE_RIVAL:
        advice = "Count the vertebrae, and check left against right and head against feet."
        if in_region:
            advice = "Check that the intended structure is matched, and not a neighbour."
        yield Finding("check", f"Another position, {evidence.rival_mm:.0f} mm away, fits almost as well. {advice}")
    if is_weak:
        yield Finding(
            "check",
            "Little of the fine detail agrees, no more than unrelated anatomy can. Compare outlines closely.",
        )
    if evidence.overlap < _SMALL_OVERLAP:
        yield Finding(
            "failed" if evidence.overlap < _NO_OVERLAP else "check",
            f"Only {evidence.overlap:.0%} of the smaller scan or region lies within the other scan. "
            "Check that they show the same anatomy there.",
        )
    if undetermined:
        motion = "a turn, as with the roll of a cylinder" if evidence.weakest_turn > 0.5 else "a shift in one direction"
        yield Finding("check", f"The images barely determine {motion}. Check it on a landmark in all three planes.")
    elif parts_disagree:
        yield Finding(
            "check",
            f"Independent halves of the image disagree by about {evidence.halves_mm:.1f} mm. The anatomy may have "
            "changed: look at the target and at the bones, or match on a smaller or firmer region.",
        )
    if evidence.second_opinion_mm > limit_mm:
        if group in ("4DOF", "translation"):
            advice = (
                "with all rotations free. Check whether the remaining tilt is acceptable, or reposition the patient."
            )
        else:
            advice = "with the default method, metric and levels. Compare the two in the overlay."
        lost = evidence.second_opinion_mm > _LOST_MM and group in ("SE", "SA")
        yield Finding("failed" if lost else "check", f"The match moves by {evidence.second_opinion_mm:.1f} mm {advice}")
    if not evidence.converged:
        yield Finding("check", "The pose had not settled when the refinement ended. Look at edges in all three planes.")
