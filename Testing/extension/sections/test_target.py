import functools
import threading
from dataclasses import replace

import numpy as np
import pytest
import slicer

import liereg
from liereg import phantom
from liereg.assessment import pipeline
from Testing.extension import scene
from Testing.extension.scene import miss, motion
from Testing.host import event_loop
from Testing.host.pythonqt import unwrap

OFFSET = np.array([2.0, -3.0, -6.0])
BONES, ONTO_TARGET = [11, 12, 7], [9, 18, 4]  # lateral, longitudinal and vertical, head first supine


@functools.cache
def known(offset=tuple(OFFSET)):
    return phantom.target_pair(offset, spacing=3.0)


CENTRE = known().isocentre


@pytest.fixture
def ct():
    return scene.add_volume(known().ct, "CT")


@pytest.fixture
def cbct():
    return scene.add_volume(known().cbct, "CBCT")


@pytest.fixture
def ready(ready):
    ready.set_up(plan="8, -26, -30", cbct="8, -26, -30")
    return ready


def choose_segment(user):
    node, ids = scene.add_segments(known().ct, Spine=scene.within(known().ct, (0, 60, 0), 15), GTV=known().mask.voxels)
    user.choose("targetBox", "A segment")
    user.select_segment("targetSegmentSelector", node, ids["GTV"])
    return node


def choose_box(user):
    user.choose("targetBox", "A box")
    user.select("targetBoxSelector", box := scene.add_box(CENTRE, (40, 40, 40)))
    return box


def choose_point(user):
    user.choose("targetBox", "A point")
    user.select("targetPointSelector", point := scene.add_point(CENTRE))
    return point


def test_the_isocentre_is_the_target_and_one_click_moves_to_it_and_back(registered, cbct, engine_calls, tmp_path):
    user = registered
    assert user.verdict() == "check"
    assert user.offset() == pytest.approx(OFFSET, abs=0.7)
    assert user.couch_values()[:3] == pytest.approx(BONES, abs=0.4) and "anatomy" in user.reads("shiftTitle")
    assert scene.outline_centre("target, today") == pytest.approx(CENTRE + OFFSET, abs=0.7)
    angles = user.couch_values()[3:]

    user.click("toTargetButton")
    assert user.couch_values() == pytest.approx([*ONTO_TARGET, *angles], abs=0.7)
    assert user.couch_values()[3:] == angles and "target" in user.reads("shiftTitle")
    assert miss(cbct, motion(-OFFSET) @ known().cbct_to_ct) < 1
    assert scene.outline_centre("target, today") == pytest.approx(CENTRE, abs=0.1)
    user.click("saveReportButton", tmp_path / "report.html")
    assert "Aligned to the target" in (tmp_path / "report.html").read_text()

    def shown():
        return user.reads("verdictLabel"), user.structures(), user.reasons(), user.couch_values()

    before = shown()
    scene.save_and_reopen(tmp_path)
    assert shown() == before and user.ui.toTargetButton.checked
    user.click("toAnatomyButton")
    assert user.couch_values()[:3] == pytest.approx(BONES, abs=0.4)
    user.click("undoButton")
    assert shown() == before
    assert engine_calls == [], "switching needs no registration"


def test_the_pose_is_shown_while_the_target_is_still_measured(ready, cbct, monkeypatch):
    gate, find = threading.Event(), pipeline.tracks_of
    monkeypatch.setattr(pipeline, "tracks_of", lambda *arguments: gate.wait() and find(*arguments))
    try:
        ready.press("registerButton")
        event_loop.run_until(lambda: miss(cbct, known().cbct_to_ct) < 0.5)
        assert "measuring" in ready.reads("statusLabel") and ready.verdict() is None
    finally:
        gate.set()
    ready.wait()
    assert ready.verdict() == "check"


@pytest.mark.parametrize("choose", [choose_segment, choose_box, choose_point])
def test_a_node_is_the_target_until_it_moves(ready, ct, cbct, choose, tmp_path):
    above = scene.add_transform(motion((20, -10, 5), (0, 0, 90)), ct, cbct)
    choose(ready).SetAndObserveTransformNodeID(above.GetID())
    seen = scene.seen_at(ct, [CENTRE])[0]
    ready.wait()
    ready.click_structure(ready.rows("structuresTable")[0][0])
    assert scene.outline_centre("target, planned") == pytest.approx(seen, abs=1.5)
    assert scene.slices_meet_at() == pytest.approx(seen, abs=1.5)

    ready.set_tolerance(10)
    ready.register()
    assert ready.verdict() == "good", ready.reasons()
    assert ready.offset() == pytest.approx(OFFSET, abs=1), "in the patient's directions, and not the world's"
    ready.click("toTargetButton")
    scene.save_and_reopen(tmp_path)
    assert ready.verdict() is not None
    assert ready.couch_values()[:3] == pytest.approx(ONTO_TARGET, abs=1)

    chosen = ready.ui.targetBox.currentText
    ready.choose("targetBox", "Plan isocentre")
    assert ready.couch_values() is None and "another target" in ready.reads("shiftNote")
    ready.choose("targetBox", chosen)
    node = ready.ui.transformSelector.currentNode().GetNodeReference("LieRegistration.Target")
    scene.add_transform(motion((0, 0, 1)), node)
    assert ready.verdict() is None and "target has changed" in ready.reads("verdictLabel")
    assert ready.couch_values() is None and ready.structures() == {}
    ready.click("saveRegButton")
    assert "has changed" in ready.reads("exportMessage")


