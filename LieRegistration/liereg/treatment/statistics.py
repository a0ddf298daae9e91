"""Mean, standard deviation and drift over a course; systematic and random errors and the margin over patients."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..lie.matrices import Array, apply, is_rigid, rotation_vector
from ..messages import Note
from .outcome import Outcome, Skipped

DIRECTIONS = ("left", "posterior", "superior")  # the positive ends of the patient's x, y and z
TURNS = tuple(f"about_{direction}" for direction in DIRECTIONS)
ERRORS = ("setup_error", "target_offset", "target_error")  # the quantities for which a margin means something

Values = dict[str, dict[str, float]]  # by quantity and axis


@dataclass(frozen=True)
class Spread:
    """One axis over a course. A figure is None if too few fractions give it."""

    count: int
    mean: float
    sd: float | None  # of the sample, from two fractions on
    drift: float | None  # the least-squares slope per fraction, from three on
    drift_margin: float | None  # half its 95% confidence interval
    change: float | None = None  # along that slope, from the first fraction to the last


Spreads = dict[str, dict[str, Spread]]  # by quantity and axis


@dataclass(frozen=True)
class CourseStatistics:
    fractions: int
    failed: int
    errors: int  # scans that gave no pose
    spreads: Spreads  # of `scan_values`; failed fractions are left out
    plans: dict[int, Spreads] = field(default_factory=dict)  # the same by plan number, if there are several
    residuals: Spreads = field(default_factory=dict)  # of the scans that follow the first of a fraction
    notes: tuple[Note, ...] = ()  # what is withheld, and why


@dataclass(frozen=True)
class Population:
    """One axis over patients, in millimetres."""

    patients: int
    mean: float  # M
    systematic: float  # Sigma
    random: float  # sigma
    margin: float


def fraction_numbers(rows: Sequence[Outcome | Skipped]) -> list[int | None]:
    """The number of each row that counts as a fraction. Outside an export each does, in the order given.

    If no scan of an export is known to be a fraction's first, those of unknown kind stand in.
    """
    has_known = any(_role(row) == "setup" for row in rows)
    return [
        (row.place and has_known and row.place.fraction) or index
        if _role(row) == ("setup" if has_known else "unknown")
        else None
        for index, row in enumerate(rows, 1)
    ]


def scan_values(rows: Sequence[Outcome | Skipped]) -> list[Values]:
    """What each scan can add to the statistics, in millimetres and degrees. What it cannot give is absent.

    couch: the correction, in the couch's axes. All else is in the patient's directions.
    pose: the shift of the moving scan's centre and the rotation vector, in a course without any couch shift.
    setup_error: where the anatomy lay against the plan, at the isocentre: minus the correction onto it.
    target_offset: where the target lay against the anatomy.
    target_error: where the target lay against the plan: the sum of the two.
    structure:NAME, online:NAME: what our pose, and what the clinic's match, leaves of a structure's offset.
    """
    usable = [row if isinstance(row, Outcome) and row.verdict != "failed" else None for row in rows]
    has_couch = any(row and row.couch for row in usable)
    found: list[Values] = []
    for row in usable:
        values = _errors(row) if row else {}
        if row and not row.misses_target:  # such a pose follows the anatomy: that is another quantity
            values |= {"couch": asdict(row.couch)} if row.couch else {} if has_couch else _pose(row)
        found += [values]
    return found


def course_statistics(rows: Sequence[Outcome | Skipped], values: Sequence[Values] | None = None) -> CourseStatistics:
    """`rows` are in the order of treatment. `values` are their `scan_values`, if more were added to those."""
    numbers, values = fraction_numbers(rows), values or scan_values(rows)
    counted = {number: (row, each) for number, row, each in zip(numbers, rows, values, strict=True) if number}
    unknown = [row.place for row in rows if row.place and row.place.role == "unknown"]
    notes = []
    if unknown and not any(_role(row) == "setup" for row in rows):
        notes += [Note("no_known_fraction")]
    elif unknown:
        notes += [Note("scans_not_counted", {"count": len(unknown)})]
        notes += [Note("no_trend_unnumbered")] if any(each.fraction is None for each in unknown) else []
    is_ordered = all(each.fraction for each in unknown) and Note("no_known_fraction") not in notes

    by_plan: dict[int | None, dict[int, Values]] = {}
    for number, (row, each) in counted.items():  # two plans may take turns, so each counts its own fractions
        plan, own = (row.place.plan_number, row.place.fraction_of_plan) if row.place else (None, None)
        by_plan.setdefault(plan, {})[own if own and _role(row) == "setup" else number] = each
    numbered = {plan: each for plan, each in by_plan.items() if plan}
    plans = {plan: _spreads(each, is_ordered) for plan, each in numbered.items() if len(numbered) > 1}
    notes += [Note("trend_by_plan")] if plans and is_ordered else []
    pooled = by_plan.popitem()[1] if len(by_plan) == 1 else {number: each for number, (_, each) in counted.items()}
    spreads = _spreads(pooled, is_ordered and not plans)
    residuals = _spreads({index: values[index] for index, row in enumerate(rows) if _role(row) == "residual"}, False)
    verdicts = [row.verdict for row, _ in counted.values()]
    failed, errors = verdicts.count("failed"), verdicts.count("error")
    return CourseStatistics(len(counted), failed, errors, spreads, plans, residuals, tuple(notes))


def population_statistics(courses: Sequence[CourseStatistics]) -> dict[str, dict[str, Population]]:
    """By quantity and direction, for those `ERRORS` that at least two patients have in two fractions or more."""
    found: dict[str, dict[str, Population]] = {}
    courses = [each for each in courses if Note("no_known_fraction") not in each.notes]
    for quantity in ERRORS:
        for axis in DIRECTIONS:
            if figures := population(each.spreads[quantity][axis] for each in courses if quantity in each.spreads):
                found.setdefault(quantity, {})[axis] = figures
    return found


def spread(by_fraction: Mapping[int, float]) -> Spread:
    """The keys are the fractions' numbers, so that one which is left out does not steepen the drift."""
    count, values = len(by_fraction), np.array(list(by_fraction.values()))
    mean = float(values.mean())
    sd = float(values.std(ddof=1)) if count > 1 else None
    if count < 3:
        return Spread(count, mean, sd, None, None)
    times = np.array(list(by_fraction)) - np.mean(list(by_fraction))
    drift = float(times @ values / (times @ times))
    variance = np.sum((values - mean - drift * times) ** 2) / (count - 2) / (times @ times)
    margin = float(stdtrit(count - 2, 0.975) * math.sqrt(variance))
    return Spread(count, mean, sd, drift, margin, drift * float(np.ptp(times)))


