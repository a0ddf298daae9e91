"""One self-contained HTML page that reviews the courses of one or more patients."""

import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from urllib.parse import quote

from ...io.export import CourseScan
from ...io.scan import PathLike
from ...messages import Words, sentence
from ...treatment.outcome import Outcome, Skipped
from ..markup import LEFT_OUT, bullets, label, pairs, small, table, tag, write_page
from . import plots, tables
from .attention import look_first
from .columns import OPPOSITES, Column, Group, Review, Trend
from .population import population_section

Rows = Sequence[Outcome | Skipped]

_MOST_LISTED = 8
_STYLE = """
.chip { color: var(--ink, #535c6b); background: var(--wash, #eef0f4); border-radius: .3em; padding: 0 .45em;
  font-weight: bold; white-space: nowrap } a { color: #2a5d9f } .wide { overflow-x: auto }
.first tr > :nth-child(-n+2) { white-space: nowrap } .first td, .first th { padding-bottom: .25em }
.numbers .group { text-align: center; border-left: 1px solid #ccd2dc } .numbers thead { font-size: .9em }
.course tbody { white-space: nowrap } .course { margin-bottom: .6em } .course .part { background: #eef0f4 }
.series td:nth-child(2) { white-space: nowrap } .guess { color: #a35f00; font-weight: bold }
.block h3 { margin-top: .5em }
.block { break-inside: avoid } .patient { font-size: 1.4em; border-bottom: 2px solid #1c2330 }
@media print { section + section { break-before: page } .wide { overflow: visible } a { text-decoration: none }
  .numbers th, .numbers td { padding: .1em .35em } .course { font-size: .94em } }
"""
_PLOTS = (
    "The plots run over the fractions. Dashed lines are tolerances, rings are values beyond them, a black line is a "
    "drift, and an upright one a new plan."
)
_STRUCTURES = (
    "Where each lies, less where it was planned: after our pose, and after the clinic's own match, from its DICOM REG. "
    "The tolerance applies to the worst part, which the table of scans gives."
)


def write_course_page(
    path: PathLike,
    courses: Sequence[Rows],
    links: Sequence[Sequence[str | None]] | None = None,
    *,
    series: Sequence[Sequence[CourseScan]] = (),
    notes: Sequence[str] = (),
    identifiers: bool = False,
    words: Words = sentence,
) -> None:
    """Write the page, atomically.

    courses: for each patient, the rows in the order of treatment.
    links: for each row, the path of its report from the page's folder, or None. They should name no patient,
        and one that holds the scan's date needs `identifiers`.
    series: for each patient, every series of the export with what it was taken for.
    notes: what the reader should know first, such as scans that were left out. They are always shown.
    identifiers: show patients' names and IDs, dates, the scans' names, and errors in their own words.
    """
    parts = ["<h2>Notes</h2>", bullets(notes)] if notes else []
    parts += [population_section(courses)] if len(courses) > 1 else []
    for index, rows in enumerate(courses):
        name = _patient(rows) if identifiers else ""
        numbered = re.match(r"\d+\b", rows[0].patient) if rows else None  # as in the CSV, which may skip one
        patient = f"Patient {numbered[0] if numbered else index + 1}" if len(courses) > 1 else ""
        heading = ": ".join(filter(None, [patient, name]))
        parts += ["<section>", tag("h2", heading, "patient") if heading else ""]
        parts += _course(Review(rows), links[index] if links else (), identifiers, words)
        parts += [tables.series(series[index] if series else (), words, identifiers), "</section>"]
    write_page(path, "Course report", _STYLE + plots.STYLE, parts if identifiers else [*parts, small(LEFT_OUT)])


def _course(review: Review, hrefs: Sequence[str | None], identifiers: bool, words: Words) -> list[str]:
    def link(index: int) -> str:
        href, row, text = hrefs[index] if hrefs else None, review.rows[index], review.titles[index]
        if href and not identifiers and row.date and row.date in href:
            href = None
        return f'<th><a href="{quote(href, errors="replace")}">{text}</a></th>' if href else tag("th", text)

    groups, urgent = review.groups(), look_first(review.rows, words, identifiers)
    plotted = [each for each in groups if each.meaning or not all(map(review.says_nothing_new, each.columns[:3]))]
    parts = [_summary(review, plotted, len(urgent), words), "<h2>Look at these first</h2>"]
    listed, others = list(urgent)[:_MOST_LISTED], sorted(list(urgent)[_MOST_LISTED:])
    reasons = ([link(n), tables.chip(review.rows[n]), tag("td", " ".join(urgent[n]))] for n in listed)
    parts += [table("first", reasons) if urgent else tag("p", "No fraction stands out.")]
    parts += [tag("p", f"Then: {'; '.join(review.titles[n] for n in others)}.")] if others else []
    if any(review.numbers):
        parts += [_plots(review, each, _PLOTS * (each is groups[0])) for each in plotted if each.meaning]
        if structures := [_plots(review, each) for each in plotted if not each.meaning]:
            parts += ["<h2>Structures</h2>", small(_STRUCTURES), *structures]
    parts += [tables.statistics(review, plotted)] if groups else []
    return [*parts, tables.scans(review, groups, link, identifiers), _settings(review, identifiers)]


