"""The public function: directions, steps, starts and options."""

import doctest
import os
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import liereg
from liereg.images import binning, pyramid
from liereg.images.image import moved, to_sitk
from liereg.lie.matrices import apply, invert, translation
from Testing.engine.pairs import blob_pair, blobs, carried, demo_pair, error, motion, with_voxels


def test_the_matrix_moves_moving_onto_fixed_and_the_transform_resamples():
    """The moving image is the fixed one with its origin 30 mm to the left, 7 back and 12 down."""
    fixed = to_sitk(blob_pair()[0])
    moving = sitk.Image(fixed)
    moving.SetOrigin(np.add(fixed.GetOrigin(), (30, 7, -12)))
    result = liereg.register(fixed, moving)
    np.testing.assert_allclose(result.matrix, translation([-30, -7, 12]), atol=0.01)
    np.testing.assert_allclose(result.transform.TransformPoint((0.0, 0.0, 0.0)), (30, 7, -12), atol=0.01)
    difference = sitk.GetArrayFromImage(sitk.Resample(moving, fixed, result.transform) - fixed)
    assert np.abs(difference).max() < 0.5


def test_the_docstring_example_runs():
    assert doctest.testmod(liereg.registration) == (0, 5)


@pytest.mark.parametrize(
    ("degrees", "shift"),
    [
        ((0, 0, 0), (600, -500, 600)),
        ((12, -11, 12), (20, -15, 15)),
        ((0, 0, 25), (0, 0, 0)),
        ((180, 0, 0), (10, 10, 10)),
        ((0, 180, 0), (10, 10, 10)),
        ((0, 0, 180), (10, 10, 10)),
        ((0, 0, 90), (10, 10, 10)),
    ],
)
def test_the_search_finds_far_turned_and_overturned_scans(degrees, shift):
    pair, away = demo_pair(), motion(degrees, shift)
    moving = moved(pair.cbct, away)
    result = liereg.register(pair.ct, moving)
    assert error(result.matrix, carried(pair.cbct_to_ct, away), moving) < 0.1
    assert (result.verdict, result.metric) == ("good", "local")


def test_different_contrasts_get_mutual_information_and_are_found_when_turned():
    fixed, moving, truth = blob_pair()
    away = motion((10, 12, -9), (200, 0, 50))
    folded = moved(with_voxels(moving, -moving.voxels), away)
    result = liereg.register(fixed, folded)
    assert (result.metric, result.verdict) == ("mi", "good")
    assert error(result.matrix, carried(truth, away), folded) < 0.2


def test_headers_that_name_different_modalities_choose_mutual_information():
    fixed, moving, _ = blob_pair("SE", 2)
    tagged = [
        liereg.Image.from_matrix(i.voxels, i.index_to_world, modality=m) for i, m in ((fixed, "CT"), (moving, "MR"))
    ]
    assert liereg.register(fixed, moving).metric == "local"
    assert liereg.register(*tagged).metric == "mi"
    with pytest.raises(liereg.InputError, match=r'"ssd".*CT and MR'):
        liereg.register(*tagged, metric="ssd")


@pytest.mark.parametrize("group", ["SE", "SA", "4DOF"])
def test_swapping_the_images_gives_the_inverse(group):
    pair = demo_pair()
    there, back = liereg.register(pair.ct, pair.cbct, group=group), liereg.register(pair.cbct, pair.ct, group=group)
    assert error(there.matrix, invert(back.matrix), pair.cbct) < 1e-6


def test_results_repeat_exactly_and_leave_the_voxels_alone():
    pair = demo_pair()
    before = pair.ct.voxels.copy(), pair.cbct.voxels.copy()
    assert np.array_equal(liereg.register(pair.ct, pair.cbct).matrix, liereg.register(pair.ct, pair.cbct).matrix)
    assert np.array_equal(before[0], pair.ct.voxels) and np.array_equal(before[1], pair.cbct.voxels)


