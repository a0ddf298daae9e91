"""Registers two volume nodes, moving the transform as the steps arrive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from slicer.i18n import tr as _

import liereg
from liereg import Image, InputError, Result, Step
from liereg.images.binning import cropped
from liereg.images.field import bounding_box
from liereg.io.scan import Scan
from liereg.io.structures import read_structure
from liereg.lie.matrices import Array, translation
from liereg.messages import Note, Refused
from liereg.treatment.protocol import Protocol

from ..Scene.Alignment import Alignment, scanToWorld
from ..Scene.Entries import PATIENT_POSITION, PLAN_ISOCENTRE, isocentre, readEntry
from ..Scene.Geometry import Node, frameToWorld, isInScene, toParent, transformsAbove
from ..Scene.Record import Basis, Record, writeRecord
from ..Scene.Shapes import Noted, Shape
from ..Scene.Volumes import Source, SourceCache, checkVoxels, stateOf
from .Lookup import Headers, Lookup
from .Worker import Job, Worker, nothing

TARGET_WORDS = {"isocentre": "the plan's isocentre", "coordinates": "a point"}  # the report is in English


@dataclass(frozen=True)
class Request:
    """One set of choices, noted for the worker."""

    basis: Basis
    shapes: Noted  # gives the region, the target and the watched, as keywords
    options: dict[str, Any]


class Registrar:
    def __init__(self) -> None:
        self.worker = Worker()
        self.sources = SourceCache()
        self.lookup = Lookup(self.worker)

    def forget(self) -> None:
        """Cancel all work and let go of the volumes."""
        self.worker.cancelAll()
        self.lookup.forget()
        self.sources.clear()

    def release(self) -> None:
        self.worker.onProgress = nothing
        self.forget()
        self.worker.wait()

    def fixedSource(self, fixed: Node) -> Source:
        return self.sources.get(fixed, None, frameToWorld(fixed))

    def sourcesOf(self, alignment: Alignment) -> tuple[Source, Source]:
        """The fixed and the moving volume in the engine's frame, before the pose."""
        fixed = self.fixedSource(alignment.fixed)
        return fixed, self.sources.get(alignment.moving, alignment.transform, alignment.frame)

    def note(self, shapes: Any, fixed: Node, headers: Headers) -> Noted:
        """For a shape, None, or a mapping of these. The worker gets the same, with the engine's shapes in it."""
        source = self.fixedSource(fixed)
        if shapes is None:
            return nothing
        if isinstance(shapes, Mapping):
            noted = {name: self.note(shape, fixed, headers) for name, shape in shapes.items()}
            return lambda cancel: {name: each(cancel) for name, each in noted.items()}
        one = (
            _noteStructure(shapes, fixed, source, headers) if shapes.kind == "structure" else shapes.note(fixed, source)
        )
        return lambda cancel: _trimmed(one(cancel))

    def request(
        self,
        fixed: Node,
        headers: Headers,
        *,
        region: Shape | None = None,
        target: Shape | None = None,
        watch: Mapping[str, Shape] | None = None,
        **options: Any,
    ) -> Request:
        """`options` are those of liereg.register."""
        if target == Shape("isocentre") and isocentre(fixed, PLAN_ISOCENTRE) is None:
            target = None
        align, watch = options.get("align", "anatomy"), watch or {}
        if target is None and (align == "target" or (align == "compromise" and not watch)):
            raise InputError(_("There is no target to align to. Choose one, or align to the bones."))
        if target is None and isinstance(tolerances := options.get("tolerances"), Mapping):
            options["tolerances"] = {name: mm for name, mm in tolerances.items() if name != "target"}
        landmarks = target.landmarks(fixed).tolist() if target else []
        settings, names, clipbox = {}, {}, None
        if region and region.kind == "box":
            clipbox, names["Clipbox"] = region.box(fixed), region.name
            settings["Region"] = f"a clipbox of {' x '.join(f'{size:.0f}' for size in region.node.GetSize())} mm"
        elif region:
            settings["Region"], names["Segment"] = "a segment", region.name
        if target:
            settings["Target"] = TARGET_WORDS.get(target.kind, f"a {target.kind}")
            names |= {"Target's name": target.name} if target.name else {}
        settings = Protocol(options=options, settings=settings).described()
        basis = Basis(settings, names, align, target, landmarks, clipbox, fingerprints(watch, fixed))
        return Request(basis, self.note({"region": region, "target": target, "watch": watch}, fixed, headers), options)

    async def register(
        self, alignment: Alignment, onStep: Callable[[Step], None] = nothing, *, refine: bool = False, **options: Any
    ) -> Result:
        """On any error the scene is left as it was. Matrices, given and returned, are in the engine's frame."""
        position = readEntry(alignment.moving, PATIENT_POSITION).text
        if options.get("group") == "4DOF" and "D" in position:
            raise Refused(Note("yaw_on_the_side", {"position": position}))
        fixed, moving = self.sourcesOf(alignment)
        if refine:
            options["start"] = alignment.matrix
        elif str(options.get("start", "auto")) == "auto" and not np.allclose(alignment.pose, np.eye(4)):
            options["hint"] = alignment.matrix
        target = options.get("target")
        if target == Shape("isocentre") and not alignment.is3D:
            target = options["target"] = None
        undo = alignment.attach()
        try:
            guard = _Guard(alignment)
            shapes = [shape for shape in (target, *(options.get("watch") or {}).values()) if shape]
            _checkStandStill(shapes, alignment)
            needsDicom = any(shape.node is None for shape in shapes)
            headers = await self.lookup.read(alignment.fixed, alignment.moving) if needsDicom else Headers()
            guard.check()
            request = self.request(alignment.fixed, headers, **options)

            def work(job: Job[Result]) -> Result:
                cancel = job.cancelled
                chosen = request.options | request.shapes(cancel) | {"on_step": job.steps.append, "cancel": cancel}
                return liereg.register(fixed.pyramid(cancel), moving.pyramid(cancel), **chosen)

            def showStep(step: Step) -> None:
                guard.move(alignment.poseOf(step.matrix))
                onStep(step)

            result = await Job(work, showStep, guard.check)
        except Exception:
            undo()
            raise
        writeRecord(alignment, result, request.basis)
        return result

    async def watch(self, alignment: Alignment, record: Record, shapes: Mapping[str, Shape]) -> tuple[Result, Basis]:
        """The record's result with these structures measured in place of its own."""
        _checkStandStill(list(shapes.values()), alignment)
        basis = replace(record.basis, watched=fingerprints(shapes, alignment.fixed))
        return await self._watching(alignment, record, self.sourcesOf(alignment), shapes), basis

    async def inPhase(self, alignment: Alignment, record: Record, phase: Node) -> Array | None:
        """The target's offset in another phase of the moving scan, against the anatomy of the record's one match."""
        checkVoxels(phase)
        chain = [node for node in transformsAbove(alignment.moving) if node is not alignment.transform]
        sources = self.fixedSource(alignment.fixed), Source.ofVolume(phase, chain, alignment.frame)
        result = await self._watching(alignment, record, sources, {"phase": record.basis.target})
        return result.aligned_to("anatomy").structures["phase"].offset

    async def _watching(
        self, alignment: Alignment, record: Record, sources: tuple[Source, Source], shapes: Mapping[str, Shape | None]
    ) -> Result:
        noted = self.note(shapes, alignment.fixed, await self.lookup.read(alignment.fixed, alignment.moving))

        def work(job: Job[Result]) -> Result:
            fixed, moving = (source.pyramid(job.cancelled) for source in sources)
            return record.result.watching(fixed, moving, noted(job.cancelled), job.cancelled)

        return await Job(work, check=alignment.check)


