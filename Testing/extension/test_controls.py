import ast
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import slicer

from Testing.extension.user import User
from Testing.host import application, qt
from Testing.host.application import MODULE_FOLDER
from Testing.host.pythonqt import unwrap

FORM = ElementTree.parse(MODULE_FOLDER / "Resources" / "UI" / "LieRegistration.ui")
SECTIONS = [widget for widget in FORM.iter("widget") if widget.get("class") == "ctkCollapsibleButton"]
PASSIVE = ("QWidget", "QLabel", "QProgressBar", "ctkCollapsibleButton")
CONTROLS = {
    widget.get("name"): widget.get("class") for widget in FORM.iter("widget") if widget.get("class") not in PASSIVE
}
SOURCES = [MODULE_FOLDER / "LieRegistration.py", *(MODULE_FOLDER / "LieRegistrationLib").rglob("*.py")]


def test_the_first_screen_is_simple(user):
    assert all(getattr(user.ui, section.get("name")).collapsed for section in SECTIONS)
    tucked_away = {widget.get("name") for section in SECTIONS for widget in section.iter("widget")}
    assert CONTROLS.keys() - tucked_away == {
        *("fixedSelector", "movingSelector", "groupBox", "approachBox", "levelsBox", "transformSelector"),
        *("registerButton", "cancelButton", "demoButton"),
    }


def test_every_control_and_every_choice_has_a_tooltip(user):
    for name, kind in CONTROLS.items():
        control = getattr(user.ui, name)
        assert control.toolTip, name
        if kind == "QComboBox":
            assert control.count > 1
            assert all(control.itemData(row, qt.Qt.ToolTipRole) for row in range(control.count)), name


def test_every_control_is_operated_by_some_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("*.py") if path.name != Path(__file__).name)
    operated = re.findall(r'\.(?:click|press|select|select_segment|tick|choose|type|slide)\("(\w+)"', tests)
    operated += re.findall(r'[(\[ ]"(\w+Button)"[,\]]', tests)  # the buttons of parametrised tests
    assert CONTROLS.keys() - set(operated) == set()


def test_the_forms_texts_are_marked_for_translation():
    for setting in FORM.iter("property"):
        assert all(text.get("notr") is None for text in setting.findall("string"))


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_messages_in_the_code_can_be_extracted_for_translation(path):
    for call in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)):
        name = getattr(call.func, "id", "")
        if name == "_":
            assert isinstance(call.args[0], ast.Constant), ast.unparse(call)
        elif name in ("say", "InputError"):
            assert not getattr(call.args[-1], "value", None) or not isinstance(call.args[-1], ast.Constant)


def test_a_translation_changes_the_words_and_not_the_meaning(module, ct, cbct, monkeypatch, engine_calls):
    monkeypatch.setattr(unwrap(slicer.app), "translator", lambda context, text: f"~{text}")
    user = User(application.open_widget(module))
    try:
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        user.choose("groupBox", "~Shifts and yaw")
        user.click("registerButton")
        assert user.reads("statusLabel").startswith("~Done") and user.reads("verdictLabel").startswith("~")
        assert engine_calls[0]["group"] == "4DOF"
    finally:
        application.close_widget(user.widget)
