import gc
import os
import threading
import weakref

import numpy as np
import pytest
import slicer
import vtk

import liereg
from liereg import phantom
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss
from Testing.extension.user import User
from Testing.host import application, sample_data

IDENTITY = np.eye(4)


def test_register_moves_the_cbct_onto_the_ct_and_changes_no_voxel(ready, ct, cbct):
    ready.register()
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert ct.GetParentTransformNode() is None
    assert ready.reads("verdictLabel").startswith("Good")
    assert ready.reasons()
    assert "Measure: local" in ready.reasons()
    assert np.array_equal(slicer.util.arrayFromVolume(cbct), scene.cone_beam().voxels)
    transform = ready.ui.transformSelector.currentNode()
    assert scene.transforms() == [transform]
    assert transform.GetNodeReference(transform.GetFixedNodeReferenceRole()) is ct


def test_registering_twice_does_not_apply_the_result_twice(registered, cbct):
    registered.register()
    registered.select("transformSelector", None)
    registered.register()
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert len(scene.transforms()) == 1


def test_the_result_goes_into_the_chosen_transform_on_the_main_thread(ready, cbct):
    chosen, threads = scene.add_transform(scene.motion((50, 0, 0))), set()
    chosen.AddObserver(chosen.TransformModifiedEvent, lambda *_: threads.add(threading.current_thread()))
    ready.select("transformSelector", chosen)
    ready.register()
    assert cbct.GetParentTransformNode() is chosen
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert threads == {threading.main_thread()}


def test_while_it_runs_only_cancel_and_the_views_can_be_used(registered):
    ui = registered.ui
    registered.start_registering()
    assert ui.progressBar.visible and registered.is_busy() and ui.coloursButton.enabled
    locked = (
        ui.dragButton,
        ui.movingSelector,
        ui.lateralValue,
        ui.structuresTable,
        ui.saveTransformButton,
        ui.courseButton,
    )
    assert not any(control.enabled for control in locked)
    assert registered.reads("verdictLabel") == ""
    registered.wait()
    assert ui.registerButton.enabled and not registered.is_busy() and not ui.progressBar.visible


def test_the_demo_button_loads_a_pair_that_registers(user):
    user.click("demoButton")
    assert "The phantom" in user.reads("statusLabel")
    user.register()
    assert user.couch_values()[:3] == pytest.approx([11, 12, 7], abs=0.3)
    assert user.verdict() == "check" and user.offset() == pytest.approx([2, -3, -6], abs=0.7)


def test_sample_data_offers_the_demo(user):
    (source,) = slicer.modules.sampleDataSources["Lie Registration"]
    source.customDownloader(source)
    assert user.ui.movingSelector.currentNode().GetName() == "Demo CBCT"
    assert user.ui.registerButton.enabled
    assert os.path.isfile(source.thumbnailFileName)


def test_a_script_can_download_the_sample(logic):
    assert sample_data.downloadSample("LieRegistrationPhantom").GetName() == "Demo CT"
    ct, cbct = sample_data.downloadSamples("LieRegistrationPhantom")
    logic.register(ct, cbct)
    assert miss(cbct, phantom.target_pair(spacing=20).cbct_to_ct) < 1


