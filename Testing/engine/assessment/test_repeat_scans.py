"""Real scans of one patient, months apart, with landmarks."""

import numpy as np
import pytest

import liereg
from benchmarks.landmarks.pairs import real_pairs
from liereg.lie.matrices import apply, invert, mean_distance, translation


@pytest.fixture(scope="module")
def pairs(scans):
    return {pair.name: pair for pair in real_pairs(scans)}


def test_landmarks_are_found_within_their_uncertainty(pairs):
    errors, allowed, in_map = [], [], []
    for pair in pairs.values():
        images, chosen = (liereg.Pyramid(pair.fixed), liereg.Pyramid(pair.moving)), range(1, len(pair.planned), 5)
        result = liereg.register(*images, watch={str(number): pair.planned[number] for number in chosen})
        assert not any(finding.code.startswith("stretched") for finding in result.findings)
        true, rows = pair.offsets(result.matrix), [result.structures[str(number)] for number in chosen]
        errors.extend(np.linalg.norm([row.offset for row in rows] - true[chosen], axis=1))
        allowed.extend(row.uncertainty_mm + pair.slice_mm / 2 for row in rows)
        in_map.extend(np.linalg.norm(liereg.motion_map(*images, result.matrix).at(pair.planned) - true, axis=1))
    assert np.median(errors) < 1.3 and np.less(errors, allowed).mean() > 0.93
    assert np.nanmedian(in_map) < 1.3 and np.isfinite(in_map).mean() > 0.92


@pytest.mark.parametrize("name", ["Liver CT", "Liver CBCT"])
@pytest.mark.parametrize("tissue", ["all", "bone"])
def test_the_match_is_the_spines_though_the_liver_shows_more(pairs, name, tissue):
    pair = pairs[name]
    result = liereg.register(pair.fixed, pair.moving, tissue=tissue)
    assert mean_distance(result.matrix, pair.spine, apply(invert(pair.spine), pair.spine_points)) < 1.5
    assert result.verdict == "good", result.reasons
    on_liver = translation(-pair.offsets(result.matrix)[0]) @ result.matrix
    bones = result.judged(on_liver).structures["bones"]
    true = apply(on_liver @ invert(pair.spine), bones.centre) - bones.centre
    assert np.linalg.norm(true) > 10 and np.linalg.norm(bones.offset - true) < 1.5 and bones.state == "moved"
