"""Public scans: simulated data passes where real data fails."""

import functools

import numpy as np
import pytest

import liereg
from benchmarks import cases
from liereg.images.image import moved
from liereg.lie.matrices import apply, invert, mean_distance, translation
from Testing.engine.pairs import carried, motion


@pytest.fixture(scope="module")
def read(scans):
    return functools.cache(lambda name: liereg.read_image(scans.path(name)))


@pytest.mark.parametrize("seed", range(20))
def test_the_pancreas_cbct_meets_the_bone_match_from_far_away(scans, seed):
    case = cases.pancreas_case(scans, seed)
    result = liereg.register(case.ct, case.cbct)
    assert case.error(result.matrix) < 3
    assert (result.metric, result.verdict) == ("local", "good")


def test_the_pancreas_pair_has_one_answer_for_the_spine_and_another_for_the_marker(scans, read):
    reference = scans.pancreas_reference
    images = liereg.Pyramid(read("pancreas-ct")), liereg.Pyramid(read("pancreas-cbct"))
    bone_match, marker = np.array(reference["bone_match"]), np.array(reference["marker"])
    in_spine = apply(invert(bone_match), np.random.default_rng(0).uniform(*reference["spine_box"], (500, 3)))

    spine, target = (
        liereg.register(*images, region=liereg.Box(*reference[box])) for box in ("spine_box", "marker_box")
    )
    assert mean_distance(spine.matrix, bone_match, in_spine) < 1
    assert np.linalg.norm(apply(target.matrix, marker) - marker) < 2
    assert spine.region_shift_mm < 2 and target.region_shift_mm > 11
    assert any("turned by" in reason for reason in target.reasons)
    assert "failed" not in (spine.verdict, target.verdict)


@pytest.mark.parametrize("along", [-31, 31])
def test_a_start_one_vertebra_off_recovers_or_is_not_good(scans, along):
    case = cases.pancreas_case(scans)
    result = liereg.register(case.ct, case.cbct, start=translation([0, 0, along]) @ case.cbct_to_ct, levels=[4, 2])
    assert case.error(result.matrix) < 2 or result.verdict == "failed"


@pytest.mark.parametrize("seed", [2, 10])
def test_refining_does_not_lose_a_start_that_was_right(scans, seed):
    case = cases.cropped_pancreas_case(scans, seed)
    assert case.error(liereg.register(case.ct, case.cbct, start=translation([1, -1, 2]) @ case.cbct_to_ct).matrix) < 3


@pytest.mark.parametrize("stored", [lambda v: (v + 1000).astype(np.uint16), lambda v: v * np.float32(0.37) + 5000])
def test_the_real_cbct_is_recognised_on_another_scale_without_its_header(scans, stored):
    case = cases.pancreas_case(scans)
    result = liereg.register(case.ct, liereg.Image.from_matrix(stored(case.cbct.voxels), case.cbct.index_to_world))
    assert result.metric == "local" and case.error(result.matrix) < 3


@pytest.mark.parametrize("seed", range(6))
def test_each_kind_of_simulated_cbct_is_matched(scans, seed):
    case = cases.simulated_case(scans, seed)
    result = liereg.register(case.ct, case.cbct)
    assert case.error(result.matrix) < 0.2 and result.verdict == "good"


@pytest.mark.parametrize(
    ("fixed", "moving"),
    [
        ("abdomen-feet-first", "pancreas-cbct"),
        ("pelvis-ct.nrrd", "pancreas-cbct"),
        ("pancreas-ct", "abdomen-feet-first"),
        ("skull-phantom.nrrd", "catphan-cbct"),
        ("abdomen-feet-first", "thigh-pet.nrrd"),
    ],
)
def test_different_patients_are_never_good(read, fixed, moving):
    assert liereg.register(read(fixed), read(moving)).verdict != "good"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("fixed", "moving", "within"), [("t1", "t2", 1.5), ("ct", "pet", 6)])
def test_thigh_scans_of_different_modalities_return_to_identity(scans, fixed, moving, within, seed):
    case = cases.thigh_case(scans, fixed, moving, seed)
    result = liereg.register(case.ct, case.cbct)
    assert result.metric == "mi" and case.error(result.matrix) < within


def test_the_hard_mr_to_ct_pair_is_right_or_says_so(scans):
    case = cases.thigh_case(scans, "ct", "t1-cropped", 0)
    result = liereg.register(case.ct, case.cbct)
    assert case.error(result.matrix) < 5 or result.verdict != "good"


SHIFT = translation([-13, -17])
BRAIN = np.array([[70, 80], [170, 80], [70, 200], [170, 200]])


@pytest.mark.parametrize("group", ["SE", "SA"])
@pytest.mark.parametrize(
    ("contrast", "method", "metric"),
    [
        *[
            ("ProtonDensity", method, metric)
            for method in ("qmc", "spline")
            for metric in ("local", "correlation", "ssd", "mi")
        ],
        ("ProtonDensity", "spline", "difference-entropy"),
        ("T1", "qmc", "mi"),
        ("T1", "spline", "mi"),
    ],
)
def test_every_method_finds_the_shift_of_the_brain_slices(read, contrast, method, metric, group):
    fixed, moving = (
        read(f"slices/Brain{contrast}SliceBorder20.png"),
        read("slices/BrainProtonDensitySliceShifted13x17y.png"),
    )
    result = liereg.register(fixed, moving, group=group, method=method, metric=metric)
    assert mean_distance(result.matrix, SHIFT, BRAIN) < 0.5


@pytest.mark.parametrize("degrees", [-90, -45, 15, 30, 60, 75, 90])
def test_t1_against_pd_is_recovered_from_large_turns(read, degrees):
    moving = read("slices/BrainProtonDensitySliceShifted13x17y.png")
    away = motion(degrees, (0, 0), moving.centre)
    result = liereg.register(read("slices/BrainT1SliceBorder20.png"), moved(moving, away))
    assert mean_distance(result.matrix, carried(SHIFT, away), apply(away, BRAIN)) < 0.5
    assert (result.metric, result.verdict) == ("mi", "good")
