"""The paper's headline figures, on the phantom."""

import numpy as np
import pytest

import liereg
from benchmarks.paper import images as paper_images
from benchmarks.paper import solvers
from benchmarks.paper.experiments import PRINTED_START
from liereg.cost.metrics import Correlation
from liereg.lie.groups import group_named


def test_a_moved_copy_gets_a_last_level_at_full_resolution_and_beats_the_papers_best():
    volume = paper_images.from_phantom().volume
    truth = paper_images.turn(volume, 17.2)
    gap = liereg.register(volume, paper_images.seen_from(volume, truth)).matrix - truth
    assert np.linalg.norm(gap[:3, :3]) < 8.8e-5 and np.linalg.norm(gap[:3, 3]) < 0.15


@pytest.mark.parametrize("method", ["qmc", "spline"])
def test_sa2_from_the_papers_printed_start_reaches_its_limit_in_twelve_steps(method):
    image = paper_images.from_phantom().slice
    start = group_named("SA", 2).project(PRINTED_START, image.centre)
    objective = (
        solvers.qmc(image, image, (17, 17), 1000, "SA")
        if method == "qmc"
        else solvers.spline_based(image, image, (48, 48), "SA", Correlation)
    )
    path = solvers.newton(objective, start, tolerance=1e-13)
    assert np.linalg.norm(path[:13][-1] - path[-1]) < 1e-12
    assert np.linalg.norm((path[-1] - np.eye(3))[:2, :2]) < (0.05 if method == "qmc" else 3.7e-4)