def population(patients: Iterable[Spread]) -> Population | None:
    """With van Herk's margin (IJROBP 47:1121, 2000). A patient with one fraction has no SD, and is left out."""
    figures = [(patient.mean, patient.sd) for patient in patients if patient.sd is not None]
    if len(figures) < 2:
        return None
    means, sds = np.array(figures).T
    systematic, random = float(means.std(ddof=1)), math.sqrt(np.mean(sds**2))
    return Population(len(figures), float(means.mean()), systematic, random, 2.5 * systematic + 0.7 * random)


def _role(row: Outcome | Skipped) -> str:
    return row.place.role if row.place else "setup"


def _spreads(by_fraction: Mapping[int, Values], with_drift: bool) -> Spreads:
    series: dict[str, dict[str, dict[int, float]]] = {}
    for number, values in by_fraction.items():
        for quantity, axes in values.items():
            for axis, value in axes.items():
                series.setdefault(quantity, {}).setdefault(axis, {})[number] = value
    withheld: dict[str, Any] = {} if with_drift else dict.fromkeys(("drift", "drift_margin", "change"))
    return {
        quantity: {axis: replace(spread(each), **withheld) for axis, each in axes.items()}
        for quantity, axes in series.items()
    }


def _errors(row: Outcome) -> Values:
    vectors: dict[str, Array] = {}
    plan, cbct = row.setup.plan, row.setup.cbct
    anatomy = row.poses["anatomy"] if row.align or row.target else row.matrix
    if plan and cbct and anatomy is not None and anatomy.shape == (4, 4) and is_rigid(anatomy):
        vectors["setup_error"] = plan.point - apply(anatomy, cbct.point)
    if row.target_offset is not None:
        vectors["target_offset"] = row.target_offset
    if len(vectors) == 2:
        vectors["target_error"] = vectors["setup_error"] + vectors["target_offset"]
    for kind, structures in (("structure", row.structures), ("online", row.online_structures)):
        vectors |= {f"{kind}:{name}": each.offset for name, each in structures.items() if each.offset is not None}
    return {quantity: dict(zip(DIRECTIONS, vector.tolist(), strict=False)) for quantity, vector in vectors.items()}


def _pose(row: Outcome) -> Values:
    if row.matrix.shape != (4, 4):
        return {}
    figures = row.shift.tolist()
    if is_rigid(row.matrix):
        figures += rotation_vector(row.matrix[:3, :3]).tolist()
    return {"pose": dict(zip(DIRECTIONS + TURNS, figures, strict=False))}
