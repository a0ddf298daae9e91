"""Puts phantoms into the scene and finds out where nodes are, without the code under test."""

import functools
import zipfile

import numpy as np
import slicer
import vtk
from scipy.spatial.transform import Rotation

from liereg import phantom
from Testing.engine import inputs
from Testing.host import loading

LPS_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
POINTS = np.array([(0, 0, 0), (70, 0, 0), (0, -70, 0), (0, 0, 50), (-50, 50, -40)], float)


def motion(shift=(0, 0, 0), degrees=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift
    return matrix


CBCT_TO_CT = motion((9, -6, 13), (2, -3, 1.5))


def carried(matrix, points=POINTS):
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


@functools.cache
def planning_ct():
    return phantom.planning_ct(spacing=3.0)


def scan_in_pose(cbct_to_ct, **options):
    return phantom.cone_beam(cbct_to_ct, spacing=3.0, **options)


@functools.cache
def cone_beam():
    return scan_in_pose(CBCT_TO_CT)


def add_volume(image, name):
    return slicer.util.addVolumeFromArray(image.voxels, LPS_RAS @ image.index_to_world, name)


def add_from_dicom(image, folder, **headers):
    """Returns the volume, and the header of one of its slices."""
    slices = inputs.ct_slices(image, **headers)
    return loading.load_dicom(inputs.save_series(slices, folder), folder.name), slices[0]


def add_transform(matrix, *children):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    slicer.util.updateTransformMatrixFromArray(node, LPS_RAS @ matrix @ LPS_RAS)
    for child in children:
        child.SetAndObserveTransformNodeID(node.GetID())
    return node


def add_other_tools_transform(matrix, fixed, moving):
    """As BRAINSFit and SlicerRT's REG import leave it."""
    node = add_transform(matrix, moving)
    node.SetNodeReferenceID(node.GetFixedNodeReferenceRole(), fixed.GetID())
    node.SetNodeReferenceID(node.GetMovingNodeReferenceRole(), moving.GetID())
    return node


def add_segments(grid, **masks):
    """Returns the segmentation, and the ID of each segment by its name. The masks do not overlap."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    labels = sum(label * (mask > 0) for label, mask in enumerate(masks.values(), 1)).astype(np.uint8)
    labelmap = slicer.util.addVolumeFromArray(
        labels, LPS_RAS @ grid.index_to_world, "Labels", "vtkMRMLLabelMapVolumeNode"
    )
    assert slicer.vtkSlicerSegmentationsModuleLogic.ImportLabelmapToSegmentationNode(labelmap, node)
    slicer.mrmlScene.RemoveNode(labelmap)
    ids = dict(zip(masks, node.GetSegmentation().GetSegmentIDs(), strict=True))
    for name, segment_id in ids.items():
        node.GetSegmentation().GetSegment(segment_id).SetName(name)
    return node, ids


def within(grid, centre, half_size):
    return (np.abs(inputs.world_points(grid) - centre) < half_size).all(-1)


def add_box(centre, size):
    box = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsROINode")
    box.SetCenter(*carried(LPS_RAS, centre))
    box.SetSize(*size)
    return box


def add_point(lps):
    points = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint(*carried(LPS_RAS, lps))
    return points


def seen_at(node, points=POINTS):
    """Where the views show these LPS points of a node, in LPS."""
    to_world = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(node.GetParentTransformNode(), None, to_world)
    return carried(LPS_RAS, [to_world.TransformDoublePoint(point) for point in carried(LPS_RAS, points)])


def to_world(volume):
    origin, *ends = seen_at(volume, [(0, 0, 0), *np.eye(3)])
    return np.block([[np.transpose(np.subtract(ends, origin)), origin[:, None]], [0, 0, 0, 1]])


def miss(node, expected, points=POINTS):
    """How far the node lies, at worst, from where the matrix `expected` would put it."""
    return np.linalg.norm(seen_at(node, points) - carried(expected, points), axis=1).max()


def outline_centre(name):
    model = slicer.util.getFirstNodeByClassByName("vtkMRMLModelNode", name)
    centre = carried(LPS_RAS, model.GetPolyData().GetCenter())
    return seen_at(model, [centre])[0] if model.GetDisplayVisibility() else None


def slices_meet_at():
    views = [slicer.mrmlScene.GetNodeByID(f"vtkMRMLSliceNode{name}") for name in ("Yellow", "Green", "Red")]
    return carried(LPS_RAS, [view.GetSliceToRAS().GetElement(axis, 3) for axis, view in enumerate(views)])


def transforms():
    return [node for node in slicer.util.getNodesByClass("vtkMRMLTransformNode") if not node.GetHideFromEditors()]


def save(folder):
    """Returns the scene file, unpacked from a bundle."""
    folder.mkdir(exist_ok=True)
    assert slicer.mrmlScene.WriteToMRB(str(folder / "scene.mrb"))
    with zipfile.ZipFile(folder / "scene.mrb") as archive:
        archive.extractall(folder / "reopened")
    return next((folder / "reopened").rglob("*.mrml"))


def import_scene(path):
    slicer.mrmlScene.SetURL(str(path))
    assert slicer.mrmlScene.Import()


def save_and_reopen(folder):
    path = save(folder)
    slicer.mrmlScene.Clear(0)
    import_scene(path)
