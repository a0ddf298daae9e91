import functools
import threading

import numpy as np
import pytest
import slicer
import vtk

import liereg
from LieRegistrationLib.Scene import Segments
from Testing.engine import inputs
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss, motion

# The patient's right side has slid 6 mm toward the head, so the two sides have different right answers.
SLID = motion((0, 0, -6)) @ CBCT_TO_CT
RIGHT_SIDE, LEFT_SIDE = np.array([-62.0, 25, 15]), np.array([62.0, 25, 15])


@functools.cache
def slid_scan():
    whole, slid = scene.cone_beam(), scene.scan_in_pose(SLID)
    voxels = whole.voxels.copy()
    right = slice(0, int(0.4 * voxels.shape[2]))
    voxels[..., right] = slid.voxels[..., right]
    return liereg.Image.from_matrix(voxels, whole.index_to_world)


@pytest.fixture
def cbct():
    return scene.add_volume(slid_scan(), "CBCT")


def miss_at(cbct, expected, place):
    return miss(cbct, expected, scene.carried(np.linalg.inv(expected), [place]))


def new_clipbox(user, centre, size=(70, 130, 110)):
    user.click("newClipboxButton")
    clipbox = user.ui.clipboxSelector.currentNode()
    clipbox.SetCenter(*scene.carried(scene.LPS_RAS, centre))
    clipbox.SetSize(*size)
    return clipbox


def add_segments(**centres):
    grid = scene.planning_ct()
    return scene.add_segments(grid, **{name: scene.within(grid, at, (30, 60, 50)) for name, at in centres.items()})


def test_a_new_clipbox_lies_in_the_overlap_and_can_be_dragged_and_turned(ready, cbct):
    scene.add_transform(motion((40, 0, 0)), cbct)
    ready.click("newClipboxButton")
    clipbox = ready.ui.clipboxSelector.currentNode()
    assert tuple(clipbox.GetCenter()) == pytest.approx((-40, 0, 0), abs=1)
    assert clipbox.GetDisplayNode().GetHandlesInteractive() and clipbox.GetDisplayNode().GetRotationHandleVisibility()
    assert ready.ui.regionSection.text == "Region: Clipbox"


def test_a_clipbox_is_shown_only_while_it_is_used(ready):
    clipbox = new_clipbox(ready, RIGHT_SIDE)
    for region, is_shown in (("Whole", False), ("Clipbox", True)):
        ready.choose("regionBox", region)
        assert clipbox.GetDisplayVisibility() == is_shown


def test_the_match_follows_the_anatomy_in_the_clipbox(ready, cbct):
    clipbox = new_clipbox(ready, RIGHT_SIDE)
    ready.register()
    assert miss_at(cbct, SLID, RIGHT_SIDE) < 1
    assert "from the match of the whole image" in ready.reasons()
    clipbox.SetCenter(*scene.carried(scene.LPS_RAS, LEFT_SIDE))
    ready.register()
    assert miss_at(cbct, CBCT_TO_CT, LEFT_SIDE) < 1


def test_the_engine_gets_a_turned_clipbox_where_slicer_has_it(ready, engine_calls):
    clipbox = new_clipbox(ready, (10, 20, 5), (60, 120, 90))
    clipbox.ApplyTransformMatrix(slicer.util.vtkMatrixFromArray(motion((0, 0, 0), (0, 10, 30))))
    scene.add_transform(motion((5, -4, 0), (20, 0, 0)), clipbox)
    ready.register()
    box, points = engine_calls[0]["region"], np.random.default_rng(0).uniform(-80, 80, (500, 3))
    local = scene.carried(np.linalg.inv(box.frame), points)
    inside = [bool(clipbox.IsPointInROIWorld(point)) for point in scene.carried(scene.LPS_RAS, points)]
    assert list(((local > box.low) & (local < box.high)).all(axis=1)) == inside
    assert 30 < sum(inside) < 470


def test_the_match_follows_the_chosen_segment_with_its_margin(ready, ct, cbct, engine_calls):
    node, ids = add_segments(left=LEFT_SIDE - (0, 0, 20), right=RIGHT_SIDE - (0, 0, 20))
    scene.add_transform(motion((0, 0, 20)), node)
    ready.choose("regionBox", "Segment")
    ready.select_segment("segmentSelector", node, ids["right"])
    ready.type("marginBox", 4)
    ready.register()
    assert miss_at(cbct, SLID, RIGHT_SIDE) < 1
    mask = engine_calls[0]["region"]
    centre = scene.carried(mask.index_to_world, np.argwhere(mask.voxels).mean(axis=0)[::-1])
    assert centre == pytest.approx(RIGHT_SIDE, abs=1.5)
    assert engine_calls[0]["margin"] == 4


