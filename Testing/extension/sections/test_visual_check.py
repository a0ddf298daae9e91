from dataclasses import replace

import numpy as np
import pytest
import slicer

import liereg
from Testing.extension import scene
from Testing.extension.user import User
from Testing.host import application, event_loop
from Testing.host.pythonqt import unwrap

MODE_BUTTONS = ["blendButton", "coloursButton", "checkerboardButton", "flickerButton"]


def axial():
    return unwrap(slicer.app).views.picture("Red").astype(int)


def middle(picture):
    return picture[90:210, 140:260]


def red_view():
    return slicer.mrmlScene.GetNodeByID("vtkMRMLSliceCompositeNodeRed")


def each_alone(user):
    user.slide("blendSlider", 0)
    fixed = axial()
    user.slide("blendSlider", 100)
    return fixed, axial()


def set_own_display(ct, cbct):
    slicer.util.setSliceViewerLayers(background=cbct, foreground=ct, foregroundOpacity=0.25)
    red_view().SetCompositing(red_view().Subtract)
    display = ct.GetDisplayNode()
    display.SetAutoWindowLevel(False)
    display.SetWindowLevel(350, 40)
    display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeOcean")
    display.SetApplyThreshold(True)
    return display_settings()


def display_settings():
    view = red_view()
    layers = [slicer.mrmlScene.GetNodeByID(id) for id in (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID())]
    displays = [
        slicer.util.getFirstNodeByClassByName("vtkMRMLScalarVolumeNode", n).GetDisplayNode() for n in ("CT", "CBCT")
    ]
    return (
        [layer.GetName() for layer in layers],
        (view.GetForegroundOpacity(), view.GetCompositing()),
        [(d.GetColorNodeID(), d.GetAutoWindowLevel(), d.GetApplyThreshold()) for d in displays],
        (displays[0].GetWindow(), displays[0].GetLevel()),
    )


def test_register_blends_both_volumes_and_the_slider_fades_between_them(ready, ct, cbct):
    ready.start_registering()
    assert (red_view().GetBackgroundVolumeID(), red_view().GetForegroundVolumeID()) == (ct.GetID(), cbct.GetID())
    ready.wait()
    half = axial()
    fixed, moving = each_alone(ready)
    assert np.abs(half - (fixed + moving) / 2).max() <= 2
    assert np.abs(fixed - moving).max() > 50


def test_green_and_magenta_turn_grey_as_the_match_is_found(ready):
    fixed, moving = each_alone(ready)
    ready.click("coloursButton")
    before = axial()
    assert np.abs(before[..., [0, 2]] - fixed[..., :2]).max() <= 2
    assert np.abs(middle(before)[..., 1] - middle(moving)[..., 1]).max() <= 2
    assert before[140:160, 25:45, 1].max() <= 2, "beside the CBCT there is no green"
    ready.register()

    def fringes(picture):
        return (np.abs(middle(picture)[..., 0] - middle(picture)[..., 1]) > 60).mean()

    assert fringes(axial()) < 0.01 < 0.05 < fringes(before)


def test_the_checkerboard_shows_each_volume_in_half_the_squares_and_follows_nudges(ready, cbct):
    slicer.util.arrayFromVolume(cbct)[:] = np.where(scene.cone_beam().voxels > -1000, 3000, -1000)
    slicer.util.arrayFromVolumeModified(cbct)
    ready.type("checkerSizeBox", 15)
    ready.click("checkerboardButton")

    def is_cbct():
        return middle(axial())[..., 0] == 255

    before = is_cbct()
    assert before.mean() == pytest.approx(0.5, abs=0.07)
    assert 6 <= np.count_nonzero(np.diff(before[10])) <= 10
    ready.type("nudgeMmBox", 15)
    ready.nudge()
    assert (is_cbct() != before).mean() > 0.9
    ready.click("offButton")
    assert len(slicer.util.getNodesByClass("vtkMRMLVolumeNode")) == 2


def test_flicker_alternates_until_it_is_switched_off(ready):
    fixed, moving = each_alone(ready)
    ready.click("flickerButton")
    for expected, opacity in ((moving, 1), (fixed, 0), (moving, 1)):
        event_loop.run_until(lambda opacity=opacity: red_view().GetForegroundOpacity() == opacity, poll_ms=0)
        assert np.array_equal(axial(), expected)


