"""Mean, standard deviation and drift over a course; systematic and random errors and the margin over patients."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
from scipy.special import stdtrit

from ..lie.matrices import Array, apply, is_rigid, rotation_vector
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


@dataclass(frozen=True)
class CourseStatistics:
    fractions: int
    failed: int
    errors: int  # scans that gave no pose
    spreads: dict[str, dict[str, Spread]]  # by quantity and axis, as in `course_values`; failed fractions are left out


@dataclass(frozen=True)
class Population:
    """One axis over patients, in millimetres."""

    patients: int
    mean: float  # M
    systematic: float  # Sigma
    random: float  # sigma
    margin: float


def course_values(rows: Sequence[Outcome | Skipped]) -> list[Values]:
    """What each fraction adds to the statistics, in millimetres and degrees. What it cannot give is absent.

    couch: the correction, in the couch's axes. All else is in the patient's directions.
    pose: the shift of the moving scan's centre and the rotation vector, in a course without any couch shift.
    setup_error: where the anatomy lay against the plan, at the isocentre: minus the correction onto it.
    target_offset: where the target lay against the anatomy.
    target_error: where the target lay against the plan: the sum of the two.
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


def course_statistics(rows: Sequence[Outcome | Skipped]) -> CourseStatistics:
    """`rows` are in the order of treatment."""
    series: dict[str, dict[str, dict[int, float]]] = {}
    for number, values in enumerate(course_values(rows)):
        for quantity, axes in values.items():
            for axis, value in axes.items():
                series.setdefault(quantity, {}).setdefault(axis, {})[number] = value
    spreads = {quantity: {axis: spread(each) for axis, each in axes.items()} for quantity, axes in series.items()}
    verdicts = [row.verdict for row in rows]
    return CourseStatistics(len(rows), verdicts.count("failed"), verdicts.count("error"), spreads)


def population_statistics(courses: Sequence[CourseStatistics]) -> dict[str, dict[str, Population]]:
    """By quantity and direction, for those `ERRORS` that at least two patients have in two fractions or more."""
    found: dict[str, dict[str, Population]] = {}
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
    return Spread(count, mean, sd, drift, float(stdtrit(count - 2, 0.975) * math.sqrt(variance)))


def population(patients: Iterable[Spread]) -> Population | None:
    """With van Herk's margin (IJROBP 47:1121, 2000). A patient with one fraction has no SD, and is left out."""
    figures = [(patient.mean, patient.sd) for patient in patients if patient.sd is not None]
    if len(figures) < 2:
        return None
    means, sds = np.array(figures).T
    systematic, random = float(means.std(ddof=1)), math.sqrt(np.mean(sds**2))
    return Population(len(figures), float(means.mean()), systematic, random, 2.5 * systematic + 0.7 * random)


def _errors(row: Outcome) -> Values:
    vectors: dict[str, Array] = {}
    plan, cbct = row.setup.plan, row.setup.cbct
    anatomy = row.result.anatomy_matrix if row.result and row.align == "target" else row.matrix
    if plan and cbct and anatomy is not None and anatomy.shape == (4, 4) and is_rigid(anatomy):
        vectors["setup_error"] = plan.point - apply(anatomy, cbct.point)
    if row.target_offset is not None:
        vectors["target_offset"] = row.target_offset
    if len(vectors) == 2:
        vectors["target_error"] = vectors["setup_error"] + vectors["target_offset"]
    return {quantity: dict(zip(DIRECTIONS, vector.tolist(), strict=True)) for quantity, vector in vectors.items()}


def _pose(row: Outcome) -> Values:
    if row.matrix.shape != (4, 4):
        return {}
    figures = row.shift.tolist()
    if is_rigid(row.matrix):
        figures += rotation_vector(row.matrix[:3, :3]).tolist()
    return {"pose": dict(zip(DIRECTIONS + TURNS, figures, strict=False))}
