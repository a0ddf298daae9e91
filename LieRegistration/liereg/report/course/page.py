"""One self-contained HTML page that reviews the courses of one or more patients."""

import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from urllib.parse import quote

from ...io.scan import PathLike
from ...treatment.notes import Words, sentence
from ...treatment.outcome import Outcome, Refusal
from ...treatment.wording import number
from ..markup import LEFT_OUT, bullets, pairs, small, table, tag, write_page
from . import plots
from .attention import look_first
from .columns import NOTABLE_CHANGE, OPPOSITES, Column, Group, groups_of
from .population import population_section

Rows = Sequence[Outcome | Refusal]

_MOST_LISTED = 8
_STYLE = """
.chip { color: var(--ink, #535c6b); background: var(--wash, #eef0f4); border-radius: .3em; padding: 0 .45em;
  font-weight: bold; white-space: nowrap } a { color: #2a5d9f } .wide { overflow-x: auto }
.first tr > :nth-child(-n+2) { white-space: nowrap } .first td, .first th { padding-bottom: .25em }
.numbers .group { text-align: center; border-left: 1px solid #ccd2dc } .numbers thead { font-size: .9em }
.course td, .course th { white-space: nowrap } .course .text { text-align: left }
.block { break-inside: avoid } .patient { font-size: 1.4em; border-bottom: 2px solid #1c2330 }
@media print { section + section { break-before: page } .wide { overflow: visible } a { text-decoration: none }
  .numbers th, .numbers td { padding: .1em .35em } .course { font-size: .94em } }
"""
_PLOTS = (
    "The plots run over the fractions: the scans, numbered in order. Dashed lines are tolerances, rings are values "
    "beyond them, and a black line is a drift."
)
_STATISTICS = (
    "SD is the sample standard deviation. Drift is the least-squares slope per fraction, with its 95% interval. It is "
    "red, and drawn, if the interval excludes zero and the line moves by over {mm:g} mm or {deg:g} degree in all."
).format(**NOTABLE_CHANGE)


def write_course_page(
    path: PathLike,
    courses: Sequence[Rows],
    links: Sequence[Sequence[str | None]] | None = None,
    *,
    notes: Sequence[str] = (),
    identifiers: bool = False,
    words: Words = sentence,
) -> None:
    """Write the page, atomically.

    courses: for each patient, the rows in the order of treatment.
    links: for each row, the path of its report from the page's folder, or None. They should name no patient,
        and one that holds the scan's date needs `identifiers`.
    notes: what the reader should know first, such as scans that were left out. They are always shown.
    identifiers: show patients' names and IDs, dates, the scans' names, and errors in their own words.
    """
    parts = ["<h2>Notes</h2>", bullets(notes)] if notes else []
    parts += [population_section(courses)] if len(courses) > 1 else []
    for index, rows in enumerate(courses):
        name = _patient(rows) if identifiers else ""
        numbered = re.match(r"\d+\b", rows[0].patient) if rows else None  # as in the CSV, which may skip one
        label = f"Patient {numbered[0] if numbered else index + 1}" if len(courses) > 1 else ""
        heading = ": ".join(filter(None, [label, name]))
        hrefs = dict(enumerate(links[index], 1)) if links else {}
        parts += ["<section>", tag("h2", heading, "patient") if heading else ""]
        parts += [*_course(rows, hrefs, identifiers, words), "</section>"]
    write_page(path, "Course report", _STYLE + plots.STYLE, parts if identifiers else [*parts, small(LEFT_OUT)])


def _course(rows: Rows, hrefs: dict[int, str | None], identifiers: bool, words: Words) -> list[str]:
    def link(fraction: int, text: object) -> str:
        href, row = hrefs.get(fraction), rows[fraction - 1]
        if href and not identifiers and row.date and row.date in href:
            href = None
        return f'<th><a href="{quote(href, errors="replace")}">{text}</a></th>' if href else tag("th", text)

    groups, urgent = groups_of(rows), look_first(rows, words, identifiers)
    parts = [_summary(rows, groups, len(urgent), words), "<h2>Look at these first</h2>"]
    listed, others = list(urgent)[:_MOST_LISTED], sorted(list(urgent)[_MOST_LISTED:])
    reasons = ([link(n, f"Fraction {n}"), _chip(rows[n - 1]), tag("td", " ".join(urgent[n]))] for n in listed)
    parts += [table("first", reasons) if urgent else tag("p", "No fraction stands out.")]
    parts += [tag("p", f"Then: {', '.join(map(str, others))}.")] if others else []
    parts += [_plots(group, len(rows), _PLOTS if group is groups[0] else "") for group in groups]
    if groups:
        figures = table("numbers course", _statistics(groups), _heads([""], groups))
        parts += [f'<div class="block"><h2>Statistics</h2><div class="wide">{figures}</div>{small(_STATISTICS)}</div>']

    lines = []
    for n, row in enumerate(rows, 1):
        lines += [[link(n, n), *([tag("td", _date(row.date), "text")] if identifiers else []), _chip(row)]]
        lines[-1] += [_cell(column, n) for group in groups for column in group.columns]
    heads = _heads(["No.", *(["Date"] if identifiers else []), "Verdict"], groups)
    parts += ["<h2>Fractions</h2>", f'<div class="wide">{table("numbers course", lines, heads)}</div>']
    return [*parts, _settings(rows, identifiers)]


