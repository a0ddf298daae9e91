"""One self-contained HTML page that reviews the courses of one or more patients."""

import re
from collections import Counter
from collections.abc import Sequence
from urllib.parse import quote

from ...io.export import CourseScan
from ...io.scan import PathLike
from ...messages import Words
from ...treatment.outcome import Outcome, Skipped
from ..markup import LEFT_OUT, bullets, label, pairs, small, table, tag, write_page
from . import plots, tables
from .attention import look_first
from .population import population_section
from .values import NOTABLE_CHANGE, OPPOSITES, CourseValues

_MOST_LISTED = 8  # scans with their reasons, so that the first plots stay on the first page
_STRUCTURES_ACROSS = 6  # in one table, on a printed page
_STYLE = """
.chip { color: var(--ink, #535c6b); background: var(--wash, #eef0f4); border-radius: .3em; padding: 0 .45em;
  font-weight: bold; white-space: nowrap } a { color: #2a5d9f } .wide { overflow-x: auto }
.first tr > :nth-child(-n+2) { white-space: nowrap } .first td, .first th { padding-bottom: .25em }
.numbers .group { text-align: center; border-left: 1px solid #ccd2dc } .numbers thead { font-size: .9em }
.course tbody { white-space: nowrap } .course { margin-bottom: .6em } h2 + p { break-after: avoid }
.series td:nth-child(2) { white-space: nowrap } .guess { color: #a35f00; font-weight: bold }
.block { break-inside: avoid; margin-top: .5em } .patient { font-size: 1.4em; border-bottom: 2px solid #1c2330 }
@media print { section + section { break-before: page } .wide { overflow: visible } a { text-decoration: none }
  .numbers th, .numbers td { padding: .1em .35em } .course { font-size: .94em } }
"""
_PLOTS = (
    "The plots run over the fractions. The green band is the tolerance, and an upright line a new plan. Drift is the "
    "slope per fraction, with its 95% interval. It is red, and drawn in black, if that excludes zero and the line "
    "moves by over {mm:g} mm or {deg:g} degree in all. Residuals are of the later scans of a fraction."
).format(**NOTABLE_CHANGE)
_STRUCTURES = (
    "Where each lies, less where it was planned: after our pose (dots), and after the clinic's own match, from its "
    "DICOM REG (rings). The tolerance applies to the part that lies furthest off, which the last table gives."
)


