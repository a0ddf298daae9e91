"""Volume nodes as engine images, and back."""

import contextlib
import math
import threading
import zlib
from collections.abc import Hashable, Iterator

import slicer
from slicer.i18n import tr as _

from liereg import Image, InputError, Pyramid
from liereg.images.image import moved
from liereg.images.intensity import air_value
from liereg.io.modality import true_modality
from liereg.lie.matrices import Array, invert

from .Dicom import statedModality
from .Geometry import FLIP, Node, chainMatrix, indexToLocal, isInScene, toParent, transformsAbove
from .Warp import Warp

_checksums: list[dict[Node, int]] = []


def checkVolume(volume: Node) -> None:
    if not isinstance(volume, slicer.vtkMRMLVolumeNode) or not isInScene(volume):
        raise InputError(_("Choose a fixed and a moving volume from the scene."))
    checkVoxels(volume)


def checkVoxels(volume: Node) -> None:
    voxels = volume.GetImageData()
    if volume.IsA("vtkMRMLLabelMapVolumeNode"):
        problem = _("{name} is a label map. Choose a grey-level scan; a segment can be the region.")
    elif voxels is None or voxels.GetPointData().GetScalars() is None or voxels.GetNumberOfPoints() == 0:
        problem = _("{name} is empty. Load it again.")
    elif volume.IsA("vtkMRMLScalarVolumeNode") and voxels.GetNumberOfScalarComponents() == 1:
        return
    elif volume.IsA("vtkMRMLMultiVolumeNode") or volume.GetAttribute("MultiVolume.NumberOfFrames"):
        problem = _("{name} is a 4-D MultiVolume. Load it again as a volume sequence, or choose one of its frames.")
    elif volume.IsA("vtkMRMLDiffusionImageVolumeNode") or volume.IsA("vtkMRMLDiffusionWeightedVolumeNode"):
        problem = _("{name} is a diffusion volume. Choose a grey-level scan, such as its baseline image.")
    else:
        problem = _("{name} is a colour or vector volume. Convert it with the Vector to Scalar Volume module.")
    raise InputError(problem.format(name=volume.GetName()))


def phasesOf(volume: Node) -> dict[str, Node]:
    """If the volume shows one item of a sequence, all the items by their names. They are in no scene of ours."""
    for browser in slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode"):
        if sequence := browser.GetSequenceNode(volume):
            items = range(sequence.GetNumberOfDataNodes())
            unit = sequence.GetIndexUnit()
            return {f"{sequence.GetNthIndexValue(n)} {unit}".strip(): sequence.GetNthDataNode(n) for n in items}
    return {}


def sparseStrides(volume: Node) -> list[int]:
    return [math.ceil(length / 32) for length in reversed(volume.GetImageData().GetDimensions())]


def sparseVoxels(volume: Node) -> Array:
    """Up to 32 voxels along each axis: enough for a window or a checksum, and quick enough for the main thread."""
    return slicer.util.arrayFromVolume(volume)[tuple(slice(None, None, stride) for stride in sparseStrides(volume))]


def checksum(volume: Node) -> int:
    """Tells, also in a scene opened later, that a node holds another scan than it did."""
    known = _checksums[-1] if _checksums else {}
    if volume not in known:
        known[volume] = zlib.crc32(sparseVoxels(volume).astype("<f4").tobytes())
    return known[volume]


@contextlib.contextmanager
def voxelsAtRest() -> Iterator[None]:
    """Meanwhile each checksum is taken once. It cannot be kept longer: scripts write voxels without saying so."""
    _checksums.append({})
    try:
        yield
    finally:
        _checksums.pop()


def identityOf(volume: Node) -> tuple[Node, bytes, int]:
    """Changes when the node holds another scan, or the scan has other coordinates of its own."""
    return volume, indexToLocal(volume).tobytes(), checksum(volume)


def modality(volume: Node) -> str | None:
    """An MR may be labelled CT."""
    return true_modality(Image(slicer.util.arrayFromVolume(volume), modality=statedModality(volume)))


