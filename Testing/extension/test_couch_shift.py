import numpy as np
import pytest
import slicer
from pydicom.uid import generate_uid

import liereg
from Testing.engine import inputs
from Testing.engine.room import pose_needing
from Testing.extension import scene
from Testing.extension.scene import motion
from Testing.host.pythonqt import unwrap

CORRECTION = {"lateral": 7, "longitudinal": -12, "vertical": 4, "pitch": 1.5, "roll": -2, "yaw": 2.5}
PLAN_ISOCENTRE, CBCT_ISOCENTRE = (15, 20, -10), (-200, 130, 640)


def type_setup(user, position="HFS", plan="0, 0, 0", cbct="0 0 0"):
    user.type("planIsocentreEdit", plan)
    user.type("scanIsocentreEdit", cbct)
    user.choose("positionBox", position)


def treated_scan(position):
    pose = pose_needing(CORRECTION, position, PLAN_ISOCENTRE, CBCT_ISOCENTRE)
    return scene.scan_in_pose(pose, isocentre=CBCT_ISOCENTRE)


@pytest.mark.parametrize("position", ["HFS", "HFP", "FFS", "FFP"])
def test_the_shift_undoes_a_known_couch_motion_whatever_lies_above_the_volumes(user, logic, ct, position):
    cbct = scene.add_volume(treated_scan(position), "CBCT")
    scene.add_transform(motion((30, -10, 5), (5, 10, -8)), ct)
    scene.add_transform(motion((100, 0, -300), (0, -4, 0)), cbct)
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    type_setup(user, position, "15, 20, -10", "-200 130 640")
    user.register()
    assert user.couch_values() == pytest.approx(list(CORRECTION.values()), abs=0.2)
    assert vars(logic.couchShift(ct, cbct)) == pytest.approx(CORRECTION, abs=0.2)
    assert "IEC 61217" in user.reads("conventionLabel") and "Rz(yaw)" in user.reads("conventionLabel")


def test_nothing_is_guessed(ready):
    assert "Register first" in ready.reads("shiftNote")
    ready.click("shiftLeftButton")
    assert "plan isocentre, CBCT isocentre, patient position" in ready.reads("shiftNote")
    type_setup(ready, position="Not known")
    assert ready.couch_values() is None
    ready.choose("positionBox", "HFS")
    assert ready.couch_values() == [1, 0, 0, 0, 0, 0]
    assert "no verdict" in ready.reads("shiftNote")


@pytest.mark.parametrize("text", ["1, 2", "1,5 2", "1,5 2,5 3,5", "1, 2, nan", "here"])
def test_an_isocentre_that_is_not_three_numbers_gives_no_shift(ready, text):
    ready.click("shiftLeftButton")
    type_setup(ready, plan=text)
    assert ready.couch_values() is None
    assert "is not an isocentre" in ready.reads("shiftNote")


def test_the_shift_follows_a_nudge_and_flags_what_is_over_tolerance(registered):
    type_setup(registered)
    assert registered.couch_values()[:3] == pytest.approx([9, 13, 6], abs=0.2)
    registered.type("limitMmBox", 9.5)
    registered.type("limitDegreesBox", 2.5)

    def flagged():
        names = "lateral", "longitudinal", "vertical", "pitch", "roll", "yaw"
        return [name for name in names if registered.reads(f"{name}Value").endswith("!")]

    assert flagged() == ["longitudinal", "yaw"]
    assert "no verdict" not in registered.reads("shiftNote")
    registered.click("shiftLeftButton")
    assert registered.couch_values()[0] == pytest.approx(10, abs=0.2)
    assert flagged() == ["lateral", "longitudinal", "yaw"]
    assert "no verdict" in registered.reads("shiftNote")


def test_an_isocentre_outside_its_scan_and_a_large_turn_are_pointed_out(ready):
    ready.click("shiftLeftButton")
    type_setup(ready)
    assert "Check" not in ready.reads("shiftNote")
    ready.type("scanIsocentreEdit", "0, 0, 200")
    ready.type("nudgeDegreesBox", 15)
    ready.click("turnLeftButton")
    assert "CBCT isocentre lies outside" in ready.reads("shiftNote") and "over 10 degrees" in ready.reads("shiftNote")


def test_a_point_is_taken_in_each_scans_own_coordinates(ready, ct, cbct):
    scene.add_transform(motion((10, 0, 0)), ct)
    scene.add_transform(motion((0, 0, 0), (0, 0, 90)), cbct)
    points = scene.add_point((1, 2, 3))
    ready.select("pointsSelector", points)
    ready.click("planFromPointButton")
    ready.click("scanFromPointButton")
    ready.click("shiftLeftButton")
    assert ready.ui.planIsocentreEdit.text == "-9.00, 2.00, 3.00"
    assert ready.ui.scanIsocentreEdit.text == "2.00, -1.00, 3.00"
    assert "markups point" in ready.reads("sourcesLabel")
    points.AddControlPoint(5, 5, 5)
    ready.click("planFromPointButton")
    assert "exactly one" in ready.reads("couchMessage")


