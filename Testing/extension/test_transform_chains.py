import numpy as np
import pytest
import slicer
import vtk

import liereg
from liereg import phantom
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, add_transform, miss, motion
from Testing.host.loading import add_acquisition_transform

FIRST, SECOND, THIRD = (
    motion((40, -25, 10), (0, 0, 9)),
    motion((-15, 60, 30), (7, 0, 0)),
    motion((5, 5, -70), (0, 8, 0)),
)


def test_chains_above_both_volumes_count(ready, logic, ct, cbct):
    above_cbct = add_transform(FIRST, cbct)
    top = add_transform(SECOND, above_cbct)
    add_transform(FIRST, add_transform(THIRD, ct))
    for _ in range(2):
        ready.register()
        assert miss(cbct, FIRST @ THIRD @ CBCT_TO_CT) < 0.5
    assert cbct.GetParentTransformNode() is above_cbct
    assert top.GetParentTransformNode() is ready.ui.transformSelector.currentNode()
    assert np.allclose(scene.carried(logic.movingToFixed(ct, cbct)), scene.carried(CBCT_TO_CT), atol=0.5)


def test_another_tools_result_is_left_alone(user, logic, ct, cbct):
    theirs = scene.add_other_tools_transform(FIRST, ct, cbct)
    before = slicer.util.arrayFromTransformMatrix(theirs)
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    user.nudge()
    user.click("resetButton")
    user.register()
    logic.register(ct, cbct)
    assert np.array_equal(slicer.util.arrayFromTransformMatrix(theirs), before)
    assert not theirs.GetAttributeNames()
    assert len(scene.transforms()) == 2 and miss(cbct, CBCT_TO_CT) < 0.5


def test_a_yaw_is_about_the_patients_vertical_however_the_ct_is_turned(logic, ct, cbct):
    add_transform(motion((0, 0, 0), (20, 0, 0)), ct, cbct)
    result = logic.register(ct, cbct, group="4DOF")
    assert logic.movingToFixed(ct, cbct)[1, :3] == pytest.approx([0, 1, 0], abs=1e-9)
    assert miss(cbct, result.matrix @ motion((0, 0, 0), (20, 0, 0))) < 1e-6, "a script's matrix is in the world"


def test_a_chain_that_both_volumes_share_stays_above_the_result(ready, ct, cbct):
    shared = add_transform(FIRST, ct, cbct)
    add_transform(SECOND, shared)
    ready.register()
    assert miss(ct, SECOND @ FIRST) < 1e-9
    assert miss(cbct, SECOND @ FIRST @ CBCT_TO_CT) < 0.5


def test_an_output_transform_in_the_middle_of_a_chain_stays_there(ready, cbct):
    output = add_transform(SECOND, add_transform(FIRST, cbct))
    top = add_transform(THIRD, output)
    ready.select("transformSelector", output)
    ready.register()
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert output.GetParentTransformNode() is top


def test_another_scan_under_the_same_transform_does_not_move(ready, cbct):
    other = scene.add_volume(scene.cone_beam(), "Other")
    add_transform(FIRST, cbct, other)
    ready.register()
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert miss(other, FIRST) < 1e-9


def test_each_scan_keeps_its_own_transform_and_verdict(registered, cbct):
    first_transform, next_day = cbct.GetParentTransformNode(), motion((-8, 4, -5))
    other = scene.add_volume(scene.scan_in_pose(next_day), "Next day")
    registered.select("movingSelector", other)
    assert registered.reads("verdictLabel") == "Not registered yet"
    registered.register()
    assert miss(other, next_day) < 0.5
    assert miss(cbct, CBCT_TO_CT) < 0.5
    registered.select("movingSelector", cbct)
    assert registered.ui.transformSelector.currentNode() is first_transform
    assert registered.reads("verdictLabel").startswith("Good")


def test_deleting_a_chosen_node_never_selects_its_neighbour(registered, cbct):
    add_transform(FIRST)
    scene.add_volume(scene.cone_beam(), "Another patient")
    slicer.mrmlScene.RemoveNode(cbct.GetParentTransformNode())
    slicer.mrmlScene.RemoveNode(cbct)
    assert registered.ui.transformSelector.currentNode() is None
    assert registered.ui.movingSelector.currentNode() is None