def addVolume(image: Image, name: str, *, window: tuple[float, float] | None = None, isScratch: bool = False) -> Node:
    """A scratch volume is neither listed nor saved. A window spares the main thread a histogram of all the voxels."""
    volume, display = slicer.vtkMRMLScalarVolumeNode(), slicer.vtkMRMLScalarVolumeDisplayNode()
    volume.SetName(slicer.mrmlScene.GenerateUniqueName(name))
    volume.SetHideFromEditors(isScratch)
    volume.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(FLIP @ image.index_to_world))
    slicer.util.updateVolumeFromArray(volume, image.voxels)
    if window:
        display.SetAutoWindowLevel(False)
        display.SetWindowLevelMinMax(*window)
    for node in (display, volume):
        node.SetSaveWithScene(not isScratch)
        slicer.mrmlScene.AddNode(node)
    display.SetAndObserveColorNodeID("vtkMRMLColorTableNodeGrey")
    volume.SetAndObserveDisplayNodeID(display.GetID())
    return volume


class Source:
    """An image and its place in the engine's frame, noted on the main thread so that a worker need not touch MRML.

    The voxels are not copied. The array keeps VTK's memory alive, even if the node is deleted.
    """

    def __init__(self, local: Image, chain: list[Node], name: str, frame: Array) -> None:
        self._local, self._worldToFrame = local, invert(frame)
        self._localToWorld = chainMatrix(chain)
        if self._localToWorld is None:
            self._warp = Warp(local.size, local.index_to_world, chain, name)
        self._pyramid: Pyramid | None = None

    @classmethod
    def ofVolume(cls, volume: Node, chain: list[Node], frame: Array) -> "Source":
        voxels = slicer.util.arrayFromVolume(volume)
        voxels.flags.writeable = False
        local = Image.from_matrix(voxels, indexToLocal(volume), modality=modality(volume))
        return cls(local, chain, volume.GetName(), frame)

    def image(self, cancel: threading.Event) -> Image:
        return self.pyramid(cancel).image

    def pyramid(self, cancel: threading.Event) -> Pyramid:
        if self._pyramid is None:
            self._pyramid = Pyramid(self.placed(self._local, cancel))
        return self._pyramid

    def placed(self, local: Image, cancel: threading.Event) -> Image:
        """Any image on this source's own grid, carried into the frame."""
        if self._localToWorld is None:
            return moved(self._warp.straighten(local, air_value(local) or 0, cancel), self._worldToFrame)
        return moved(local, self._worldToFrame @ self._localToWorld)


def stateOf(volume: Node, without: Node) -> Hashable:
    """Changes whenever the voxels or their place do, leaving aside the one transform."""
    voxels = volume.GetImageData()
    transforms = tuple(
        toParent(transform).tobytes() if transform.IsLinear() else transform.GetTransformToParent().GetMTime()
        for transform in transformsAbove(volume)
        if transform is not without
    )
    return voxels.GetMTime() if voxels else None, indexToLocal(volume).tobytes(), transforms


class SourceCache:
    """Keeps the pyramids of the last two volumes for as long as those volumes stay as they are."""

    def __init__(self) -> None:
        self._entries: dict[Node, tuple[Hashable, Source]] = {}

    def get(self, volume: Node, without: Node, frame: Array) -> Source:
        """The volume as if the transform `without` were the identity."""
        # Scripts often write voxels and forget Modified(), which the checksum notices.
        state = stateOf(volume, without), checksum(volume), frame.tobytes()
        cached = self._entries.pop(volume, None)
        if cached is None or cached[0] != state:
            chain = [node for node in transformsAbove(volume) if node is not without]
            cached = state, Source.ofVolume(volume, chain, frame)
        self._entries = dict([*self._entries.items()][-1:]) | {volume: cached}
        return cached[1]

    def drop(self, volume: Node) -> None:
        self._entries.pop(volume, None)

    def clear(self) -> None:
        self._entries.clear()
