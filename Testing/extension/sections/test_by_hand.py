import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from PyQt5 import QtCore, QtGui, QtWidgets
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest

from Testing.engine.room import pose_needing
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss, motion
from Testing.extension.user import COUCH_VALUES
from Testing.host import event_loop, handles
from Testing.host.pythonqt import unwrap

IDENTITY = np.eye(4)
LEFT, POSTERIOR, SUPERIOR = np.eye(3)


@pytest.mark.parametrize(
    ("view", "key", "direction"),
    [
        (None, "Right", LEFT),
        ("Red", "Left", -LEFT),
        ("Red", "Down", POSTERIOR),
        ("Green", "Up", SUPERIOR),
        ("Yellow", "Right", POSTERIOR),
    ],
)
def test_a_key_moves_the_scan_as_seen_in_the_view_under_any_transform(ready, ct, cbct, view, key, direction):
    scene.add_transform(motion((7, 8, 9), (30, 40, 50)), ct, cbct)
    before = scene.seen_at(cbct)
    ready.type("nudgeMmBox", 2.5)
    ready.key(key, view)
    ready.key(key, view)
    assert scene.seen_at(cbct) == pytest.approx(before + 5 * direction)


@pytest.mark.parametrize(("key", "goes_to"), [("PageUp", -LEFT), ("PageDown", LEFT)])
def test_a_key_turns_the_scan_about_the_isocentre(ready, ct, cbct, key, goes_to):
    scene.add_transform(motion((0, 0, 100)), ct)
    ready.type("planIsocentreEdit", "10, 20, 30")
    ready.type("nudgeDegreesBox", 90)
    ready.key(key)
    isocentre = np.array([10, 20, 130])
    seen = scene.seen_at(cbct, [isocentre, isocentre - POSTERIOR])
    assert seen == pytest.approx(np.array([isocentre, isocentre + goes_to]))


def test_without_an_isocentre_turns_are_about_the_scans_centre(ready, cbct):
    scene.add_transform(motion((50, 0, 0)), cbct)
    ready.key("PageUp")
    assert scene.seen_at(cbct, [(0, 0, 0)])[0] == pytest.approx([50, 0, 0], abs=1e-9)


class TestDragging:
    @pytest.fixture
    def user(self, user, ct, cbct):
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        user.set_up(plan="10, 20, 0")
        user.register()
        return user

    def test_the_numbers_follow_each_step_and_one_undo_goes_back(self, user, cbct):
        found, values, seen = scene.seen_at(cbct), user.couch_values(), []
        pixel = slicer.mrmlScene.GetNodeByID("vtkMRMLSliceNodeRed").GetFieldOfView()[0] / 400

        def note():
            seen.append((user.couch_values()[0], float(user.structures()["Bones"][0].split()[1]), user.verdict()))

        assert user.drag("Red", by=(6, 0), each=note)
        lateral, bones, verdicts = zip(*seen, strict=True)
        assert np.subtract(lateral, values[0]) == pytest.approx(pixel * np.array([2, 4, 6]), abs=0.11)
        assert bones == pytest.approx(pixel * np.array([2, 4, 6]), abs=0.2)
        assert (verdicts[0], verdicts[-1]) == ("good", "check") and "by hand" in user.reads("shiftTitle")
        assert user.drag("Red", by=(0, 10))
        user.click("undoButton")
        assert scene.seen_at(cbct) == pytest.approx(found + 6 * pixel * LEFT, abs=0.01)
        user.click("undoButton")
        assert scene.seen_at(cbct) == pytest.approx(found) and "by hand" not in user.reads("shiftTitle")

    def test_the_ring_turns_about_the_isocentre_even_if_its_centre_was_pulled_away(self, user, cbct):
        user.click("dragButton")
        handles.shown_handles()[0].GetDisplayableNode().SetCenterOfTransformation(40, 40, 0)
        event_loop.run_until(QtCore.QDeadlineTimer(100).hasExpired)
        before = scene.to_world(cbct)
        assert user.drag("Red", degrees=10)
        turn = scene.to_world(cbct) @ np.linalg.inv(before)
        assert scene.carried(turn, (10, 20, 0)) == pytest.approx([10, 20, 0])
        assert np.abs(turn[:3, :3] - motion(degrees=(0, 0, -10))[:3, :3]).max() < 0.03

    def test_it_stays_within_the_group(self, user, cbct):
        user.choose("groupBox", "Shifts and yaw")
        user.register()
        user.drag("Red", degrees=10)
        assert user.drag("Green", degrees=10) and user.couch_values()[3:5] == [0, 0]
        assert abs(user.couch_values()[5]) > 5
        user.choose("groupBox", "Shifts only")
        before = scene.to_world(cbct)
        assert not user.drag("Green", degrees=10)
        user.key("PageUp", "Green")
        assert scene.to_world(cbct) == pytest.approx(before)

    def test_the_handles_go_with_the_module_and_are_never_saved(self, user, tmp_path):
        user.click("dragButton")
        assert len(handles.shown_handles()) == 1
        assert "TransformDisplay" not in scene.save(tmp_path).read_text()
        user.widget.exit()
        assert handles.shown_handles() == []


