import json

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

from liereg.cli import main
from Testing.extension import scene
from Testing.host import event_loop, loading


def anatomy_of(volume):
    """LPS points in the body."""
    index_to_ras = slicer.util.vtkMatrixFromArray(np.eye(4))
    volume.GetIJKToRASMatrix(index_to_ras)
    indices = np.argwhere(slicer.util.arrayFromVolume(volume)[::4, ::16, ::16] > -500) * (4, 16, 16)
    return scene.carried(scene.LPS_RAS @ slicer.util.arrayFromVTKMatrix(index_to_ras), indices[:, ::-1])


def test_the_pancreas_pair_slides_into_place_and_equals_the_command_line(user, scans, tmp_path):
    folders = scans.path("pancreas-ct"), scans.path("pancreas-cbct")
    ct, cbct = loading.load_dicom(folders[0], "CT"), loading.load_dicom(folders[1], "CBCT")
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    user.press("registerButton")

    transform, poses_by_turn = cbct.GetParentTransformNode(), []

    def note_pose():
        poses_by_turn.append(slicer.util.arrayFromTransformMatrix(transform).tobytes())
        return not user.is_busy()

    event_loop.run_until(note_pose, poll_ms=0)
    steps = json.loads(transform.GetAttribute("LieRegistration.Result"))["result"]["steps"]
    taken = {str(step["matrix"]) for step in steps}
    assert len(set(poses_by_turn) - {np.eye(4).tobytes()}) >= min(5, len(taken)) > 1

    points = anatomy_of(cbct)
    bone_match_ras = scene.LPS_RAS @ scans.pancreas_reference["bone_match"] @ scene.LPS_RAS
    points_ras = scene.carried(scene.LPS_RAS, points)
    misses = scene.carried(slicer.util.arrayFromTransformMatrix(transform) - bone_match_ras, points_ras)
    assert np.linalg.norm(misses, axis=1).mean() < 3
    assert not user.reads("verdictLabel").startswith("Failed")

    storage = transform.CreateDefaultStorageNode()
    storage.UnRegister(None)
    storage.SetFileName(str(tmp_path / "slicer.tfm"))
    assert storage.WriteData(transform)
    assert main(["register", *map(str, folders), "-o", str(tmp_path / "cli.tfm")]) == 0
    saved, commanded = (sitk.ReadTransform(str(tmp_path / name)) for name in ("slicer.tfm", "cli.tfm"))
    differences = [np.subtract(saved.TransformPoint(point), commanded.TransformPoint(point)) for point in points]
    assert np.abs(differences).max() < 0.001


def test_the_pancreas_pair_goes_to_a_couch_shift_and_its_marker_is_not_called_good(user, scans):
    marker, bones = np.array(scans.pancreas_reference["marker"]), np.array(scans.pancreas_reference["bone_match"])
    user.select("fixedSelector", loading.load_dicom(scans.path("pancreas-ct"), "CT"))
    user.select("movingSelector", loading.load_dicom(scans.path("pancreas-cbct"), "CBCT"))
    user.wait()
    assert user.ui.positionBox.currentText == "HFS" and len(user.offered("targetBox")) > 5
    user.select("pointsSelector", scene.add_point(marker))  # the archive has put the CBCT's marker on the CT's
    user.click("planFromPointButton")
    user.click("scanFromPointButton")
    user.register()
    left, posterior, superior = scene.carried(bones, marker) - marker
    assert user.couch_values()[:3] == pytest.approx([left, superior, -posterior], abs=3)
    assert user.verdict() == "check"
    if user.can_use("toTargetButton"):  # "not found" would be honest too
        user.click("toTargetButton")
        assert np.linalg.norm(user.couch_values()[:3]) < 3


def test_the_tilted_skull_registers_to_the_upright_one(logic, scans):
    upright = loading.load_volume(scans.path("skull-phantom.nrrd"))
    tilted = loading.load_dicom(scans.path("skull-phantom-tilted"), "Tilted")
    result = logic.register(upright, tilted)
    points = anatomy_of(upright)
    assert np.linalg.norm(scene.carried(result.matrix, points) - points, axis=1).mean() < 2
