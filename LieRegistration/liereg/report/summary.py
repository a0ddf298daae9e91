"""What a report says first: the verdict, the couch shifts, the markers and the table of structures."""

from html import escape

import numpy as np

from ..assessment.sentences import offset_words
from ..treatment import wording
from ..treatment.couch import UNITS, CouchShift
from ..treatment.outcome import Outcome
from .markup import bullets, figure, label, line, pairs, small, swatch, table, tag
from .sheet import Sheet

STYLE = """
.shift tr { white-space: nowrap } .shift small { display: block; line-height: 1 } .shift tbody tr { color: #535c6b }
.led tbody tr:first-child { color: inherit; font-size: 1.08em; font-weight: bold; background: #eef0f4 }
.shift tbody th { font-weight: inherit } .structures tbody tr > :not(.lies) { white-space: nowrap }
.state { color: var(--ink); font-weight: bold }
"""
_BY_HAND = "This pose was set by hand or taken from a file. The verdict and the table are for this pose."
_STATES = {"outside": "outside the scan", "not_in_outline": "not in its outline"}
_COMPROMISE = "This pose is a compromise between the structures."
_TABLE = "Where each lies under this pose, against the plan, in mm. The ± is meant to hold the error 95 times in 100."


def opening(sheet: Sheet) -> list[str]:
    parts = [_verdict(sheet.outcome), *(["<h2>Notes</h2>", bullets(sheet.notes)] if sheet.notes else [])]
    parts += ["<h2>Couch shift</h2>", _couch(sheet)]
    if online := sheet.outcome.online_difference:
        place = "the isocentre" if online.at_isocentre else "the moving scan's centre"
        apart = f"{online.distance_mm:.1f} mm at {place}, and {online.degrees:.1f} degrees"
        parts += [tag("p", f"This pose differs from the clinic's own match by {apart}.")]
    return parts


def markers(sheet: Sheet) -> list[str]:
    result = sheet.outcome.result
    if not (result and result.markers):
        return []
    residuals = result.markers.residuals_mm
    paired = f"{result.markers.paired} of {len(residuals)} paired."
    listed = {
        f"{number} at {wording.point(point, 0)}:": "not paired" if np.isnan(residual) else f"{residual:.1f} mm"
        for number, (point, residual) in enumerate(zip(result.markers.planned, residuals, strict=True), 1)
    }
    explained = f"{paired} Each is given with its planned place in LPS mm, and its residual after the markers' match."
    return ["<h2>Markers</h2>", tag("p", explained), pairs(listed)]


def structures(sheet: Sheet) -> list[str]:
    """The table, under the pose on show and, beside it, under the clinic's."""
    online, colours = sheet.outcome.online_structures, {c.structure.name: c.colour for c in sheet.marks.contours}
    rows = []
    for name, row in sheet.outcome.structures.items():
        key = swatch(line(colours[name])) if name in colours else ""
        state = _STATES.get(row.state, row.state.replace("_", " "))
        lies = distance = ""
        if row.offset is not None:
            lies, distance = offset_words(row.offset), f"{np.linalg.norm(row.offset):.1f} ± {row.uncertainty_mm:.1f}"
        cells = [f"<th>{key}{escape(label(name))}</th>", tag("td", state, f"text state {row.verdict}")]
        cells += [tag("td", lies, "text lies"), tag("td", distance), figure(row.worst_mm, row.tolerance_mm)]
        cells += [tag("td", f"{row.tolerance_mm:g}")]
        cells += [figure(online[name].worst_mm, row.tolerance_mm)] if online else []
        rows += [[*cells, tag("td", wording.point(row.centre, 0))]]
    heads = [tag("th", head, "text") for head in ("", "State", "Lies")]
    figures = ("Distance", "Worst part", "Tolerance", *(["Worst, clinic's match"] if online else ()), "Planned at, LPS")
    listed = table("numbers structures", rows, [[*heads, *(tag("th", head) for head in figures)]])
    return ["<h2>Structures</h2>", listed, small(_TABLE)] if rows else []


def _verdict(outcome: Outcome) -> str:
    result = outcome.judged
    if outcome.result is None:
        return '<div class="verdict"><b>No verdict.</b> This pose was given by hand or by a file.</div>'
    if result is None:
        changed = f"The pose was changed after the registration, whose own verdict was {outcome.result.verdict}."
        return f'<div class="verdict"><b>The verdict no longer applies.</b> {tag("span", changed)}</div>'
    origin = tag("span", _BY_HAND if outcome.by_hand else _COMPROMISE if outcome.align == "compromise" else "")
    reasons = bullets(outcome.reasons)
    return f'<div class="verdict {outcome.verdict}"><b>Verdict: {outcome.verdict}</b> {origin}{reasons}</div>'


def _couch(sheet: Sheet) -> str:
    """The shift to act on comes first and stands out. If there is none, the reason does."""
    outcome, protocol = sheet.outcome, sheet.outcome.protocol
    followed = None if isinstance(sheet.couch, str) else outcome.align
    rows = []
    for name, shift in outcome.couches.items():
        if name != followed and outcome.judged:
            remark = f"not followed; would be {outcome.judged.aligned_to(name).verdict}"
            rows += [_shift(outcome, f"To the {outcome.named(name)}", remark, shift)]
    if not isinstance(sheet.couch, str):
        title, remark = (f"To the {outcome.named(followed)}", "followed") if followed else ("Correction", "")
        rows.insert(0, _shift(outcome, title, remark, sheet.couch))
    reason = tag("p", sheet.couch) if isinstance(sheet.couch, str) else ""
    limits = ((protocol.tolerance_mm, "mm"), (protocol.tolerance_degrees, "degrees"))
    tolerance = ", ".join(f"{limit:g} {unit}" for limit, unit in limits if limit is not None) or "none set"
    heads = [tag("th", name.capitalize()) for name in ("", *UNITS)]
    figures = table("numbers shift" if reason else "numbers shift led", rows, [heads])
    figures += small(f"{outcome.convention} Tolerance: {tolerance}.") + pairs(sheet.couch_inputs)
    return reason + figures if rows else reason


def _shift(outcome: Outcome, title: str, remark: str, shift: CouchShift) -> list[str]:
    over = shift.exceeding(outcome.protocol.tolerance_mm, outcome.protocol.tolerance_degrees)
    cells = [f"<th>{title} <small>{remark}</small></th>"]
    for name, unit in UNITS.items():
        cell = '<td class="over">{} <small>over tolerance</small></td>' if name in over else "<td>{}</td>"
        cells += [cell.format(f"{wording.number(getattr(shift, name))} {unit}")]
    return cells