def edit_segment(user):
    node = choose_segment(user)
    segment_id = user.ui.targetSegmentSelector.currentSegmentID()

    def paint():
        labelmap = node.GetBinaryLabelmapInternalRepresentation(segment_id)
        index = np.rint(scene.carried(np.linalg.inv(known().ct.index_to_world), CENTRE)).astype(int)
        labelmap.SetScalarComponentFromDouble(*index, 0, 0)
        labelmap.Modified()

    return paint


def drag_point(user):
    point = choose_point(user)
    return lambda: point.SetNthControlPointPosition(0, 0, 0, 0)


def delete_box(user):
    box = choose_box(user)
    return lambda: slicer.mrmlScene.RemoveNode(box)


def retype_isocentre(user):
    return lambda: user.type("planIsocentreEdit", "8, -26, 0")


def choose_another(user):
    return lambda: choose_box(user)


@pytest.mark.parametrize("prepare", [edit_segment, drag_point, delete_box, retype_isocentre, choose_another])
def test_a_changed_target_is_never_green(ready, prepare):
    change = prepare(ready)
    ready.set_tolerance(10)
    ready.register()
    assert ready.verdict() == "good"
    change()
    assert ready.verdict() is None and ready.structures() == {}
    assert "no verdict" in ready.reads("shiftNote")


def test_deleting_a_scripts_target_takes_its_shift_away_at_once(ready, logic, ct, cbct):
    point = scene.add_point(CENTRE)
    ready.choose("targetBox", "None")
    logic.register(ct, cbct, target=point, align="target")
    assert ready.couch_values()[:3] == pytest.approx(ONTO_TARGET, abs=0.7)
    slicer.mrmlScene.RemoveNode(point)
    assert ready.couch_values() is None and ready.verdict() is None


def test_a_target_that_becomes_known_after_register_is_not_green_either(ready):
    ready.type("planIsocentreEdit", "")
    ready.register()
    assert ready.reads("verdictLabel") == "Good: only the bones were judged" and not ready.can_use("toTargetButton")
    ready.type("planIsocentreEdit", "8, -26, -30")
    assert ready.verdict() is None and "has not been measured" in ready.reads("verdictLabel")
    ready.click("saveReportButton")
    assert "has not been measured" in ready.reads("statusLabel")


def test_a_target_that_is_not_found_gives_no_shift_in_its_name(ready):
    choose_point(ready).SetNthControlPointPosition(0, 0, 0, 115)
    ready.click("toTargetButton")
    ready.register()
    assert ready.verdict() == "check" and ready.rows("structuresTable")[0][1].startswith("?")
    assert ready.couch_values() is None and not ready.can_use("toTargetButton")
    ready.click("toAnatomyButton")
    assert ready.couch_values()[:3] == pytest.approx(BONES, abs=0.4)


def test_a_target_that_cannot_be_meant_is_refused(ready, cbct):
    ready.choose("targetBox", "A box")
    ready.click("registerButton")
    assert "Under Target, choose" in ready.reads("statusLabel")
    ready.click("newTargetBoxButton")
    scene.add_transform(np.eye(4), cbct, ready.ui.targetBoxSelector.currentNode())
    ready.click("registerButton")
    assert "moves with the moving volume" in ready.reads("statusLabel")
    ready.click("toTargetButton")
    ready.choose("targetBox", "None")
    ready.click("registerButton")
    assert "no target to align to" in ready.reads("statusLabel")
    assert len(scene.transforms()) == 1


def test_markers_are_a_tissue(ready, cbct):
    ready.choose("targetBox", "None")
    ready.choose("tissueBox", "Markers")
    ready.register()
    seeds = scene.carried(np.linalg.inv(known().cbct_to_ct), known().seeds + OFFSET)
    assert np.abs(scene.seen_at(cbct, seeds) - known().seeds).max() < 1.5
    assert "3 of 3" in ready.reasons() and ready.reads("toAnatomyButton") == "Markers"
    ready.choose("targetBox", "Plan isocentre")
    ready.register()
    assert "markers" in ready.reads("shiftTitle")


