"""A scene that version 0.1.0 saved. Never edit this file or that scene to make it pass: such scenes exist."""

import zipfile
from pathlib import Path

import pytest
import slicer

from Testing.extension import scene

SCENE = Path(__file__).parents[1] / "released" / "scene-format-1.mrb"


def test_the_scene_opens_whole_and_its_transform_is_used_again(user, tmp_path):
    with zipfile.ZipFile(SCENE) as archive:
        archive.extractall(tmp_path)
    slicer.mrmlScene.SetURL(str(next(tmp_path.rglob("*.mrml"))))
    assert slicer.mrmlScene.Import()
    user.wait()

    ui = user.ui
    selectors = ui.fixedSelector, ui.movingSelector, ui.transformSelector, ui.clipboxSelector
    assert [each.currentNode().GetName() for each in selectors] == ["CT", "CBCT", "CBCT to CT", "Clipbox"]
    assert [node.GetName() for node in ui.courseSelector.checkedNodes()] == ["CBCT"]
    assert (ui.regionBox.currentText, ui.limitMmBox.value, ui.positionBox.currentText) == ("Clipbox", 4.5, "FFS")
    assert (ui.planIsocentreEdit.text, ui.scanIsocentreEdit.text) == ("1, 2, 3", "0, 0, 0")
    assert user.reads("verdictLabel") == "Good match"
    assert "No other position fits nearly as well" in user.reads("reasonsLabel")
    assert user.couch_values()[:3] == pytest.approx([-8, -10, 8], abs=0.35)

    user.register()
    assert len(scene.transforms()) == 1
    assert scene.miss(ui.movingSelector.currentNode(), scene.CBCT_TO_CT) < 1
