import numpy as np
import pytest
import slicer
from pydicom.uid import generate_uid

import liereg
from liereg.io.volumes import as_image, read_scan
from Testing.engine import inputs
from Testing.engine.room import pose_needing
from Testing.extension import scene
from Testing.host import loading
from Testing.host.pythonqt import unwrap

CORRECTION = {"lateral": 7, "longitudinal": -12, "vertical": 4, "pitch": 1.5, "roll": -2, "yaw": 2.5}
PLAN_ISOCENTRE, CBCT_ISOCENTRE = (15, 20, -10), (-200, 130, 640)
TINY_CT = liereg.Image(inputs.ramp_image().voxels, (9, 9, 9))


class Clinic:
    """Plans and structures lie in a folder and a study of their own, so that only the database leads there."""

    def __init__(self, user, folder):
        self.user, self.folder = user, folder

    def load(self, ct=TINY_CT, cbct=TINY_CT, planned="FFS", both=(), **cbct_headers):
        self.ct, self.ct_slice = scene.add_from_dicom(ct, self.folder / "ct", PatientPosition=planned, **dict(both))
        cbct_headers = {"PatientPosition": "FFS", **dict(both), **cbct_headers}
        self.cbct, cbct_slice = scene.add_from_dicom(cbct, self.folder / "cbct", **cbct_headers)
        self.add(inputs.structure_set(cbct_slice, AcqIsocenter=[[CBCT_ISOCENTRE]]))

    def add(self, content, **headers):
        content.update({keyword: self.ct_slice.get(keyword) for keyword in ("PatientID", "PatientName")})
        content.update({"StudyInstanceUID": generate_uid(), "SeriesInstanceUID": generate_uid(), **headers})
        inputs.save(content, self.folder / "rt" / f"{content.SOPInstanceUID}.dcm")
        unwrap(slicer.app).database.import_folder(self.folder / "rt")

    def add_plan(self, isocentre=PLAN_ISOCENTRE, **headers):
        self.add(inputs.plan(self.ct_slice, isocentre), **headers)

    def choose(self, cbct=None):
        self.user.select("fixedSelector", self.ct)
        self.user.select("movingSelector", cbct or self.cbct)
        self.user.wait()

    def shown(self):
        ui = self.user.ui
        return ui.planIsocentreEdit.text, ui.scanIsocentreEdit.text, ui.positionBox.currentText


FILLED = ("15.00, 20.00, -10.00", "-200.00, 130.00, 640.00", "FFS")


@pytest.fixture
def clinic(user, tmp_path):
    return Clinic(user, tmp_path)


def test_choosing_the_volumes_fills_in_the_set_up_with_its_sources(user, clinic, engine_calls):
    pose = pose_needing(CORRECTION, "FFS", PLAN_ISOCENTRE, CBCT_ISOCENTRE)
    clinic.load(scene.planning_ct(), scene.scan_in_pose(pose, isocentre=CBCT_ISOCENTRE), PatientSupportAngle=350)
    clinic.add_plan()
    user.select("fixedSelector", clinic.ct)
    user.select("movingSelector", clinic.cbct)
    user.register()
    assert engine_calls[0]["target"] == pytest.approx(PLAN_ISOCENTRE), "Register waits for the headers"
    assert all(word in user.reads("sourcesLabel") for word in ("RTPLAN", "AcqIsocenter", "header"))
    assert "couch stood at -10.0 degrees" in user.reads("shiftNote")
    assert user.couch_values() == pytest.approx(list(CORRECTION.values()), abs=0.2)


def test_what_was_typed_stays_with_a_note_until_dicom_is_read_again(user, clinic):
    clinic.load()
    clinic.add_plan()
    clinic.choose()
    user.type("planIsocentreEdit", "15, 20, 10")
    user.widget.exit()
    user.widget.enter()
    user.nudge()
    assert clinic.shown() == ("15, 20, 10", *FILLED[1:])
    assert "20.0 mm from the RTPLAN's" in user.reads("shiftNote")
    user.click("readDicomButton")
    assert clinic.shown() == FILLED and user.reads("couchMessage") == ""


def test_several_plans_are_offered_by_label_and_none_is_guessed(user, clinic, tmp_path):
    clinic.load()
    clinic.add_plan(RTPlanLabel="Boost")
    clinic.add_plan((1, 2, 3), RTPlanLabel="Pelvis")
    clinic.choose()
    assert clinic.shown() == ("", *FILLED[1:])
    user.choose("planBox", 'RTPLAN "Pelvis"')
    user.wait()
    assert clinic.shown()[0] == "1.00, 2.00, 3.00"
    user.choose("planBox", 'RTPLAN "Boost"')
    user.wait()
    scene.save_and_reopen(tmp_path)
    user.wait()
    assert clinic.shown() == FILLED and "Boost" in user.ui.planBox.currentText


