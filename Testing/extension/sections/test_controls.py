import ast
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import slicer

from LieRegistrationLib import Words
from Testing.extension.user import COUCH_VALUES, User
from Testing.host import application, qt
from Testing.host.application import MODULE_FOLDER
from Testing.host.pythonqt import unwrap

FORM = ElementTree.parse(MODULE_FOLDER / "Resources" / "UI" / "LieRegistration.ui")
SECTIONS = [widget for widget in FORM.iter("widget") if widget.get("class") == "ctkCollapsibleButton"]
PASSIVE = ("QWidget", "QLabel", "QProgressBar", "QScrollArea", "ctkCollapsibleButton")
CONTROLS = {
    widget.get("name"): widget.get("class") for widget in FORM.iter("widget") if widget.get("class") not in PASSIVE
}
SOURCES = [MODULE_FOLDER / "LieRegistration.py", *(MODULE_FOLDER / "LieRegistrationLib").rglob("*.py")]


def test_only_the_views_section_starts_open(user):
    assert [each.get("name") for each in SECTIONS if not getattr(user.ui, each.get("name")).collapsed] == [
        "visualSection"
    ]


def test_every_control_and_every_choice_has_a_tooltip(user):
    for name, kind in CONTROLS.items():
        control = getattr(user.ui, name)
        assert control.toolTip, name
        if kind == "QComboBox":
            assert control.count > 1 or name == "planBox"
            assert all(control.itemData(row, qt.Qt.ToolTipRole) for row in range(control.count)), name


def test_every_control_is_operated_by_some_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("*.py") if path != Path(__file__))
    operated = re.findall(
        r'\.(?:answer|click|click_row|press|select|select_segment|tick|choose|type|slide)\("(\w+)"', tests
    )
    operated += re.findall(r'[(\[ ]"(\w+Button)"[,\]]', tests)  # the buttons of parametrised tests
    by_user = ["structuresTable", "moreButton", "dragButton", *(f"{name}Value" for name in COUCH_VALUES)]
    assert CONTROLS.keys() - {*operated, *by_user} == set()


def test_the_forms_texts_are_marked_for_translation():
    for setting in FORM.iter("property"):
        assert setting.get("name") == "styleSheet" or all(
            text.get("notr") is None for text in setting.findall("string")
        )


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_messages_in_the_code_can_be_extracted_for_translation(path):
    for call in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)):
        name = getattr(call.func, "id", "")
        if name == "_":
            assert isinstance(call.args[0], ast.Constant), ast.unparse(call)
        elif name in ("say", "InputError"):
            assert not getattr(call.args[-1], "value", None) or not isinstance(call.args[-1], ast.Constant)


def marked_texts():
    """By the context under which Slicer's tools file them."""
    marked = {}
    for path in MODULE_FOLDER.rglob("*.py"):
        for call in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)):
            if getattr(call.func, "id", "") == "_":
                marked.setdefault(application.translation_context(path), set()).add(call.args[0].value)
    return marked


def test_every_text_that_the_engine_marks_is_looked_up_in_its_own_context(monkeypatch):
    engine = {application.translation_context(path) for path in (MODULE_FOLDER / "liereg").rglob("*.py")}
    assert marked_texts().keys() & engine == set(Words.CONTEXTS)
    monkeypatch.setattr(unwrap(slicer.app), "translator", lambda context, text: "{wrong} placeholder")
    assert Words.translated("Region: {sentence}") == "Region: {sentence}"


def test_a_translation_changes_the_words_and_not_the_meaning(module, ct, cbct, monkeypatch, engine_calls):
    marked = marked_texts()
    monkeypatch.setattr(
        unwrap(slicer.app), "translator", lambda context, text: f"~{text}" if text in marked.get(context, ()) else text
    )
    user = User(application.open_widget(module))
    try:
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        user.choose("groupBox", "~Shifts and yaw")
        user.click("registerButton")
        assert user.reads("verdictLabel").startswith("~")
        assert all(line.startswith("~") for line in user.reasons().splitlines())
        assert user.reads("shiftNote").startswith("~No couch shift. ~Give") and "~The plan's" in user.reads("shiftNote")
        assert engine_calls[0]["group"] == "4DOF"
    finally:
        application.close_widget(user.widget)