def test_a_segment_that_is_only_a_surface_is_filled(logic, ct, cbct, engine_calls):
    ball = vtk.vtkSphereSource()
    ball.SetCenter(*scene.carried(scene.LPS_RAS, RIGHT_SIDE))
    ball.SetRadius(38)
    ball.SetThetaResolution(50)
    ball.SetPhiResolution(50)
    ball.Update()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetReferenceImageGeometryParameterFromVolumeNode(ct)
    node.GetSegmentation().SetSourceRepresentationName("Closed surface")
    segment_id = node.AddSegmentFromClosedSurfaceRepresentation(ball.GetOutput(), "Target")
    logic.register(ct, cbct, region=node, segmentID=segment_id)
    assert miss_at(cbct, SLID, RIGHT_SIDE) < 1.5
    mask = engine_calls[0]["region"]
    assert scene.carried(mask.index_to_world, np.argwhere(mask.voxels).mean(axis=0)[::-1]) == pytest.approx(
        RIGHT_SIDE, abs=0.1
    )
    assert mask.voxels.sum() * mask.spacing.prod() == pytest.approx(4 / 3 * np.pi * 38**3, rel=0.02)
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap"), "the user's node is left alone"


def test_only_the_chosen_segments_contours_are_filled_and_not_on_the_main_thread(logic, ct, cbct, monkeypatch):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.GetSegmentation().SetSourceRepresentationName("Planar contour")
    for name, x in (("Right", (-90, -33)), ("Left", (33, 90))):
        contours, segment = vtk.vtkPolyData(), slicer.vtkSegment()
        contours.SetPoints(vtk.vtkPoints())
        contours.SetLines(vtk.vtkCellArray())
        for z in range(-33, 64, 3):
            corners = scene.carried(scene.LPS_RAS, inputs.rectangle(x, (-35, 85), z))
            ids = [contours.GetPoints().InsertNextPoint(corner) for corner in corners]
            contours.GetLines().InsertNextCell(5, [*ids, ids[0]])
        segment.SetName(name)
        segment.AddRepresentation("Planar contour", contours)
        assert node.GetSegmentation().AddSegment(segment, name)
    filled, fill = [], Segments.mask_of

    def noting(name, *arguments):
        filled.append((name, threading.current_thread() is threading.main_thread()))
        return fill(name, *arguments)

    monkeypatch.setattr(Segments, "mask_of", noting)
    logic.register(ct, cbct, region=node, segmentID="Right")
    assert filled == [("Right", False)]
    assert miss_at(cbct, SLID, RIGHT_SIDE) < 1


@pytest.mark.parametrize("replaced", [False, True])
def test_a_deleted_segment_is_asked_for_and_never_replaced_by_another(ready, replaced):
    node, ids = add_segments(Body=LEFT_SIDE, PTV=RIGHT_SIDE)
    ready.choose("regionBox", "Segment")
    ready.select_segment("segmentSelector", node, ids["PTV"])
    node.GetSegmentation().RemoveSegment(ids["PTV"])
    if replaced:
        node.GetSegmentation().RemoveSegment(ids["Body"])
        node.GetSegmentation().AddEmptySegment(ids["PTV"], "New")
    ready.click("registerButton")
    assert "Choose a segment" in ready.reads("statusLabel")
    assert scene.transforms() == []


def test_another_segmentation_does_not_bring_a_segment_with_it(ready):
    first, ids = add_segments(Body=LEFT_SIDE, PTV=RIGHT_SIDE)
    ready.choose("regionBox", "Segment")
    ready.select_segment("segmentSelector", first, ids["PTV"])
    ready.select("segmentSelector", add_segments(Couch=LEFT_SIDE)[0])
    ready.click("registerButton")
    assert "Choose a segment" in ready.reads("statusLabel")


def test_the_bone_preset_matches_the_spine(ready, cbct, engine_calls):
    ready.choose("tissueBox", "Bone")
    ready.register()
    assert engine_calls[0]["tissue"] == "bone"
    assert ready.ui.regionSection.text == "Region: Bone"
    assert miss_at(cbct, CBCT_TO_CT, (0, 60, 0)) < 1.5


def test_a_clipbox_outside_the_overlap_is_an_error_that_leaves_the_pose(ready):
    new_clipbox(ready, (0, 0, 900))
    ready.click("registerButton")
    assert "region" in ready.reads("statusLabel") and ready.ui.statusLabel.styleSheet
    assert scene.transforms() == []


def test_a_deleted_or_unplaced_clipbox_is_not_taken_for_the_whole_image(ready):
    slicer.mrmlScene.RemoveNode(new_clipbox(ready, RIGHT_SIDE))
    ready.click("registerButton")
    assert "choose a clipbox" in ready.reads("statusLabel")
    ready.select("clipboxSelector", slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsROINode", "Unplaced"))
    ready.click("registerButton")
    assert "Unplaced is empty" in ready.reads("statusLabel")


def test_an_empty_or_unchosen_segment_is_an_error(ready):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    segment_id = node.GetSegmentation().AddEmptySegment("", "PTV")
    ready.choose("regionBox", "Segment")
    ready.select("segmentSelector", node)
    ready.click("registerButton")
    assert "Choose a segment" in ready.reads("statusLabel")
    ready.select_segment("segmentSelector", node, segment_id)
    ready.click("registerButton")
    assert "PTV is empty" in ready.reads("statusLabel")
