"""Two volumes and the transform that moves one onto the other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import InputError
from liereg.lie.matrices import Array, invert
from liereg.matching.plane import MOST_SLAB_SLICES

from .Entries import noteFirstGrid
from .Geometry import (
    Node,
    chainMatrix,
    frameToWorld,
    isInScene,
    scanTransforms,
    setParent,
    setToParent,
    toParent,
    transformsAbove,
)
from .Volumes import checkVolume

FIXED_ROLE = slicer.vtkMRMLTransformNode.GetFixedNodeReferenceRole()
MOVING_ROLE = slicer.vtkMRMLTransformNode.GetMovingNodeReferenceRole()
RECORD_ATTRIBUTE = "LieRegistration.Result"
OURS_ATTRIBUTE = "LieRegistration.Output"


def earlierTransform(moving: Node) -> Node:
    """The transform with which we last aligned this volume, if it is still under it. Other tools set the role too."""
    chain = transformsAbove(moving) if isinstance(moving, slicer.vtkMRMLTransformableNode) else []
    ours = [node for node in chain if node.GetAttribute(OURS_ATTRIBUTE) or node.GetAttribute(RECORD_ATTRIBUTE)]
    return next((node for node in ours if node.GetNodeReference(MOVING_ROLE) is moving and node.IsLinear()), None)


def scansInScene() -> list[Node]:
    volumes = slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")
    return [node for node in volumes if not node.IsA("vtkMRMLLabelMapVolumeNode") and not node.GetHideFromEditors()]


def volumesUnder(transform: Node) -> list[Node]:
    return [volume for volume in scansInScene() if transform in transformsAbove(volume)]


def scanToWorld(volume: Node) -> Array:
    """From the scan's own (DICOM) coordinates to the world."""
    matrix = chainMatrix(scanTransforms(volume))
    if matrix is None:
        message = _("{name} lies under a non-linear transform, so no matrix relates the two scans. Remove it first.")
        raise InputError(message.format(name=volume.GetName()))
    return matrix