def test_a_cbct_without_its_hu_offset_gets_the_same_greys(ready, cbct):
    usual = each_alone(ready)[1]
    ready.click("offButton")
    slicer.util.arrayFromVolume(cbct)[:] += 1000
    slicer.util.arrayFromVolumeModified(cbct)
    assert np.abs(each_alone(ready)[1] - usual).max() <= 1


@pytest.mark.parametrize("button", MODE_BUTTONS)
def test_the_users_own_display_comes_back(ready, ct, cbct, button):
    own = set_own_display(ct, cbct)
    ready.click("coloursButton")
    ready.click(button)
    assert [name for name in MODE_BUTTONS if getattr(ready.ui, name).checked] == [button]
    assert display_settings() != own
    ready.widget.exit()
    assert display_settings() == own
    ready.widget.enter()
    assert display_settings() != own
    ready.click("offButton")
    assert display_settings() == own


def test_it_comes_back_from_a_scene_that_was_saved_with_an_overlay(ready, ct, cbct, tmp_path):
    own = set_own_display(ct, cbct)
    ready.click("checkerboardButton")
    scene.save_and_reopen(tmp_path)
    assert ready.ui.checkerboardButton.checked
    ready.click("offButton")
    assert display_settings() == own
    assert len(slicer.util.getNodesByClass("vtkMRMLVolumeNode")) == 2


def test_a_volume_shown_meanwhile_stays_in_the_views(ready):
    ready.click("blendButton")
    loaded = scene.add_volume(scene.cone_beam(), "Loaded meanwhile")
    slicer.util.setSliceViewerLayers(background=loaded)
    ready.click("offButton")
    assert red_view().GetBackgroundVolumeID() == loaded.GetID()
    assert red_view().GetForegroundVolumeID() is None


def slice_nodes():
    return [logic.GetSliceNode() for logic in unwrap(slicer.app).views.logics.values()]


def test_the_views_are_zoomed_to_the_target_once_and_then_keep_the_users_zoom(user):
    user.click("demoButton")
    assert [min(view.GetFieldOfView()[:2]) for view in slice_nodes()] == pytest.approx([160] * 3)
    assert scene.slices_meet_at() == pytest.approx([8, -26, -30], abs=0.1)
    for view in slice_nodes():
        view.SetFieldOfView(80, 60, 1)
    for button in (
        "coloursButton",
        "registerButton",
        "toTargetButton",
        "checkerboardButton",
        "offButton",
        "blendButton",
    ):
        user.click(button)
        assert [view.GetFieldOfView()[:2] for view in slice_nodes()] == [(80, 60)] * 3, button
    assert scene.slices_meet_at() == pytest.approx([8, -26, -30], abs=0.1)


def test_a_view_that_changes_its_size_still_zooms_to_the_target_unless_the_user_has_zoomed_it(ready, ct):
    views = unwrap(slicer.app).views
    views.show_loaded(ct)
    ready.click("blendButton")
    red, green, yellow = slice_nodes()
    yellow.SetFieldOfView(80, 60, 1)
    try:
        for size in ((400, 900), (300, 200)):  # as a new layout does
            views.resize(*size)
        users = yellow.GetFieldOfView()
        ready.type("planIsocentreEdit", "0, 0, 0")
        ready.click_structure("Isocentre")
        assert [min(view.GetFieldOfView()[:2]) for view in (red, green)] == pytest.approx([160] * 2)
        assert yellow.GetFieldOfView() == users
    finally:
        views.resize(400, 300)


def test_a_scan_that_was_loaded_last_does_not_hide_the_other(ready, ct, cbct):
    ready.click("blendButton")
    unwrap(slicer.app).views.show_loaded(cbct)
    ready.click("blendButton")
    assert (red_view().GetBackgroundVolumeID(), red_view().GetForegroundVolumeID()) == (ct.GetID(), cbct.GetID())


def test_the_three_planes_take_the_layout_and_give_it_back_also_to_a_saved_scene(ready, tmp_path):
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    layout.SetViewArrangement(own := layout.SlicerLayoutConventionalView)
    ready.click("blendButton")
    views = layout.GetCurrentLayoutDescription()
    assert views.count("vtkMRMLSliceNode") == 3 and "vtkMRMLViewNode" not in views
    path = scene.save(tmp_path)
    ready.widget.exit()
    assert layout.GetViewArrangement() == own
    layout.SetViewArrangement(layout.SlicerLayoutOneUpRedSliceView)
    slicer.mrmlScene.Clear(0)
    scene.import_scene(path)
    assert "vtkMRMLTableViewNode" in layout.GetCurrentLayoutDescription(), "one of Slicer's own layouts"
    ready.widget.enter()
    assert layout.GetCurrentLayoutDescription() == views
    ready.click("offButton")
    assert layout.GetViewArrangement() == own


