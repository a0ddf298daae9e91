"""Outcomes in words, with the remedies that name an option."""

import math
import textwrap
from collections.abc import Mapping, Sequence

from ..assessment.measurement import BONES
from ..assessment.sentences import offset_words
from ..messages import with_remedy
from ..treatment import wording
from ..treatment.couch import TRANSLATIONS, UNITS
from ..treatment.outcome import Outcome, Skipped
from ..treatment.statistics import DIRECTIONS, CourseStatistics, Spread

_GIVEN = "The pose was given, and not refined."
_STRUCTURE_COLUMNS = ("structure", *DIRECTIONS, "worst", "±", "tolerance", "state", "after REG")
_WORDS = ("role", "plan", "target", "structure", "state", "after")  # the columns that hold no numbers
_LEGEND = (
    'In mm: where each lies under the pose, less where it was planned. "worst" is its part that lies furthest off,',
    'and "after REG" the same under the clinic\'s match, if there is one.',
)
_TRENDS = "In mm: each structure's mean offset ± its standard deviation, and in brackets its drift per fraction."


def as_text(outcome: Outcome) -> str:
    result = outcome.judged
    lines = ["No verdict: the pose was not refined."]
    if result:
        how = f"{result.group}, {result.method}, {result.metric}, {result.seconds:.2f} s"
        lines = [f"Verdict: {result.verdict} ({how})"]
        lines += [f"  {reason}" for reason in outcome.reasons]
        lines += [f"  {_GIVEN}"] if outcome.by_hand else []
    lines += _target_lines(outcome) + _structure_lines(outcome)
    lines += [f"Note: {with_remedy(note)}" for note in outcome.notes]
    lines += [f"Pose at the moving scan's centre: {wording.pose(outcome.matrix, outcome.moving.centre)}"]
    lines += [f"Matrix ({wording.MATRIX_DIRECTION}):", *wording.matrix_lines(outcome.matrix)]
    lines += _couch_lines(outcome)
    return "\n".join(lines + [f"Wrote {path}" for path in outcome.written])


def as_table(rows: Sequence[Outcome | Skipped]) -> str:
    """A course at a glance: a line for each scan, a table of the structures, and below them each remark once."""
    lines, structures = [], []
    remarks: dict[str, list[str]] = {}
    for index, row in enumerate(rows, 1):
        place = row.place
        number = f"{place.fraction or '?'}.{place.ordinal}".removesuffix(".0") if place else str(index)
        number = f"{row.patient}/{number}" if rows[0].patient != rows[-1].patient else number
        cells = {"": number, "date": row.date, "verdict": row.verdict or ""}
        cells |= (
            {"role": place.role, "plan": f"{place.plan_number} {place.plan.label}" if place.plan else "?"}
            if place
            else {}
        )
        if isinstance(row, Outcome):
            cells |= {name: wording.number(value, 1) for name, value in vars(row.couch).items()} if row.couch else {}
            cells |= {name: f"{cells[name]}!" for name in row.over_tolerance}
            cells |= {} if row.couch or row.verdict == "failed" else {"shift (LPS)": wording.point(row.shift, 1)}
            if difference := row.online_difference:
                cells["from REG"] = wording.number(difference.distance_mm, 1)
            cells |= {"target": target_words(row)} if row.target else {}
            structures += [{"": number, **each} for each in _structure_cells(row)]
        for remark in filter(None, _remarks(row)):
            remarks.setdefault(remark, []).append(number)
        lines += [cells]
    varying = [name for name in ("role", "plan") if len({cells.get(name) for cells in lines}) > 1]
    text = [*_aligned(lines, ["", "date", *varying, "verdict", *UNITS, "shift (LPS)", "from REG", "target"]), ""]
    text += [*_aligned(structures, ["", *_STRUCTURE_COLUMNS]), *_LEGEND, ""] if structures else []
    for remark, numbers in remarks.items():
        which = "All" if len(numbers) == len(rows) else ", ".join(numbers)
        text += [textwrap.fill(f"{which}: {remark}", 118, subsequent_indent="  ")]
    return "\n".join(text)


def trend_table(statistics: Mapping[str, CourseStatistics]) -> str:
    """Each structure over the fractions, by patient and plan."""
    lines = []
    for patient, course in statistics.items():
        for plan, spreads in (course.plans or {0: course.spreads}).items():
            for quantity, axes in spreads.items():
                kind, _, name = quantity.partition(":")
                if name and axes[DIRECTIONS[0]].count > 1:
                    cells = {"patient": patient} if len(statistics) > 1 else {}
                    cells |= {"plan": str(plan)} if plan else {}
                    cells |= {"structure": name, "after": "REG" if kind == "online" else "our pose"}
                    lines += [cells | {axis: _trend_words(spread) for axis, spread in axes.items()}]
    table = _aligned(lines, ["patient", "plan", "structure", "after", *DIRECTIONS])
    return "\n".join(["", *table, _TRENDS]) if lines else ""


