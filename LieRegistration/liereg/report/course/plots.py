"""A topic's values over the fractions of a course, as inline SVG, each with its statistics below it."""

import itertools
import math
from collections.abc import Sequence
from html import escape

from ..markup import small
from .tables import statistics
from .values import CLINICS, OPPOSITES, Column, CourseValues, Topic

STYLE = """
.plots { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); gap: .4em 1em }
.plots svg { width: 100%; display: block } .plots figcaption { color: inherit; font-size: 1em }
svg text { font-size: 10px; fill: #535c6b } .within { fill: #e9f3ec } .grid { stroke: #dde2ea }
.zero { stroke: #8b94a3 } .limit { stroke: #b3261e; stroke-dasharray: 4 3 } .trend { stroke: #1c2330 }
.trace { fill: none; stroke: currentColor; opacity: .35 } circle { fill: currentColor } .ours { color: #2a5d9f }
.clinics { color: #c26a00 } .clinics circle { fill: none; stroke: currentColor; stroke-width: 1.5; r: 4.5px }
.plots td + td { white-space: nowrap } .plots thead { background: #eef0f4 } .plots table { margin-top: .3em }
"""
_LEFT, _RIGHT, _TOP, _BOTTOM = 32, 294, 8, 96  # the frame, in the drawing's own units
_LEAST_REACH = 2.0  # so that tenths of a millimetre or a degree do not look like large swings


def plots(course: CourseValues, topic: Topic, heading: str) -> str:
    """Those of one unit share their scale."""
    figures = ""
    for axis in dict.fromkeys(column.axis for column in topic.columns if column.axis != "worst_part"):
        columns = [each for each in topic.columns if each.axis == axis]
        alike = [v for each in topic.columns if each.unit == columns[0].unit for v in course.by_fraction(each).values()]
        least = max(_LEAST_REACH, 1.1 * (columns[0].tolerance or 0), *map(abs, alike))
        reach = 2 * _round_step(least / 2, (1, 1.5, 2, 3, 4, 5, 6, 8))
        figures += f"<figure>{_plot(course, columns, reach)}{statistics(course, columns)}</figure>"
    return f'<div class="block">{heading}<div class="plots">{figures}</div>{small(topic.meaning)}</div>'


def _plot(course: CourseValues, columns: Sequence[Column], reach: float) -> str:
    first = columns[0]
    plans = {number: plan for number, plan in zip(course.numbers, course.plans, strict=True) if number}
    count, lowest = max(plans), -reach if first.is_signed else 0.0

    def x(number: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (number - 0.5) / count, 1)

    def y(value: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (max(value, lowest) - lowest) / (reach - lowest), 1)

    svg = ""
    if (limit := first.tolerance) is not None:
        svg += f'<path class="within limit" d="M{_LEFT} {y(limit)}H{_RIGHT}V{y(-limit)}H{_LEFT}Z"/>'
    for value in (reach * half / 2 for half in range(-2 if first.is_signed else 0, 3)):
        svg += f'<path class="{"grid" if value else "zero"}" d="M{_LEFT} {y(value)}H{_RIGHT}"/>'
        svg += f'<text x="{_LEFT - 4}" y="{y(value) + 3.5}" text-anchor="end">{value:g}</text>'
    step = max(1, int(_round_step(count / 10, (1, 2, 5))))
    for number in range(step, count + 1, step):
        svg += f'<text x="{x(number)}" y="{_BOTTOM + 14}" text-anchor="middle">{number}</text>'
    for (_, before), (number, plan) in itertools.pairwise(sorted(plans.items())):
        svg += f'<path class="zero" d="M{x(number - 0.5)} {_TOP}V{_BOTTOM}"/>' if plan != before else ""
    for column in columns:
        values = course.by_fraction(column)
        trace = "".join(f"{'L' if number - 1 in values else 'M'}{x(number)} {y(v)}" for number, v in values.items())
        svg += f'<g class="{"clinics" if column.after == CLINICS else "ours"}"><path class="trace" d="{trace}"/>'
        for _, (since, until), start, change in course.trends(column):
            svg += f'<path class="trend" d="M{x(since)} {y(start)}L{x(until)} {y(start + change)}"/>'
        for number, value in values.items():
            style = "over" if limit is not None and abs(value) > limit else "value"
            place = f'class="{style}" cx="{x(number)}" cy="{y(value)}" r="2.5"'
            svg += f"<circle {place}><title>Fraction {number}: {value:.1f}</title></circle>"
        svg += "</g>"
    opposite = f" (+) or {OPPOSITES[first.axis]}" if first.axis in OPPOSITES else ""
    title = escape(f"{first.label}{opposite}, {first.unit}")
    return f'<figcaption>{title}</figcaption><svg viewBox="0 0 300 114" role="img" aria-label="{title}">{svg}</svg>'


def _round_step(least: float, steps: tuple[float, ...]) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (*steps, 10) if step * power >= least)
