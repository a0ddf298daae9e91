import numpy as np
import pytest

import liereg
from Testing.engine.room import pose_needing
from Testing.extension import scene
from Testing.extension.scene import motion

CORRECTION = {"lateral": 7, "longitudinal": -12, "vertical": 4, "pitch": 1.5, "roll": -2, "yaw": 2.5}
PLAN_ISOCENTRE, CBCT_ISOCENTRE = (15, 20, -10), (-200, 130, 640)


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
    user.choose("targetBox", "None")
    user.set_up(position, "15, 20, -10", "-200 130 640")
    user.register()
    assert user.couch_values() == pytest.approx(list(CORRECTION.values()), abs=0.2)
    assert vars(logic.couchShift(ct, cbct)) == pytest.approx(CORRECTION, abs=0.2)
    assert "IEC 61217" in user.reads("conventionLabel") and "Rz(yaw)" in user.reads("conventionLabel")


def test_nothing_is_guessed(ready):
    assert "Register first" in ready.reads("shiftNote")
    ready.nudge()
    assert ready.reads("shiftNote").count("is unknown") == 3
    ready.set_up(position="Not known")
    assert ready.couch_values() is None
    ready.choose("positionBox", "HFS")
    assert ready.couch_values() == [1, 0, 0, 0, 0, 0]
    assert "no verdict" in ready.reads("shiftNote")


@pytest.mark.parametrize("text", ["1, 2", "1,5 2", "1,5 2,5 3,5", "1, 2, nan", "here"])
def test_an_isocentre_that_is_not_three_numbers_gives_no_shift(ready, text):
    ready.nudge()
    ready.set_up(plan=text)
    assert ready.couch_values() is None
    assert "is not an isocentre" in ready.reads("shiftNote")


def test_the_shift_follows_a_nudge_and_flags_what_is_over_tolerance(registered):
    registered.set_up()
    assert registered.couch_values()[:3] == pytest.approx([9, 13, 6], abs=0.2)
    registered.type("limitMmBox", 9.5)
    registered.type("limitDegreesBox", 2.5)

    def flagged():
        names = "lateral", "longitudinal", "vertical", "pitch", "roll", "yaw"
        return [name for name in names if getattr(registered.ui, f"{name}Value").text.endswith("!")]

    assert flagged() == ["longitudinal", "yaw"]
    assert "no verdict" not in registered.reads("shiftNote")
    registered.nudge()
    assert registered.couch_values()[0] == pytest.approx(10, abs=0.2)
    assert flagged() == ["lateral", "longitudinal", "yaw"]


def test_an_isocentre_outside_its_scan_and_a_large_turn_are_pointed_out(ready):
    ready.nudge()
    ready.set_up()
    assert "Check" not in ready.reads("shiftNote")
    ready.type("scanIsocentreEdit", "0, 0, 200")
    ready.type("nudgeDegreesBox", 15)
    ready.key("PageUp")
    assert "CBCT's isocentre lies outside" in ready.reads("shiftNote") and "over 10 degrees" in ready.reads("shiftNote")


def test_the_shift_can_be_along_the_table_top(registered, logic, ct, cbct):
    registered.set_up()
    lateral, longitudinal, *others = registered.couch_values()
    registered.choose("axesBox", "Table top")
    cos, sin = np.cos(np.radians(others[-1])), np.sin(np.radians(others[-1]))
    expected = [cos * lateral + sin * longitudinal, cos * longitudinal - sin * lateral, *others]
    assert registered.couch_values() == pytest.approx(expected, abs=0.11)
    assert logic.couchShift(ct, cbct, axes="table-top").lateral == pytest.approx(expected[0], abs=0.06)
    assert "table-top" in registered.reads("shiftTitle") and "table-top" in registered.reads("conventionLabel")


