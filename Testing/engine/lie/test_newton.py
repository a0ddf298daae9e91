"""Derivatives against finite differences, and what Newton's method makes of them."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import liereg
from liereg.cost.metrics import Correlation
from liereg.cost.objective import Objective
from liereg.cost.sampling import Sampling
from liereg.images.image import moved
from liereg.images.splines import Spline
from liereg.lie.groups import group_named
from liereg.lie.matrices import translation
from liereg.lie.newton import minimise, trust_region_step
from liereg.matching.level import Level
from liereg.matching.pair import ImagePair
from Testing.engine.pairs import blob_pair, carried, error, motion

SPACES = [("SE", 2), ("SE", 3), ("SA", 2), ("SA", 3), ("4DOF", 3), ("translation", 2), ("translation", 3)]
COSTS = [*itertools.product(("qmc", "spline"), ("local", "correlation", "ssd", "mi")), ("spline", "difference-entropy")]


def far_level(group, dimension, method, metric):
    """A problem whose answer turns by more than 60 degrees and shifts by hundreds of millimetres."""
    fixed, moving, truth = blob_pair(group, dimension)
    away = motion(70 if dimension == 2 else [40, -50, 30], [300.0, -200.0, 150.0][:dimension])
    pair = ImagePair(liereg.Pyramid(moved(moving, away)), liereg.Pyramid(fixed), sampled_is_fixed=False)
    return Level(pair, 6.0, metric, 1000, method, precise=True), carried(truth, away)


@pytest.mark.parametrize(("method", "metric"), COSTS)
@pytest.mark.parametrize(("name", "dimension"), SPACES)
def test_gradient_and_hessian_match_finite_differences_far_from_identity(name, dimension, method, metric):
    group = group_named(name, dimension)
    level, truth = far_level(name, dimension, method, metric)
    pose = motion(3 if dimension == 2 else [2, 1, -2], [2.0, -1.5, 1.0][:dimension]) @ truth
    objective = level.objective(pose, group, by_consensus=True)
    here = objective.expand(pose)
    per_mm = 1 / np.sqrt(np.diag(here.motion))
    gradient, hessian = here.gradient * per_mm, here.hessian * np.outer(per_mm, per_mm)

    def cost(step):
        chart = translation(here.centre) @ expm(group.algebra(step * per_mm)) @ translation(-here.centre)
        return objective.cost(chart @ pose)

    h, unit = 1e-4, np.eye(len(gradient))
    slopes = [(cost(h * e) - cost(-h * e)) / (2 * h) for e in unit]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6 * np.abs(gradient).max())
    for i, j in itertools.combinations_with_replacement(range(len(unit)), 2):
        direction = (unit[i] + unit[j]) / 2
        bend = (cost(h * direction) - 2 * here.cost + cost(-h * direction)) / h**2
        assert direction @ hessian @ direction == pytest.approx(bend, abs=2e-3 * np.abs(hessian).max())


@pytest.mark.parametrize(("method", "metric"), COSTS)
@pytest.mark.parametrize(("name", "dimension"), SPACES[:4])
def test_the_last_steps_converge_quadratically(name, dimension, method, metric):
    level, truth = far_level(name, dimension, method, metric)
    start = translation([0.8, -0.5, 0.6][:dimension]) @ truth
    solution = minimise(level.objective(start, group_named(name, dimension)), start, radius=6, tolerance=1e-11)
    lengths = np.array([iterate.step_mm for iterate in solution.path[1:]])
    near = np.flatnonzero(lengths[:-1] < 1e-3)
    assert solution.stopped == "converged"
    assert 1 <= len(near) <= 3
    assert (lengths[near + 1] < 20 * lengths[near] ** 2 + 1e-12).all()


@pytest.mark.parametrize(("method", "metric"), COSTS)
@pytest.mark.parametrize(("group", "dimension"), SPACES)
def test_every_method_metric_and_group_finds_a_known_pose(group, dimension, method, metric):
    fixed, moving, truth = blob_pair(group, dimension)
    result = liereg.register(fixed, moving, group=group, method=method, metric=metric)
    linear = result.matrix[:-1, :-1]
    assert error(result.matrix, truth, moving) < 0.1
    assert (result.verdict, result.group, result.method, result.metric) == ("good", group, method, metric)
    assert np.linalg.det(linear) == pytest.approx(1, abs=1e-12)
    assert group == "SA" or np.abs(linear @ linear.T - np.eye(dimension)).max() < 1e-12


def test_a_tight_tolerance_is_reached_from_the_public_function():
    fixed, moving, _ = blob_pair()
    *_, before, last = liereg.register(fixed, moving, tolerance=1e-10).steps
    assert last.step_mm < 1e-10 < before.step_mm < 1e-4


def test_a_short_step_is_newtons_and_a_long_or_indefinite_one_ends_on_the_boundary():
    slopes = np.array([1.0, -2.0])
    step, is_newton = trust_region_step(slopes, np.array([1.0, 4.0]), 2.0)
    assert is_newton and step.tolist() == [-1.0, 0.5]

    angles = np.linspace(0, 2 * np.pi, 20_000)
    boundary = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    for curvatures in (np.array([1.0, 4.0]), np.array([-3.0, 4.0]), np.zeros(2)):
        step, is_newton = trust_region_step(slopes, curvatures, 0.5)
        assert not is_newton
        np.testing.assert_allclose(
            step, boundary[(boundary @ slopes + boundary**2 @ curvatures / 2).argmin()], atol=2e-3
        )


def test_the_cost_never_rises_and_no_step_leaves_the_trust_region():
    level, truth = far_level("SE", 3, "qmc", "correlation")
    start = translation([7, -6, 5]) @ truth
    path = minimise(level.objective(start, group_named("SE", 3)), start, radius=0.5, tolerance=1e-4).path
    assert (np.diff([iterate.cost for iterate in path]) <= 1e-12).all()
    assert path[1].step_mm == pytest.approx(0.5, rel=0.01)
    assert level.distance(path[1].pose, start) == pytest.approx(0.5, rel=0.1)
    assert level.distance(path[-1].pose, truth) < 0.5


def test_points_in_one_plane_do_not_let_sa_run_away():
    fixed = blob_pair()[0]
    points = np.column_stack([np.random.default_rng(0).uniform(-30, 30, (200, 2)), np.linspace(0, 1e-6, 200)])
    objective = Objective(group_named("SA", 3), Sampling(Spline(fixed, 3), points), Correlation(points[:, 0] ** 2))
    assert np.abs(minimise(objective, np.eye(4), radius=4, tolerance=1e-3).pose[:3, :3]).max() < 10
