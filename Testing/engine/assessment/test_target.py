"""The target's offset moves a couch, so its sign, its frame and its verdict are checked against known motions."""

import functools
import json
import threading

import numpy as np
import pytest
from scipy import ndimage

import liereg
from liereg import Box, phantom
from liereg.assessment.motion.field import measured_field
from liereg.assessment.motion.overlap import Overlap
from liereg.assessment.sentences import offset_words
from liereg.assessment.structures import structure_under
from liereg.assessment.tracking import tracked
from liereg.images.image import moved
from liereg.images.region import ball
from liereg.lie.matrices import apply, translation
from Testing.engine.pairs import blob_pair, motion, with_voxels

OFFSET = np.array([3.0, -5.0, -8.0])


@functools.cache
def pair(offset=tuple(OFFSET)):
    return phantom.target_pair(offset, spacing=2.5)


@functools.cache
def pyramids():
    return liereg.Pyramid(pair().ct), liereg.Pyramid(pair().cbct)


@functools.cache
def result():
    return liereg.register(*pyramids(), target=pair().mask)


def locate(overlap, region):
    row = structure_under(tracked("target", region, measured_field(overlap)), np.eye(4), 3)
    return None if row.offset is None else row


def left_off(matrix, cbct_to_ct=None):
    """Where this pose leaves the target, from its planned place."""
    bones = pair().cbct_to_ct if cbct_to_ct is None else cbct_to_ct
    return apply(matrix @ np.linalg.inv(bones), pair().isocentre + OFFSET) - pair().isocentre


def test_the_offset_is_where_the_target_lies_less_where_it_was_planned():
    target = result().target
    assert np.linalg.norm(target.offset - OFFSET) < target.uncertainty_mm < 1.5
    assert np.linalg.norm(target.offset - OFFSET) < 0.5
    assert np.linalg.norm(left_off(target.matrix)) < 0.5
    assert (result().verdict, result().findings[0].code, result().align) == ("check", "target_moved", "anatomy")
    assert [part.split()[-1] for part in result().reasons[0].split(",")[:3]] == ["inferior", "anterior", "left"]


def test_following_the_target_keeps_the_turn_and_says_where_the_bones_lie():
    followed = liereg.register(*pyramids(), target=pair().isocentre, align="target")
    assert followed.matrix is followed.target.matrix and followed.align == "target"
    assert np.linalg.norm(left_off(followed.matrix)) < 0.5
    assert np.array_equal(followed.matrix[:3, :3], result().matrix[:3, :3])
    assert followed.verdict == "check"
    assert followed.findings[0].figures["offset"] == pytest.approx(-OFFSET, abs=0.5)
    back = followed.aligned_to("anatomy")
    assert np.array_equal(back.matrix, result().matrix) and back.findings[0].code == "target_moved"
    assert len(back.findings) == len(followed.findings)


def test_the_offset_is_in_the_fixed_scans_axes_however_the_moving_one_lies():
    turned = motion([0, 180, 0], [400.0, -90.0, 30.0])
    box = Box(pair().isocentre - 18, pair().isocentre + 18)
    found = liereg.register(pyramids()[0], moved(pair().cbct, turned), target=box)
    assert found.target.offset == pytest.approx(OFFSET, abs=0.5)
    assert np.linalg.norm(left_off(found.target.matrix, pair().cbct_to_ct @ np.linalg.inv(turned))) < 0.5


def test_a_couch_that_cannot_tilt_still_brings_the_target_home():
    found = liereg.register(*pyramids(), group="translation", target=pair().mask, align="target")
    assert np.array_equal(found.matrix[:3, :3], np.eye(3))
    assert np.linalg.norm(left_off(found.matrix)) < 0.5


def test_an_unmoved_target_is_good():
    still = pair((0, 0, 0))
    found = liereg.register(still.ct, still.cbct, target=still.mask)
    assert (found.verdict, found.findings[0].code) == ("good", "target_in_place")
    assert np.linalg.norm(found.target.offset) < 0.3


def test_points_in_plain_tissue_do_not_slide_along_what_is_near():
    points = {str(point): point for point in [(10, 20, 0), (13, 28, 5), (23, -13, -44), (-45, 20, 18)]}
    cbct = phantom.cone_beam(motion([2, -3, 1.5], [9, -6, 13]), spacing=3.0)
    found = liereg.register(phantom.planning_ct(spacing=3.0), cbct, watch=points)
    assert found.verdict == "good" and max(row.worst_mm for row in found.structures.values()) < 1.5


