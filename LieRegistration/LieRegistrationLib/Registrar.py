"""Registers a pair of volume nodes in the background, moving the transform as the steps arrive."""

from collections.abc import Callable
from typing import Any

import numpy as np
from slicer.i18n import tr as _

import liereg
from liereg import Cancelled, InputError, Result, Step
from liereg.lie.matrices import Array

from .Geometry import Node, isInScene, toParent
from .Pair import Pair
from .Record import writeRecord
from .Regions import noteRegion
from .Volumes import Source, SourceCache, stateOf
from .Worker import Job, Worker


class Registrar:
    """Has at most one task that the user waits for and can cancel."""

    def __init__(self) -> None:
        self.worker = Worker()
        self.sources = SourceCache()

    @property
    def isBusy(self) -> bool:
        return any(job.isTask for job in self.worker.running)

    def checkNotBusy(self) -> None:
        if self.isBusy:
            raise InputError(_("Still working. Wait, or cancel first."))

    def run(self, task: Job) -> None:
        self.checkNotBusy()
        task.isTask = True
        self.worker.start(task)

    def cancel(self) -> None:
        """Takes effect at once. The worker thread stops in its own time, and is not heard from again."""
        for job in self.worker.running:
            if job.isTask:
                job.cancelled.set()
                job.onError(Cancelled())

    def release(self) -> None:
        """Stop all work and let go of the volumes."""
        self.cancel()
        self.worker.stop()
        self.sources.clear()

    def sourcesOf(self, pair: Pair) -> tuple[Source, Source]:
        """The fixed and the moving volume in the world, before the pose."""
        return self.sources.get(pair.fixed, pair.transform), self.sources.get(pair.moving, pair.transform)

    def register(
        self,
        pair: Pair,
        onDone: Callable[[Result], None],
        onError: Callable[[Exception], None],
        onStep: Callable[[Step], None] = lambda step: None,
        *,
        refine: bool = False,
        region: Node = None,
        segmentID: str | None = None,
        **options: Any,
    ) -> None:
        """Start. Unless it ends in `onDone`, the scene is left as it was. `options` are those of liereg.register."""
        self.checkNotBusy()
        makeRegion = noteRegion(region, segmentID)
        fixed, moving = self.sourcesOf(pair)
        settings, names = _describe(options, refine, region, segmentID)
        if refine:
            options["start"] = pair.pose
        elif str(options.get("start", "auto")) == "auto" and not np.allclose(pair.pose, np.eye(4)):
            options["hint"] = pair.pose
        undo = pair.attach()
        watch = _Watch(pair)

        def work(job: Job) -> Result:
            return liereg.register(
                fixed.pyramid(job.cancelled),
                moving.pyramid(job.cancelled),
                region=makeRegion(job.cancelled),
                on_step=job.steps.append,
                cancel=job.cancelled,
                **options,
            )

        def showStep(step: Step) -> None:
            watch.move(step.matrix)
            onStep(step)

        def finish(result: Result) -> None:
            pair.pose = result.matrix
            writeRecord(pair, result, settings, names)
            onDone(result)

        def giveUp(error: Exception) -> None:
            undo()
            onError(error)

        self.run(Job(work, finish, giveUp, showStep, watch.check))


class _Watch:
    """Notices when anything else changes the nodes of a running registration, whose result would then be wrong."""

    def __init__(self, pair: Pair) -> None:
        self._pair = pair
        self._volumes = self._volumeStates()
        self._toParent = toParent(pair.transform)

    def move(self, pose: Array) -> None:
        self._pair.pose = pose
        self._toParent = toParent(self._pair.transform)

    def check(self) -> None:
        pair = self._pair
        if not all(map(isInScene, (pair.fixed, pair.moving, pair.transform))):
            raise InputError(_("Stopped, because a volume or the output transform was deleted."))
        isUntouched = pair.transform.IsLinear() and np.array_equal(toParent(pair.transform), self._toParent)
        if not (isUntouched and pair.isAttached and self._volumeStates() == self._volumes):
            raise InputError(_("Stopped, because a volume was changed or moved during the registration."))

    def _volumeStates(self) -> tuple[object, object]:
        return stateOf(self._pair.fixed, None), stateOf(self._pair.moving, self._pair.transform)


def _describe(
    options: dict[str, Any], refine: bool, region: Node, segmentID: str | None
) -> tuple[dict[str, str], dict[str, str]]:
    """For the report: the settings that a Result does not carry, and the names of the nodes among them."""
    left = ("start", "tissue", "margin", "window", "samples", "tolerance")
    settings = {name.capitalize(): str(options[name]) for name in left if options.get(name) is not None}
    if refine:
        settings["Start"] = "the pose set by hand"
    if region is None:
        return settings | {"Region": "the whole image"}, {}
    if region.IsA("vtkMRMLSegmentationNode"):
        return settings | {"Region": "a segment"}, {"Segment": region.GetSegmentation().GetSegment(segmentID).GetName()}
    size = " x ".join(f"{length:.0f}" for length in region.GetSize())
    return settings | {"Region": f"a clipbox of {size} mm"}, {"Clipbox": region.GetName()}
