"""Each experiment returns a Markdown table, and some draw on the axes that they are given."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import liereg
from liereg import Image
from liereg.cost.metrics import DifferenceEntropy
from liereg.cost.metrics.correlation import Correlation, SquaredDifference
from liereg.images.features import local_contrast
from liereg.images.image import moved
from liereg.images.pyramid import grid_points
from liereg.lie.groups import group_named
from liereg.lie.matrices import Array, mean_distance, translation
from liereg.phantom import demo_pair

from ..tables import markdown
from . import solvers
from .images import GREY_RANGE, Images, seen_from, turn

PRINTED_START = np.array([[1.2, 0.5, -87.5], [0, 0.8333, 20.8], [0, 0, 1]])
PAPERS_TURN = float(np.degrees(0.3))
NOISE_REPEATS = 50


def _error(found: Array, expected: Array, image: Image) -> float:
    """Mean distance over the patient."""
    points = grid_points(image)[(image.voxels > image.voxels.mean()).ravel()]
    return mean_distance(found, expected, points[:: 1 + len(points) // 2000])


def convergence_on_sa2(images: Images, axes: Any) -> str:
    start, objectives = group_named("SA", 2).project(PRINTED_START, images.slice.centre), {}
    smooth = solvers.approximation(images.slice, (17, 17), 3)
    for n in (500, 1000, 5000):
        objectives[f"QMC, {n:,} points"] = solvers.qmc(smooth, smooth, (17, 17), n, "SA")
    for n in (15, 23, 48):
        smooth = solvers.approximation(images.slice, (n, n), 2)
        objectives[f"SB, {n * n:,} coefficients"] = solvers.spline_based(smooth, smooth, (n, n), "SA")
    for name, metric in (("correlation", Correlation), ("ssd", SquaredDifference)):
        objectives[f"SB, 2,304, {name}"] = solvers.spline_based(smooth, smooth, (48, 48), "SA", metric)
    rows = []
    for name, objective in objectives.items():
        path = solvers.newton(objective, start, tolerance=1e-13)
        distances = np.array([np.linalg.norm(pose - path[-1]) for pose in path])
        axes.semilogy(np.maximum(distances, 1e-14), "o-" if "QMC" in name else "s--", label=name)
        gap = path[-1] - np.eye(3)
        rows.append(
            (name, str(np.argmax(distances < 1e-12)), *(f"{np.linalg.norm(g):.1e}" for g in (gap, gap[:2, :2])))
        )
    axes.set(title="SA(2) from the printed start", xlabel="Step", ylabel="Distance from the limit (Frobenius)")
    return markdown(("SA(2)", "Steps to within 1e-12 of the limit", "Limit to identity", "Its linear part"), rows)


def accuracy_on_se3(images: Images) -> str:
    truth = turn(images.volume, PAPERS_TURN)
    fixed, moving = images.volume, seen_from(images.volume, truth)

    def errors(pose: Array) -> str:
        return f"{np.linalg.norm((pose - truth)[:3, :3]):.1e} / {np.linalg.norm((pose - truth)[:3, 3]):.3f}"

    # The plain product needs images that vanish at their border, also above and below.
    padded = [Image(np.pad(image.voxels, ((4, 4), (0, 0), (0, 0))), origin=(0, 0, -4)) for image in (fixed, moving)]
    rows = []
    for n in (11, 16, 24, 50):
        counts = (n, n, 25)  # 18 of them within the 20 slices
        objectives = [solvers.spline_based(*padded, counts)]
        for samples in (2000, 6000, 10_000):
            objectives.append(solvers.qmc(*padded, counts, samples))
        rows.append((f"{n} x {n} x 18", *(errors(solvers.newton(objective)[-1]) for objective in objectives)))
    rows.append(("Default settings", "", "", "", errors(liereg.register(fixed, moving).matrix)))
    return markdown(("SE(3): rotation / shift (px)", "SB", "QMC 2,000", "QMC 6,000", "QMC 10,000"), rows)


def against_lm_and_sqp(images: Images) -> str:
    fixed, counts, samples = images.slice, (25, 25), 5000

    def by_newton(build: Callable[..., Any], moving: Image) -> tuple[Array, int]:
        path = solvers.newton(build(fixed, moving, counts))
        return path[-1], len(path) - 1

    def by_default(moving: Image) -> tuple[Array, int]:
        result = liereg.register(fixed, moving)
        return result.matrix, sum(step.step_mm > 0 for step in result.steps)

    methods = {
        "SB-Newton": partial(by_newton, solvers.spline_based),
        "QMC-Newton": partial(by_newton, partial(solvers.qmc, samples=samples)),
        "Levenberg-Marquardt": lambda moving: solvers.levenberg_marquardt(fixed, moving, counts, samples),
        "SQP": lambda moving: solvers.sqp(fixed, moving, counts, samples),
        "Default settings": by_default,
    }
    poses = {"20 px": translation([0, 20]), "40 px": translation([40, 0]), "17.2 degrees": turn(fixed, PAPERS_TURN)}
    rows = []
    for name, method in methods.items():
        cells = []
        for truth in poses.values():
            moving, began = seen_from(fixed, truth), time.perf_counter()
            pose, steps = method(moving)
            milliseconds = 1000 * (time.perf_counter() - began)
            cells.append(f"{_error(pose, truth, moving):.3f} px, {steps} steps, {milliseconds:.0f} ms")
        rows.append((name, *cells))
    return markdown(("SE(2)", *poses), rows)


def noise(images: Images, axes: Any) -> str:
    fixed, truth = images.slice, turn(images.slice, 11.5)
    clean, variances = seen_from(fixed, truth), np.r_[0, np.linspace(0.05, 0.5, 10)]
    random, rows = np.random.default_rng(0), []
    for n in (15, 23, 48):
        errors = np.empty((len(variances), NOISE_REPEATS))
        for index in np.ndindex(errors.shape):
            grain = random.normal(0, GREY_RANGE * variances[index[0]] ** 0.5, clean.voxels.shape)
            pose = solvers.newton(solvers.spline_based(fixed, Image(clean.voxels + grain), (n, n)), tolerance=1e-3)[-1]
            errors[index] = _error(pose, truth, clean)
        axes.plot(variances, errors.mean(axis=1), "o-", label=f"SB, {n} x {n} coefficients")
        axes.fill_between(variances, *np.percentile(errors, [5, 95], axis=1), alpha=0.15)
        rows.append((f"{n} x {n}", *(f"{errors[row].mean():.2f}" for row in (0, 1, 5, 10))))
    axes.set(title="Noise: mean and 90% of 50 repeats", xlabel="Variance (grey range 0 to 1)", ylabel="Error (px)")
    return markdown(("Noise: mean error (px)", "None", "Variance 0.05", "0.25", "0.5"), rows)


def cbct_to_ct() -> str:
    pair, rows = demo_pair(), []
    ct, cbct = (local_contrast(liereg.Pyramid(image).level(2.0), 10.0).level.image for image in (pair.ct, pair.cbct))
    plain = [Image.from_matrix(image.voxels + 1000.0, image.index_to_world) for image in (pair.ct, pair.cbct)]
    for name, objective in {
        "Plain product": solvers.spline_based(*plain, (26, 26, 25)),
        "Correlation of local contrast": solvers.spline_based(ct, cbct, (26, 26, 25), metric=Correlation),
    }.items():
        path = solvers.newton(objective, tolerance=0.01)
        rows.append((name, str(len(path) - 1), f"{_error(path[-1], pair.cbct_to_ct, pair.cbct):.2f} mm"))
    return markdown(("Phantom CBCT to CT, SB on 26 x 26 x 25", "Steps", "Error"), rows)


def multi_modal(images: Images) -> str:
    fixed, other = (Image(image.voxels / image.voxels.max()) for image in images.contrasts)
    angles = (0, 15, 30, 45, 60, 90, 180)

    def as_printed(moving: Image) -> Array:
        return solvers.newton(solvers.spline_based(fixed, moving, (64, 64), metric=DifferenceEntropy))[-1]

    rows = []
    for name, method in (("Section 4.3", as_printed), ("Default settings", lambda m: liereg.register(fixed, m).matrix)):
        turns = [turn(other, angle) for angle in angles]
        found = [method(moved(other, away)) @ away for away in turns]
        rows.append((name, *(f"{_error(pose, np.eye(3), other):.2f}" for pose in found)))
    return markdown(("Two contrasts: error (px)", *(f"{angle}°" for angle in angles)), rows)


def one_step(images: Images) -> str:
    volume, rows = images.volume, []
    for name, objective in {
        "SB, 24 x 24 x 18": solvers.spline_based(volume, volume, (24, 24, 18)),
        "SB, 76 x 76 x 18": solvers.spline_based(volume, volume, (76, 76, 18)),
        "QMC, 6,000 points": solvers.qmc(volume, volume, (24, 24, 18), 6000),
    }.items():
        seconds = []
        for pose in [turn(volume, degrees) for degrees in range(15)]:  # a repeated pose would be read from memory
            began = time.perf_counter()
            objective.expand(pose).principal_axes()
            seconds.append(time.perf_counter() - began)
        rows.append((name, f"{1000 * np.median(seconds):.1f} ms"))
    return markdown(("One Newton step", "Median time"), rows)