class TestStopping:
    def test_cancel_takes_away_the_transform_that_it_made(self, ready, cbct):
        ready.start_registering()
        assert miss(cbct, IDENTITY) > 5
        ready.cancel()
        assert cbct.GetParentTransformNode() is None
        assert ready.reads("statusLabel") == "Cancelled."
        ready.wait()
        assert scene.transforms() == []

    def test_cancel_brings_back_the_earlier_pose_and_its_verdict(self, registered, cbct):
        before = scene.seen_at(cbct)
        registered.choose("groupBox", "Shifts only")
        registered.choose("startBox", "Centres")
        registered.start_registering()
        assert not np.allclose(scene.seen_at(cbct), before, atol=1)
        registered.cancel()
        registered.wait()
        assert np.array_equal(scene.seen_at(cbct), before)
        assert registered.reads("verdictLabel").startswith("Good")

    def test_register_works_straight_after_cancel(self, ready, cbct):
        ready.press("registerButton")
        ready.cancel()
        ready.register()
        assert miss(cbct, CBCT_TO_CT) < 0.5

    def test_an_error_in_the_engine_is_shown_and_undone(self, ready, cbct, monkeypatch, caplog):
        def breaking(fixed, moving, on_step, **options):
            on_step(liereg.Step(level=0, matrix=CBCT_TO_CT, cost=0, gradient_norm=0, step_mm=1, progress=0.5))
            raise FloatingPointError("overflow")

        with monkeypatch.context() as patch:
            patch.setattr(liereg, "register", breaking)
            ready.click("registerButton")
        assert "overflow" in ready.reads("statusLabel")
        assert "FloatingPointError" in caplog.text
        assert cbct.GetParentTransformNode() is None
        ready.register()

    @pytest.mark.parametrize("deleted", ["fixed", "moving", "transform"])
    def test_deleting_a_node_stops_the_job_and_restores_the_chain(self, ready, ct, cbct, deleted):
        shared = scene.add_transform(scene.motion((3, 0, 0)), ct, cbct)
        ready.start_registering()
        slicer.mrmlScene.RemoveNode({"fixed": ct, "moving": cbct, "transform": cbct.GetParentTransformNode()}[deleted])
        ready.wait()
        assert "deleted" in ready.reads("statusLabel")
        assert scene.transforms() == [shared]
        assert deleted == "moving" or cbct.GetParentTransformNode() is shared
        assert ready.ui.movingSelector.enabled

    def test_moving_the_ct_meanwhile_stops_the_job(self, ready, ct, cbct):
        ready.start_registering()
        scene.add_transform(scene.motion((30, 0, 0)), ct)
        ready.wait()
        assert "changed or moved" in ready.reads("statusLabel")
        assert cbct.GetParentTransformNode() is None

    def test_closing_the_scene_stops_the_job_and_the_panel_works_on(self, ready):
        ready.start_registering()
        slicer.mrmlScene.Clear(0)
        # The new nodes get the IDs of the old ones.
        ct, cbct = scene.add_volume(scene.planning_ct(), "CT"), scene.add_volume(scene.cone_beam(), "CBCT")
        ready.wait()
        assert scene.transforms() == []
        assert ready.ui.fixedSelector.currentNode() is None
        ready.select("fixedSelector", ct)
        ready.select("movingSelector", cbct)
        ready.register()
        assert miss(cbct, CBCT_TO_CT) < 0.5

    def test_leaving_the_module_lets_the_job_finish(self, ready, cbct):
        ready.start_registering()
        ready.widget.exit()
        ready.wait()
        assert miss(cbct, CBCT_TO_CT) < 0.5

    def test_unloading_the_module_stops_the_job(self, module, ct, cbct):
        user = User(application.open_widget(module))
        user.select("fixedSelector", ct)
        user.select("movingSelector", cbct)
        user.start_registering()
        application.close_widget(user.widget)
        assert user.widget.logic.registrar.worker.isIdle
        assert cbct.GetParentTransformNode() is None


class TestRefusals:
    def test_one_node_as_both_volumes(self, ready, ct):
        ready.select("movingSelector", ct)
        assert "are the same" in ready.reads("statusLabel")
        assert not ready.ui.registerButton.enabled

    @pytest.mark.parametrize(
        ("kind", "shape", "cause"),
        [
            ("vtkMRMLLabelMapVolumeNode", (9, 9, 9), "Odd is a label map"),
            ("vtkMRMLVectorVolumeNode", (9, 9, 9, 3), "Odd is a colour or vector volume"),
            ("vtkMRMLScalarVolumeNode", None, "Odd is empty"),
        ],
    )
    def test_a_volume_that_is_no_grey_scan(self, ready, kind, shape, cause):
        odd = slicer.mrmlScene.AddNewNodeByClass(kind, "Odd")
        if shape:
            slicer.util.updateVolumeFromArray(odd, np.ones(shape, np.uint8))
        ready.select("movingSelector", odd)
        assert cause in ready.reads("statusLabel")
        assert not ready.ui.registerButton.enabled

    def test_a_multivolume_is_called_4d(self, ready):
        frames = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "Breathing")
        frames.SetAttribute("MultiVolume.NumberOfFrames", "10")
        voxels = vtk.vtkImageData()
        voxels.SetDimensions(9, 9, 9)
        voxels.AllocateScalars(vtk.VTK_SHORT, 10)
        frames.SetAndObserveImageData(voxels)
        ready.select("movingSelector", frames)
        assert "4-D" in ready.reads("statusLabel") and "volume sequence" in ready.reads("statusLabel")

    @pytest.mark.parametrize(
        ("voxels", "cause"),
        [(np.full((20, 20, 20), 7, np.int16), "constant"), (scene.cone_beam().voxels[20:21], "single slice")],
    )
    def test_images_that_the_engine_cannot_use(self, ready, voxels, cause):
        ready.select("movingSelector", slicer.util.addVolumeFromArray(voxels))
        ready.click("registerButton")
        assert cause in ready.reads("statusLabel")
        assert scene.transforms() == []

    def test_an_output_transform_that_moves_the_fixed_volume(self, ready, ct):
        ready.select("transformSelector", scene.add_transform(IDENTITY, ct))
        assert "moves the fixed volume" in ready.reads("statusLabel")
        assert not ready.ui.registerButton.enabled

    def test_an_output_transform_that_holds_another_scan(self, ready):
        yesterday = scene.add_volume(scene.cone_beam(), "Yesterday")
        ready.select("transformSelector", scene.add_transform(CBCT_TO_CT, yesterday))
        assert "holds another volume" in ready.reads("statusLabel")


