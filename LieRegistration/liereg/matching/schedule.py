"""The levels that the options ask for, and Newton's method on each of them, step by step in view."""

import math
from functools import partial

import numpy as np

from ..errors import InputError
from ..lie.groups import Group
from ..lie.matrices import Array
from ..lie.newton import Iterate
from ..options import Options
from .level import FEWEST_POINTS, Level
from .pair import ImagePair
from .progress import Progress

TOLERANCE = 0.03  # of a level's spacing; the last Newton step leaves about the square of it
_MOST_KNOTS = 60_000  # for the spline method, whose step reads them all, unless the levels are given in mm
_LEVEL_RATIO = 3.0  # the most by which automatic levels differ, so that each ends within reach of the next


class Schedule:
    def __init__(self, pair: ImagePair, options: Options, progress: Progress, default_metric: str) -> None:
        """The `default_metric` searches and judges, whatever metric the options ask for."""
        self.pair = self.last_pair = pair  # that of the last level may gain outlines
        self.options, self.spacings = options, _spacings(pair, options)
        self._progress, self._default_metric = progress, default_metric
        self._levels: dict[tuple[ImagePair, float, str, str], Level] = {}

    def level(self, index: int, near: Array) -> Level:
        return self._level(
            self.spacings[index], self.options.metric_or(self._default_metric), self.options.method, near
        )

    def default_level(self, spacing: float) -> Level:
        return self._level(spacing, self._default_metric, "qmc")

    def refined(self, level: Level, index: int, pose: Array, group: Group) -> tuple[Array, bool]:
        """The optimum on the level with this number, and whether Newton's method converged."""
        if len(level.points) < FEWEST_POINTS and isinstance(self.options.levels, tuple):
            raise InputError(f"A level of {level.spacing:g} mm is too coarse for these images. Use finer levels.")
        is_last = index >= len(self.spacings) - 1
        tolerance = (is_last and self.options.tolerance) or TOLERANCE * level.spacing
        solution = level.refine(pose, group, tolerance, by_consensus=is_last, on_iterate=partial(self._report, index))
        return (pose, False) if solution is None else (solution.pose, solution.stopped == "converged")

    def show(self, pose: Array, group: Group) -> None:
        """Report a pose that no Newton step led to, with its cost on the first level."""
        self.level(0, pose).refine(pose, group, 0.0, max_steps=0, on_iterate=partial(self._report, 0))

    def _level(self, spacing: float, metric: str, method: str, near: Array | None = None) -> Level:
        is_last = spacing <= max(self.spacings[-1], self.pair.finest_spacing)
        pair, is_precise = (self.last_pair, self.options.needs_double_precision) if is_last else (self.pair, False)
        if (key := (pair, spacing, metric, method)) not in self._levels:
            self._levels[key] = Level(pair, spacing, metric, self.options.samples, method, is_precise, near)
        return self._levels[key]

    def _report(self, index: int, iterate: Iterate) -> None:
        self._progress.report(index, self.pair.converted(iterate.pose), iterate)


def _spacings(pair: ImagePair, options: Options) -> tuple[float, ...]:
    levels, finest = options.levels, pair.finest_spacing
    if isinstance(levels, tuple):
        return levels
    if options.method == "spline":
        finest = max(finest, pair.spacing_for(_MOST_KNOTS))
    coarsest = max(finest, pair.search_spacing if levels else pair.middle_spacing)
    count = levels or 1 + math.ceil(math.log(coarsest / finest, _LEVEL_RATIO) - 0.1)
    spacings = np.geomspace(finest, min(coarsest, finest * _LEVEL_RATIO ** (count - 1)), count)[::-1].tolist()
    # A given start begins on the level where the search does.
    needs_coarser = not (levels or options.searches) and pair.search_spacing > 1.1 * spacings[0]
    return (pair.search_spacing, *spacings) if needs_coarser else tuple(spacings)
