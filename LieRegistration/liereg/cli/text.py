"""Outcomes in words, with the remedies that name an option."""

import textwrap

from ..treatment import wording
from ..treatment.couch import UNITS
from ..treatment.notes import Note, sentence
from ..treatment.outcome import Outcome

_REMEDIES = {
    "plan_isocentre_unknown": "give --plan-isocentre, or an RTPLAN with --plan",
    "cbct_isocentre_unknown": "give --cbct-isocentre, or an RTSTRUCT with --cbct-rtstruct",
    "plan_isocentre_unclear": "--couch says why",
    "cbct_isocentre_unclear": "--couch says why",
    "position_unknown": "give --position",
    "positions_differ": "give the treatment --position",
}


def words(note: Note) -> str:
    text = sentence(note)
    return f"{text.removesuffix('.')}: {_REMEDIES[note.code]}." if note.code in _REMEDIES else text


def as_text(outcome: Outcome) -> str:
    result = outcome.result
    lines = ["No verdict: the pose was not refined."]
    if result:
        how = f"{result.group}, {result.method}, {result.metric}, {result.seconds:.2f} s"
        lines = [f"Verdict: {result.verdict} ({how})"]
        lines += [f"  {reason}" for reason in (*result.reasons, wording.region_shift(result)) if reason]
    lines += [f"Note: {words(note)}" for note in outcome.notes]
    lines += [f"Pose at the moving scan's centre: {wording.pose(outcome.matrix, outcome.moving.centre)}"]
    lines += [f"Matrix ({wording.MATRIX_DIRECTION}):", *wording.matrix_lines(outcome.matrix)]
    lines += _couch_lines(outcome) if outcome.couch else [" ".join(map(words, outcome.no_couch))]
    return "\n".join(lines + [f"Wrote {path}" for path in outcome.written])


def _couch_lines(outcome: Outcome) -> list[str]:
    lines = ["Couch shift:"]
    for name, unit in UNITS.items():
        flag = "  OVER TOLERANCE" if name in outcome.over_tolerance else ""
        lines += [f"  {name:<13}{wording.number(getattr(outcome.couch, name)):>8} {unit}{flag}"]
    lines += [f"  {label}: {value}" for label, value in outcome.setup.described().items()]
    return [*lines, textwrap.indent(textwrap.fill(outcome.convention, 98), "  ")]
