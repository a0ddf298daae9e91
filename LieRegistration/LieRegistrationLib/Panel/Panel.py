"""Puts the sections together, and keeps them in step with the scene."""

from collections.abc import Callable
from typing import Any

import slicer
import vtk
from slicer.i18n import tr as _

from ..Scene.Geometry import Node
from ..Scene.History import History
from ..Scene.Settings import Settings
from ..Scene.Volumes import voxelsAtRest
from ..Views.Layout import Layout
from ..Views.Outline import Outlines
from ..Work.Registrar import Registrar
from .Controls import Controls, say
from .Observer import FIRST, LAST, Observer
from .Sections.Advanced import AdvancedSection
from .Sections.ByHand import ByHandSection
from .Sections.CouchShift import CouchShiftSection
from .Sections.Course import CourseSection
from .Sections.Export import ExportSection
from .Sections.Inputs import InputsSection
from .Sections.Region import RegionSection
from .Sections.Setup import SetupSection
from .Sections.Structures import StructuresSection
from .Sections.Target import TargetSection
from .Sections.Verdict import VerdictSection
from .Sections.VisualCheck import VisualCheckSection
from .State import State, readState

SECTIONS = (
    *(InputsSection, ByHandSection, TargetSection, VerdictSection, CouchShiftSection, StructuresSection),
    *(RegionSection, VisualCheckSection, SetupSection, ExportSection, CourseSection, AdvancedSection),
)


class Panel:
    def __init__(self, ui: Any, registrar: Registrar, getParameterNode: Callable[[], Node]) -> None:
        self._ui, self._registrar, self._getParameterNode = ui, registrar, getParameterNode
        self._settings = settings = Settings(getParameterNode())
        self._controls = controls = Controls(settings, registrar.worker, ui.statusLabel, self.refresh)
        self._history, self._outlines, self._layout = History(settings), Outlines(registrar), Layout()
        self._isEntered = False
        self._lastChoice: object = None
        self._lastPose: object = None
        self._lastMessages = ["", ""]
        self._restoreSettings: Callable[[], None] | None = None
        shared = ui, controls, settings, registrar, self._history, self._outlines, self._layout, State(False, False)
        self._sections: list[Any] = [kind(*shared) for kind in SECTIONS]
        with controls.held():
            for section in self._sections:
                section.setup()

        scene = slicer.mrmlScene
        self._observer = observer = Observer(controls, self._onNodeChanged)
        if scene.IsBatchProcessing():
            observer.hold()
        # The selectors refill after the scene has left its batch state, and before it says so.
        observer.onScene(scene.StartBatchProcessEvent, observer.hold, FIRST)
        observer.onScene(scene.EndBatchProcessEvent, self._onBatchEnded, LAST)
        observer.onScene(scene.StartCloseEvent, self._onSceneClosing)
        observer.onScene(scene.StartImportEvent, self._onSceneImporting)
        observer.onScene(scene.NodeAboutToBeRemovedEvent, self._onNodeLeaving)
        registrar.worker.onProgress = self.refresh

    def setEntered(self, isEntered: bool) -> None:
        self._isEntered = isEntered
        if isEntered and not self._registrar.worker.isBusy:
            self._registrar.lookup.forget()
        self.refresh()

    def cleanup(self) -> None:
        self.setEntered(False)
        self._controls.disconnect()
        self._observer.stop()
        for section in self._sections:
            section.cleanup()
        self._registrar.release()

    def refresh(self) -> None:
        if self._controls.holds:
            return
        with self._controls.held(), voxelsAtRest():
            settings = self._settings
            settings.node = self._getParameterNode()
            self._controls.showSettings()
            state = readState(settings, self._registrar, self._isEntered)
            measured = state.record and state.record.basis.target
            nodes = (state.alignment and state.alignment.transform, measured and measured.node)
            segmentations = slicer.util.getNodesByClass("vtkMRMLSegmentationNode") if self._isEntered else ()
            self._observer.follow((settings.node, *settings.nodes(), *nodes, *segmentations))
            self._notePose(state)
            self._noteChoice(state)
            for section in self._sections:
                section.state = state
                section.refresh(state)

    def _notePose(self, state: State) -> None:
        """What was said about an earlier pose must not stay on the screen, or hide the first reason."""
        labels, pose = (self._ui.statusLabel, self._ui.exportMessage), state.outcome and state.outcome.matrix.tobytes()
        for label, earlier in zip(labels, self._lastMessages, strict=True):
            if pose != self._lastPose and label.text == earlier and state.canAct:
                say(label, "")
        self._lastPose, self._lastMessages = pose, [label.text for label in labels]

    def _noteChoice(self, state: State) -> None:
        """What was said about other volumes must not stay on the screen."""
        ui, settings = self._ui, self._settings
        problem = "" if state.alignment else state.problem
        if (choice := (settings.fixed, settings.moving, problem)) == self._lastChoice:
            return
        self._lastChoice = choice
        for name in ("target", "region", "view", "couch", "export"):
            say(getattr(ui, f"{name}Message"), "")
        if settings.isFromLaterRelease and not problem:
            say(ui.statusLabel, _("This scene was saved by a later release. Check the settings before you register."))
        elif problem or not state.isBusy:
            say(ui.statusLabel, problem, isError=bool(problem and settings.fixed and settings.moving))

    def _onNodeChanged(self, node: Node) -> None:
        if node is self._settings.node or not self._registrar.worker.isBusy:  # a task ends in a refresh
            self.refresh()

    def _clearViews(self) -> None:
        self._outlines.drop()
        for section in self._sections:
            section.clearViews()

    def _onSceneClosing(self, *event: Any) -> None:
        self._registrar.forget()
        self._history.clear()
        self._clearViews()

    def _onSceneImporting(self, *event: Any) -> None:
        """An imported scene's settings replace ours, which is wanted only if no volume is chosen yet."""
        self._clearViews()
        if self._settings.fixed or self._settings.moving:
            self._restoreSettings = self._settings.snapshot()

    def _onBatchEnded(self, *event: Any) -> None:
        if self._restoreSettings:
            self._restoreSettings()
        self._restoreSettings = None
        self._controls.holds -= 1
        self.refresh()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeLeaving(self, caller: Node, event: str, node: Node) -> None:
        self._registrar.sources.drop(node)
        if node in self._settings.nodes():
            with self._controls.held():
                self._settings.forget(node)  # or its selector would move on to a neighbour, perhaps another patient's
            self.refresh()
