"""What is in sight on a laptop, and that it stays in place."""

import numpy as np
import pytest
from PyQt5 import QtCore, QtWidgets

from liereg import phantom
from Testing.extension import scene
from Testing.extension.user import COUCH_VALUES
from Testing.host import loading
from Testing.host.pythonqt import unwrap
from Testing.host.screenshot import dark_style, panel_picture

WIDTH, HEIGHT = 440, 460
FIRST_SCREEN = [
    *("fixedSelector", "movingSelector", "targetBox", "groupBox", "approachBox", "levelsBox", "patientLabel"),
    *("registerButton", "verdictLabel", "reasonsLabel", "toTargetButton", "saveReportButton"),
    *(f"{name}Value" for name in COUCH_VALUES),
]


def places(user, names=None):
    """Of the named widgets, or of every button and value that is shown."""
    frame = unwrap(user.widget.parent)
    panel_picture(user.widget, WIDTH)
    controls = [name for name in vars(user.ui) if name.endswith(("Button", "Value")) and user.sees(name)]
    widgets = {name: unwrap(getattr(user.ui, name)) for name in names or controls}
    return {name: QtCore.QRect(each.mapTo(frame, QtCore.QPoint()), each.size()) for name, each in widgets.items()}


def check_first_screen(user):
    assert user.couch_values() and user.verdict() and all(map(user.sees, FIRST_SCREEN))
    assert unwrap(user.widget.parent).layout().minimumSize().width() <= WIDTH
    for name, place in places(user, FIRST_SCREEN).items():
        assert QtCore.QRect(0, 0, WIDTH, HEIGHT).contains(place), name
    assert user.ui.reasonsLabel.height <= user.ui.reasonsArea.height, "the first reason needs no scrolling"
    user.choose("axesBox", "Table top")
    for name in ("toAnatomyButton", "toCompromiseButton", "toTargetButton"):
        user.click(name)
        assert unwrap(user.ui.shiftTitle).sizeHint().width() <= user.ui.shiftTitle.width, "the axes are in sight"
    user.type("nudgeMmBox", 6)
    before, shown = places(user), set()
    for action in (user.nudge, user.nudge, lambda: user.click("resetButton"), lambda: user.click("toAnatomyButton")):
        action()
        shown.add(user.reads("reasonsLabel"))
        assert places(user) == before
    assert len(shown) > 2
    user.press("registerButton")
    assert user.is_busy() and places(user, ["registerButton", "yawValue"]).items() <= before.items()
    user.cancel()


def test_the_demo(user):
    assert places(user, ["demoButton"])["demoButton"].bottom() < HEIGHT
    user.click("demoButton")
    user.register()
    check_first_screen(user)


def test_the_real_pair_with_its_long_names(user, scans):
    user.widget.exit()
    loading.load_dicom(scans.path("pancreas-ct"), "201: PANCREAS_DI_iDose_(3)_planning_CT_in_breath_hold_2012-03-28")
    loading.load_dicom(scans.path("pancreas-cbct"), "56094: Aligned_resampled_CB02_Pancreas-CT-CB_001_2012-03-28")
    user.widget.enter()
    user.wait()
    marker = ", ".join(map(str, scans.pancreas_reference["marker"]))
    user.set_up("HFS", marker, marker)
    user.register()
    assert "2012-" in user.reads("patientLabel") and "Pancreas-CT-CB_001" in user.reads("patientLabel")
    check_first_screen(user)


def test_a_long_name_does_not_widen_the_panel(ready):
    layout = unwrap(ready.widget.parent).layout()
    before = layout.minimumSize().width()
    ready.select("movingSelector", scan := scene.add_volume(scene.cone_beam(), "W" * 200))
    scan.SetAndObserveImageData(None)
    QtWidgets.QApplication.processEvents()
    assert "WWW" in ready.reads("statusLabel")
    assert layout.minimumSize().width() == before <= WIDTH - 20  # room for a scroll bar


def test_the_pressed_alignment_can_be_told_in_the_dark_style(user):
    with dark_style():
        picture, where = np.asarray(panel_picture(user.widget, WIDTH), int), places(user)
    pressed, other = (
        picture[where[name].top() + 4, where[name].left() + 4] for name in ("toAnatomyButton", "toTargetButton")
    )
    assert other.max() < 100 and np.abs(pressed - other).max() > 100


@pytest.mark.parametrize("is_real", [False, True])
def test_five_clicks_lead_from_dicom_to_a_report_on_the_target(user, is_real, request, tmp_path):
    if is_real:
        folders = map(request.getfixturevalue("scans").path, ("pancreas-ct", "pancreas-cbct"))
    else:
        known = phantom.write_course(tmp_path / "export", fractions=1, spacing=4.0)
        folders = known.ct_folder, known.fractions[0].folder
    user.widget.exit()
    for folder in folders:
        loading.load_dicom(folder, folder.name)
    user.widget.enter()
    user.wait()
    user.choose("targetBox", "ROI" if is_real else "Target")  # two clicks
    user.click("registerButton")
    user.click("toTargetButton")
    user.click("saveReportButton", tmp_path / "report.html")
    assert "aligned to the target" in (tmp_path / "report.html").read_text().lower()


@pytest.mark.parametrize("second", ["another patient's", "second"])
def test_no_moving_scan_is_guessed_where_there_is_a_choice(user, tmp_path, second):
    known = phantom.write_course(tmp_path / "one", fractions=2, spacing=8.0)
    other = known if second == "second" else phantom.write_course(tmp_path / "two", fractions=1, spacing=8.0, patient=2)
    user.widget.exit()
    for folder in (known.ct_folder, other.fractions[-1].folder, *[known.fractions[0].folder] * (other is known)):
        loading.load_dicom(folder, folder.name)
    user.widget.enter()
    user.wait()
    assert user.ui.movingSelector.currentNode() is None