def test_a_plan_that_arrives_later_is_offered_and_does_not_take_over(user, clinic):
    clinic.load()
    clinic.add_plan(RTPlanLabel="First")
    clinic.choose()
    assert not user.sees("planBox")
    user.widget.exit()
    clinic.add_plan((1, 2, 3), RTPlanLabel="Second")
    user.widget.enter()
    user.wait()
    assert clinic.shown() == FILLED and user.sees("planBox")


def test_a_scan_without_headers_gets_the_plans_position_and_not_the_cts(user, clinic, cbct):
    clinic.load(planned="HFS")
    clinic.add_plan(PatientSetupSequence=[inputs.dataset(PatientSetupNumber=1, PatientPosition="FFS")])
    clinic.choose(cbct)
    assert clinic.shown() == (FILLED[0], "", "FFS")


def test_conflicts_in_the_headers_are_left_to_the_user(user, clinic):
    clinic.load(planned="HFS", PatientID="someone else")
    clinic.choose()
    user.click("readDicomButton")
    assert "fixed scan is HFS and the moving scan FFS" in user.reads("couchMessage")
    assert user.ui.positionBox.currentText == "Not known"
    assert "different patient IDs" in user.reads("patientLabel")


def test_a_blank_patient_id_is_no_other_patient_and_still_leads_to_the_plan(user, clinic):
    clinic.load(both={"PatientID": ""}, StudyInstanceUID="1.2.3.9")
    clinic.add_plan()
    user.select("fixedSelector", clinic.ct)
    user.select("movingSelector", clinic.cbct)
    assert "different" not in user.reads("patientLabel")
    user.wait()
    assert "different" not in user.reads("patientLabel") and clinic.shown() == FILLED


def test_a_plan_under_another_spelling_of_the_name_is_found(clinic):
    clinic.load()
    clinic.add_plan(PatientName="Phantom^Torso")
    clinic.choose()
    assert clinic.shown() == FILLED


def test_a_hardened_volume_takes_no_dicom_coordinates(user, clinic):
    clinic.load()
    clinic.choose()
    user.nudge()
    clinic.cbct.HardenTransform()
    user.click("readDicomButton")
    assert "does not lie where its DICOM files put it" in user.reads("couchMessage")
    assert user.ui.scanIsocentreEdit.text == ""


def test_the_set_up_of_a_scene_survives_where_its_dicom_files_are_not(user, clinic, tmp_path):
    clinic.load()
    clinic.add_plan()
    clinic.choose()
    unwrap(slicer.app).database.headers.clear()
    scene.save_and_reopen(tmp_path)
    user.wait()
    assert clinic.shown() == FILLED


@pytest.mark.parametrize("through", ["the DICOM module", "Add Data"])
@pytest.mark.parametrize(("name", "offset", "modality"), [("thigh-t2.nrrd", 0, "MR"), ("thigh-ct.nrrd", 1000, "CT")])
def test_the_values_of_a_scan_labelled_ct_decide_as_on_the_command_line(
    user, scans, engine_calls, tmp_path, through, name, offset, modality
):
    voxels = np.maximum(as_image(scans.path(name)).voxels[::4, ::4, ::4] + offset, 0).astype(np.int16)
    for selector in ("fixedSelector", "movingSelector"):
        folder = inputs.save_series(inputs.ct_slices(liereg.Image(voxels, (4, 4, 8))), tmp_path / selector)
        is_added = through == "Add Data"
        user.select(
            selector, loading.load_volume(min(folder.iterdir())) if is_added else loading.load_dicom(folder, "A")
        )
    user.register()
    assert engine_calls[0]["moving"].image.modality == read_scan(folder).image.modality == modality
    assert ("not CT numbers" in user.reads("shiftNote")) == (modality == "MR")


def test_what_dicom_lacks_is_named_and_typed_values_stay(ready):
    ready.set_up(plan="4, 5, 6")
    ready.click("readDicomButton")
    assert "no RTPLAN" in ready.reads("couchMessage") and "no AcqIsocenter" in ready.reads("couchMessage")
    assert ready.ui.planIsocentreEdit.text == "4, 5, 6"
