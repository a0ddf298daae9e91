import functools

import numpy as np
import pytest
import slicer

from liereg import phantom
from Testing.extension import scene
from Testing.extension.scene import motion

SPINE, KIDNEY = (0, 55, -20), (62, 34, -60)


@functools.cache
def known():
    return phantom.target_pair(spacing=3.0)


@pytest.fixture
def ct():
    return scene.add_volume(known().ct, "CT")


@pytest.fixture
def cbct():
    return scene.add_volume(known().cbct, "CBCT")


@pytest.fixture
def segments():
    grid = known().ct
    masks = {"Spine": scene.within(grid, SPINE, 18), "Kidney": scene.within(grid, KIDNEY, 24)}
    return scene.add_segments(grid, GTV=known().mask.voxels, **masks)


@pytest.fixture
def ready(ready, segments):
    ready.set_up(plan="8, -26, -30", cbct="8, -26, -30")
    ready.tick_structure("Spine")
    return ready


def distances(user):
    return {name: float(offset.split()[1]) for name, (offset, *_) in user.structures().items()}


def marks(user):
    return "".join(offset[0] for offset, *_ in user.structures().values())


def test_each_alignment_has_its_table_and_tolerances_decide_the_compromise(registered, engine_calls):
    user = registered
    assert distances(user) == pytest.approx({"Isocentre": 7, "Bones": 0, "Spine": 0}, abs=0.7)
    assert marks(user) == "!\u2713\u2713" and user.structures()["Isocentre"][0].endswith("inferior")
    user.click("toTargetButton")
    assert distances(user) == pytest.approx({"Isocentre": 0, "Bones": 7, "Spine": 7}, abs=0.7)
    assert marks(user) == "\u2713!!"
    user.click("toCompromiseButton")
    user.set_tolerance(1, "Spine")
    assert user.verdict() == "check" and user.ui.toCompromiseButton.checked
    user.set_tolerance(6, "Bones")
    user.set_tolerance(5, "Spine")
    assert marks(user) == "\u2713" * 3 and user.verdict() == "good", user.reasons()
    assert 3 < float(user.structures()["Spine"][1]) <= 5, "it gives the target all the room that there is"
    user.set_tolerance(0, "Spine")
    assert "more than 0" in user.reads("statusLabel") and user.structures()["Spine"][2] == "5"
    assert engine_calls == []


def test_a_tick_after_register_is_measured_and_the_pose_stays(registered, cbct, engine_calls):
    registered.nudge()
    pose = scene.to_world(cbct)
    registered.tick_structure("GTV")
    assert distances(registered)["GTV"] == pytest.approx(np.linalg.norm([3, -3, -6]), abs=0.8)
    registered.tick_structure("Spine")
    assert list(registered.structures()) == ["Isocentre", "Bones", "GTV"]
    assert scene.to_world(cbct) == pytest.approx(pose) and engine_calls == []
    assert slicer.mrmlScene.GetFirstNodeByName("Spine, today") is None


def test_a_structure_that_is_moved_or_deleted_keeps_no_old_row(registered, segments):
    node, ids = segments
    registered.set_tolerance(10)
    assert registered.verdict() == "good"
    scene.add_transform(motion(known().isocentre - SPINE), node)
    assert registered.verdict() is None and "Spine" not in registered.structures()
    registered.wait()
    assert distances(registered)["Spine"] == pytest.approx(7, abs=1)
    node.GetSegmentation().RemoveSegment(ids["Spine"])
    registered.wait()
    assert list(registered.structures()) == ["Isocentre", "Bones"] and registered.verdict() == "good"


def test_a_reopened_scene_has_its_ticks_and_tolerances_and_judges_any_pose(registered, engine_calls, tmp_path):
    registered.set_tolerance(4.5, "Spine")
    registered.nudge()
    table = registered.structures()
    registered.click("undoButton")
    scene.save_and_reopen(tmp_path)
    registered.wait()
    registered.nudge()
    assert registered.structures() == table and engine_calls == []


def test_a_click_on_a_row_takes_the_views_there_and_both_outlines_follow_the_pose(registered):
    registered.click_structure("Spine")
    assert scene.slices_meet_at() == pytest.approx(SPINE, abs=2)
    registered.click("toTargetButton")
    apart = scene.outline_centre("Spine, today") - scene.outline_centre("Spine, planned")
    assert apart == pytest.approx(-known().offset, abs=0.8)
    registered.click_structure("Kidney")
    assert scene.slices_meet_at() == pytest.approx(KIDNEY, abs=2) and "Kidney" not in registered.structures()
    names = [row[0] for row in registered.rows("structuresTable")]
    registered.press_key("structuresTable", "Up", times=names.index("Kidney") - names.index("Spine"))
    assert scene.slices_meet_at() == pytest.approx(SPINE, abs=2)


def test_the_report_has_the_ticked_structures(registered, tmp_path):
    registered.click("saveReportButton", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Spine" in page and "Kidney" not in page


def test_a_script_watches_segments_and_points(logic, ct, cbct, segments):
    node, ids = segments
    result = logic.register(ct, cbct, watch={"Tumour": (node, ids["GTV"]), "Kidney": KIDNEY}, tolerances={"Tumour": 10})
    assert result.structures["Tumour"].offset == pytest.approx(known().offset, abs=0.7)
    assert result.structures["Tumour"].verdict == "good" and result.structures["Kidney"].centre == pytest.approx(KIDNEY)
