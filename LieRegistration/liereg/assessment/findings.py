"""A finding is a note that bears on the verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from ..messages import Note, Translate
from .sentences import SCOPES, SENTENCES, in_words

Verdict = Literal["good", "check", "failed"]
_SEVERITY: tuple[Verdict, ...] = ("good", "check", "failed")


@dataclass(frozen=True, init=False)
class Finding(Note):
    verdict: Verdict = "good"
    scope: str = ""  # "region" or "whole_image", if both were matched
    sentences = SENTENCES

    def __init__(self, code: str, verdict: Verdict, figures: dict[str, Any] | None = None, scope: str = "") -> None:
        vars(self).update(code=code, verdict=verdict, figures=figures or {}, scope=scope)

    def sentence(self, translate: Translate = str) -> str:
        text = translate(self.sentences[self.code]).format(**in_words(self.figures, translate))
        return translate(SCOPES[self.scope]).format(sentence=text) if self.scope else text


def gravest_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: -_SEVERITY.index(finding.verdict)))


def within(scope: str, findings: Iterable[Finding]) -> list[Finding]:
    return [replace(finding, scope=scope) for finding in findings]
