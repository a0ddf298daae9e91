import numpy as np
import pytest
from scipy.linalg import expm

from liereg.lie.groups import group_named
from liereg.lie.matrices import apply

SIZES = {
    ("SE", 2): 3,
    ("SE", 3): 6,
    ("SA", 2): 5,
    ("SA", 3): 11,
    ("4DOF", 3): 4,
    ("translation", 2): 2,
    ("translation", 3): 3,
}


@pytest.fixture(params=SIZES, ids=str)
def group(request):
    return group_named(*request.param)


def directions(group, count=10):
    return np.random.default_rng(0).standard_normal((count, len(group.basis)))


def assert_member(group, matrix):
    linear = matrix[:-1, :-1]
    assert matrix[-1].tolist() == np.eye(len(matrix))[-1].tolist()
    assert np.linalg.det(linear) == pytest.approx(1, abs=1e-12)
    if group.name != "SA":
        np.testing.assert_allclose(linear @ linear.T, np.eye(len(linear)), atol=1e-12)
    if group.name == "4DOF":
        np.testing.assert_allclose(linear[1], [0, 1, 0], atol=1e-12)
    if group.name == "translation":
        np.testing.assert_allclose(linear, np.eye(len(linear)), atol=1e-12)


def test_the_basis_spans_an_algebra_of_the_right_size(group):
    size = SIZES[group.name, group.basis.shape[1] - 1]
    brackets = [a @ b - b @ a for a in group.basis for b in group.basis]
    assert len(group.basis) == np.linalg.matrix_rank(group.basis.reshape(size, -1)) == size
    assert np.linalg.matrix_rank(np.array([*group.basis, *brackets]).reshape(size + size**2, -1)) == size


@pytest.mark.parametrize("length", [1e-7, 0.1, 1.0])
def test_retractions_and_their_products_stay_in_the_group(group, length):
    first, second = (group.retract(length * direction) for direction in directions(group, 2))
    for matrix in (first, first @ second):
        assert_member(group, matrix)


def test_the_retraction_agrees_with_the_exponential_to_first_order(group):
    for direction in directions(group):
        for length in (1e-2, 1e-4, 1e-7):
            gap = np.abs(group.retract(length * direction) - expm(group.algebra(length * direction))).max()
            assert gap < 10 * length**2


def test_projection_enters_the_group_and_keeps_the_centre(group):
    n = group.basis.shape[1] - 1
    matrix = expm(group_named("SA", n).algebra(0.2 * directions(group_named("SA", n))[0]))
    matrix[:-1] *= 1.1
    centre = np.array([100.0, -50.0, 700.0])[:n]
    projected = group.project(matrix, centre)
    assert_member(group, projected)
    np.testing.assert_allclose(apply(projected, centre), apply(matrix, centre))
    np.testing.assert_allclose(group.project(projected, centre), projected, atol=1e-9)