def _trend_words(spread: Spread) -> str:
    drift = "" if spread.drift is None else f" ({round(spread.drift, 2) + 0.0:+.2f})"
    return f"{wording.number(spread.mean, 1)} ± {spread.sd:.1f}{drift}"


def _aligned(lines: Sequence[dict[str, str]], order: Sequence[str]) -> list[str]:
    columns = [name for name in order if any(name in cells for cells in lines)]
    table = [columns, *([cells.get(name, "") for name in columns] for cells in lines)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    forms = [f"{'<' if name in _WORDS else '>'}{width}" for name, width in zip(columns, widths, strict=True)]
    return ["  ".join(map(format, cells, forms)).rstrip() for cells in table]


def _structure_cells(outcome: Outcome) -> list[dict[str, str]]:
    """The bones alone make no table."""
    if set(outcome.structures) <= {BONES} or outcome.verdict == "failed":
        return []
    lines = []
    for name, row in outcome.structures.items():
        online = outcome.online_structures.get(name)
        figures = {"worst": row.worst_mm, "±": row.uncertainty_mm, "tolerance": row.tolerance_mm}
        figures |= {} if row.offset is None else dict(zip(DIRECTIONS, row.offset, strict=False))
        figures["after REG"] = online.worst_mm if online else None
        cells = {column: wording.number(value, 1) for column, value in figures.items() if value is not None}
        lines += [cells | {"structure": name, "state": row.state.replace("_", " ")}]
    return lines


def _structure_lines(outcome: Outcome) -> list[str]:
    cells = _structure_cells(outcome)
    return [f"  {line}" for line in (*_aligned(cells, _STRUCTURE_COLUMNS), *_LEGEND)] if cells else []


def _remarks(row: Outcome | Skipped) -> list[str]:
    if isinstance(row, Skipped):
        return [with_remedy(row.note)]
    shift = f"{with_remedy(row.couch_title)}, in mm and degrees. {row.convention}" if row.couch else ""
    findings = zip(row.judged.findings, row.judged.reasons, strict=True) if row.judged else ()
    reasons = [reason for finding, reason in findings if finding.verdict != "good"]
    flag = "! marks a value over its tolerance." if row.over_tolerance else ""
    online = '"from REG" is the distance in mm between this pose and the clinic\'s.' if row.online_difference else ""
    notes = map(with_remedy, row.notes + row.unwritten)
    return [shift, flag, online, _GIVEN * row.by_hand, *reasons, *notes, " ".join(map(with_remedy, row.no_couch))]


def target_words(outcome: Outcome) -> str:
    target = outcome.target
    if target is None:
        return ""
    return "not found" if target.offset is None else f"{offset_words(target.offset)}, ±{target.uncertainty_mm:.1f} mm"


def _target_lines(outcome: Outcome) -> list[str]:
    lines = []
    if outcome.target:
        chosen = outcome.protocol.described()["Target"]
        lines += [f"Target ({chosen}), against the {outcome.named('anatomy')}: {target_words(outcome)}"]
    if markers := outcome.result and outcome.result.markers:
        for point, residual in zip(markers.planned, markers.residuals_mm, strict=True):
            state = "not paired" if math.isnan(residual) else f"{residual:.1f} mm off"
            lines += [f"Marker at {wording.point(point, 1)}: {state}"]
    return lines


def _couch_lines(outcome: Outcome) -> list[str]:
    lines = [" ".join(map(with_remedy, outcome.no_couch))]
    if couch := outcome.couch:
        lines = [f"{with_remedy(outcome.couch_title)}:"]
        for name, unit in UNITS.items():
            flag = "  OVER TOLERANCE" if name in outcome.over_tolerance else ""
            lines += [f"  {name:<13}{wording.number(getattr(couch, name)):>8} {unit}{flag}"]
    for aligned_to, other in outcome.couches.items():
        if aligned_to != outcome.align or couch is None:
            turns_alike = couch and "compromise" not in (aligned_to, outcome.align)
            names, units = (TRANSLATIONS, "mm") if turns_alike else (tuple(UNITS), "(mm and degrees)")
            values = ", ".join(f"{name} {wording.number(getattr(other, name))}" for name in names)
            lines += [f"  Aligned to the {outcome.named(aligned_to)} instead: {values} {units}"]
    if couch or outcome.couches:
        lines += [f"  {label}: {value}" for label, value in outcome.setup.described().items()]
        lines += [textwrap.indent(textwrap.fill(outcome.convention, 98), "  ")]
    return lines