@pytest.mark.parametrize(
    ("button", "limits"),
    [("softWindowButton", (-160, 240)), ("lungWindowButton", (-1350, 150)), ("boneWindowButton", (-500, 1500))],
)
def test_a_window_is_for_both_scans_and_stays(ready, ct, cbct, button, limits):
    def windows():
        return {
            (each.GetWindowLevelMin(), each.GetWindowLevelMax()) for each in map(type(ct).GetDisplayNode, (ct, cbct))
        }

    ready.click("blendButton")
    ready.click(button)
    for later in ("coloursButton", "offButton", "blendButton"):
        ready.click(later)
        assert windows() == {limits}


def test_a_slice_that_misses_the_match_moves_into_it(ready, ct):
    slicer.util.setSliceViewerLayers(background=ct, fit=True)
    red, green = (slicer.mrmlScene.GetNodeByID(f"vtkMRMLSliceNode{name}") for name in ("Red", "Green"))
    red.JumpSliceByOffsetting(0, 0, -115)
    green.JumpSliceByOffsetting(0, 12, 0)
    ready.register()
    assert red.GetSliceToRAS().GetElement(2, 3) == pytest.approx(13, abs=20)
    assert green.GetSliceToRAS().GetElement(1, 3) == pytest.approx(12)


def test_convergence_goes_to_slicers_plot_view_and_the_layout_comes_back(ready, logic, ct, cbct):
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    layout.SetViewArrangement(layout.SlicerLayoutFourUpView)
    assert not ready.ui.plotButton.enabled
    result = logic.register(ct, cbct)
    for _ in range(2):
        ready.click("plotButton")
        assert layout.GetViewArrangement() == layout.SlicerLayoutFourUpPlotView
        chart = slicer.mrmlScene.GetNodeByID(unwrap(slicer.app).logic.GetSelectionNode().GetActivePlotChartID())
        series = map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
        plotted = [slicer.util.arrayFromTableColumn(line.GetTableNode(), line.GetYColumnName()) for line in series]
        assert list(dict.fromkeys(np.concatenate(plotted))) == [step.step_mm for step in result.steps if step.step_mm]
        assert len(slicer.util.getNodesByClass("vtkMRMLTableNode")) == len(plotted)
        ready.click("plotButton")
        assert layout.GetViewArrangement() == layout.SlicerLayoutFourUpView


def test_a_level_of_one_step_is_plotted_and_the_users_own_series_survives(ready, monkeypatch):
    register = liereg.register

    def one_step(*scans, **options):
        result = register(*scans, **options)
        return replace(result, steps=(replace(result.steps[0], step_mm=1.0),))

    monkeypatch.setattr(liereg, "register", one_step)
    ready.register()
    ready.click("plotButton")
    ready.click("plotButton")
    own = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLPlotSeriesNode")
    own.SetAndObserveTableNodeID(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTableNode").GetID())
    slicer.util.getNode("Convergence").AddAndObservePlotSeriesNodeID(own.GetID())
    ready.click("plotButton")
    assert own.GetScene() and own.GetTableNode()


def test_the_overlay_works_after_reload(module, ct, cbct):
    user = User(application.reload_widget(application.open_widget(module)))
    try:
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        user.click("blendButton")
        assert red_view().GetForegroundVolumeID() == cbct.GetID()
    finally:
        application.close_widget(user.widget)


def test_the_resampled_volume_matches_the_ct_voxel_by_voxel_and_is_air_elsewhere(ready, ct):
    above_ct = scene.motion((10, 20, 30), (0, 0, 12))
    scene.add_transform(above_ct, ct)
    ready.register()
    ready.click("resampleButton")
    resampled = slicer.util.getNode("CBCT resampled")
    voxels, planned = slicer.util.arrayFromVolume(resampled), scene.planning_ct()
    core = np.s_[30:60, 25:70, 45:90]
    assert np.corrcoef(voxels[core].ravel(), planned.voxels[core].ravel())[0, 1] > 0.97
    assert (voxels[0] == -1000).all()
    assert resampled.GetOrigin() == pytest.approx(scene.carried(scene.LPS_RAS @ above_ct, planned.origin))
    ready.select("movingSelector", resampled)
    ready.nudge()
    assert "Check its isocentre" in ready.reads("shiftNote"), "the CBCT's would give it a shift of zero"
