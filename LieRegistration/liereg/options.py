"""The choices that `register` offers, checked before any work starts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError
from .lie.matrices import Array, checked_matrix

GROUPS = ("SE", "SA", "4DOF", "translation")
METHODS = ("qmc", "spline")
METRICS = ("auto", "local", "correlation", "ssd", "mi", "difference-entropy")
STARTS = ("auto", "header", "centres")
TISSUES = ("all", "bone", "soft", "markers")
ALIGNMENTS = ("anatomy", "target", "compromise")
MOST_LEVELS = 10
SAMPLE_RANGE = (100, 1_000_000)


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    group: str
    method: str
    metric: str
    levels: int | tuple[float, ...] | None
    start: str | Array
    hint: Array | None
    margin: float
    tissue: str
    window: tuple[float, float] | None
    samples: int | None
    tolerance: float | None
    tilt_tolerance: float
    align: str
    target_tolerance: float

    @property
    def leaves_the_cost_open(self) -> bool:
        chosen = (self.levels, self.window, self.samples)
        return (self.method, self.metric) == ("qmc", "auto") and all(choice is None for choice in chosen)

    @property
    def needs_double_precision(self) -> bool:
        return self.tolerance is not None and self.tolerance < 1e-3  # mm; single precision ends about here

    def metric_or(self, default: str) -> str:
        return default if self.metric == "auto" else self.metric

    @property
    def searches(self) -> bool:
        return isinstance(self.start, str) and self.start == "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class Tolerances:
    """What may be left under a good verdict."""

    default_mm: float = 3.0
    by_name: dict[str, float] = field(default_factory=dict)
    tilt_degrees: float = 3.0

    def of(self, name: str) -> float:
        return self.by_name.get(name or "bones", self.default_mm)  # without a skeleton, the anatomy stands in for it

    def changed(self, given: Mapping[str, float] | None, names: Iterable[str]) -> "Tolerances":
        """`names` are the structures. A tolerance for any other is a slip that would leave one of them unchecked."""
        if not isinstance(given, Mapping | None):
            raise InputError('tolerances must give millimetres by name, as in {"Cord": 2}.')
        known = list(dict.fromkeys(["bones", *names]))
        for name, mm in (given or {}).items():
            if name not in known:
                raise InputError(f"There is a tolerance for {name!r}, but the structures are: {', '.join(known)}.")
            if not (_is_number(mm) and mm >= 0):
                raise InputError(f"The tolerance of {name} must be 0 or more mm, not {mm!r}.")
        return replace(self, by_name=self.by_name | {name: float(mm) for name, mm in (given or {}).items()})


def checked_options(dimension: int, **given: Any) -> Options:
    for name, choices in (("group", GROUPS), ("method", METHODS), ("metric", METRICS), ("tissue", TISSUES)):
        _check_choice(name, given[name], choices)
    _check_choice("align", given["align"], ALIGNMENTS)
    if isinstance(given["start"], str):
        _check_choice("start", given["start"], STARTS, " or a matrix")
    else:
        given["start"] = checked_pose(given["start"], dimension, "start")
    if given["hint"] is not None:
        given["hint"] = checked_pose(given["hint"], dimension, "hint")
    given["levels"] = _levels(given["levels"])
    given["window"] = _window(given["window"])
    if not (_is_number(given["margin"]) and 0 <= given["margin"] <= 1000):
        raise InputError(f"margin must be 0 to 1000 mm, not {given['margin']!r}.")
    if given["tolerance"] is not None and not (_is_number(given["tolerance"]) and given["tolerance"] > 0):
        raise InputError(f"tolerance must be a positive number of mm, not {given['tolerance']!r}.")
    if not (_is_number(given["tilt_tolerance"]) and given["tilt_tolerance"] >= 0):
        raise InputError(f"tilt_tolerance must be 0 or more degrees, not {given['tilt_tolerance']!r}.")
    if not (_is_number(given["target_tolerance"]) and given["target_tolerance"] >= 0):
        raise InputError(f"target_tolerance must be 0 or more mm, not {given['target_tolerance']!r}.")
    fewest, most = SAMPLE_RANGE
    if given["samples"] is not None and not (_is_count(given["samples"]) and fewest <= given["samples"] <= most):
        raise InputError(f"samples must be a whole number from {fewest} to {most:,}, not {given['samples']!r}.")
    options = Options(**given)
    _check_combination(options, dimension)
    return options


def _check_combination(options: Options, dimension: int) -> None:
    if options.metric == "difference-entropy" and options.method != "spline":
        raise InputError(
            f'metric "difference-entropy" compares spline coefficients, which method "{options.method}" does not have. '
            'Use method "spline", or metric "mi".'
        )
    if options.samples is not None and options.method == "spline":
        raise InputError('method "spline" uses every knot and takes no samples. Set levels, or use method "qmc".')
    if options.tissue == "markers" and options.group == "SA":
        raise InputError('A few markers cannot determine the stretches of group "SA". Use "SE".')
    if options.group == "4DOF" and dimension == 2:
        raise InputError('group "4DOF" turns about the couch\'s vertical axis, which a 2-D image lacks. Use "SE".')


def _check_choice(name: str, value: object, choices: tuple[str, ...], otherwise: str = "") -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}{otherwise}, not {value!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _numbers(value: Any) -> list[float]:
    """The items of a sequence of finite numbers; nothing for anything else."""
    items = list(value) if np.iterable(value) else []
    return [float(item) for item in items] if all(_is_number(item) for item in items) else []


def checked_pose(value: Any, dimension: int, name: str) -> Array:
    matrix = checked_matrix(value, dimension, name)
    if np.linalg.det(matrix) < 0:
        raise InputError(f"{name} mirrors the image, which no motion of a patient does. Check its signs.")
    return matrix


def _levels(levels: Any) -> int | tuple[float, ...] | None:
    if levels is None:
        return None
    if _is_count(levels) and 1 <= levels <= MOST_LEVELS:
        return int(levels)
    spacings = _numbers(levels)
    if not 1 <= len(spacings) <= MOST_LEVELS or min(spacings) <= 0:
        raise InputError(
            f"levels must be a count from 1 to {MOST_LEVELS}, or as many positive spacings in mm, not {levels!r}."
        )
    return tuple(sorted(spacings, reverse=True))


def _window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    limits = _numbers(window)
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise InputError(f"window must be two numbers, the lower first, not {window!r}.")
    return limits[0], limits[1]
