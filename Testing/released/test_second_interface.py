"""What the second release added. Programs rely on all of it: add to this file, but never edit it to make it pass."""

import contextlib
import csv
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import liereg
from liereg.cli import main
from Testing.released import test_interface as first

SIGNATURES = {
    "liereg:register": "fixed, moving, *, group='SE', method='qmc', metric='auto', levels=None, start='auto', "
    "hint=None, region=None, margin=0.0, tissue='all', window=None, samples=None, tolerance=None, on_step=None, "
    "cancel=None, tilt_tolerance=3.0, target=None, align='anatomy', target_tolerance=3.0",
    "liereg:motion_map": "fixed, moving, matrix, *, cancel=None",
    "liereg:MotionMap.at": "self, points",
    "liereg:couch_shift": "matrix, plan_isocentre, cbct_isocentre, position='HFS', *, axes='room'",
    "liereg:Result.aligned_to": "self, align",
    "liereg:Target": "*, centre, tolerance_mm, offset=None, uncertainty_mm=None, matrix=None",
    "liereg:Markers": "planned, residuals_mm",
    "liereg.phantom:write_course": "folder, *, fractions=5, spacing=2.0, position='HFS', patient=1",
}
REGISTER_FLAGS = (
    "--target --target-point --target-mask --no-target --target-tolerance --align --tilt-tolerance --plan-label "
    "--couch-axes"
)
FLAGS = {
    "demo": "--course --position",
    "list": "--patient -q --quiet",
    "register": REGISTER_FLAGS,
    "course": f"--patient {REGISTER_FLAGS} {first.FLAGS['register']}",
}
FINDING_CODES = (
    "clear_match no_overlap better_rival no_clear_match close_rival turned_rival next_vertebra close_neighbour "
    "weak_similarity small_overlap undetermined_turn undetermined_shift halves_disagree default_disagrees "
    "not_converged mirrored mirrored_left_right mirrored_front_back mirrored_head_feet stretched stretched_left_right "
    "stretched_front_back stretched_head_feet soft_tissue_moved half_turn remaining_tilt remaining_turn "
    "tolerated_remaining_tilt tolerated_remaining_turn region_tilted region_turned in_plane_only target_in_place "
    "target_moved target_uncertain target_not_found tilted_target target_followed target_followed_far "
    "target_followed_unsurely markers_matched markers_missing marker_strayed markers_unconfirmed close_markers "
    "markers_not_found"
)
NOTE_CODES = (
    "different_patients fixed_scan moving_scan start_file turned_about_centre shearing_match failed_match not_rigid "
    "target_not_found single_slice plan_isocentre_unknown cbct_isocentre_unknown plan_isocentre_unclear "
    "cbct_isocentre_unclear plan_unclear position_unknown positions_differ position_not_as_planned positions_planned "
    "position_unsupported position_against_fixed position_against_moving position_against_plan plan_isocentre_differs "
    "cbct_isocentre_differs plan_rejected plan_isocentre_outside cbct_isocentre_outside couch_turned couch_tilted "
    "unlikely_rotation anatomy_instead no_reg_without_target online_unreadable online_latest no_reg_after_failure "
    "reg_in_one_frame"
)
COUCH = "lateral longitudinal vertical pitch roll yaw"
JSON_KEYS = {  # by the path to each object
    "": "scans notes statistics population",
    "scans 0": f"{first.JSON_KEYS} shift findings rival_matrix target align anatomy_matrix markers couches online "
    "note_codes no_couch_codes date patient",
    "scans 0 findings 0": "code verdict figures scope",
    "scans 0 evidence": f"{first.EVIDENCE_KEYS} rival_degrees rival_lengthwise_mm slid_share remaining_turn_mm "
    "bone_share follows_skeleton voxel_mm",
    "scans 0 target": "centre tolerance_mm offset uncertainty_mm matrix",
    "scans 0 couch": f"{first.COUCH_KEYS} aligned_to axes",
    "scans 0 couches anatomy": COUCH,
    "scans 0 couches target": COUCH,
    "scans 0 online": "matrix couch offset distance_mm degrees at_isocentre",
    "statistics 1": "fractions failed errors spreads",
    "statistics 1 spreads": "setup_error target_offset target_error couch",
    "statistics 1 spreads setup_error": "left posterior superior",
    "statistics 1 spreads couch": COUCH,
    "statistics 1 spreads couch lateral": "count mean sd drift drift_margin",
}
CSV_COLUMNS = (
    f"{first.CSV_COLUMNS} patient series couch_axes shift_left_mm shift_posterior_mm shift_superior_mm aligned_to "
    "offset_left_mm offset_posterior_mm offset_superior_mm offset_mm uncertainty_mm anatomy_lateral_mm "
    "anatomy_longitudinal_mm anatomy_vertical_mm target_lateral_mm target_longitudinal_mm target_vertical_mm "
    "online_left_mm online_posterior_mm online_superior_mm online_mm online_degrees"
)


