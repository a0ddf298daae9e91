"""QA phantoms are nearly symmetric: a few inserts or markers must decide, or the verdict must say that none does."""

import functools

import numpy as np
import pytest

import liereg
from benchmarks import cases, phantoms
from liereg.cost.differences import rival_share_in_differences
from liereg.matching.outline import with_outlines
from liereg.matching.pair import ImagePair
from Testing.engine.pairs import error, motion, with_voxels


@functools.cache
def ct_of(shape):
    return phantoms.scan(shape, np.eye(4), 0, width=160)


@pytest.mark.parametrize(("shape", "degrees"), [(phantoms.cylinder, (1, 1, 32)), (phantoms.cube, (70, 68, 69))])
def test_inserts_and_markers_decide_between_symmetric_poses(shape, degrees):
    truth = motion(degrees, (5, -4, 3))
    moving = phantoms.scan(shape, truth, 1)
    result = liereg.register(ct_of(shape), moving)
    assert result.verdict == "good" and error(result.matrix, truth, moving) < 0.3


def test_a_plain_pet_phantom_on_a_background_of_zero_is_good():
    case = cases.phantom_case(phantoms.sphere_and_arrows, 5, pet=True)
    result = liereg.register(case.ct, case.cbct)
    assert result.verdict == "good" and case.error(result.matrix) < 1
    assert result.evidence["overlap"] > 0.8, "the CT's air counts as overlap"


def test_a_cube_without_markers_is_ambiguous_and_has_no_vertebrae():
    def plain(x, y, z):
        return np.clip(15 - np.abs([x, y, z]).max(axis=0) / 2, 0, 1)

    truth = motion((2, -1, 1), (3, -2, 1))
    moving = phantoms.scan(plain, truth, 1, width=84)
    result = liereg.register(phantoms.scan(plain, np.eye(4), 0, width=92), moving)
    assert (result.verdict, result.findings[0].code) == ("check", "turned_rival")
    assert error(result.matrix, truth, moving) < 0.3, "the header's pose wins the tie"


@pytest.mark.parametrize("sign", [1, -1])
def test_two_poses_are_judged_where_they_differ_whatever_the_contrast(sign):
    random = np.random.default_rng(0)
    scene = random.normal(0, 1, 20_000)
    reference, rival = sign * scene + random.normal(0, 0.3, len(scene)), scene.copy()
    assert rival_share_in_differences(reference, scene, rival + random.normal(0, 0.1, len(scene))) == 1
    rival[:100] = 0
    assert rival_share_in_differences(reference, scene, rival) < 0.2
    assert rival_share_in_differences(reference, rival, scene) > 5
    rival[:100] = np.nan
    assert rival_share_in_differences(reference, scene, rival) == 1


def test_clipped_air_is_an_outline_only_if_the_other_scan_has_measured_air_there():
    ct = ct_of(phantoms.cylinder)
    x, y = np.meshgrid(*[np.arange(-79, 80, 2)] * 2)
    clipped, cut_off = (
        liereg.Pyramid(with_voxels(ct, np.where(kept, ct.voxels, -1000)))
        for kept in (ct.voxels > -900, (np.hypot(x, y) < 45) & (ct.voxels > -900))
    )

    def gains_outline(own, other):
        pair = ImagePair(own, other, False)
        return with_outlines(pair, np.eye(4)) is not pair

    assert gains_outline(clipped, liereg.Pyramid(ct))
    assert not gains_outline(cut_off, liereg.Pyramid(ct))
    assert not gains_outline(cut_off, liereg.Pyramid(cut_off.image)), "two fields would be laid onto each other"


def test_the_loop_through_three_catphans_closes(scans):
    results, gap_mm = cases.catphan_loop(scans)
    assert gap_mm < 1 and [result.verdict for result in results] == ["good"] * 3
