"""The tables of a course page: its statistics, each scan's values, and what every series was taken for."""

import re
from collections.abc import Sequence
from html import escape

from ...io.export import CourseScan
from ...messages import Words
from ...treatment.outcome import Outcome, Skipped
from ...treatment.wording import number
from ..markup import figure, table, tag
from .values import CLINICS, Column, CourseValues, Topic

_ROLES = {"planning": "Planning CT", "setup": "Set-up", "residual": "Residual", "unknown": "Unknown"}


def statistics(course: CourseValues, columns: Sequence[Column]) -> str:
    """A row for all fractions, for each of several plans, and for the residuals."""
    found, rows = course.statistics, []
    parts = [("", None, found.spreads), *((f"Plan {n}", n, each) for n, each in found.plans.items())]
    for column in columns:
        drifting = [trend.plan for trend in course.trends(column)]
        for title, plan, spreads in [*parts, ("Residuals", None, found.residuals)]:
            if each := spreads.get(column.quantity, {}).get(column.axis):
                cells = [tag("td", title or column.after or "All", "clinics" if column.after == CLINICS else "ours")]
                cells += [tag("td", each.count), figure(each.mean), figure(each.sd)]
                drift = "·" if each.drift is None else f"{number(each.drift)} ± {each.drift_margin:.2f}"
                rows += [[*cells, tag("td", drift, "over" if each.drift and plan in drifting else "")]]
    return table("numbers small", rows, [[tag("td", head) for head in ("", "n", "Mean", "SD", "Drift")]])


def scans(course: CourseValues, topics: Sequence[Topic], links: Sequence[str], identifiers: bool) -> str:
    columns, has_plans = [column for topic in topics for column in topic.columns], len(set(course.plans) - {None}) > 1
    labels = ["", *(["Plan"] if has_plans else ()), *(["Date"] if identifiers else ()), "Verdict"]
    titles = [f'<th class="group" colspan="{len(each.columns)}">{escape(each.title)}</th>' for each in topics]
    names = [f"<th>{each.after or each.label}<br>{tag('span', each.unit, 'small')}</th>" for each in columns]
    heads = [[f'<th colspan="{len(labels)}"></th>', *titles], [*(tag("th", each, "text") for each in labels), *names]]
    rows = []
    for index, row in enumerate(course.rows):
        date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", row.date)
        facts = {"": links[index], "Plan": tag("td", course.plans[index] or ""), "Date": tag("td", date, "text")}
        values = (figure(course.value(column, index), column.tolerance) for column in columns)
        rows += [[*(facts[label] for label in labels[:-1]), chip(row), *values]]
    return f'<div class="wide">{table("numbers course", rows, heads)}</div>'


def series(listed: Sequence[CourseScan], words: Words, identifiers: bool) -> str:
    rows = []
    for each in listed:
        name = each.series.label if identifiers else f"{each.series.number} {each.series.modality}"
        role = _ROLES.get(each.role, "Left out") + (f": {each.title.lower()}" if each.fraction or each.ordinal else "")
        plan = f"{each.plan_number or ''} {each.plan.label if each.plan and identifiers else ''}"
        cells = [tag("td", name), tag("td", role, "guess" if each.is_guess else ""), tag("td", plan)]
        rows += [[*cells, tag("td", " ".join(map(words, each.why)))]]
    heads = [tag("th", head) for head in ("Series", "Taken for", "Plan", "Why")]
    return "<h2>Every series</h2>" + table("series", rows, [heads]) if rows else ""


def chip(row: Outcome | Skipped) -> str:
    verdict = tag("span", row.verdict or "none", f"chip {row.verdict or ''}")
    return f'<td class="text">{verdict}{" by hand" if isinstance(row, Outcome) and row.by_hand else ""}</td>'
