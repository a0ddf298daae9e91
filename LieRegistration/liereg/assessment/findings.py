"""A finding is a stable code with its figures. Programs read the code; people get a sentence."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Verdict = Literal["good", "check", "failed"]
_SEVERITY: tuple[Verdict, ...] = ("good", "check", "failed")


@dataclass(frozen=True)
class Finding:
    code: str
    verdict: Verdict
    figures: dict[str, Any] = field(default_factory=dict)  # plain numbers, or lists of them
    scope: str = ""  # "region" or "whole_image", if both were matched


def gravest_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: -_SEVERITY.index(finding.verdict)))


def within(scope: str, findings: Iterable[Finding]) -> list[Finding]:
    return [replace(finding, scope=scope) for finding in findings]