def _summary(rows: Rows, groups: Sequence[Group], urgent: int, words: Words) -> str:
    counts = Counter(row.verdict or "no verdict" for row in rows)
    order = [verdict for verdict in ("good", "check", "failed", "error", "no verdict") if counts[verdict]]
    headline = f"{len(rows)} fraction{'s' * (len(rows) != 1)}: " + ", ".join(f"{counts[each]} {each}" for each in order)
    outcomes = [row for row in rows if isinstance(row, Outcome) and row.verdict != "failed"]
    sentences = [f"{urgent} to look at, listed below."] if urgent else []
    if unusable := len(rows) - len(outcomes):
        sentences += [f"{unusable} failed or gave no pose: left out of the plots and the statistics."]
    if lost := sum(row.target is not None and row.target_offset is None for row in outcomes):
        sentences += [f"The target was not found in {lost} of {len(outcomes)}."]
    reasons = Counter(" ".join(map(words, row.no_couch)) for row in outcomes if row.no_couch and not row.misses_target)
    sentences += [f"In {count} of {len(outcomes)}: {reason}" for reason, count in reasons.items()]
    for group in groups:
        if drifts := [_drift_words(each, each.change) for each in group.columns if each.signed and each.change]:
            sentences += [f"{group.title} drifts over the course: {', '.join(drifts)}."]
    gravest = next((each for each in ("failed", "error", "check") if counts[each]), "")
    style = gravest or ("check" if sentences else "good" if order == ["good"] else "")
    return f'<div class="verdict {style}">{tag("b", headline)}{bullets(sentences) if sentences else ""}</div>'


def _drift_words(column: Column, change: float) -> str:
    if opposite := OPPOSITES.get(column.label):
        return f"{abs(change):.1f} {column.unit} {column.label.lower() if change > 0 else opposite}"
    return f"{column.label.lower()} {change:+.1f} {column.unit}"


def _plots(group: Group, count: int, legend: str) -> str:
    figures = ""
    for column in group.columns:
        alike = (value for other in group.columns if other.unit == column.unit for value in other.values.values())
        reach, drift = plots.reach_of(alike, column.tolerance), column.spread if column.change else None
        figures += plots.plot(column.title, column.values, count, reach, column.tolerance, drift, column.signed)
    beside = len(group.columns) % 3 + 1  # the words fill the last row
    meaning = f'<p class="small" style="grid-column-start: {beside}">{escape(f"{group.meaning} {legend}")}</p>'
    return f'<div class="block">{tag("h2", group.title)}<div class="plots">{figures}{meaning}</div></div>'


def _statistics(groups: Sequence[Group]) -> list[list[str]]:
    columns = [column for group in groups for column in group.columns]
    rows = []
    for label, name, digits in (
        ("Fractions", "count", 0),
        ("Mean", "mean", 1),
        ("SD", "sd", 1),
        ("Drift per fraction", "drift", 2),
        ("± (95%)", "drift_margin", 2),
    ):
        flags = ("over" if name == "drift" and column.change else "" for column in columns)
        texts = (_figure(getattr(column.spread, name), digits) for column in columns)
        rows += [[tag("th", label), *(tag("td", text, flag) for text, flag in zip(texts, flags, strict=True))]]
    return rows


def _heads(labels: Sequence[str], groups: Sequence[Group]) -> list[list[str]]:
    titles = [f'<th class="group" colspan="{len(each.columns)}">{escape(each.title)}</th>' for each in groups]
    names = [
        f"<th>{each.label}<br>{tag('span', each.unit, 'small')}</th>" for group in groups for each in group.columns
    ]
    return [[f'<th colspan="{len(labels)}"></th>', *titles], [*(tag("th", label, "text") for label in labels), *names]]


def _cell(column: Column, fraction: int) -> str:
    value = column.values.get(fraction)
    is_over = value is not None and column.tolerance is not None and abs(value) > column.tolerance
    return tag("td", _figure(value, 1), "over" if is_over else "")


def _figure(value: float | None, digits: int) -> str:
    return "·" if value is None else number(value, digits)


def _chip(row: Outcome | Refusal) -> str:
    return '<td class="text">' + tag("span", row.verdict or "none", f"chip {row.verdict or ''}") + "</td>"


def _settings(rows: Rows, identifiers: bool) -> str:
    settings: dict[str, str] = {}
    if first := next((row for row in rows if isinstance(row, Outcome)), None):
        settings |= {"Group": first.result.group} if first.result else {}
        settings |= first.protocol.described()
        settings |= {label: text for label, text in first.setup.described().items() if "CBCT" not in label}
        settings |= {**first.protocol.names, "Planning CT": first.fixed.name} if identifiers else {}
    settings |= {f"Fraction {n}": row.name for n, row in enumerate(rows, 1) if identifiers}
    return "<h2>Settings</h2>" + pairs(settings) if settings else ""


def _patient(rows: Rows) -> str:
    patient = next((row.fixed.series.patient for row in rows if isinstance(row, Outcome) and row.fixed.series), {})
    name = patient.get("PatientName", "").replace("^", " ").strip()
    return ", ".join(filter(None, [name, patient.get("PatientID", "")]))


def _date(text: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
