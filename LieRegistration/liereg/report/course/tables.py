"""The tables of a course page: its statistics, each scan's values, and what every series was taken for."""

import re
from collections.abc import Callable, Sequence
from html import escape

from ...io.export import CourseScan
from ...messages import Words
from ...treatment.outcome import Outcome, Skipped
from ...treatment.wording import number
from ..markup import small, table, tag
from .columns import NOTABLE_CHANGE, Column, Group, Review

_MOST_COLUMNS = 12  # of values, across a printed page
_FIGURES = {"count": "Count", "mean": "Mean", "sd": "SD", "drift": "Drift per fraction", "drift_margin": "± (95%)"}
_STATISTICS = (
    "SD is the sample standard deviation. Drift is the least-squares slope per fraction, with its 95% interval. It is "
    "red, and drawn, if the interval excludes zero and the line moves by over {mm:g} mm or {deg:g} degree in all."
).format(**NOTABLE_CHANGE)
_ROLES = {"planning": "Planning CT", "setup": "Set-up", "residual": "Residual", "unknown": "Not counted"}


def statistics(review: Review, groups: Sequence[Group]) -> str:
    found = review.statistics
    parts = [(None, "All fractions", found.spreads), *((n, f"Plan {n}", each) for n, each in found.plans.items())]
    parts += [(0, "Residuals: the scans that follow the first of a fraction", found.residuals)] * bool(found.residuals)

    def lines(columns: list[Column]) -> list[list[str]]:
        rows = []
        for plan, title, spreads in parts:
            rows += [[f'<th class="part" colspan="{len(columns) + 1}">{title}</th>']] * (len(parts) > 1)
            for name, words in _FIGURES.items():
                values = [getattr(spreads.get(c.quantity, {}).get(c.axis), name, None) for c in columns]
                flags = (name == "drift" and plan in [trend.plan for trend in review.trends(c)] for c in columns)
                digits = {"count": 0, "mean": 1, "sd": 1}.get(name, 2)
                cells = (_cell(value, digits, flag) for value, flag in zip(values, flags, strict=True))
                rows += [[tag("th", words), *cells]] * any(value is not None for value in values)
        return rows

    return f"<h2>Statistics</h2>{_across([''], groups, lines)}{small(_STATISTICS)}"


def scans(review: Review, groups: Sequence[Group], link: Callable[[int], str], identifiers: bool) -> str:
    """Of a structure, only its worst part."""
    has_plans = len(set(review.plans) - {None}) > 1

    def lines(columns: list[Column]) -> list[list[str]]:
        rows = []
        for index, row in enumerate(review.rows):
            cells = [link(index), *[tag("td", review.plans[index] or "")] * has_plans]
            cells += [*[tag("td", _date(row.date), "text")] * identifiers, chip(row)]
            for column in columns:
                value, limit = review.value(column, index), column.tolerance
                cells += [_cell(value, 1, value is not None and limit is not None and abs(value) > limit)]
            rows += [cells]
        return rows

    listed = [each._replace(columns=[c for c in each.columns if each.meaning or not c.signed]) for each in groups]
    return "<h2>Scans</h2>" + _across(["", *["Plan"] * has_plans, *["Date"] * identifiers, "Verdict"], listed, lines)


def series(listed: Sequence[CourseScan], words: Words, identifiers: bool) -> str:
    rows = []
    for each in listed:
        name = each.series.label if identifiers else f"{each.series.number} {each.series.modality}"
        role = _ROLES.get(each.role, "Left out") + (f": {each.title.lower()}" if each.fraction or each.ordinal else "")
        plan = f"{each.plan_number or ''} {each.plan.label if each.plan and identifiers else ''}"
        reasons = " ".join(map(words, each.why))
        rows += [[tag("td", name), tag("td", role, "guess" * each.is_guess), tag("td", plan), tag("td", reasons)]]
    heads = [tag("th", head) for head in ("Series", "Taken for", "Plan", "Why")]
    return "<h2>Every series</h2>" + table("series", rows, [heads]) if rows else ""


def chip(row: Outcome | Skipped) -> str:
    return '<td class="text">' + tag("span", row.verdict or "none", f"chip {row.verdict or ''}") + "</td>"


def _across(labels: Sequence[str], groups: Sequence[Group], lines: Callable[[list[Column]], list[list[str]]]) -> str:
    """As many tables as it takes to fit the page's width."""
    sets: list[list[Group]] = [[]]
    for group in groups:
        if sum(len(each.columns) for each in (*sets[-1], group)) > _MOST_COLUMNS:
            sets += [[]]
        sets[-1] += [group]
    markup = ""
    for chosen in sets:
        columns = [column for group in chosen for column in group.columns]
        titles = [f'<th class="group" colspan="{len(each.columns)}">{escape(each.title)}</th>' for each in chosen]
        names = [f"<th>{each.label}<br>{tag('span', each.unit, 'small')}</th>" for each in columns]
        heads = [[f'<th colspan="{len(labels)}"></th>', *titles], [*(tag("th", x, "text") for x in labels), *names]]
        markup += f'<div class="wide">{table("numbers course", lines(columns), heads)}</div>'
    return markup


def _cell(value: float | None, digits: int, is_over: bool) -> str:
    return tag("td", "·" if value is None else number(value, digits), "over" * is_over)


def _date(text: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
