"""One value over the fractions of a course, as inline SVG."""

import itertools
import math
from collections.abc import Iterable, Mapping
from html import escape

from .columns import Column, Trend

STYLE = """
.plots { display: grid; grid-template-columns: repeat(3, 1fr); gap: .3em 1em }
.plots svg { width: 100%; display: block } .plots p { align-self: center; grid-column-end: -1 }
.plots figcaption { color: inherit; font-size: 1em } svg text { font-size: 10px; fill: #535c6b }
.within { fill: #e9f3ec } .grid { stroke: #dde2ea } .zero { stroke: #8b94a3 } .trace { fill: none; stroke: #a9bdd8 }
.limit { stroke: #b3261e; stroke-dasharray: 4 3 } .trend { stroke: #1c2330; stroke-width: 1.3 }
circle { fill: #2a5d9f } circle.over { fill: #fff; stroke: #b3261e; stroke-width: 2 }
"""
_LEFT, _RIGHT, _TOP, _BOTTOM = 32, 294, 8, 116
_LEAST_REACH = 2.0  # so that tenths of a millimetre or a degree do not look like large swings


def reach_of(values: Iterable[float], tolerance: float | None) -> float:
    """A round end for an axis that shows all of these."""
    return 2 * _round_step(max(_LEAST_REACH, 1.1 * (tolerance or 0), *map(abs, values)) / 2, (1, 1.5, 2, 3, 4, 5, 6, 8))


def plot(
    column: Column, values: Mapping[int, float], plans: Mapping[int, int | None], reach: float, trends: Iterable[Trend]
) -> str:
    """`values` and `plans` are by fraction."""
    title, tolerance, count = column.title, column.tolerance, max(plans)
    lowest = -reach if column.signed else 0.0

    def x(number: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (number - 0.5) / count, 1)

    def y(value: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (value - lowest) / (reach - lowest), 1)

    def level(style: str, value: float) -> str:
        return f'<path class="{style}" d="M{_LEFT} {y(value)}H{_RIGHT}"/>'

    parts, limits = [], []
    if tolerance is not None:
        floor = max(-tolerance, lowest)
        parts += [f'<path class="within" d="M{_LEFT} {y(tolerance)}H{_RIGHT}V{y(floor)}H{_LEFT}Z"/>']
        limits = [level("limit", limit) for limit in (tolerance, -tolerance) if limit >= lowest]
    for value in (reach * half / 2 for half in range(-2 * column.signed, 3)):
        label = f'<text x="{_LEFT - 4}" y="{y(value) + 3.5}" text-anchor="end">{value:g}</text>'
        parts += [level("grid" if value else "zero", value), label]
    step = max(1, int(_round_step(count / 10, (1, 2, 5))))
    for number in range(step, count + 1, step):
        parts += [f'<text x="{x(number)}" y="{_BOTTOM + 14}" text-anchor="middle">{number}</text>']
    trace = "".join(f"{'L' if number - 1 in values else 'M'}{x(number)} {y(v)}" for number, v in values.items())
    parts += [*limits, f'<path class="trace" d="{trace}"/>']
    for (_, before), (number, plan) in itertools.pairwise(sorted(plans.items())):
        parts += [f'<path class="zero" d="M{x(number - 0.5)} {_TOP}V{_BOTTOM}"/>'] if plan != before else []
    for _, numbers, spread, change in trends:
        start = spread.mean - change * (sum(numbers) / len(numbers) - numbers[0]) / (numbers[-1] - numbers[0])
        parts += [f'<path class="trend" d="M{x(numbers[0])} {y(start)}L{x(numbers[-1])} {y(start + change)}"/>']
    for number, value in values.items():
        style = "over" if tolerance is not None and abs(value) > tolerance else "value"
        place = f'cx="{x(number)}" cy="{y(value)}" r="{3 if count < 20 else 2.2}"'
        parts += [f'<circle class="{style}" {place}><title>Fraction {number}: {value:.1f}</title></circle>']
    drawing = f'<svg viewBox="0 0 300 134" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{escape(title)}</figcaption>{drawing}</figure>"


def _round_step(least: float, steps: tuple[float, ...]) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (*steps, 10) if step * power >= least)
