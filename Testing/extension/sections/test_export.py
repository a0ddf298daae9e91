import re
import threading

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import slicer

from LieRegistrationLib.Work.Worker import Job, Task
from Testing.engine import inputs
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, POINTS, miss, motion
from Testing.host import loading, qt
from Testing.host.pythonqt import unwrap

ABOVE_CT, ABOVE_CBCT = motion((30, -10, 5), (5, 10, -8)), motion((-20, 0, 40), (0, -4, 0))


@pytest.fixture
def from_dicom(user, tmp_path):
    """The pair, loaded from DICOM and each put under a transform."""
    ct, ct_slice = scene.add_from_dicom(scene.planning_ct(), tmp_path / "Doe ct")
    cbct, cbct_slice = scene.add_from_dicom(scene.cone_beam(), tmp_path / "Doe cbct")
    scene.add_transform(ABOVE_CT, ct)
    scene.add_transform(ABOVE_CBCT, cbct)
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    return cbct, ct_slice, cbct_slice


def test_files_relate_the_scans_own_coordinates_and_load_again(user, from_dicom, tmp_path):
    cbct, ct_slice, cbct_slice = from_dicom
    user.register()
    user.click("saveTransformButton", tmp_path / "pose")
    user.click("saveTransformButton", tmp_path / "pose.h5")
    for name in ("pose.tfm", "pose.h5"):
        ct_to_cbct = sitk.ReadTransform(str(tmp_path / name))
        back = [ct_to_cbct.TransformPoint(point) for point in scene.carried(CBCT_TO_CT)]
        assert np.abs(back - POINTS).max() < 0.5

    user.click("saveRegButton", tmp_path / "reg.dcm")
    assert user.reads("exportMessage").startswith("Saved")
    reg = pydicom.dcmread(tmp_path / "reg.dcm")
    (item,) = (item for item in reg.RegistrationSequence if item.FrameOfReferenceUID == cbct_slice.FrameOfReferenceUID)
    matrix = np.reshape(
        item.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrix, (4, 4)
    )
    assert reg.FrameOfReferenceUID == ct_slice.FrameOfReferenceUID
    assert np.abs(scene.carried(matrix.astype(float) - CBCT_TO_CT)).max() < 0.5

    user.click("resetButton")
    user.click("loadPoseButton", tmp_path / "reg.dcm")
    assert miss(cbct, ABOVE_CT @ CBCT_TO_CT) < 0.5


def test_the_report_has_the_panels_numbers_and_names_the_patient_only_on_request(user, from_dicom, tmp_path):
    user.type("planIsocentreEdit", "0, 0, 0")
    user.type("scanIsocentreEdit", "0, 0, 0")
    user.choose("positionBox", "HFS")
    user.click("newClipboxButton")
    user.ui.clipboxSelector.currentNode().SetName("Doe <box>")
    user.register()
    user.click("saveReportButton", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Verdict: good" in page and "a clipbox of" in page
    shown = [float(number) for number in re.findall(r"(-?[\d.]+) (?:mm|degrees)", page.split("Lateral")[1])[:6]]
    assert shown == pytest.approx(user.couch_values(), abs=0.06)
    text = re.sub(r'src="[^"]*"', "", page)
    assert "Doe" not in text and "PHANTOM" not in text and "QA-0042" not in text

    user.nudge()
    user.click("identifiersCheck")
    user.click("saveReportButton", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "by hand" in page and "QA-0042" in page and "Doe &lt;box&gt;" in page


def test_what_was_said_about_one_pose_goes_when_it_changes(user, from_dicom, tmp_path):
    user.register()
    user.click("saveTransformButton", tmp_path / "pose.tfm")
    user.click("saveReportButton", tmp_path / "report.html")
    user.click("coloursButton")
    assert user.reads("statusLabel").startswith("Saved") and user.reads("exportMessage").startswith("Saved")
    user.nudge()
    assert user.reads("statusLabel") == user.reads("exportMessage") == ""
    user.click("loadPoseButton", tmp_path / "pose.tfm")
    assert user.reads("exportMessage").startswith("Loaded")


def test_a_pose_set_by_hand_says_so_in_every_export(user, from_dicom, tmp_path):
    def marks():
        user.click("saveTransformButton", tmp_path / "pose.tfm")
        user.click("saveRegButton", tmp_path / "reg.dcm")
        user.click("saveReportButton", tmp_path / "report.html")
        user.click("resampleButton")
        texts = [(tmp_path / name).read_text() for name in ("pose.tfm", "report.html")]
        texts += [pydicom.dcmread(tmp_path / "reg.dcm").get("ContentDescription", ""), user.reads("exportMessage")]
        return ["set by hand" in text.lower() for text in texts]

    user.register()
    assert marks() == [False] * 4
    user.nudge()
    assert marks() == [True] * 4
    user.click("saveTransformButton", tmp_path / "pose.h5")
    assert "Only a .tfm" in user.reads("exportMessage")


def test_no_reg_is_written_once_a_volume_has_left_its_dicom_coordinates_and_no_file_is_asked_for(user, from_dicom):
    from_dicom[0].HardenTransform()
    user.nudge()
    user.click("saveRegButton")
    assert "does not lie where its DICOM files put it" in user.reads("exportMessage")
    unwrap(slicer.app).database.headers.clear()
    user.click("saveRegButton")
    assert "not in Slicer's DICOM database" in user.reads("exportMessage")


def test_an_input_is_never_overwritten(user, from_dicom, tmp_path):
    first_slice = min((tmp_path / "Doe ct").iterdir())
    content = first_slice.read_bytes()
    user.nudge()
    user.click("saveRegButton", first_slice)
    assert "is an input" in user.reads("exportMessage")
    assert first_slice.read_bytes() == content


def test_scans_loaded_through_add_data_can_have_a_reg_too(user, tmp_path):
    for name, image, selector in (
        ("ct", scene.planning_ct(), "fixedSelector"),
        ("cbct", scene.cone_beam(), "movingSelector"),
    ):
        folder = inputs.save_series(inputs.ct_slices(image), tmp_path / name)
        user.select(selector, loading.load_volume(min(folder.iterdir()), name))
    user.nudge()
    user.click("saveRegButton", tmp_path / "reg.dcm")
    assert user.reads("exportMessage").startswith("Saved"), user.reads("exportMessage")


@pytest.mark.parametrize(
    ("button", "name", "cause"),
    [
        ("saveRegButton", None, "two DICOM series"),
        ("saveTransformButton", "pose.nrrd", "must end in .tfm, .h5"),
        ("saveReportButton", "missing/report.html", "folder does not exist"),
    ],
)
def test_what_cannot_be_saved_is_explained(ready, tmp_path, button, name, cause):
    message = "statusLabel" if button == "saveReportButton" else "exportMessage"
    ready.click(button)
    assert "Register first" in ready.reads(message)
    ready.nudge()
    ready.click(button, name and tmp_path / name)
    assert cause in ready.reads(message)
    assert list(tmp_path.iterdir()) == []


def test_a_cancelled_report_leaves_no_file(ready, tmp_path):
    ready.nudge()
    worker, gate = ready.widget.logic.registrar.worker, threading.Event()

    async def hold_the_report_back():
        await Job(lambda job: gate.wait())

    worker.start(Task(hold_the_report_back(), isForeground=False))
    qt.QFileDialog.answers.append(tmp_path / "report.html")
    try:
        ready.press("saveReportButton")
        ready.cancel()
    finally:
        gate.set()
    ready.wait()
    assert ready.reads("statusLabel") == "Cancelled."
    assert list(tmp_path.iterdir()) == []