def test_one_thread_gives_the_same_pose(tmp_path):
    script = (
        "import sys, numpy, liereg.parallel, liereg.phantom; liereg.parallel.thread_count = lambda: 1;"
        "pair = liereg.phantom.demo_pair(); numpy.save(sys.argv[1], liereg.register(pair.ct, pair.cbct).matrix)"
    )
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(liereg.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", script, tmp_path / "one.npy"], check=True, env=environment)
    pair = demo_pair()
    assert error(np.load(tmp_path / "one.npy"), liereg.register(pair.ct, pair.cbct).matrix, pair.cbct) < 0.001


def test_a_pyramid_is_prepared_once_and_changes_nothing(monkeypatch):
    pair, surveyed = demo_pair(), []
    expected = liereg.register(pair.ct, pair.cbct).matrix
    survey = pyramid._survey
    monkeypatch.setattr(pyramid, "_survey", lambda image, *rest: surveyed.append(image) or survey(image, *rest))
    prepared = liereg.Pyramid(pair.ct)
    for _ in range(2):
        assert np.array_equal(liereg.register(prepared, pair.cbct).matrix, expected)
    assert (surveyed.count(pair.ct), surveyed.count(pair.cbct)) == (1, 2)


def test_full_size_scans_need_less_memory_than_their_voxels_as_float32():
    pair = demo_pair()
    ct, cbct = (
        liereg.Image(image.voxels.repeat(3, 1).repeat(3, 2), image.spacing / (3, 3, 1), image.origin)
        for image in (pair.ct, pair.cbct)
    )
    tracemalloc.start()
    try:
        result = liereg.register(ct, cbct)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.verdict == "good"
    assert peak < 4 * (ct.voxels.size + cbct.voxels.size)


def test_block_means_sit_at_the_centres_of_their_blocks():
    grid = liereg.Image(np.zeros((13, 22, 31)), (1, 2, 3), (5, -7, 11), motion((10, 20, 30), (0, 0, 0))[:3, :3])
    ramp = with_voxels(grid, (pyramid.grid_points(grid) @ (3, 5, 7)).reshape(grid.voxels.shape))
    means = binning.binned(ramp, np.array([4, 3, 2]), lambda: None)
    np.testing.assert_allclose(means.voxels.ravel(), pyramid.grid_points(means) @ (3, 5, 7), atol=1e-3)


def test_steps_arrive_in_order_and_end_at_the_result():
    pair, heard = demo_pair(), []
    result = liereg.register(pair.ct, pair.cbct, on_step=heard.append)
    assert tuple(heard) == result.steps and len(heard) >= 3
    assert np.array_equal(heard[-1].matrix, result.matrix)
    for rising in ([step.level for step in heard], [0, *(step.progress for step in heard), 1]):
        assert rising == sorted(rising)


@pytest.mark.parametrize(("levels", "count"), [(1, 1), (3, 3), ([4, 9.5], 2), (np.array([6.0]), 1)])
def test_levels_are_a_count_or_spacings(levels, count):
    pair = demo_pair()
    result = liereg.register(pair.ct, pair.cbct, levels=levels)
    assert {step.level for step in result.steps} == set(range(count))
    assert list(result.levels) == sorted(set(result.levels if np.isscalar(levels) else levels), reverse=True)
    assert error(result.matrix, pair.cbct_to_ct, pair.cbct) < 0.5


def test_each_kind_of_start_is_where_the_steps_begin():
    fixed, moving, truth = blob_pair()
    far = moved(moving, translation([500, 0, 0]))
    near = translation([2, 0, 0]) @ carried(truth, translation([500, 0, 0]))
    for image, start, first in (
        (moving, "header", np.eye(4)),
        (far, "centres", translation([-500, 0, 0])),
        (far, near, near),
    ):
        result = liereg.register(fixed, image, start=start)
        np.testing.assert_allclose(result.steps[0].matrix, first, atol=1e-9)
        np.testing.assert_allclose(apply(result.matrix, image.centre), truth[:3, 3], atol=0.1)


def test_a_hint_wins_where_the_search_does_not_look():
    fixed, moving, truth = blob_pair()
    away = motion((70, 80, -50), (0, 0, 0))
    image, expected = moved(moving, away), carried(truth, away)
    assert liereg.register(fixed, image, metric="local").verdict != "good"
    assert error(liereg.register(fixed, image, hint=translation([3, 0, 2]) @ expected).matrix, expected, image) < 0.1


def test_4dof_is_optimised_in_its_subgroup_and_not_by_zeroing_angles():
    """The scan lies far from the origin, where dropping pitch and roll afterwards would move it by centimetres."""
    away = translation([0, 0, 800])
    fixed, moving = (
        moved(blobs((44, 50, 52), 2.2), away),
        moved(blobs((32, 34, 36), 2.2, motion((3, 5, 0), (2, 1, 3))), away),
    )
    result = liereg.register(fixed, moving, group="4DOF")
    np.testing.assert_allclose(result.matrix[1, :3], [0, 1, 0], atol=1e-12)
    assert np.degrees(np.arcsin(result.matrix[0, 2])) == pytest.approx(5, abs=1)
    np.testing.assert_allclose(apply(result.matrix, moving.centre), [2, 1, 803], atol=1)


def test_a_window_chooses_between_two_scenes_at_different_values():
    def scenes(shape, low_pose, high_pose):
        """The left half shows a scene around 0, the right half another around 1000."""
        low, high = blobs(shape, 1.0, low_pose), blobs(shape, 1.0, high_pose, seed=5)
        return with_voxels(low, np.where(np.arange(shape[1]) < shape[1] // 2, low.voxels, 1000 + high.voxels))

    low_pose, high_pose = translation([0, 6]), translation([0, -6])
    fixed, moving = scenes((110, 110), None, None), scenes((80, 90), low_pose, high_pose)
    for window, expected in (((-300, 300), low_pose), ((700, 1300), high_pose)):
        assert error(liereg.register(fixed, moving, window=window).matrix, expected, moving) < 0.3


@pytest.mark.parametrize("steps_before", [0, 1, 4])
def test_cancelling_raises_and_makes_at_most_one_more_step(steps_before):
    pair, stop, heard = demo_pair(), threading.Event(), []

    def on_step(step):
        heard.append(step)
        if len(heard) == steps_before:
            stop.set()

    with pytest.raises(liereg.Cancelled):
        liereg.register(pair.ct, pair.cbct, on_step=on_step, cancel=stop if steps_before else lambda: True)
    assert steps_before <= len(heard) <= steps_before + 1


def test_a_nudge_turns_about_its_centre_and_then_shifts():
    pose = liereg.nudged(translation([1, 0, 0]), (0, 0, 5), (0, 0, 90), (10, 0, 0))
    np.testing.assert_allclose(apply(pose, [[9, 0, 0], [10, 0, 0]]), [[10, 0, 5], [10, 1, 5]], atol=1e-12)
    with pytest.raises(liereg.InputError, match="three finite numbers"):
        liereg.nudged(pose, (0, 0), (0, 0, 0), (0, 0, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "rigid"}, "group must be one of SE, SA"),
        ({"method": None}, "method must be"),
        ({"metric": ["mi"]}, "metric must be"),
        ({"tissue": "fat"}, "tissue must be"),
        ({"tissue": "bone"}, "needs a CT"),
        ({"start": "middle"}, "or a matrix"),
        ({"start": np.eye(3)}, "4x4"),
        ({"start": np.full((4, 4), np.nan)}, "finite"),
        ({"start": translation([1, 2, 3]).T}, "transposed"),
        ({"start": np.diag([-1, 1, 1, 1])}, "mirrors"),
        ({"hint": np.diag([0, 1, 1, 1])}, "flattens"),
        *[({"levels": levels}, "levels must be") for levels in (0, 11, 2.5, True, "3", [], [4, -1], [np.inf])],
        ({"levels": [500]}, "too coarse"),
        *[({"samples": samples}, "samples must be") for samples in (5, 10**9, 500.5)],
        *[({"tolerance": tolerance}, "tolerance must be") for tolerance in (0, np.nan, "fine")],
        *[({"window": window}, "window must be") for window in ((5, 1), 7, (1, 2, 3))],
        ({"window": (5000, 6000)}, "Widen the window"),
        *[({"tilt_tolerance": degrees}, "tilt_tolerance must be") for degrees in (-1, np.nan, None)],
        ({"margin": -1}, "margin must be"),
        ({"metric": "difference-entropy"}, '"difference-entropy".*"qmc"'),
        ({"method": "spline", "samples": 1000}, '"spline".*samples'),
        ({"cancel": True}, "cancel must be"),
        ({"on_step": []}, "on_step must be"),
    ],
)
def test_nonsense_options_are_refused_by_name(options, message):
    with pytest.raises(liereg.InputError, match=message):
        liereg.register(*blob_pair()[:2], **options)


def test_4dof_is_refused_in_2d():
    with pytest.raises(liereg.InputError, match=r'"4DOF".*2-D'):
        liereg.register(*blob_pair("SE", 2)[:2], group="4DOF")