def test_an_isocentre_stays_with_its_scan_and_goes_when_its_coordinates_change(ready, cbct):
    type_setup(ready, cbct="1, 2, 3")
    ready.select("movingSelector", scene.add_volume(scene.cone_beam(), "Next day"))
    assert (ready.ui.scanIsocentreEdit.text, ready.ui.positionBox.currentText) == ("", "Not known")
    ready.select("movingSelector", cbct)
    assert ready.ui.scanIsocentreEdit.text == "1, 2, 3"
    ready.click("shiftLeftButton")
    cbct.HardenTransform()
    assert ready.ui.scanIsocentreEdit.text == ""


def test_there_is_no_shift_for_a_volume_preserving_match(ready):
    type_setup(ready)
    ready.choose("groupBox", "Volume-preserving")
    ready.register()
    assert ready.couch_values() is None
    assert "(SA)" in ready.reads("shiftNote")


def test_there_is_no_shift_for_a_failed_match_even_after_a_nudge(ready, tmp_path):
    noise = np.random.default_rng(0).normal(0, 300, (40, 50, 50)).astype(np.int16)
    ready.select("movingSelector", scene.add_volume(liereg.Image(noise, (3, 3, 3)), "Noise"))
    type_setup(ready)
    ready.register()
    assert ready.reads("verdictLabel").startswith("Failed") and ready.reads("reasonsLabel")
    assert ready.couch_values() is None
    ready.click("shiftLeftButton")
    assert ready.couch_values() is None
    assert "failed" in ready.reads("shiftNote")
    ready.click("saveRegButton")
    assert "failed registration" in ready.reads("exportMessage")


def test_there_is_no_shift_from_a_match_to_another_ct(registered):
    registered.select("fixedSelector", scene.add_volume(scene.planning_ct(), "Replanning CT"))
    type_setup(registered)
    assert registered.couch_values() is None
    assert "other images" in registered.reads("verdictLabel")


def test_there_is_no_shift_while_the_pose_is_on_its_way(ready):
    type_setup(ready)
    ready.start_registering()
    assert ready.couch_values() is None


class TestFromDicom:
    def load(self, user, folder, planned="FFS", treated="FFS", **cbct_headers):
        ct, ct_slice = scene.add_from_dicom(scene.planning_ct(), folder / "ct", PatientPosition=planned)
        cbct, cbct_slice = scene.add_from_dicom(
            treated_scan("FFS"), folder / "cbct", PatientPosition=treated, **cbct_headers
        )
        plan = inputs.plan(ct_slice, PLAN_ISOCENTRE)
        structures = inputs.structure_set(cbct_slice, AcqIsocenter=[[CBCT_ISOCENTRE]])
        for content in (plan, structures):  # in a folder and a study of their own: only the database leads there
            content.PatientID, content.StudyInstanceUID = ct_slice.PatientID, "1.2.3.5"
            content.SeriesInstanceUID = generate_uid()
            inputs.save(content, folder / "rt" / f"{content.Modality}.dcm")
        unwrap(slicer.app).database.import_folder(folder / "rt")
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        return cbct

    def test_one_click_reads_both_isocentres_and_the_position(self, user, tmp_path):
        self.load(user, tmp_path, PatientSupportAngle=350)
        user.click("readDicomButton")
        assert user.reads("couchMessage") == ""
        assert "couch stood at -10.0 degrees" in user.reads("sourcesLabel")
        assert all(word in user.reads("sourcesLabel") for word in ("RTPLAN", "AcqIsocenter", "header"))
        user.register()
        assert user.couch_values() == pytest.approx(list(CORRECTION.values()), abs=0.2)

    def test_conflicts_in_the_headers_are_left_to_the_user(self, user, tmp_path):
        self.load(user, tmp_path, planned="HFS", PatientID="someone else")
        user.click("readDicomButton")
        assert "fixed scan is HFS and the moving scan FFS" in user.reads("couchMessage")
        assert user.ui.positionBox.currentText == "Not known"
        assert "different patient IDs" in user.reads("reasonsLabel")

    def test_a_hardened_volume_takes_no_dicom_coordinates(self, user, tmp_path):
        cbct = self.load(user, tmp_path)
        user.click("shiftLeftButton")
        cbct.HardenTransform()
        user.click("readDicomButton")
        assert "does not lie where its DICOM files put it" in user.reads("couchMessage")
        assert user.ui.scanIsocentreEdit.text == ""

    def test_what_dicom_lacks_is_named_and_typed_values_stay(self, ready):
        type_setup(ready, plan="4, 5, 6")
        ready.click("readDicomButton")
        assert "no RTPLAN" in ready.reads("couchMessage") and "no AcqIsocenter" in ready.reads("couchMessage")
        assert ready.ui.planIsocentreEdit.text == "4, 5, 6"
