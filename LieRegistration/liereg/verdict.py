"""From evidence to a verdict, with reasons that tell a clinician what to look at."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .evidence import Evidence
from .result import Verdict

_SEVERITY: tuple[Verdict, ...] = ("good", "check", "failed")


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    reason: str


def worst(findings: Iterable[Finding]) -> tuple[Verdict, tuple[str, ...]]:
    ordered = sorted(findings, key=lambda finding: -_SEVERITY.index(finding.verdict))
    return ordered[0].verdict, tuple(finding.reason for finding in ordered)


def judge(evidence: Evidence | None, group: str) -> list[Finding]:
    if evidence is None:
        return [
            Finding("failed", "The images do not overlap at this pose. Use the automatic start, or move them closer.")
        ]
    return list(_doubts(evidence, group)) or [Finding("good", "The match is clear.")]


def _doubts(evidence: Evidence, group: str) -> Iterator[Finding]:
    if evidence.rival_share > 0.75:
        yield Finding("check", "Another position fits almost as well.")
