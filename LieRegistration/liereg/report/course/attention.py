"""Which fractions of a course to look at first, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...messages import Words
from ...treatment import wording
from ...treatment.couch import UNITS
from ...treatment.outcome import Outcome, Skipped
from ..markup import label

# A larger difference from the clinic's match is pointed out. Two sound matches of one scan differ by less.
ONLINE_MM = 3.0
ONLINE_DEGREES = 2.0
_UNUSABLE = "This scan could not be read or matched. The CSV file says why."
_NO_POSE, _FAILED, _MIX_UP, _STRUCTURE, _VERDICT, _ONLINE, _COUCH = range(7)  # the most urgent first


class Concern(NamedTuple):
    rank: int
    size: float  # orders concerns of one rank
    sentence: str


def look_first(rows: Sequence[Outcome | Skipped], words: Words, identifiers: bool) -> dict[int, list[str]]:
    """Sentences by the row's index, the most urgent scan first. Unremarkable ones are absent."""
    found = {number: _concerns(row, words, identifiers) for number, row in enumerate(rows)}
    urgency = {number: (each[0].rank, -each[0].size) for number, each in found.items() if each}
    return {number: [each.sentence for each in found[number]] for number in sorted(urgency, key=urgency.__getitem__)}


def _concerns(row: Outcome | Skipped, words: Words, identifiers: bool) -> list[Concern]:
    if isinstance(row, Skipped):
        is_private = row.note.figures and not identifiers  # an error's own text may name a file or the patient
        return [Concern(_NO_POSE, 0, _UNUSABLE if is_private else words(row.note))]
    if row.result and row.verdict == "failed":
        return [Concern(_FAILED, 0, " ".join(["The match failed.", *row.result.reasons[:1]]))]
    mix_ups = [note for note in row.notes if note.code == "different_patients" or note in row.doubts]
    concerns = [Concern(_MIX_UP, 0, words(note)) for note in mix_ups]
    if row.judged and row.verdict == "check":
        amiss = [each for each in row.structures.values() if each.state not in ("in_place", "uncertain")]
        furthest = max((each.worst_mm or np.inf for each in amiss), default=0.0)
        reasons = [finding.sentence() for finding in row.judged.findings if finding.verdict != "good"]
        concerns += [Concern(_STRUCTURE if amiss else _VERDICT, furthest, " ".join(reasons or row.judged.reasons))]
    left = {label(name): each.worst_mm or 0 for name, each in row.online_structures.items() if each.state == "moved"}
    if left:
        listed = ", ".join(f"{name} {mm:.1f} mm" for name, mm in left.items())
        concerns += [Concern(_ONLINE, max(left.values()), f"The clinic's match leaves over tolerance: {listed}.")]
    if (apart := row.online_difference) and (apart.distance_mm > ONLINE_MM or apart.degrees > ONLINE_DEGREES):
        sentence = f"The clinic's match differs by {apart.distance_mm:.1f} mm and {apart.degrees:.1f} degrees."
        concerns += [Concern(_ONLINE, apart.distance_mm, sentence)]
    if over := {name: getattr(row.couch, name) for name in row.over_tolerance}:
        listed = ", ".join(f"{name} {wording.number(value)} {UNITS[name]}" for name, value in over.items())
        concerns += [Concern(_COUCH, max(map(abs, over.values())), f"Over the couch tolerance: {listed}.")]
    return concerns
