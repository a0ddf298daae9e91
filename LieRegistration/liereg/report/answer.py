"""What a report says first: the verdict, the couch shifts, the target and the markers."""

import numpy as np

from ..assessment.sentences import offset_words
from ..treatment import wording
from ..treatment.couch import UNITS, CouchShift
from .markup import bullets, pairs, small, table, tag
from .sheet import Sheet

STYLE = """
.shift tr { white-space: nowrap } .shift small { display: block; line-height: 1 } .shift tbody tr { color: #535c6b }
.led tbody tr:first-child { color: inherit; font-size: 1.08em; font-weight: bold; background: #eef0f4 }
.shift tbody th { font-weight: inherit }
"""


def opening(sheet: Sheet) -> list[str]:
    parts = [_verdict(sheet), *(["<h2>Notes</h2>", bullets(sheet.notes)] if sheet.notes else [])]
    parts += ["<h2>Couch shift</h2>", _couch(sheet)]
    if online := sheet.outcome.online_difference:
        place = "the isocentre" if online.at_isocentre else "the moving scan's centre"
        apart = f"{online.distance_mm:.1f} mm at {place}, and {online.degrees:.1f} degrees"
        parts += [tag("p", f"This pose differs from the clinic's own match by {apart}.")]
    return parts


def target(sheet: Sheet) -> list[str]:
    """The markers come first, since the target's pictures follow."""
    result, parts = sheet.current, []
    if result and result.markers:
        residuals = result.markers.residuals_mm
        paired = f"{result.markers.paired} of {len(residuals)} paired."
        listed = {
            f"{number} at {wording.point(point, 0)}:": "not paired" if np.isnan(residual) else f"{residual:.1f} mm"
            for number, (point, residual) in enumerate(zip(result.markers.planned, residuals, strict=True), 1)
        }
        explained = f"{paired} Each is given with its planned place in LPS mm, and its residual after the match."
        parts += ["<h2>Markers</h2>", tag("p", explained), pairs(listed)]
    if found := sheet.outcome.target:
        places = {"Planned centre": found.centre, "Offset": found.offset}
        listed = {label: f"{wording.point(at, 1)} mm, LPS" for label, at in places.items() if at is not None}
        if found.offset is None or found.uncertainty_mm is None:
            said = tag("b", "Not found.", "over")
        else:
            distance = float(np.linalg.norm(found.offset))
            words = tag("b", offset_words(found.offset), "over" if distance > found.tolerance_mm else "")
            said = (
                f"After the match of the {sheet.outcome.named('anatomy')} it lies {words}: {distance:.1f} ± "
                f"{found.uncertainty_mm:.1f} mm (95%) from its planned place, with a tolerance of "
                f"{found.tolerance_mm:g} mm."
            )
        parts += ["<h2>Target</h2>", f"<p>{said if result else 'Measured before the pose was changed. ' + said}</p>"]
        parts += [pairs(listed)]
    return parts


def _verdict(sheet: Sheet) -> str:
    result = sheet.outcome.result
    if result is None:
        return '<div class="verdict"><b>No verdict.</b> This pose was given by hand or by a file.</div>'
    if not sheet.current:
        changed = f"The pose was changed after the registration, whose own verdict was {result.verdict}."
        return f'<div class="verdict"><b>The verdict no longer applies.</b> {tag("span", changed)}</div>'
    sentences = bullets([*result.reasons, *filter(None, [wording.region_shift(result)])])
    return f'<div class="verdict {result.verdict}">{tag("b", f"Verdict: {result.verdict}")}{sentences}</div>'


def _couch(sheet: Sheet) -> str:
    """The shift to act on comes first and stands out. If there is none, the reason does."""
    outcome = sheet.outcome
    followed = None if isinstance(sheet.couch, str) else outcome.align
    shifts = {
        (f"To the {outcome.named(name)}", "not followed"): each
        for name, each in outcome.couches.items()
        if name != followed
    }
    if isinstance(sheet.couch, str):
        return tag("p", sheet.couch) + (_shifts(sheet, shifts, "") if shifts else "")
    label = (f"To the {outcome.named(followed)}", "followed") if followed else ("Correction", "")
    return _shifts(sheet, {label: sheet.couch} | shifts, "led")


def _shifts(sheet: Sheet, shifts: dict[tuple[str, str], CouchShift], style: str) -> str:
    rows, protocol = [], sheet.outcome.protocol
    for (label, remark), shift in shifts.items():
        over = shift.exceeding(protocol.tolerance_mm, protocol.tolerance_degrees)
        cells = [f"<th>{label} <small>{remark}</small></th>"]
        for name, unit in UNITS.items():
            cell = '<td class="over">{} <small>over tolerance</small></td>' if name in over else "<td>{}</td>"
            cells += [cell.format(f"{wording.number(getattr(shift, name))} {unit}")]
        rows += [cells]
    limits = ((protocol.tolerance_mm, "mm"), (protocol.tolerance_degrees, "degrees"))
    tolerance = ", ".join(f"{limit:g} {unit}" for limit, unit in limits if limit is not None) or "none set"
    figures = table(f"numbers shift {style}", rows, [[tag("th", name.capitalize()) for name in ("", *UNITS)]])
    return figures + small(f"{sheet.outcome.convention} Tolerance: {tolerance}.") + pairs(sheet.couch_inputs)