class TestPyramids:
    def test_they_are_prepared_as_soon_as_their_volumes_are_chosen(self, ready, monkeypatch):
        ready.wait()
        monkeypatch.setattr(liereg.images.pyramid, "_survey", None)
        ready.register()

    def test_they_are_kept_between_runs_and_share_the_nodes_memory(self, ready, cbct, engine_calls):
        ready.register()
        ready.nudge()
        ready.register()
        first, second = engine_calls
        assert first["fixed"] is second["fixed"] and first["moving"] is second["moving"]
        assert np.shares_memory(first["moving"].image.voxels, slicer.util.arrayFromVolume(cbct))

    @pytest.mark.parametrize("announced", [True, False])
    def test_new_voxels_in_the_same_node_are_registered_afresh(self, registered, cbct, announced):
        next_day = scene.motion((-8, 4, -5))
        slicer.util.arrayFromVolume(cbct)[:] = scene.scan_in_pose(next_day).voxels
        if announced:
            slicer.util.arrayFromVolumeModified(cbct)
            assert "other images" in registered.reads("verdictLabel")
        registered.register()
        assert miss(cbct, next_day) < 0.5

    def test_a_new_origin_is_noticed(self, registered, cbct):
        cbct.SetOrigin(np.add(cbct.GetOrigin(), (0, 0, 20)))
        assert registered.verdict() == "check"
        registered.register()
        assert miss(cbct, CBCT_TO_CT @ scene.motion((0, 0, -20))) < 0.5

    def test_they_are_let_go_with_their_volume(self, ready, cbct, engine_calls):
        ready.register()
        pyramid = weakref.ref(engine_calls.pop()["moving"])
        slicer.mrmlScene.RemoveNode(cbct)
        gc.collect()
        assert pyramid() is None


class TestScripts:
    def test_the_blocking_call_returns_the_result(self, logic, ct, cbct):
        result = logic.register(ct, cbct, group="SE")
        assert result.verdict == "good"
        assert miss(cbct, CBCT_TO_CT) < 0.5
        assert np.allclose(logic.movingToFixed(ct, cbct), result.matrix)

    def test_those_in_the_manuals_of_both_releases_still_work(self, logic):
        ct, cbct = logic.loadDemo()
        result = logic.register(ct, cbct, group="4DOF")
        assert result.verdict != "failed" and logic.couchShift(ct, cbct).pitch == pytest.approx(0, abs=1e-6)
        assert cbct.GetParentTransformNode().IsLinear()

        ct, cbct = logic.loadDemo(target=True)
        result = logic.register(ct, cbct, target="isocentre", align="target")
        assert result.verdict == "check" and result.target.offset == pytest.approx([2, -3, -6], abs=0.7)
        assert logic.couchShift(ct, cbct).longitudinal == pytest.approx(18, abs=0.7)

    def test_the_blocking_call_raises_and_leaves_the_scene_alone(self, logic, ct, cbct):
        with pytest.raises(liereg.InputError, match="group"):
            logic.register(ct, cbct, group="rigid")
        with pytest.raises(liereg.InputError, match="from the scene"):
            logic.register(ct, vtk.vtkImageData())
        assert scene.transforms() == []

    def test_a_second_start_is_refused_and_cancel_ends_the_first(self, logic, ct, cbct):
        ended = []
        logic.start(ct, cbct, onDone=ended.append, onError=ended.append)
        with pytest.raises(liereg.InputError, match="Still working"):
            logic.register(ct, cbct)
        logic.cancel()
        assert [type(outcome) for outcome in ended] == [liereg.Cancelled]

    def test_the_panel_shows_what_a_script_found(self, ready, logic, ct, cbct):
        logic.register(ct, cbct)
        assert ready.reads("verdictLabel").startswith("Good")

    def test_two_single_slices_are_registered_in_their_plane(self, logic):
        plane = scene.planning_ct().voxels[40:41]
        fixed = slicer.util.addVolumeFromArray(plane, np.diag([3.0, 3, 3, 1]))
        moving = slicer.util.addVolumeFromArray(plane, scene.motion((12, -7, 0)) @ np.diag([3.0, 3, 3, 1]))
        logic.register(fixed, moving)
        assert miss(moving, scene.motion((12, -7, 0)), [(-200, -150, 0)]) < 0.1
