import numpy as np
import pytest
import SimpleITK as sitk

from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss, motion

IDENTITY = np.eye(4)
LEFT, POSTERIOR, SUPERIOR = np.eye(3)


@pytest.mark.parametrize(
    ("button", "direction"),
    [
        ("shiftLeftButton", LEFT),
        ("shiftRightButton", -LEFT),
        ("shiftPosteriorButton", POSTERIOR),
        ("shiftAnteriorButton", -POSTERIOR),
        ("shiftSuperiorButton", SUPERIOR),
        ("shiftInferiorButton", -SUPERIOR),
    ],
)
def test_a_shift_goes_the_way_its_button_says_under_any_transform(ready, ct, cbct, button, direction):
    scene.add_transform(motion((7, 8, 9), (30, 40, 50)), ct, cbct)
    before = scene.seen_at(cbct)
    ready.type("nudgeMmBox", 2.5)
    ready.click(button)
    ready.click(button)
    assert scene.seen_at(cbct) == pytest.approx(before + 5 * direction)


@pytest.mark.parametrize(
    ("button", "label", "side", "goes_to"),
    [
        ("turnRightButton", "Head back", SUPERIOR, POSTERIOR),
        ("turnLeftButton", "Head forward", SUPERIOR, -POSTERIOR),
        ("turnPosteriorButton", "Head left", SUPERIOR, LEFT),
        ("turnAnteriorButton", "Head right", SUPERIOR, -LEFT),
        ("turnSuperiorButton", "Roll left", -POSTERIOR, LEFT),
        ("turnInferiorButton", "Roll right", -POSTERIOR, -LEFT),
    ],
)
def test_a_turn_goes_the_way_its_button_says_about_the_isocentre(ready, ct, cbct, button, label, side, goes_to):
    scene.add_transform(motion((0, 0, 100)), ct)
    ready.type("planIsocentreEdit", "10, 20, 30")
    ready.type("nudgeDegreesBox", 90)
    ready.click(button)
    isocentre = np.array([10, 20, 130])
    assert ready.reads(button) == label
    assert "plan isocentre" in ready.reads("pivotLabel")
    assert scene.seen_at(cbct, [isocentre, isocentre + side]) == pytest.approx(
        np.array([isocentre, isocentre + goes_to])
    )


def test_without_an_isocentre_turns_are_about_the_scans_centre_and_say_so(ready, cbct):
    scene.add_transform(motion((50, 0, 0)), cbct)
    ready.click("turnSuperiorButton")
    assert scene.seen_at(cbct, [(0, 0, 0)])[0] == pytest.approx([50, 0, 0], abs=1e-9)
    assert "moving volume's centre" in ready.reads("pivotLabel")


def test_a_nudge_voids_the_verdict_and_undo_brings_it_back_step_by_step(registered, cbct):
    found = scene.seen_at(cbct)
    registered.type("nudgeMmBox", 0.1)
    registered.click("shiftLeftButton")
    assert "no longer applies" in registered.reads("verdictLabel")
    registered.click("resetButton")
    assert miss(cbct, IDENTITY) == 0
    assert registered.reads("verdictLabel").startswith("No verdict")
    registered.click("undoButton")
    registered.click("undoButton")
    assert scene.seen_at(cbct) == pytest.approx(found)
    assert registered.reads("verdictLabel").startswith("Good")
    registered.click("undoButton")
    assert miss(cbct, IDENTITY) == 0
    assert not registered.ui.undoButton.enabled


def test_moving_either_volume_in_another_module_voids_the_verdict(registered, ct):
    above_ct = scene.add_transform(motion((0, 0, 1)), ct)
    assert "no longer applies" in registered.reads("verdictLabel")
    above_ct.SetMatrixTransformToParent(None)
    assert registered.reads("verdictLabel").startswith("Good")


def test_refine_starts_from_the_pose_set_by_hand_and_register_lets_it_compete(ready, cbct, engine_calls):
    ready.type("nudgeMmBox", 10)
    ready.click("shiftSuperiorButton")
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
    ready.click("shiftLeftButton")
    ready.click("loadPoseButton", tmp_path / "fixed-to-moving.tfm")
    assert miss(cbct, above_ct @ motion((-1, -2, -3))) < 1e-9


def test_a_file_that_holds_no_pose_changes_nothing(ready, tmp_path):
    (tmp_path / "notes.tfm").write_text("not a transform")
    ready.click("loadPoseButton", tmp_path / "notes.tfm")
    assert "notes.tfm" in ready.reads("handMessage")
    ready.click("loadPoseButton", "")
    assert ready.reads("handMessage") == ""
    assert scene.transforms() == []