def write_course_page(
    path: PathLike,
    courses: Sequence[Sequence[Outcome | Skipped]],
    links: Sequence[Sequence[str | None]] | None = None,
    *,
    series: Sequence[Sequence[CourseScan]] = (),
    notes: Sequence[str] = (),
    identifiers: bool = False,
    words: Words = str,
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
        who = next((row.fixed.series.patient for row in rows if isinstance(row, Outcome) and row.fixed.series), {})
        names = [who.get(key, "").replace("^", " ").strip() for key in ("PatientName", "PatientID") if identifiers]
        numbered = re.match(r"\d+\b", rows[0].patient) if rows else None  # as in the CSV, which may skip one
        patient = f"Patient {numbered[0] if numbered else index + 1}" if len(courses) > 1 else ""
        heading = ", ".join(filter(None, [patient, *names]))
        parts += ["<section>", tag("h2", heading, "patient") if heading else ""]
        parts += _course(CourseValues(rows), links[index] if links else (), identifiers, words)
        parts += [tables.series(series[index] if series else (), words, identifiers), "</section>"]
    write_page(path, "Course report", _STYLE + plots.STYLE, parts if identifiers else [*parts, small(LEFT_OUT)])


def _course(course: CourseValues, hrefs: Sequence[str | None], identifiers: bool, words: Words) -> list[str]:
    links = [tag("th", title) for title in course.titles]
    for index, (row, href) in enumerate(zip(course.rows, hrefs, strict=False)):
        if href and (identifiers or not row.date or row.date not in href):
            links[index] = f'<th><a href="{quote(href, errors="replace")}">{course.titles[index]}</a></th>'

    urgent = look_first(course.rows, words, identifiers)
    listed, others = list(urgent)[:_MOST_LISTED], sorted(list(urgent)[_MOST_LISTED:])
    reasons = ([links[n], tables.chip(course.rows[n]), tag("td", " ".join(urgent[n]))] for n in listed)
    parts = [_summary(course, len(urgent), words), "<h2>Look at these first</h2>"]
    parts += [table("first", reasons) if urgent else tag("p", "No fraction stands out.")]
    parts += [tag("p", f"Then: {'; '.join(course.titles[n] for n in others)}.")] if others else []
    if any(course.numbers) and course.usable:
        parts += [*(plots.plots(course, topic, tag("h2", topic.title)) for topic in course.plotted), small(_PLOTS)]
        parts += ["<h2>Structures</h2>", small(_STRUCTURES)] if course.structures else []
        parts += [plots.plots(course, topic, tag("h3", topic.title)) for topic in course.structures]
    parts += ["<h2>Scans</h2>", tables.scans(course, course.corrections, links, identifiers)]
    worst = [each._replace(columns=[c for c in each.columns if not c.is_signed]) for each in course.structures]
    parts += ["<h2>The worst part of each structure</h2>"] if worst else []
    for first in range(0, len(worst), _STRUCTURES_ACROSS):
        parts += [tables.scans(course, worst[first : first + _STRUCTURES_ACROSS], links, identifiers=False)]
    return [*parts, _settings(course, identifiers)]


def _summary(course: CourseValues, urgent: int, words: Words) -> str:
    rows, outcomes = course.rows, course.usable
    fractions = sum(not row.place or row.place.role == "setup" for row in rows)
    counts = Counter(row.verdict or "no verdict" for row in rows)
    order = [verdict for verdict in ("good", "check", "failed", "error", "no verdict") if counts[verdict]]
    headline = f"{fractions} fraction{'' if fractions == 1 else 's'}"
    headline = headline if fractions == len(rows) else f"{headline} in {len(rows)} scans" if fractions else "Scans"
    headline += ": " + ", ".join(f"{counts[each]} {each}" for each in order)
    sentences = [f"{urgent} to look at, listed below."] if urgent else []
    if unusable := len(rows) - len(outcomes):
        sentences += [f"{unusable} failed or gave no pose: left out of the plots and the statistics."]
    lost = Counter(name for row in outcomes for name, each in row.structures.items() if each.offset is None)
    sentences += [f"{label(name)}: not found in {count} of {len(outcomes)}." for name, count in lost.items()]
    reasons = Counter(" ".join(map(words, row.no_couch)) for row in outcomes if row.no_couch and not row.misses_target)
    sentences += [f"In {count} of {len(outcomes)}: {reason}" for reason, count in reasons.items()]
    sentences += _drifts(course)
    gravest = next((each for each in ("failed", "error", "check") if counts[each]), "")
    style = gravest or ("check" if sentences else "good" if order == ["good"] else "")
    sentences += map(words, course.statistics.notes)
    return f'<div class="verdict {style}">{tag("b", headline)}{bullets(sentences) if sentences else ""}</div>'


def _drifts(course: CourseValues) -> list[str]:
    found: dict[str, list[str]] = {}
    for topic in course.plotted + course.structures:
        for column in (each for each in topic.columns if each.is_signed):
            for plan, *_, change in course.trends(column):
                after = f", after {column.after}," if column.after else ""
                words = f"{column.label.lower()} {change:+.1f} {column.unit}"
                if column.axis in OPPOSITES:
                    words = f"{abs(change):.1f} mm {column.axis if change > 0 else OPPOSITES[column.axis]}"
                span = f"under plan {plan}" if plan else "over the course"
                found.setdefault(f"{topic.title}{after} drifts {span}", []).append(words)
    return [f"{subject}: {', '.join(words)}." for subject, words in found.items()]


def _settings(course: CourseValues, identifiers: bool) -> str:
    """Those of the match, and each plan's own."""
    outcomes, markup = [row for row in course.rows if isinstance(row, Outcome)], ""
    if first := next(iter(outcomes), None):
        group = {"Group": first.result.group} if first.result else {}
        markup += pairs({**group, **first.protocol.described(), **(first.protocol.names if identifiers else {})})
    plans = {row.place.plan_number if row.place else None: row for row in reversed(outcomes)}
    for number, row in sorted(plans.items(), key=lambda each: each[0] or 0):
        own = {"Plan": str(number or "unknown")} if len(plans) > 1 else {}
        own |= {name: text for name, text in row.setup.described().items() if "CBCT" not in name}
        markup += pairs(own | ({"Planning CT": row.fixed.name} if identifiers else {}))
    if identifiers:
        markup += pairs({title: row.name for title, row in zip(course.titles, course.rows, strict=True)})
    return f"<h2>Settings</h2>{markup}" if markup else ""
