import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from liereg.treatment.statistics import Spread, course_statistics, population, population_statistics, spread
from Testing.engine.rows import UNREADABLE, row


def means(statistics, quantity):
    return [axis.mean for axis in statistics.spreads[quantity].values()]


def test_the_published_margin():
    """Sci. Rep. s41598-020-72702-3, table 2: Sigma 3.3 and sigma 3.1 give 11 mm, rounded up."""
    patients = [spread({0: mean - 3.1, 1: mean, 2: mean + 3.1}) for mean in (-2.3, 1, 4.3)]
    figures = population(patients)
    assert astuple(figures) == pytest.approx((3, 1, 3.3, 3.1, 10.42))
    assert math.ceil(figures.margin) == 11


def test_the_random_error_is_a_root_mean_square():
    assert population([Spread(5, 0, sd, 0, 0) for sd in (1, 7)]).random == pytest.approx(5)


def test_drift_and_its_interval_are_those_of_a_regression():
    numbers, values = [0, 1, 2, 5, 6, 9], np.random.default_rng(0).normal(size=6)
    figures, line = spread(dict(zip(numbers, values, strict=True))), stats.linregress(numbers, values)
    assert (figures.drift, figures.drift_margin) == pytest.approx((line.slope, 2.776 * line.stderr), rel=1e-3)


def test_too_few_fractions_or_patients_give_no_figure():
    one, two = spread({3: 1.0}), spread({0: 1.0, 1: 3.0})
    assert astuple(one) == (1, 1, None, None, None, None)
    assert astuple(two) == (2, 2, pytest.approx(2**0.5), None, None, None)
    assert population([one, two]) is None
    assert population([one, two, two]).patients == 2
    assert course_statistics([]).spreads == population_statistics([course_statistics([UNREADABLE])] * 2) == {}


def test_failed_fractions_are_counted_and_keep_their_place_in_time():
    rows = [row(offset=(0, 0, -day)) for day in range(6)]
    rows[1], rows[4] = row((90, 0, 0), (50, 50, 50), verdict="failed"), UNREADABLE
    statistics = course_statistics(rows)
    assert (statistics.fractions, statistics.failed, statistics.errors) == (6, 1, 1)
    superior = statistics.spreads["target_offset"]["superior"]
    assert (superior.count, superior.mean, superior.drift) == pytest.approx((4, -2.5, -1))
    assert means(statistics, "setup_error") == [0, 0, 0]


@pytest.mark.parametrize(("position", "correction"), [("HFS", [-1, -3, 2]), ("FFP", [-1, 3, -2])])
def test_the_couch_undoes_the_set_up_error_which_is_in_the_patients_directions(position, correction):
    statistics = course_statistics([row((1, 2, 3), (0, 0, 4), position=position)])
    assert means(statistics, "couch") == pytest.approx([*correction, 0, 0, 0])
    assert means(statistics, "setup_error") == pytest.approx([1, 2, 3])
    assert means(statistics, "target_error") == pytest.approx([1, 2, 7])


def test_shifts_onto_the_target_are_not_mixed_with_those_where_it_was_lost():
    statistics = course_statistics([row((1, 0, 0), (4, 0, 0), align="target"), row((3, 0, 0), "lost", align="target")])
    assert astuple(statistics.spreads["couch"]["lateral"])[:2] == (1, -5)
    assert astuple(statistics.spreads["setup_error"]["left"])[:2] == (2, 2)


def test_without_isocentres_there_are_poses_and_offsets_but_no_set_up_error():
    courses = [course_statistics([row((0, 0, 0), (x, 0, 0), position="") for x in pair]) for pair in ((0, 2), (4, 6))]
    assert set(courses[0].spreads) == {"pose", "target_offset", "structure:target"}
    assert means(courses[0], "pose") == pytest.approx([9, -22, 27, 0, 0, 0])
    found = population_statistics(courses)
    assert list(found) == ["target_offset"]
    assert astuple(found["target_offset"]["left"])[:4] == pytest.approx((2, 3, 8**0.5, 2**0.5))