@dataclass
class Alignment:
    """The *pose* is what `transform` does in the world, and `matrix` is the same in the engine's frame.

    `movingToFixed` is the matrix between the scans' own coordinates, with every other transform composed in.
    """

    fixed: Node
    moving: Node
    transform: Node = None

    def __post_init__(self) -> None:
        self.check()

    def check(self) -> None:
        checkVolume(self.fixed)
        checkVolume(self.moving)
        if self.fixed is self.moving:
            raise InputError(_("The fixed and the moving volume are the same. Choose two different volumes."))
        if self.transform is None:
            earlier = earlierTransform(self.moving)
            self.transform = None if earlier in transformsAbove(self.fixed) else earlier
        else:
            self._checkTransform()

    def _checkTransform(self) -> None:
        if not isinstance(self.transform, slicer.vtkMRMLTransformNode) or not isInScene(self.transform):
            raise InputError(_("The output must be a transform in the scene."))
        if not self.transform.IsLinear():
            problem = _("{transform} is not linear. Choose another output transform, or none.")
        elif self.transform in transformsAbove(self.fixed):
            problem = _("{transform} moves the fixed volume. Choose another output transform, or none.")
        elif not self.isAttached and volumesUnder(self.transform):
            problem = _("{transform} holds another volume in place. Choose another output transform, or none.")
        else:
            return
        raise InputError(problem.format(transform=self.transform.GetName()))

    @property
    def isAttached(self) -> bool:
        return self.transform in transformsAbove(self.moving)

    @property
    def wasMadeForOthers(self) -> bool:
        """Whether the transform is that of an alignment between other volumes."""
        made = [self.transform.GetNodeReference(role) for role in (FIXED_ROLE, MOVING_ROLE)]
        return any(made) and made != [self.fixed, self.moving]

    def attach(self) -> Callable[[], None]:
        """Put the transform, made if need be, above the moving volume without moving it. Returns how to undo this."""
        isNew, wasAttached = self.transform is None, self.isAttached
        child, parent = self._place()
        if parent is not None and not parent.IsTransformToWorldLinear():
            message = _("{name} lies under a non-linear transform that the result cannot go above. Harden it first.")
            raise InputError(message.format(name=self.moving.GetName()))
        if isNew:
            name = _("{moving} to {fixed}").format(moving=self.moving.GetName(), fixed=self.fixed.GetName())
            scene = slicer.mrmlScene
            self.transform = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode", scene.GenerateUniqueName(name))
        transform = self.transform
        matrix, ownParent = toParent(transform), transform.GetParentTransformNode()
        attributes = {name: transform.GetAttribute(name) for name in (RECORD_ATTRIBUTE, OURS_ATTRIBUTE)}
        references = {role: transform.GetNodeReferenceID(role) for role in (FIXED_ROLE, MOVING_ROLE)}

        if self.wasMadeForOthers or not wasAttached:
            transform.RemoveAttribute(RECORD_ATTRIBUTE)
        if not wasAttached:
            setToParent(transform, np.eye(4))
            setParent(transform, parent)
            setParent(child, transform)
        for volume in (self.fixed, self.moving):
            noteFirstGrid(volume)
        transform.SetAttribute(OURS_ATTRIBUTE, "1")
        transform.SetNodeReferenceID(FIXED_ROLE, self.fixed.GetID())
        transform.SetNodeReferenceID(MOVING_ROLE, self.moving.GetID())

        def undo() -> None:
            if not wasAttached and isInScene(child) and child.GetParentTransformNode() in (transform, None):
                setParent(child, parent)
            if isNew and isInScene(transform):
                slicer.mrmlScene.RemoveNode(transform)
            elif isInScene(transform) and transform.IsLinear():
                setToParent(transform, matrix)
                setParent(transform, ownParent)
                for name, value in attributes.items():
                    transform.SetAttribute(name, value)
                for role, nodeID in references.items():
                    transform.SetNodeReferenceID(
                        role, nodeID if nodeID and slicer.mrmlScene.GetNodeByID(nodeID) else None
                    )

        return undo

    def _place(self) -> tuple[Node, Node]:
        """The transform's child and parent: it goes as high as it can without carrying another scan along."""
        child = self.moving
        for parent in transformsAbove(self.moving):
            if parent is self.transform:
                return child, parent.GetParentTransformNode()
            if not self.isAttached and volumesUnder(parent) != [self.moving]:
                return child, parent
            child = parent
        return child, None

    def _parentToWorld(self) -> Array:
        matrix = chainMatrix(transformsAbove(self.transform))
        if matrix is None:
            message = _("{name} lies under a non-linear transform. Take it out from there.")
            raise InputError(message.format(name=self.transform.GetName()))
        return matrix

    @property
    def pose(self) -> Array:
        if not self.isAttached:
            return np.eye(4)
        parentToWorld = self._parentToWorld()
        return parentToWorld @ toParent(self.transform) @ invert(parentToWorld)

    @pose.setter
    def pose(self, pose: Array) -> None:
        parentToWorld = self._parentToWorld()
        setToParent(self.transform, invert(parentToWorld) @ pose @ parentToWorld)

    @property
    def frame(self) -> Array:
        return frameToWorld(self.fixed)

    @property
    def matrix(self) -> Array:
        return invert(self.frame) @ self.pose @ self.frame

    def poseOf(self, matrix: Array) -> Array:
        return self.frame @ matrix @ invert(self.frame)

    @property
    def is3D(self) -> bool:
        return all(
            min(volume.GetImageData().GetDimensions()) > MOST_SLAB_SLICES for volume in (self.fixed, self.moving)
        )

    @property
    def movingToFixed(self) -> Array:
        return invert(scanToWorld(self.fixed)) @ scanToWorld(self.moving)

    def poseFor(self, movingToFixed: Array) -> Array:
        """The pose that gives this matrix between the scans' own coordinates."""
        return scanToWorld(self.fixed) @ movingToFixed @ invert(scanToWorld(self.moving)) @ self.pose
