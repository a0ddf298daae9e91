import json

import numpy as np
import pytest
import slicer

from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss


def parameter_node(user):
    return user.widget.logic.getParameterNode()


def test_settings_verdict_and_couch_shift_are_saved_with_the_scene(ready, cbct, tmp_path):
    ready.choose("approachBox", "CT and cone-beam")
    ready.type("levelsBox", 2)
    ready.type("planIsocentreEdit", "1, 2, 3")
    ready.type("scanIsocentreEdit", "0, 0, 0")
    ready.choose("positionBox", "FFS")
    ready.type("limitMmBox", 4.5)
    ready.tick("courseSelector", cbct)
    ready.click("newClipboxButton")
    ready.register()

    def shown():
        ui = ready.ui
        selectors = ui.fixedSelector, ui.movingSelector, ui.transformSelector, ui.clipboxSelector
        return (
            [node.GetName() for node in (*(s.currentNode() for s in selectors), *ui.courseSelector.checkedNodes())],
            (ui.approachBox.currentText, ui.levelsBox.value, ui.regionBox.currentText, ui.limitMmBox.value),
            (ready.reads("verdictLabel"), ready.reasons(), ready.couch_values()),
        )

    before = shown()
    assert before[2][0].startswith("Good") and before[2][2]
    scene.save_and_reopen(tmp_path)
    assert shown() == before
    assert parameter_node(ready).GetParameter("FormatVersion") == "1"
    ready.register()
    assert miss(ready.ui.movingSelector.currentNode(), CBCT_TO_CT) < 0.5
    assert len(scene.transforms()) == 1


