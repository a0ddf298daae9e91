import functools
import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.stats import qmc

import liereg
from liereg.cost.methods import SplineBased, quartic
from liereg.cost.methods.qmc import halton
from liereg.cost.metrics import Product
from liereg.cost.objective import Objective
from liereg.cost.sampling import Sampling
from liereg.images.features import Features
from liereg.images.pyramid import LevelImage, grid_points
from liereg.images.separable import apply_per_axis
from liereg.images.splines import Spline, derivative_axes, project
from liereg.lie.groups import group_named
from liereg.lie.matrices import apply, invert
from Testing.engine.pairs import motion


def b_spline(x, degree, order=0):
    element = BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)
    return np.nan_to_num(element(x, order))


def basis(x, knots, degree, order=0):
    """SciPy's B-splines, with those beyond the ends added to the outermost."""
    fold = np.eye(knots)[np.clip(np.arange(-20, knots + 20), 0, knots - 1)]
    return b_spline(x[:, None] - np.arange(-20, knots + 20), degree, order) @ fold


def dense_basis(indices, shape, degree, axes=()):
    factors = [
        basis(x, size, degree, axes.count(k)) for k, (x, size) in enumerate(zip(indices, shape[::-1], strict=True))
    ]
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors[::-1])


def whole(image):
    return Features(LevelImage(image, np.ones(image.voxels.shape, bool)))


@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 7), (1, 4, 5)])
@pytest.mark.parametrize("degree", [3, 4])
def test_values_and_derivatives_are_those_of_the_b_spline_sum_also_far_outside(shape, degree):
    random = np.random.default_rng(0)
    coefficients, indices = random.standard_normal(shape), random.uniform(-6, 12, (len(shape), 400))
    found = Spline(liereg.Image(coefficients), degree).evaluate(indices, 2)
    for row, axes in zip(found, derivative_axes(len(shape), 2), strict=True):
        np.testing.assert_allclose(row, dense_basis(indices, shape, degree, axes) @ coefficients.ravel(), atol=1e-11)


@pytest.mark.parametrize("shape", [(17, 22), (9, 12, 11)])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("knot_spacing", [2.0, 2.7, 4.3])
def test_the_projection_equals_a_dense_least_squares_fit(shape, degree, knot_spacing):
    image = liereg.Image(np.random.default_rng(1).standard_normal(shape), (1.0, 0.8, 1.3)[: len(shape)])
    knots = project(image, knot_spacing, degree).coefficients
    design = dense_basis(apply(invert(knots.index_to_world), grid_points(image)).T, knots.voxels.shape, degree)
    np.testing.assert_allclose(knots.spacing, knot_spacing)
    np.testing.assert_allclose(knots.voxels.ravel(), np.linalg.lstsq(design, image.voxels.ravel())[0], atol=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_spline_cost_equals_the_papers_double_sum(dimension):
    random = np.random.default_rng(2)
    f = liereg.Image(random.standard_normal((23,) * dimension), origin=[-11] * dimension)
    g = liereg.Image(random.standard_normal((5,) * dimension), origin=[-2] * dimension)
    pose = motion(25 if dimension == 2 else [10, 20, -15], [0.7, -0.4, 0.9][:dimension])

    method = SplineBased(whole(g), 2.0)
    points, reference, mixing = method.comparison(np.ones(len(method.points), bool))
    cost = Objective(group_named("SE", dimension), Sampling(quartic(f, 2.0), points), Product(reference), mixing).cost(
        pose
    )

    quadratic, linear = project(f, 2.0, 2).coefficients, project(g, 2.0, 2).coefficients
    x = np.arange(-9.9995, 12, 0.001)  # the linear projection of g's quadratic spline, by quadrature
    to_linear = np.linalg.solve(
        basis(np.arange(3.0), 3, 3), b_spline(x - np.arange(3)[:, None], 1) @ basis(x, 3, 2) / 1000
    )
    linear = liereg.Image.from_matrix(apply_per_axis(linear.voxels, [to_linear] * dimension), linear.index_to_world)
    double_sum = sum(
        c_r * quadratic.voxels.ravel() @ b_spline((apply(pose, r) - grid_points(quadratic)) / 2.0, 4).prod(axis=1)
        for c_r, r in zip(linear.voxels.ravel(), grid_points(linear), strict=True)
    )
    assert -cost * len(points) == pytest.approx(double_sum, rel=1e-5)


def test_gamma_turns_inner_products_into_the_coefficients_of_the_moved_image():
    """Under a shift the quartic kernel is exact, so gamma u must be the linear projection of the shifted spline."""
    coefficients = np.pad(np.random.default_rng(3).standard_normal((6, 6)), 17)
    image, shift = liereg.Image(coefficients), motion(0, [0.3, -1.4])
    method = SplineBased(whole(image), 1.0, orthonormal=False)
    points, reference, mixing = method.comparison(np.ones(coefficients.size, bool))
    found = Objective(group_named("SE", 2), Sampling(Spline(image, 4), points), Product(reference), mixing).values(
        shift
    )

    x = np.arange(0.005, 39, 0.01)
    along_j, along_i = (np.linalg.lstsq(basis(x, 40, 1), basis(x + offset, 40, 2))[0] for offset in (-1.4, 0.3))
    np.testing.assert_allclose(found.reshape(40, 40), along_j @ coefficients @ along_i.T, atol=1e-3)


def test_banded_products_equal_dense_ones():
    random = np.random.default_rng(4)
    array = random.standard_normal((2, 40, 300, 90))
    for rows in itertools.product((20, 70), repeat=2):
        first, last = np.triu(random.standard_normal((rows[0], 40))), np.tril(random.standard_normal((rows[1], 90)))
        expected = np.einsum("ak,bi,ckji->cajb", first, last, array, optimize=True)
        np.testing.assert_allclose(apply_per_axis(array, [first, None, last]), expected, atol=1e-10)


def test_the_sample_points_are_haltons():
    np.testing.assert_allclose(halton(1000, 4).T, qmc.Halton(4, scramble=False).random(1001)[1:], atol=1e-14)