def fingerprints(shapes: Mapping[str, Shape], fixed: Node) -> dict[str, str]:
    return {name: shape.fingerprint(fixed) for name, shape in shapes.items()}


def _checkStandStill(shapes: list[Shape], alignment: Alignment) -> None:
    for shape in shapes:
        if isInScene(shape.node) and alignment.transform in transformsAbove(shape.node):
            message = _("{name} moves with the moving volume. A target or structure must be drawn on the fixed one.")
            raise InputError(message.format(name=shape.node.GetName()))


def _noteStructure(shape: Shape, fixed: Node, source: Source, headers: Headers) -> Noted:
    uid, name = shape.key.split(" ", 1)
    paths = [each.path for each in headers.dicom.structure_sets if uid in ("", each.uid)]
    if not paths:
        raise InputError(_("DICOM has no structure {name} for the fixed scan. Choose a target.").format(name=name))
    checkOwnFrame(fixed)
    return lambda cancel: read_structure(name, Scan(source.image(cancel), "", headers.dicom.fixed), paths)


def _trimmed(shape: Any) -> Any:
    """Ten masks on the whole grid of a CT would fill the memory."""
    if not (isinstance(shape, Image) and shape.voxels.any()):
        return shape
    mask = cropped(shape, *bounding_box(shape.voxels > 0))
    return Image.from_matrix(np.pad(mask.voxels, 1), mask.index_to_world @ translation([-1, -1, -1]))


def checkOwnFrame(fixed: Node) -> None:
    """DICOM objects are in the scan's own coordinates, and the engine's frame must be those."""
    if not np.allclose(scanToWorld(fixed), frameToWorld(fixed)):
        raise InputError(_("{name} lies under a transform that is not rigid. Remove it.").format(name=fixed.GetName()))


class _Guard:
    """Notices when anything else changes the nodes of a running registration, whose result would then be wrong."""

    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        self._volumes = self._volumeStates()
        self._toParent = toParent(alignment.transform)

    def move(self, pose: Array) -> None:
        self._alignment.pose = pose
        self._toParent = toParent(self._alignment.transform)

    def check(self) -> None:
        alignment, transform = self._alignment, self._alignment.transform
        if not all(map(isInScene, (alignment.fixed, alignment.moving, transform))):
            raise InputError(_("Stopped, because a volume or the output transform was deleted."))
        isUntouched = transform.IsLinear() and np.array_equal(toParent(transform), self._toParent)
        if not (isUntouched and alignment.isAttached and self._volumeStates() == self._volumes):
            raise InputError(_("Stopped, because a volume was changed or moved during the registration."))

    def _volumeStates(self) -> tuple[object, object]:
        return stateOf(self._alignment.fixed, None), stateOf(self._alignment.moving, self._alignment.transform)