@pytest.mark.parametrize(("position", "axes"), [("HFS", "Room"), ("FFP", "Table top")])
def test_typed_values_move_the_scan_to_the_pose_that_needs_them(registered, ct, cbct, position, axes):
    scene.add_transform(motion((30, -10, 5), (5, 10, -8)), ct)
    registered.set_up(position, "15, 20, -10", "1 2 3")
    registered.choose("axesBox", axes)
    wanted = dict(zip(COUCH_VALUES, (7, -12, 4, 1.5, -2, 2.5), strict=True))
    for name, value in wanted.items():
        registered.type(f"{name}Value", value)
    assert registered.couch_values() == list(wanted.values())
    registered.choose("axesBox", "Room")
    needing = pose_needing(
        dict(zip(COUCH_VALUES, registered.couch_values(), strict=True)), position, (15, 20, -10), (1, 2, 3)
    )
    assert miss(cbct, scene.to_world(ct) @ needing) < 0.1


def test_a_value_is_stepped_but_not_by_scrolling_past_it_or_outside_the_group(registered):
    registered.set_up()
    before, box = registered.couch_values(), unwrap(registered.ui.verticalValue)
    notch = QtGui.QWheelEvent(
        *[QtCore.QPointF(5, 5)] * 2, *[QtCore.QPoint(0, 120)] * 2, Qt.NoButton, Qt.NoModifier, 0, False
    )
    QtWidgets.QApplication.sendEvent(box, notch)
    assert registered.couch_values() == before
    QTest.keyClick(box, Qt.Key_Up)
    assert np.subtract(registered.couch_values(), before) == pytest.approx([0, 0, 1, 0, 0, 0])
    registered.choose("groupBox", "Shifts and yaw")
    registered.type("pitchValue", 9)
    assert registered.couch_values()[3] == before[3] and "the chosen group lacks" in registered.reads("shiftNote")
    registered.register()
    assert "lacks" not in registered.reads("shiftNote")


def test_every_pose_is_judged_and_undo_goes_back_step_by_step(registered, cbct):
    found = scene.seen_at(cbct)
    registered.nudge()
    assert registered.verdict() == "good"
    registered.click("resetButton")
    assert miss(cbct, IDENTITY) == 0 and registered.verdict() == "check"
    registered.click("undoButton")
    registered.click("undoButton")
    assert scene.seen_at(cbct) == pytest.approx(found) and registered.verdict() == "good"
    registered.click("undoButton")
    assert miss(cbct, IDENTITY) == 0 and registered.verdict() is None
    assert not registered.ui.undoButton.enabled


def test_a_volume_that_another_module_moves_is_judged_where_it_lies(registered, ct):
    above_ct = scene.add_transform(motion((0, 0, 8)), ct)
    assert registered.verdict() == "check" and registered.structures()["Bones"][0].startswith("! 8.0")
    above_ct.SetMatrixTransformToParent(None)
    assert registered.verdict() == "good"


def test_refine_starts_from_the_pose_set_by_hand_and_register_lets_it_compete(ready, cbct, engine_calls):
    ready.type("nudgeMmBox", 10)
    ready.key("Up", "Green")
    ready.click("refineButton")
    assert engine_calls[0]["start"] == pytest.approx(motion((0, 0, 10)))
    assert miss(cbct, CBCT_TO_CT) < 0.5
    ready.click("undoButton")
    ready.register()
    assert engine_calls[1]["start"] == "auto"
    assert engine_calls[1]["hint"] == pytest.approx(motion((0, 0, 10)))


def test_a_loaded_itk_file_relates_the_scans_own_coordinates(ready, ct, cbct, tmp_path):
    above_ct = motion((20, 0, 0), (0, 0, 15))
    scene.add_transform(above_ct, ct)
    scene.add_transform(motion((0, 5, 0), (9, 0, 0)), cbct)
    sitk.WriteTransform(sitk.TranslationTransform(3, (1, 2, 3)), str(tmp_path / "fixed-to-moving.tfm"))
    ready.nudge()
    ready.click("loadPoseButton", tmp_path / "fixed-to-moving.tfm")
    assert miss(cbct, above_ct @ motion((-1, -2, -3))) < 1e-9


def test_a_file_that_holds_no_pose_changes_nothing(ready, tmp_path):
    (tmp_path / "notes.tfm").write_text("not a transform")
    ready.click("loadPoseButton", tmp_path / "notes.tfm")
    assert "notes.tfm" in ready.reads("exportMessage")
    ready.click("loadPoseButton", "")
    assert ready.reads("exportMessage") == ""
    assert scene.transforms() == []
