"""Mirrored and stretched scans, and organs that have moved against the bones, are named as such."""

import numpy as np
import pytest

import liereg
from benchmarks import cases
from liereg.lie.matrices import mean_distance
from Testing.engine.pairs import blobs, demo_pair, with_voxels


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("axis", "swapped", "words"), [(0, False, "Left and right seem swapped"), (2, True, "Head and feet seem swapped")]
)
def test_a_mirrored_scan_fails_with_its_cause(axis, swapped, words):
    images = demo_pair().ct, cases.scaled(demo_pair().cbct, axis, -1)
    result = liereg.register(*images[:: -1 if swapped else 1])
    assert result.verdict == "failed" and words in result.reasons[0]
    assert np.linalg.det(result.matrix) == pytest.approx(1)


def test_a_scan_that_is_its_own_mirror_image_is_not_called_mirrored():
    half = blobs((80, 80), 1.0).voxels
    image = with_voxels(blobs((80, 80), 1.0), half + half[:, ::-1])
    assert codes(liereg.register(image, image)) == ["clear_match"]


@pytest.mark.parametrize(("factor", "swapped"), [(2, False), (1.25, False), (0.95, False), (1.25, True)])
def test_a_wrong_slice_spacing_is_measured(factor, swapped):
    images = demo_pair().ct, cases.scaled(demo_pair().cbct, 2, factor)
    first = liereg.register(*images[:: -1 if swapped else 1]).findings[0]
    assert (first.code, first.verdict) == ("stretched_head_feet", "check")
    assert first.figures["percent"] == pytest.approx(100 / factor if swapped else 100 * factor, abs=1)


def stretches(fixed, moving):
    return [each.figures["percent"] for each in liereg.register(fixed, moving).findings if "stretched" in each.code]


@pytest.mark.parametrize("site", ["lung", "liver"])
def test_another_breath_blames_no_header_but_a_wrong_pixel_size_does(scans, site):
    first, later = (liereg.read_image(scans.path(f"repeat/{site}-{name}.nrrd")) for name in ("ct", "later-ct"))
    assert stretches(first, later) == []
    assert stretches(first, cases.scaled(cases.scaled(later, 0, 1.05), 1, 1.05)) == [pytest.approx(106, abs=3)]


def test_the_bones_of_a_real_cbct_show_a_slight_error_in_its_slice_spacing(scans):
    case = cases.pancreas_case(scans)
    assert stretches(case.ct, cases.scaled(case.cbct, 2, 0.95)) == [pytest.approx(95, abs=1)]


def test_a_narrow_real_scan_follows_its_spine_and_says_where_the_organs_fit(scans):
    case = cases.cropped_pancreas_case(scans, 27)
    result = liereg.register(case.ct, case.cbct)
    assert case.error(result.matrix) < 2 and np.array_equal(result.steps[-1].matrix, result.matrix)
    organs = result.findings[codes(result).index("soft_tissue_moved")]
    apart = mean_distance(result.rival_matrix, result.matrix, case.points)
    assert organs.verdict == "good" and apart > 8 and organs.figures["rival_mm"] == pytest.approx(apart, abs=1)