def test_a_target_outside_the_scan_is_not_found_and_not_followed():
    found = liereg.register(*pyramids(), target=(0, 0, 110), align="target")
    assert (found.verdict, found.findings[0].code, found.align) == ("check", "target_not_found", "anatomy")
    assert found.target.offset is found.target.matrix is found.target.uncertainty_mm is None
    with pytest.raises(liereg.InputError, match="not found"):
        found.aligned_to("target")


@pytest.mark.parametrize("shift", [(0, 0, 45), (50, 0, 0), (-35, -35, 0)])
def test_a_target_beyond_reach_is_not_mistaken_for_something_nearer(shift):
    overlap = Overlap(*pyramids(), translation(shift) @ pair().cbct_to_ct)
    found = locate(overlap, ball(pair().isocentre, 12))
    assert found is None or np.linalg.norm(found.offset - OFFSET - shift) < min(1, found.uncertainty_mm)


@pytest.mark.parametrize("true", [(0, 0, 30), (-30, 0, 0), (20, 20, -12)])
def test_a_target_is_followed_for_thirty_millimetres(true):
    overlap = Overlap(*pyramids(), translation(true - OFFSET) @ pair().cbct_to_ct)
    assert locate(overlap, ball(pair().isocentre, 12)).offset == pytest.approx(true, abs=0.5)


@pytest.mark.parametrize(("centre", "radius"), [((0, -125, -30), 12), ((0, 0, -30), 5000)])
def test_a_target_in_the_air_or_larger_than_the_scans_is_not_found(centre, radius):
    assert locate(Overlap(*pyramids(), pair().cbct_to_ct), ball(np.array(centre, float), radius)) is None


def lung(nodule):
    z, y, x = 2.0 * (np.indices((56, 48, 48)) - np.reshape([27.5, 23.5, 23.5], (3, 1, 1, 1)))
    distance = np.sqrt((x - nodule[0]) ** 2 + (y - nodule[1]) ** 2 + (z - nodule[2]) ** 2)
    return -850 + 880 * np.maximum(np.clip((8 - distance) / 2 + 0.5, 0, 1), x > 38)  # and a chest wall


@pytest.mark.parametrize(("amplitude", "dwell"), [(16, 2), (18, 4)])
def test_a_breathing_nodule_is_found_at_its_mean_position(amplitude, dwell):
    depths = amplitude * np.cos(np.linspace(0, np.pi, 24, endpoint=False)) ** dwell
    blurred = np.mean([lung(OFFSET - (0, 0, depth - depths.mean())) for depth in depths], axis=0)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 60, (2, *blurred.shape)), (0, 0.7, 0.7, 0.7))
    ct, cbct = (
        liereg.Pyramid(liereg.Image(voxels, (2, 2, 2), (-47, -47, -55), modality="CT"))
        for voxels in (lung((0, 0, 0)) + noise[0], blurred + noise[1])
    )
    found = locate(Overlap(ct, cbct, np.eye(4)), ball(np.zeros(3), 9))
    assert np.linalg.norm(found.offset - OFFSET) < min(0.7, found.uncertainty_mm)