def test_a_script_gives_and_gets_the_target_in_the_world(logic, ct, cbct):
    above = motion((20, -10, 5), (0, 0, 90))
    scene.add_transform(above, ct, cbct)
    result = logic.register(ct, cbct, target=scene.carried(above, CENTRE), align="target", target_tolerance=2)
    assert result.target.centre == pytest.approx(scene.carried(above, CENTRE))
    assert result.target.offset == pytest.approx(above[:3, :3] @ OFFSET, abs=0.7)
    assert result.align == "target" and miss(cbct, result.target.matrix @ above) < 1e-6
    with pytest.raises(liereg.InputError, match="The target must be"):
        logic.register(ct, cbct, target=ct)
    with pytest.raises(liereg.InputError, match="no target to align to"):
        logic.register(ct, cbct, target="isocentre", align="target")


def test_the_motion_map_colours_what_has_moved_and_follows_the_pose(registered):
    def colour_at(point):
        views = unwrap(slicer.app).views
        view = views.logics["Red"].GetSliceNode()
        ras = [*scene.carried(scene.LPS_RAS, point), 1]
        view.JumpSliceByCentering(*ras[:3])
        x, y = np.linalg.solve(slicer.util.arrayFromVTKMatrix(view.GetXYToRAS()), ras)[:2]
        return views.picture("Red")[::-1][round(y), round(x)].astype(int)

    def is_blue(point):
        red, green, blue = colour_at(point)
        return blue > green + 20 > red + 20

    registered.click("motionButton")
    assert registered.sees("scaleFrame") and "not measured" in registered.reads("motionLabel")
    spine, beside_the_scan = (0, 55, 0), (170, 0, 0)
    assert is_blue(spine) and not is_blue(CENTRE) and np.ptp(colour_at(CENTRE)) > 40
    assert np.ptp(colour_at(beside_the_scan)) == 0
    registered.click("toTargetButton")
    assert is_blue(CENTRE) and not is_blue(spine)
    shown = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")[-1]
    ras_to_index = slicer.util.vtkMatrixFromArray(np.eye(4))
    shown.GetRASToIJKMatrix(ras_to_index)
    along_the_spine = [(0, y, z) for y in (50, 65, 80) for z in range(-70, 40, 5)]
    indices = scene.carried(slicer.util.arrayFromVTKMatrix(ras_to_index) @ scene.LPS_RAS, along_the_spine)
    distances = slicer.util.arrayFromVolume(shown)[tuple(indices.round().astype(int).T[::-1])]
    assert (distances >= 0).mean() > 0.5 and distances[distances >= 0] == pytest.approx(7, abs=2)
    with unwrap(slicer.app).views.drawing():  # a view would complain of a map without its colours
        registered.click("offButton")
    assert len(slicer.util.getNodesByClass("vtkMRMLVolumeNode")) == 2 and not registered.sees("scaleFrame")


def test_a_rival_can_be_shown_and_adopted(ready, cbct, monkeypatch):
    register, wrong = liereg.register, motion((0, 0, 30)) @ known().cbct_to_ct

    def a_vertebra_off(*scans, **options):
        result = register(*scans, **options)
        return replace(result.moved(np.eye(4), np.linalg.inv(result.matrix) @ wrong), rival_matrix=result.matrix)

    ready.choose("targetBox", "None")
    assert not ready.sees("rivalButton")
    with monkeypatch.context() as patch:
        patch.setattr(liereg, "register", a_vertebra_off)
        ready.register()
    ready.click("rivalButton")
    assert miss(cbct, known().cbct_to_ct) < 0.5 and ready.verdict() == "check"
    ready.click("rivalButton")
    assert miss(cbct, wrong) < 1e-6
    ready.click("rivalButton")
    ready.click("refineButton")
    assert miss(cbct, known().cbct_to_ct) < 0.5 and ready.verdict() == "good"


def test_a_4d_scan_gives_the_offset_in_each_phase_and_their_mean(ready):
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "4-D CBCT")
    sequence.SetIndexUnit("%")
    for phase, offset in (("0", tuple(OFFSET)), ("50", (0.0, 1.0, -2.0))):
        volume = scene.add_volume(known(offset).cbct, "Phase")
        sequence.SetDataNodeAtValue(volume, phase)
        slicer.mrmlScene.RemoveNode(volume)
    browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    unwrap(slicer.app).module_logics["Sequences"].UpdateProxyNodesFromSequences(browser)
    assert not ready.can_use("phasesButton")
    ready.select("movingSelector", browser.GetProxyNode(sequence))
    ready.click("phasesButton")
    browser.SelectNextItem()
    first, second, mean = ready.reads("targetMessage").splitlines()
    assert first.startswith("0 %") and ready.offset(first) == pytest.approx(OFFSET, abs=0.7)
    assert second.startswith("50 %") and ready.offset(second) == pytest.approx([0, 1, -2], abs=0.7)
    assert mean.startswith("Mean of 2 of 2") and ready.offset(mean) == pytest.approx([1, -1, -4], abs=0.7)
    assert ready.verdict() is None, "the verdict was for the other phase"
