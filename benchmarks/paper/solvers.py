"""The paper's algorithms as printed (plain product, one level, no search), and SciPy's optimisers beside them."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from liereg import Image
from liereg.cost.methods import SplineBased, quartic
from liereg.cost.methods.qmc import halton
from liereg.cost.metrics import DifferenceEntropy, MetricFactory, Product
from liereg.cost.objective import Objective
from liereg.cost.sampling import Sampling
from liereg.images.features import Features
from liereg.images.pyramid import LevelImage, grid_points
from liereg.images.splines import project
from liereg.lie.groups import group_named
from liereg.lie.matrices import Array, about, apply, homogeneous, translation
from liereg.lie.newton import minimise

Counts = Sequence[int]  # of coefficients along i, j, k


def knot_spacing(image: Image, counts: Counts) -> Array:
    return image.spacing * (np.array(image.size) - 1) / (np.array(counts) - 1)


def approximation(image: Image, counts: Counts, degree: int) -> Image:
    values = project(image, knot_spacing(image, counts), degree).at(grid_points(image))
    return Image.from_matrix(values.reshape(image.voxels.shape), image.index_to_world)


def unmasked(image: Image) -> Features:
    return Features(LevelImage(image, np.ones(image.voxels.shape, bool)))


def qmc(fixed: Image, moving: Image, counts: Counts, samples: int, group: str = "SE") -> Objective:
    spacing = knot_spacing(moving, counts)
    points = apply(moving.index_to_world, halton(samples, moving.dimension).T * (np.array(moving.size) - 1))
    reference = project(moving, spacing, 3).at(points)
    return Objective(
        group_named(group, fixed.dimension), Sampling(project(fixed, spacing, 3), points), Product(reference)
    )


def spline_based(
    fixed: Image, moving: Image, counts: Counts, group: str = "SE", metric: MetricFactory = Product
) -> Objective:
    method = SplineBased(unmasked(moving), knot_spacing(moving, counts), orthonormal=metric is not DifferenceEntropy)
    points, reference, mixing = method.comparison(np.ones(len(method.points), bool))
    sampling = Sampling(quartic(fixed, knot_spacing(moving, counts)), points)
    return Objective(group_named(group, fixed.dimension), sampling, metric(reference), mixing)


def newton(objective: Objective, start: Array | None = None, tolerance: float = 1e-6) -> list[Array]:
    """The start and the pose after each step. The first step may move the points by a tenth of the image."""
    start = np.eye(objective.points.shape[1] + 1) if start is None else start
    radius = np.ptp(objective.points, axis=0).max() / 10
    return [iterate.pose for iterate in minimise(objective, start, radius=radius, tolerance=tolerance).path]


def levenberg_marquardt(fixed: Image, moving: Image, counts: Counts, samples: int) -> tuple[Array, int]:
    """Least squares over an angle and a shift, on the splines and points of `qmc`. Returns the pose and the steps."""
    objective = qmc(fixed, moving, counts, samples)
    reference = project(moving, knot_spacing(moving, counts), 3).at(objective.points)

    def pose(parameters: Array) -> Array:
        cos, sin = np.cos(parameters[0]), np.sin(parameters[0])
        return translation(parameters[1:]) @ about(moving.centre, np.array([[cos, -sin], [sin, cos]]))

    found = optimize.least_squares(
        lambda x: objective.values(pose(x)) - reference, np.zeros(3), method="lm", x_scale="jac"
    )
    return pose(found.x), found.njev or found.nfev


def sqp(fixed: Image, moving: Image, counts: Counts, samples: int) -> tuple[Array, int]:
    """The cost of `qmc` over the matrix entries, with orthonormality as a constraint."""
    objective, reach = qmc(fixed, moving, counts, samples), max(moving.size) / 4
    scale = abs(objective.cost(np.eye(3)))

    def pose(entries: Array) -> Array:
        linear = entries[:4].reshape(2, 2)
        return homogeneous(linear, apply(translation(reach * entries[4:]), moving.centre) - linear @ moving.centre)

    def orthonormality(entries: Array) -> Array:
        linear = entries[:4].reshape(2, 2)
        return (linear.T @ linear - np.eye(2))[np.triu_indices(2)]

    found = optimize.minimize(
        lambda entries: objective.cost(pose(entries)) / scale,
        [1, 0, 0, 1, 0, 0],
        method="SLSQP",
        constraints={"type": "eq", "fun": orthonormality},
        tol=1e-12,
    )
    return pose(found.x), found.nit
