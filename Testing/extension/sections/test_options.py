import numpy as np
import pytest
import slicer

from liereg import options
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss


def linear_part(volume):
    return slicer.util.arrayFromTransformMatrix(volume.GetParentTransformNode())[:3, :3]


def test_the_panel_offers_every_choice_of_the_engine(user):
    for name, choices in (
        ("groupBox", options.GROUPS),
        ("methodBox", options.METHODS),
        ("metricBox", options.METRICS),
        ("startBox", options.STARTS),
        ("tissueBox", options.TISSUES),
    ):
        box = getattr(user.ui, name)
        assert {box.itemData(row) for row in range(box.count)} == set(choices)


def test_four_degrees_of_freedom_turn_about_the_vertical_only_even_after_a_rigid_match(registered, cbct):
    registered.choose("groupBox", "Shifts and yaw")
    registered.register()
    assert linear_part(cbct)[1] == pytest.approx([0, 1, 0], abs=1e-12)
    assert np.degrees(abs(linear_part(cbct)[0, 2])) == pytest.approx(3, abs=1)


def test_four_degrees_of_freedom_are_refused_for_a_patient_on_one_side(ready):
    ready.set_up("HFDL")
    ready.choose("groupBox", "Shifts and yaw")
    ready.click("registerButton")
    assert "level in HFDL" in ready.reads("statusLabel") and scene.transforms() == []


def test_shifts_only_do_not_turn_even_when_refining_a_turned_pose(ready, cbct):
    ready.key("PageUp")
    ready.choose("groupBox", "Shifts only")
    ready.click("refineButton")
    assert ready.verdict()
    assert linear_part(cbct) == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "method", "metric"),
    [("CT and cone-beam", "qmc", "local"), ("Different modalities", "qmc", "mi"), ("Spline", "spline", "auto")],
)
def test_each_plainly_named_method_finds_the_pose(ready, cbct, engine_calls, name, method, metric):
    ready.choose("approachBox", name)
    ready.register()
    assert (engine_calls[0]["method"], engine_calls[0]["metric"]) == (method, metric)
    assert miss(cbct, CBCT_TO_CT) < 1


def test_advanced_options_reach_the_engine_and_show_on_the_first_screen(ready, cbct, engine_calls):
    ready.type("levelsBox", 2)
    ready.choose("metricBox", "Correlation")
    ready.choose("startBox", "As the images")
    ready.type("samplesBox", 3000)
    ready.type("toleranceBox", 0.01)
    ready.type("tiltToleranceBox", 1.5)
    ready.click("windowCheck")
    ready.type("windowLowBox", -600)
    ready.type("windowHighBox", 900)
    ready.register()
    expected = {"levels": 2, "metric": "correlation", "start": "header", "samples": 3000, "tolerance": 0.01}
    assert engine_calls[0].items() >= (expected | {"window": (-600, 900), "tilt_tolerance": 1.5}).items()
    assert ready.ui.approachBox.currentText == "Custom"
    assert ready.ui.advancedSection.text == "Advanced: changed"


def test_custom_opens_the_advanced_section(user):
    user.choose("approachBox", "Custom")
    assert not user.ui.advancedSection.collapsed


def test_a_senseless_combination_is_refused_by_name(ready):
    ready.choose("methodBox", "Sample points")
    ready.choose("metricBox", "Difference entropy")
    ready.click("registerButton")
    assert "difference-entropy" in ready.reads("statusLabel") and "qmc" in ready.reads("statusLabel")
    assert scene.transforms() == []