@pytest.mark.parametrize(("name", "released"), SIGNATURES.items())
def test_each_call_takes_the_arguments_that_it_took(name, released):
    first.test_each_call_takes_the_arguments_that_it_took(name, released)


@pytest.mark.parametrize("command", FLAGS)
def test_each_flag_is_offered(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_each_code_still_has_its_sentence():
    from liereg import messages  # where the sentences are kept is not public
    from liereg.assessment import sentences

    assert set(FINDING_CODES.split()) <= set(sentences.SENTENCES)
    assert set(NOTE_CODES.split()) <= set(messages.SENTENCES)


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    from liereg.phantom import write_course

    folder = tmp_path_factory.mktemp("course")
    write_course(folder / "export", fractions=1, spacing=3.0)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["course", str(folder / "export"), "--json", "--csv", str(folder / "rows.csv"), "-q"]) == 0
    return folder, json.loads(printed.getvalue())


@pytest.mark.parametrize("path", JSON_KEYS)
def test_the_keys_of_a_course(course, path):
    found = course[1]
    for step in path.split():
        found = found[int(step) if isinstance(found, list) else step]
    assert set(JSON_KEYS[path].split()) <= set(found)


def test_the_columns_and_files_of_a_course(course):
    with (course[0] / "rows.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file))[: len(CSV_COLUMNS.split())] == CSV_COLUMNS.split()
    assert (course[0] / "rows.html").is_file() and list((course[0] / "rows-reports").glob("*.html"))


def test_the_attributes_of_a_result_and_a_motion_map(course):
    ct, cbct = (liereg.read_image(course[0] / "export" / name) for name in ("ct", "cbct-1"))
    centre = course[1]["scans"][0]["target"]["centre"]
    result = liereg.register(ct, cbct, target=centre)
    assert (result.align, result.markers, result.target.tolerance_mm) == ("anatomy", None, 3)
    assert np.array_equal(result.anatomy_matrix, result.matrix) and hasattr(result, "rival_matrix")
    assert all(isinstance(f.code + f.verdict + f.scope, str) and isinstance(f.figures, dict) for f in result.findings)
    assert result.target.offset.shape == (3,) and result.target.uncertainty_mm > 0
    assert result.aligned_to("target").matrix == pytest.approx(result.target.matrix)
    motion = liereg.motion_map(ct, cbct, result.matrix)
    assert motion.at([centre]).shape == (1, 3) and isinstance(motion.distances, liereg.Image)
    assert hasattr(liereg.Markers, "paired")


def test_a_pickled_result_opens_and_is_judged_under_other_poses():
    """It is the demo's, with the target 3 mm left and 5 mm superior."""
    result = pickle.loads(Path(__file__).with_name("second-release-result.pickle").read_bytes())
    assert result.structures["target"].offset == pytest.approx([3, 0, 5], abs=0.1)
    assert result.judged(result.target.matrix).structures["target"].state == "in_place"
    assert result.aligned_to("target").findings[0].code == "target_followed_far"