class TestFromPoint:
    def test_after_register_it_asks_what_the_point_means_and_the_pose_never_cancels_out(self, registered):
        registered.choose("positionBox", "HFS")
        registered.select("pointsSelector", scene.add_point((0, 0, 0)))
        registered.click("planFromPointButton")
        assert "can mean two places" in registered.answer("scanFromPointButton", "Cancel")
        assert registered.couch_values() is None
        registered.answer("scanFromPointButton", "Where it is seen")
        assert registered.couch_values() is None
        assert "would be zero" in registered.reads("couchMessage")
        registered.answer("scanFromPointButton", "The scan's own")
        assert registered.couch_values()[:3] == pytest.approx([9, 13, 6], abs=0.2)

    def test_nor_does_it_cancel_out_in_the_other_order(self, registered):
        registered.choose("positionBox", "HFS")
        registered.select("pointsSelector", scene.add_point((0, 0, 0)))
        registered.answer("scanFromPointButton", "Where it is seen")
        registered.click("planFromPointButton")
        assert "would be zero" in registered.reads("couchMessage") and registered.couch_values() is None

    def test_a_point_that_is_seen_is_taken_in_the_scans_own_coordinates(self, ready, ct, cbct):
        scene.add_transform(motion((10, 0, 0)), ct)
        scene.add_transform(motion((0, 0, 0), (0, 0, 90)), cbct)
        points = scene.add_point((1, 2, 3))
        ready.select("pointsSelector", points)
        for button in ("planFromPointButton", "scanFromPointButton"):
            ready.answer(button, "Where it is seen")
        ready.nudge()
        assert ready.ui.planIsocentreEdit.text == "-9.00, 2.00, 3.00"
        assert ready.ui.scanIsocentreEdit.text == "2.00, -1.00, 3.00"
        assert "markups point" in ready.reads("sourcesLabel")
        points.AddControlPoint(5, 5, 5)
        ready.click("planFromPointButton")
        assert "exactly one" in ready.reads("couchMessage")

    def test_a_point_that_moves_with_its_scan_needs_no_question(self, ready, cbct):
        points = scene.add_point((1, 2, 3))
        scene.add_transform(motion((10, 0, 0), (0, 5, 0)), cbct, points)
        ready.select("pointsSelector", points)
        ready.click("scanFromPointButton")
        assert ready.ui.scanIsocentreEdit.text == "1.00, 2.00, 3.00"


def test_an_isocentre_stays_with_its_scan_and_goes_when_its_coordinates_change(ready, cbct):
    ready.set_up(cbct="1, 2, 3")
    ready.select("movingSelector", scene.add_volume(scene.cone_beam(), "Next day"))
    assert (ready.ui.scanIsocentreEdit.text, ready.ui.positionBox.currentText) == ("", "Not known")
    ready.select("movingSelector", cbct)
    assert ready.ui.scanIsocentreEdit.text == "1, 2, 3"
    ready.nudge()
    cbct.HardenTransform()
    assert ready.ui.scanIsocentreEdit.text == ""
    ready.set_up(cbct="1, 2, 3")
    ready.nudge()
    assert "as after hardening" in ready.reads("shiftNote"), "the old numbers would now give a wrong shift"


def test_there_is_no_shift_for_a_volume_preserving_match(ready):
    ready.set_up()
    ready.choose("groupBox", "Volume-preserving")
    ready.register()
    assert ready.couch_values() is None
    assert "(SA)" in ready.reads("shiftNote")


def test_there_is_no_shift_for_a_failed_match_even_after_a_nudge(ready, tmp_path):
    noise = np.random.default_rng(0).normal(0, 300, (40, 50, 50)).astype(np.int16)
    ready.select("movingSelector", scene.add_volume(liereg.Image(noise, (3, 3, 3)), "Noise"))
    ready.set_up()
    ready.register()
    assert ready.reads("verdictLabel").startswith("Failed") and ready.reasons()
    assert ready.couch_values() is None
    ready.nudge()
    assert ready.couch_values() is None
    assert "failed" in ready.reads("shiftNote")
    ready.click("saveRegButton")
    assert "registration failed" in ready.reads("exportMessage")


def test_there_is_no_shift_from_a_match_to_another_ct(registered):
    registered.select("fixedSelector", scene.add_volume(scene.planning_ct(), "Replanning CT"))
    registered.set_up()
    assert registered.couch_values() is None
    assert "other images" in registered.reads("verdictLabel")


def test_there_is_no_shift_while_the_pose_is_on_its_way(ready):
    ready.set_up()
    ready.start_registering()
    assert ready.couch_values() is None
