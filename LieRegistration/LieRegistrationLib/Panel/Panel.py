"""Keeps the sections in step with the scene. Widgets write to the scene, and are then refreshed from it."""

from collections.abc import Callable
from typing import Any

import slicer
import vtk
from slicer.i18n import tr as _
from slicer.util import VTKObservationMixin

from liereg import InputError

from ..Geometry import Node
from ..History import History
from ..Overlay import Overlay
from ..Pair import Pair
from ..Registrar import Registrar
from ..Settings import Settings
from ..Worker import Job
from .Advanced import AdvancedSection
from .ByHand import ByHandSection
from .Controls import Controls, Widget, say, sayError
from .CouchShift import CouchShiftSection
from .Course import CourseSection
from .Export import ExportSection
from .Main import MainSection
from .Region import RegionSection
from .Verdict import VerdictSection
from .VisualCheck import VisualCheckSection


class Panel(VTKObservationMixin):
    def __init__(self, ui: Any, registrar: Registrar, getParameterNode: Callable[[], Node]) -> None:
        VTKObservationMixin.__init__(self)
        self.ui, self.registrar, self._getParameterNode = ui, registrar, getParameterNode
        self.settings = Settings(getParameterNode())
        self.history = History()
        self.overlay = Overlay(registrar.worker)
        self.controls = Controls(self)
        self.isEntered = False
        self._lastChoice: object = None
        self._isActing = False
        self._isInBatch = bool(slicer.mrmlScene.IsBatchProcessing())
        self._isRefreshing = True
        self.main = MainSection(self)
        others = VerdictSection, RegionSection, VisualCheckSection, ByHandSection, CouchShiftSection, ExportSection
        self._sections = [self.main, *(section(self) for section in (*others, CourseSection, AdvancedSection))]
        self._isRefreshing = False

        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClosing)
        self.addObserver(scene, scene.StartImportEvent, self._onSceneImporting)
        self.addObserver(scene, scene.StartBatchProcessEvent, self._onBatchStarting)
        self.addObserver(scene, scene.EndBatchProcessEvent, self._onSceneSettled)
        self.addObserver(scene, scene.NodeAboutToBeRemovedEvent, self._onNodeLeaving)
        self.refresh()

    @property
    def isFollowingScene(self) -> bool:
        """Whether widgets are changing because the scene did, and not by the user's hand."""
        return self._isRefreshing or self._isInBatch

    def setEntered(self, isEntered: bool) -> None:
        self.isEntered = isEntered
        self.refresh()

    def cleanup(self) -> None:
        self._isRefreshing = True  # for good
        self.removeObservers()
        self.controls.disconnect()
        self.overlay.cleanup()
        self.registrar.release()

    def attempt(self, action: Callable[[], object], messages: Widget = None) -> None:
        """Run an action of the user's, and say in `messages` if it fails."""
        if messages:
            say(messages, "")
        wasActing, self._isActing = self._isActing, True
        try:
            action()
        except Exception as error:
            sayError(messages or self.ui.statusLabel, error)
        self._isActing = wasActing
        self.refresh()

    def runTask(self, work: Callable[[Job], Any], onDone: Callable[[Any], object], messages: Widget) -> None:
        """Do slow work in the background, where Cancel can reach it."""

        def onError(error: Exception) -> None:
            sayError(messages, error)
            self.refresh()

        self.registrar.run(Job(work, lambda value: self.attempt(lambda: onDone(value), messages), onError))
        self.ui.progressBar.maximum = 0  # busy, for an unknown time
        say(messages, _("Working..."))

    def refresh(self) -> None:
        if self.isFollowingScene:
            return
        self._isRefreshing = True
        try:
            self.settings = Settings(self._getParameterNode())
            pair, problem = self._chosenPair()
            self._observe(pair)
            if (choice := (self.settings.fixed, self.settings.moving, problem)) != self._lastChoice:
                self._lastChoice = choice
                self._startAfresh(problem)
            self.controls.showSettings()
            for section in self._sections:
                section.refresh(pair)
        finally:
            self._isRefreshing = False

    def _chosenPair(self) -> tuple[Pair | None, str]:
        try:
            return self.settings.pair(), ""
        except InputError as error:
            return None, str(error)

    def _startAfresh(self, problem: str) -> None:
        """What was said about other volumes must not stay on the screen."""
        ui, settings = self.ui, self.settings
        for label in (ui.regionMessage, ui.viewMessage, ui.handMessage, ui.couchMessage, ui.exportMessage):
            say(label, "")
        if settings.isFromLaterRelease and not problem:
            say(ui.statusLabel, _("This scene was saved by a later release. Check the settings before you register."))
        else:
            say(ui.statusLabel, problem or _("Ready."), isError=bool(problem and settings.fixed and settings.moving))

    def _observe(self, pair: Pair | None) -> None:
        self.removeObservers(self._onSettingsChanged)
        self.removeObservers(self._onNodeChanged)
        self.addObserver(self.settings.node, vtk.vtkCommand.ModifiedEvent, self._onSettingsChanged)
        events = (
            vtk.vtkCommand.ModifiedEvent,
            slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
            slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent,
        )
        for node in {self.settings.fixed, self.settings.moving, (pair or self.settings).transform} - {None}:
            for event in events:
                self.addObserver(node, event, self._onNodeChanged)

    def _onSettingsChanged(self, caller: Node, event: str) -> None:
        self.refresh()

    def _onNodeChanged(self, caller: Node, event: str) -> None:
        if not (self._isActing or self.registrar.isBusy):  # both end in a refresh
            self.refresh()

    def _onSceneClosing(self, caller: Node, event: str) -> None:
        self.registrar.cancel()
        self.registrar.sources.clear()
        self.history.clear()
        self.overlay.hide()

    def _onSceneImporting(self, caller: Node, event: str) -> None:
        self.overlay.hide()

    def _onBatchStarting(self, caller: Node, event: str) -> None:
        self._isInBatch = True

    def _onSceneSettled(self, caller: Node, event: str) -> None:
        self._isInBatch = False
        self.refresh()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeLeaving(self, caller: Node, event: str, node: Node) -> None:
        self.registrar.sources.drop(node)
        self.settings.forget(node)  # or its selector would move on to a neighbour, perhaps another patient's