def _summary(review: Review, groups: Sequence[Group], urgent: int, words: Words) -> str:
    rows, outcomes = review.rows, review.usable
    fractions = sum(map(bool, review.numbers))
    counts = Counter(row.verdict or "no verdict" for row in rows)
    order = [verdict for verdict in ("good", "check", "failed", "error", "no verdict") if counts[verdict]]
    headline = f"{fractions} fraction{'s' * (fractions != 1)}" + f" in {len(rows)} scans" * (len(rows) > fractions)
    headline += ": " + ", ".join(f"{counts[each]} {each}" for each in order)
    sentences = [f"{urgent} to look at, listed below."] if urgent else []
    if unusable := len(rows) - len(outcomes):
        sentences += [f"{unusable} failed or gave no pose: left out of the plots and the statistics."]
    lost = Counter(name for row in outcomes for name, each in row.structures.items() if each.offset is None)
    sentences += [f"{label(name)}: not found in {count} of {len(outcomes)}." for name, count in lost.items()]
    reasons = Counter(" ".join(map(words, row.no_couch)) for row in outcomes if row.no_couch and not row.misses_target)
    sentences += [f"In {count} of {len(outcomes)}: {reason}" for reason, count in reasons.items()]
    for group in groups:
        if drifts := [_drift_words(c, trend) for c in group.columns if c.signed for trend in review.trends(c)]:
            sentences += [f"{group.title}{'' if group.meaning else ','} drifts over the course: {', '.join(drifts)}."]
    gravest = next((each for each in ("failed", "error", "check") if counts[each]), "")
    style = gravest or ("check" if sentences else "good" if order == ["good"] else "")
    sentences += map(words, review.statistics.notes)
    return f'<div class="verdict {style}">{tag("b", headline)}{bullets(sentences) if sentences else ""}</div>'


def _drift_words(column: Column, trend: Trend) -> str:
    under = f" under plan {trend.plan}" if trend.plan else ""
    if opposite := OPPOSITES.get(column.label):
        return f"{abs(trend.change):.1f} {column.unit} {column.label.lower() if trend.change > 0 else opposite}{under}"
    return f"{column.label.lower()} {trend.change:+.1f} {column.unit}{under}"


def _plots(review: Review, group: Group, legend: str = "") -> str:
    columns = {each: review.by_fraction(each) for each in group.columns if group.meaning or each.signed}
    plans = {number: plan for number, plan in zip(review.numbers, review.plans, strict=True) if number}
    figures = ""
    for column, values in columns.items():
        alike = (value for other, each in columns.items() if other.unit == column.unit for value in each.values())
        figures += plots.plot(column, values, plans, plots.reach_of(alike, column.tolerance), review.trends(column))
    if group.meaning:
        beside = len(columns) % 3 + 1  # the words fill the last row
        figures += f'<p class="small" style="grid-column-start: {beside}">{escape(f"{group.meaning} {legend}")}</p>'
    heading = tag("h2" if group.meaning else "h3", group.title)
    return f'<div class="block">{heading}<div class="plots">{figures}</div></div>'


def _settings(review: Review, identifiers: bool) -> str:
    """Those of the match, and each plan's own."""
    outcomes, markup = [row for row in review.rows if isinstance(row, Outcome)], ""
    if first := next(iter(outcomes), None):
        group = {"Group": first.result.group} if first.result else {}
        markup += pairs({**group, **first.protocol.described(), **(first.protocol.names if identifiers else {})})
    plans = {row.place.plan_number if row.place else None: row for row in reversed(outcomes)}
    for number, row in sorted(plans.items(), key=lambda each: each[0] or 0):
        own = {"Plan": str(number or "unknown")} if len(plans) > 1 else {}
        own |= {name: text for name, text in row.setup.described().items() if "CBCT" not in name}
        markup += pairs(own | ({"Planning CT": row.fixed.name} if identifiers else {}))
    if identifiers:
        markup += pairs({title: row.name for title, row in zip(review.titles, review.rows, strict=True)})
    return f"<h2>Settings</h2>{markup}" if markup else ""


def _patient(rows: Rows) -> str:
    patient = next((row.fixed.series.patient for row in rows if isinstance(row, Outcome) and row.fixed.series), {})
    name = patient.get("PatientName", "").replace("^", " ").strip()
    return ", ".join(filter(None, [name, patient.get("PatientID", "")]))