def tilted_ct():
    """Slices that lean, stacked as if they did not, under the transform that puts them right."""
    upright = scene.planning_ct()
    slices, rows, _ = upright.voxels.shape
    voxels = np.full_like(upright.voxels, -1000)
    leans = (np.arange(slices) - slices // 2) * 1  # one row for each slice: 45 degrees
    for k, lean in enumerate(leans):
        source = np.arange(rows) + lean
        inside = (source >= 0) & (source < rows)
        voxels[k, inside] = upright.voxels[k, source[inside]]
    volume = scene.add_volume(liereg.Image.from_matrix(voxels, upright.index_to_world), "Tilted")
    add_acquisition_transform(volume, np.outer(leans, (0, -3, 0)))
    return volume


def uneven_cbct():
    """Thin slices in the middle and thick ones at the ends, stacked at their mean spacing."""
    fine = phantom.cone_beam(CBCT_TO_CT, spacing=(3, 3, 2))
    kept = np.r_[0:10:2, 10:50, 50:80:3]
    stacked = fine.index_to_world @ np.diag([1, 1, kept[-1] / (len(kept) - 1), 1])
    volume = scene.add_volume(liereg.Image.from_matrix(fine.voxels[kept], stacked), "Uneven")
    shifts = 2.0 * kept - stacked[2, 2] * np.arange(len(kept))
    add_acquisition_transform(volume, np.outer(shifts, (0, 0, 1)))
    return volume


def test_a_tilted_ct_counts_as_the_views_show_it_and_is_not_copied(logic, cbct, engine_calls):
    ct = tilted_ct()
    logic.register(ct, cbct)
    assert miss(cbct, CBCT_TO_CT) < 0.5
    assert np.shares_memory(engine_calls[0]["fixed"].image.voxels, slicer.util.arrayFromVolume(ct))


def test_the_result_goes_above_the_correction_of_uneven_slices(logic, ct):
    cbct = uneven_cbct()
    correction = cbct.GetParentTransformNode()
    for _ in range(2):
        logic.register(ct, cbct)
        assert cbct.GetParentTransformNode() is correction
        assert miss(correction, CBCT_TO_CT) < 0.5
    assert np.allclose(scene.carried(logic.movingToFixed(ct, cbct)), scene.carried(CBCT_TO_CT), atol=0.5)


def add_bend(*children):
    """A smooth deformation of up to 12 mm."""
    corners = np.array([(x, y, z) for x in (-300, 300) for y in (-300, 300) for z in (-300, 300)] + [(0, 0, 0)], float)
    before, after = vtk.vtkPoints(), vtk.vtkPoints()
    for corner in corners:
        before.InsertNextPoint(corner)
        after.InsertNextPoint(corner + (0 if corner.any() else np.array([12, 0, 0])))
    spline = vtk.vtkThinPlateSplineTransform()
    spline.SetBasisToR2LogR()
    spline.SetSourceLandmarks(before)
    spline.SetTargetLandmarks(after)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    node.SetAndObserveTransformToParent(spline)
    for child in children:
        child.SetAndObserveTransformNodeID(node.GetID())
    return node


def test_any_other_deformation_counts_as_if_slicer_had_hardened_it(logic, cbct):
    hardened = scene.add_volume(scene.cone_beam(), "Hardened")
    add_bend(cbct, hardened)
    hardened.HardenTransform()
    result = logic.register(hardened, cbct)
    assert np.allclose(scene.carried(result.matrix), scene.POINTS, atol=0.3)
    with pytest.raises(liereg.InputError, match="non-linear"):
        logic.movingToFixed(hardened, cbct)


def test_a_deformation_above_both_volumes_is_refused(logic, ct, cbct):
    bend = add_bend(ct, cbct)
    with pytest.raises(liereg.InputError, match="non-linear"):
        logic.register(ct, cbct)
    assert scene.transforms() == [bend]
