"""A scene with a target, as the second release saved it. Never edit this file or that scene to make it pass."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from Testing.extension import scene

SCENE = Path(__file__).parents[1] / "released" / "scene-format-1-target.mrb"


def test_the_scene_opens_whole_and_judges_other_poses(user, engine_calls, tmp_path):
    with zipfile.ZipFile(SCENE) as archive:
        archive.extractall(tmp_path)
    scene.import_scene(next(tmp_path.rglob("*.mrml")))
    user.wait()

    ui = user.ui
    assert (ui.axesBox.currentText, ui.limitMmBox.value, ui.tiltToleranceBox.value) == ("Table top", 12.5, 2)
    assert ui.toTargetButton.checked and ui.coloursButton.checked and ui.targetBox.currentText == "A segment..."
    assert user.verdict() == "check" and user.reads("reasonsLabel").startswith("This pose follows the target")
    assert user.rows("structuresTable")[0][3] == "4"
    on_target = user.couch_values()
    assert on_target == pytest.approx([9.9, 17.5, 4, 2, 1.5, 3], abs=0.5)

    user.click("toAnatomyButton")
    assert user.offset() == pytest.approx([1.9, -2.8, -6.1])
    assert np.linalg.norm(np.subtract(user.couch_values(), on_target)) == pytest.approx(7, abs=0.2)
    user.nudge()
    assert user.offset() == pytest.approx([3.9, -2.8, -6.1]) and user.verdict() == "check"
    user.click("saveReportButton", tmp_path / "report.html")
    assert (tmp_path / "report.html").exists() and engine_calls == []
    user.register()
    assert len(scene.transforms()) == 1 and "Bones" in user.structures()