def test_importing_another_scene_changes_no_choice(ready, ct, cbct, tmp_path):
    ready.choose("groupBox", "Shifts only")
    other = scene.save(tmp_path)
    ready.choose("groupBox", "Shifts and yaw")
    ready.tick("courseSelector", cbct)
    ready.click("newClipboxButton")
    ready.nudge()
    ui = ready.ui
    selectors = ui.fixedSelector, ui.movingSelector, ui.transformSelector, ui.clipboxSelector
    before = [selector.currentNode() for selector in selectors]

    scene.import_scene(other)
    assert len(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")) == 4
    assert [selector.currentNode() for selector in selectors] == before and None not in before
    assert ui.courseSelector.checkedNodes() == (cbct,)
    assert (ui.groupBox.currentText, ui.regionBox.currentText) == ("Shifts and yaw", "Clipbox")


def test_closing_the_scene_brings_back_the_defaults(ready):
    ready.choose("groupBox", "Shifts only")
    slicer.mrmlScene.Clear(0)
    assert ready.ui.groupBox.currentText.startswith("Rigid")
    assert not ready.ui.registerButton.enabled


# Format 1, as scenes hold it. Never edit what follows to make it pass: such scenes exist.
CHECKSUM = 2047492220  # of the voxels 0 to 7


def test_the_settings_of_format_1_are_read(user, ct, cbct):
    node = parameter_node(user)
    stored = {
        "Group": ("groupBox", "4DOF"),
        "Method": ("methodBox", "spline"),
        "Metric": ("metricBox", "mi"),
        "Start": ("startBox", "centres"),
        "Region": ("regionBox", "segment"),
        "Tissue": ("tissueBox", "soft"),
        "Levels": ("levelsBox", 3),
        "Samples": ("samplesBox", 700),
        "Tolerance": ("toleranceBox", 0.5),
        "WindowLow": ("windowLowBox", -5.0),
        "WindowHigh": ("windowHighBox", 6.0),
        "MarginMm": ("marginBox", 7.0),
        "NudgeMm": ("nudgeMmBox", 8.0),
        "NudgeDegrees": ("nudgeDegreesBox", 9.0),
        "CouchToleranceMm": ("limitMmBox", 11.0),
        "CouchToleranceDegrees": ("limitDegreesBox", 12.0),
        "BlendPercent": ("blendSlider", 13),
        "CheckerMm": ("checkerSizeBox", 14),
    }
    for key, value in {"FormatVersion": "1", "UseWindow": "True", "ViewMode": "colours"}.items():
        node.SetParameter(key, value)
    node.SetNodeReferenceID("Fixed", ct.GetID())
    node.SetNodeReferenceID("Moving", cbct.GetID())
    for key, (name, value) in stored.items():
        node.SetParameter(key, str(value))
        control = getattr(user.ui, name)
        assert (control.itemData(control.currentIndex) if isinstance(value, str) else control.value) == value
    assert user.ui.windowCheck.checked and user.ui.coloursButton.checked
    assert (user.ui.fixedSelector.currentNode(), user.ui.movingSelector.currentNode()) == (ct, cbct)


@pytest.fixture
def format_1_scene(user):
    """Two cubes of eight voxels, with a verdict and a set-up."""
    ct, cbct = (slicer.util.addVolumeFromArray(np.arange(8, dtype=np.int16).reshape(2, 2, 2)) for _ in range(2))
    transform = scene.add_transform(scene.motion((4, 0, 0)), cbct)
    transform.SetNodeReferenceID("spatialRegistrationFixed", ct.GetID())
    transform.SetNodeReferenceID("spatialRegistrationMoving", cbct.GetID())
    matrix = scene.motion((4, 0, 0)).tolist()
    corners = [[[x + shift, y, z] for x in (0.5, -1.5) for y in (0.5, -1.5) for z in (-0.5, 1.5)] for shift in (0, 4)]
    step = {"level": 0, "matrix": matrix, "cost": -1.0, "gradient_norm": 0.1, "step_mm": 4.0, "progress": 1.0}
    result = {"matrix": matrix, "verdict": "check", "reasons": ["Look at the spine."], "steps": [step], "group": "SE"}
    result |= {"method": "qmc", "metric": "local", "levels": [2.0], "seconds": 0.4, "evidence": {}}
    record = {"version": 1, "result": result, "settings": {}, "names": {}, "movingToFixed": matrix}
    record |= {"checksums": [CHECKSUM, CHECKSUM], "corners": corners}
    transform.SetAttribute("LieRegistration.Result", json.dumps(record))
    entry = {"version": 1, "source": "typed", "checksum": CHECKSUM, "grid": scene.LPS_RAS.tolist()}
    ct.SetAttribute("LieRegistration.PlanIsocentre", json.dumps(entry | {"text": "1, 0, 0"}))
    cbct.SetAttribute("LieRegistration.ScanIsocentre", json.dumps(entry | {"text": "0, 0, 2"}))
    cbct.SetAttribute("LieRegistration.PatientPosition", json.dumps(entry | {"text": "HFS"}))
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    return transform, record


def test_the_verdict_and_set_up_of_format_1_are_read(user, format_1_scene):
    assert user.reads("verdictLabel").startswith("Check")
    assert user.reads("reasonsLabel") == "Look at the spine."
    assert user.couch_values() == [3, 2, 0, 0, 0, 0]


def test_asking_for_the_pose_that_is_on_show_keeps_a_verdict_of_format_1(user, format_1_scene):
    user.click("toAnatomyButton")
    assert user.reads("verdictLabel").startswith("Check") and user.reads("reasonsLabel") == "Look at the spine."


def test_findings_of_a_later_release_show_their_stored_sentences(user, format_1_scene):
    transform, record = format_1_scene
    record["result"]["findings"] = [{"code": "unheard_of", "verdict": "check", "figures": {}, "more": 1}]
    transform.SetAttribute("LieRegistration.Result", json.dumps(record))
    assert user.reads("reasonsLabel") == "Look at the spine."


@pytest.mark.parametrize("damage", [lambda record: json.dumps(record | {"version": 2}), lambda record: "{"])
def test_a_verdict_that_cannot_be_read_gives_no_couch_shift(user, format_1_scene, damage):
    transform, record = format_1_scene
    transform.SetAttribute("LieRegistration.Result", damage(record))
    assert user.reads("verdictLabel").startswith("No verdict")
    assert user.couch_values() is None


def test_settings_from_a_later_release_are_kept_and_pointed_out(user, ct, cbct):
    node = parameter_node(user)
    for key, value in {"FormatVersion": "2", "Group": "projective", "Levels": "many", "Unheard": "of"}.items():
        node.SetParameter(key, value)
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    assert "later release" in user.reads("statusLabel")
    assert user.ui.groupBox.currentText.startswith("Rigid") and user.ui.levelsBox.value == 0
    assert [node.GetParameter(key) for key in ("FormatVersion", "Group", "Unheard")] == ["2", "projective", "of"]