def errors_in_noise(contrast):
    """Of a point in a texture that has shifted as a whole, in eight noisy scans; NaN where it is not found."""
    shift, errors = np.array([4, -6, -8]), []
    for random in map(np.random.default_rng, range(8)):
        anatomy, noise = (ndimage.gaussian_filter(random.standard_normal((60,) * 3), by, mode="wrap") for by in (2, 1))
        planned = 40 * anatomy / anatomy.std()
        treated = contrast * np.roll(planned, shift[::-1] // 2, (0, 1, 2)) + 40 * noise / noise.std()
        planned[:, :3] = treated[:, :3] = -1000
        both = (liereg.Pyramid(liereg.Image(each, (2,) * 3, (-59,) * 3, modality="CT")) for each in (planned, treated))
        found = locate(Overlap(*both, np.eye(4)), ball(np.zeros(3), 12))
        errors.append(np.linalg.norm(found.offset - shift) if found else np.nan)
    return np.array(errors)


def test_noise_around_a_point_is_not_taken_for_a_lag():
    assert errors_in_noise(0.8).mean() < 1.6


def test_a_target_that_noise_drowns_is_seldom_given_a_place():
    assert np.isfinite(errors_in_noise(0.2)).sum() <= 2


def drawn(planned, treated, noise=40):
    """Two CTs from functions of (x, y, z), with a little air so that they are taken for CTs."""
    z, y, x = 2.0 * (np.indices((56, 56, 56)) - 27.5)
    random, pyramids = np.random.default_rng(0), []
    for draw, strength in ((planned, 10), (treated, noise)):
        voxels = np.where(y < -50, -1000, draw(x, y, z)) + random.normal(0, strength, x.shape)
        pyramids.append(liereg.Pyramid(liereg.Image(voxels, (2, 2, 2), (-55,) * 3, modality="CT")))
    return Overlap(*pyramids, np.eye(4))


def blob(x, y, z, radius):
    return np.clip((radius - np.sqrt(x**2 + y**2 + z**2)) / 2 + 0.5, 0, 1)


def test_a_point_in_marrow_moves_with_its_vertebra():
    def vertebra(x, y, z):
        depth = np.minimum(21 - np.hypot(x / 1.1, y), 17 - np.abs(z))
        is_open = (np.abs(x) < 5) & (y > 0)  # as a thin cortex is, at the threshold for bone
        return np.where(depth > 3, 90, np.where((depth > 0) & ~is_open, 600, 40))

    found = locate(drawn(vertebra, lambda x, y, z: vertebra(x - 4, y + 6, z), noise=150), ball(np.zeros(3), 12))
    assert np.linalg.norm(found.offset - (4, -6, 0)) < min(0.7, found.uncertainty_mm)


def test_a_marker_just_outside_the_window_is_not_taken_for_a_breath():
    def organ(x, y, z):
        texture = np.sin(x / 3 + z / 7) * np.sin(y / 4) * np.cos(z / 5 + x / 9)
        return 40 + 12 * texture + 3000 * blob(x - 5, y, z - 19, 3)

    found = locate(drawn(organ, lambda x, y, z: organ(x - 4, y, z + 6), noise=60), ball(np.zeros(3), 12))
    assert np.linalg.norm(found.offset - (4, 0, -6)) < min(1, found.uncertainty_mm)


@pytest.mark.parametrize(
    ("radius", "contrast", "amplitude", "dwell"), [(7, 300, 16, 4), (10, 150, 20, 2), (14, 150, 14, 4)]
)
def test_a_breathing_target_outside_the_lung_is_found_at_its_mean_position(radius, contrast, amplitude, dwell):
    def organ(x, y, z):
        return -80 + contrast * blob(x, y, z, radius)

    depths = amplitude * np.cos(np.linspace(0, np.pi, 24, endpoint=False)) ** dwell
    depths -= depths.mean()
    breathing = drawn(organ, lambda x, y, z: np.mean([organ(x - 4, y, z + 6 + by) for by in depths], axis=0))
    found = locate(breathing, ball(np.zeros(3), radius + 1))
    assert np.linalg.norm(found.offset - (4, 0, -6)) < min(1, found.uncertainty_mm)


@pytest.mark.parametrize(("beyond", "is_missed"), [(-1000, False), (-880, True)])
def test_the_air_beyond_the_skin_is_no_lung(beyond, is_missed):
    def edge(x, y, z):
        return np.where(x > 4, beyond, 40)

    overlap = drawn(lambda x, y, z: np.maximum(edge(x, y, z), 40 - 2000 * (1 - blob(x - 14, y, z, 10))), edge, noise=10)
    track = tracked("target", ball(np.array([14.0, 0, 0]), 10), measured_field(overlap))
    assert (track.absence == "not_in_outline") == is_missed


def test_a_vertebra_that_has_turned_is_located_at_its_centre():
    centre, shift = np.array([0.0, 49.0, 0.0]), np.array([3.0, 0.0, -2.0])
    bent = motion([0, 11, 0], shift, centre) @ pair().cbct_to_ct
    found = locate(Overlap(*pyramids(), bent), ball(centre, 18))
    assert found.offset == pytest.approx(shift, abs=0.4)


def test_new_gas_beside_the_target_does_not_move_it():
    cbct = pair().cbct
    centre = apply(np.linalg.inv(pair().cbct_to_ct @ cbct.index_to_world), pair().isocentre + OFFSET + (0, -26, 0))
    k, j, i = np.indices(cbct.voxels.shape)
    is_gas = (i - centre[0]) ** 2 + (j - centre[1]) ** 2 + (k - centre[2]) ** 2 < 4.5**2
    gassy = liereg.Pyramid(with_voxels(cbct, np.where(is_gas, -990, cbct.voxels)))
    found = locate(Overlap(pyramids()[0], gassy, pair().cbct_to_ct), ball(pair().isocentre, 18))
    assert found.offset == pytest.approx(OFFSET, abs=0.5)


def test_a_clipbox_whose_parts_have_moved_differently_says_so():
    found = liereg.register(*pyramids(), region=Box(pair().isocentre - 75, pair().isocentre + 75))
    assert np.linalg.norm(left_off(found.matrix)) > 5
    moved_apart = next(finding for finding in found.findings if finding.code == "region_centre_moved")
    assert found.verdict == "check"
    assert moved_apart.figures["offset"] == pytest.approx(left_off(found.matrix), abs=1)


def test_the_words_name_the_patients_directions():
    assert offset_words([-4.26, 0.2, -17.3]) == "17 mm inferior, 4.3 mm right"
    assert offset_words([1, 3, 2]) == "3.0 mm posterior, 2.0 mm superior, 1.0 mm left"
    assert offset_words([0, -1, 0]) == "1.0 mm anterior"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": (1, 2)}, "three finite numbers"),
        ({"target": (1, 2, np.nan)}, "three finite numbers"),
        ({"target": Box((0, 0), (1, 1))}, "2-D"),
        ({"target": liereg.Image(np.zeros((4, 4, 4)))}, "target is empty"),
        ({"align": "target"}, "needs a target"),
        ({"align": "tumour", "target": (0, 0, 0)}, "align must be"),
        ({"target_tolerance": -1}, "target_tolerance"),
        ({"tissue": "markers", "group": "SA"}, "stretches"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(liereg.InputError, match=words):
        liereg.register(*pyramids(), **options)


def test_slices_have_no_target_and_no_map():
    fixed, moving, truth = blob_pair("SE", 2)
    with pytest.raises(liereg.InputError, match="3-D"):
        liereg.register(fixed, moving, target=(0, 0, 0))
    with pytest.raises(liereg.InputError, match="3-D"):
        liereg.motion_map(fixed, moving, truth)


def test_the_search_for_the_target_can_be_cancelled():
    stop, steps = threading.Event(), []

    def after_the_last_step(step):
        steps.append(step)
        if len(steps) == len(result().steps):
            stop.set()

    with pytest.raises(liereg.Cancelled):
        liereg.register(*pyramids(), target=pair().mask, on_step=after_the_last_step, cancel=stop)
    with pytest.raises(liereg.Cancelled):
        liereg.motion_map(*pyramids(), result().matrix, cancel=stop)


def test_the_map_shows_the_target_moved_the_spine_still_and_nothing_outside():
    moved_by = liereg.motion_map(*pyramids(), pair().cbct_to_ct)
    target, spine, air, far, unknown = moved_by.at(
        [pair().isocentre, (0, 70, -30), (0, -135, -30), (900, 0, 0), [np.nan] * 3]
    )
    assert target == pytest.approx(OFFSET, abs=1)
    assert np.linalg.norm(spine) < 1
    assert np.isnan([air, far, unknown]).all()
    distances = moved_by.distances
    points = apply(distances.index_to_world, np.argwhere(np.isfinite(distances.voxels))[:, ::-1])
    is_still = np.linalg.norm(points - pair().isocentre, axis=1) > 85
    assert np.mean(distances.voxels[np.isfinite(distances.voxels)][is_still] < 3) > 0.97
    with pytest.raises(liereg.InputError, match="three numbers"):
        moved_by.at([(1, 2)])


def test_a_map_without_overlap_measures_nothing():
    nothing = liereg.motion_map(*pyramids(), translation([900, 0, 0]))
    assert np.isnan(nothing.at([pair().isocentre])).all() and np.isnan(nothing.distances.voxels).all()


@pytest.mark.parametrize("name", ["prostate", "prostate-still"])
def test_a_reconstructed_prostate(scans, name):
    case = json.loads(scans.path("reconstructed/answers.json").read_text())[name]
    ct, cbct = (scans.path(f"reconstructed/{case[role]}") for role in ("ct", "cbct"))
    found = liereg.register(ct, cbct, target=case["target"])
    error = np.linalg.norm(apply(found.target.matrix, case["target_in_cbct"]) - case["target"])
    assert error < min(1, found.target.uncertainty_mm)
    assert found.verdict == ("good" if "still" in name else "check")


def test_the_real_marker_has_moved_with_the_organs_and_the_spine_has_not(scans):
    images = [liereg.Pyramid(liereg.read_image(scans.path(f"pancreas-{name}"))) for name in ("ct", "cbct")]
    reference = scans.pancreas_reference
    found = liereg.register(*images, target=reference["marker"])
    assert (found.verdict, found.findings[0].code) == ("check", "target_moved")
    assert np.linalg.norm(apply(found.target.matrix, reference["marker"]) - reference["marker"]) < 3

    moved_by, random = liereg.motion_map(*images, found.matrix), np.random.default_rng(0)
    spine = np.linalg.norm(moved_by.at(random.uniform(*reference["spine_box"], (300, 3))), axis=1)
    organs = moved_by.at(random.uniform(*reference["marker_box"], (300, 3)))
    assert np.isfinite(spine).mean() > 0.8 and np.nanmedian(spine) < 1.5
    assert np.isfinite(organs[:, 2]).mean() > 0.2 and np.nanmedian(organs[:, 2]) < -7
