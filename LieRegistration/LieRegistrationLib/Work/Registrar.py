"""Registers two volume nodes, moving the transform as the steps arrive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from slicer.i18n import tr as _

import liereg
from liereg import InputError, Result, Step
from liereg.io.scan import Scan
from liereg.io.structures import read_structure
from liereg.lie.matrices import Array
from liereg.treatment.protocol import Protocol

from ..Scene.Alignment import Alignment, scanToWorld
from ..Scene.Entries import PLAN_ISOCENTRE, isocentre
from ..Scene.Geometry import Node, frameToWorld, isInScene, toParent, transformsAbove
from ..Scene.Record import Basis, writeRecord
from ..Scene.Shapes import Noted, Shape
from ..Scene.Volumes import Source, SourceCache, stateOf
from .Lookup import Headers, Lookup
from .Worker import Job, Worker, nothing

TARGET_WORDS = {"isocentre": "the plan's isocentre", "coordinates": "a point"}  # the report is in English


@dataclass(frozen=True)
class Request:
    """One set of choices, noted for the worker."""

    basis: Basis
    region: Noted
    target: Noted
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
        return self.fixedSource(alignment.fixed), self.sources.get(
            alignment.moving, alignment.transform, alignment.frame
        )

    def note(self, shape: Shape | None, fixed: Node, headers: Headers) -> Noted:
        source = self.fixedSource(fixed)
        if shape is None:
            return lambda cancel: None
        if shape.kind != "structure":
            return shape.note(fixed, source)
        uid, name = shape.key.split(" ", 1)
        paths = [each.path for each in headers.structureSets if uid in ("", each.uid)]
        if not paths:
            raise InputError(_("DICOM has no structure {name} for the fixed scan. Choose a target.").format(name=name))
        checkOwnFrame(fixed)
        return lambda cancel: read_structure(name, Scan(source.image(cancel), "", headers.stated.fixed), paths)

    def request(
        self, fixed: Node, headers: Headers, *, region: Shape | None = None, target: Shape | None = None, **options: Any
    ) -> Request:
        """`options` are those of liereg.register."""
        if target == Shape("isocentre") and isocentre(fixed, PLAN_ISOCENTRE) is None:
            target = None
        align = options.get("align", "anatomy")
        if target is None and align == "target":
            raise InputError(_("There is no target to align to. Choose one, or align to the anatomy."))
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
        basis = Basis(settings, names, align, target, landmarks, clipbox)
        return Request(basis, self.note(region, fixed, headers), self.note(target, fixed, headers), options)

    async def register(
        self, alignment: Alignment, onStep: Callable[[Step], None] = nothing, *, refine: bool = False, **options: Any
    ) -> Result:
        """On any error the scene is left as it was. Matrices, given and returned, are in the engine's frame."""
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
            watch = _Watch(alignment)
            if target and isInScene(target.node) and alignment.transform in transformsAbove(target.node):
                message = _("{name} moves with the moving volume. The target must be drawn on the fixed one.")
                raise InputError(message.format(name=target.node.GetName()))
            headers = (
                await self.lookup.read(alignment.fixed, alignment.moving) if target and not target.node else Headers()
            )
            watch.check()
            request = self.request(alignment.fixed, headers, **options)

            def work(job: Job[Result]) -> Result:
                return liereg.register(
                    fixed.pyramid(job.cancelled),
                    moving.pyramid(job.cancelled),
                    region=request.region(job.cancelled),
                    target=request.target(job.cancelled),
                    on_step=job.steps.append,
                    cancel=job.cancelled,
                    **request.options,
                )

            def showStep(step: Step) -> None:
                watch.move(alignment.poseOf(step.matrix))
                onStep(step)

            result = await Job(work, showStep, watch.check)
        except Exception:
            undo()
            raise
        writeRecord(alignment, result, request.basis)
        return result


def checkOwnFrame(fixed: Node) -> None:
    """DICOM objects are in the scan's own coordinates, and the engine's frame must be those."""
    if not np.allclose(scanToWorld(fixed), frameToWorld(fixed)):
        raise InputError(_("{name} lies under a transform that is not rigid. Remove it.").format(name=fixed.GetName()))


class _Watch:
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
