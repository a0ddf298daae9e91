"""The part of a course page that is about several patients."""

import math
from collections.abc import Sequence

from ...treatment.outcome import Outcome, Skipped
from ...treatment.statistics import DIRECTIONS, course_statistics, population_statistics
from ..markup import figure, small, table, tag

_MEANINGS = {
    "setup_error": "Anatomy against the plan, before correction",
    "target_error": "Target against the plan, before correction",
    "target_offset": "Target against the anatomy, left after a daily match of the anatomy",
}
_AXES = dict(zip(DIRECTIONS, ("Left (+), right", "Posterior (+), anterior", "Superior (+), inferior"), strict=True))
_METHOD = (
    "These are errors, not corrections, in the patient's directions. M is the mean of the patients' means, Σ their "
    "standard deviation, and σ the root mean square of the patients' standard deviations. The margin is "  # noqa: RUF001
    "2.5 Σ + 0.7 σ, rounded up (van Herk et al., IJROBP 47:1121, 2000): it is meant to give 90% of patients at "  # noqa: RUF001
    "least 95% of the dose. Patients with fewer than two known, usable fractions are left out."
)
_LEFT_OUT = (
    "This is not a PTV margin. It leaves out delineation, motion during the fraction, breathing, rotation, changes of "
    "shape, the machine's own accuracy and M itself. It assumes many fractions, normally distributed errors and a "
    "photon penumbra in soft tissue."
)
_FEW_PATIENTS = 20  # with fewer, the standard error of Sigma is over a sixth of it


def population_section(courses: Sequence[Sequence[Outcome | Skipped]]) -> str:
    found = population_statistics([course_statistics(rows) for rows in courses])
    heading = tag("h2", f"All {len(courses)} patients")
    if not found:
        reason = "No population figures: they take two patients with two known fractions each, and their isocentres."
        return heading + tag("p", reason)
    rows = []
    for quantity in filter(found.__contains__, _MEANINGS):
        for index, (axis, each) in enumerate(found[quantity].items()):
            meaning = "<td hidden></td>" if index else f'<th rowspan="3">{_MEANINGS[quantity]}</th>'
            errors = map(figure, (each.mean, each.systematic, each.random))
            margin = tag("th", f"{math.ceil(round(10 * each.margin, 6)) / 10:.1f}")
            rows += [[meaning, tag("td", _AXES[axis]), tag("td", each.patients), *errors, margin]]
    labels = ("Error, mm", "Direction", "Patients", "M", "Σ", "σ", "Margin")  # noqa: RUF001
    fewest = min(each.patients for axes in found.values() for each in axes.values())
    caution = f" With only {fewest} patients, Σ is a rough estimate." if fewest < _FEW_PATIENTS else ""
    matched = {row.named("anatomy") for rows in courses for row in rows if isinstance(row, Outcome)} - {"anatomy"}
    if matched:
        caution += f' "Anatomy" here is the {" or the ".join(sorted(matched))} that each match followed, not the bones.'
    figures = table("numbers", rows, [[tag("th", label) for label in labels]])
    return heading + figures + tag("p", _LEFT_OUT + caution) + small(_METHOD)
