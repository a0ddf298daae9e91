"""Aligns a cone-beam CT to its planning CT. Slicer runs this file at start-up, so the engine is imported on use."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleLogic,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

if TYPE_CHECKING:
    from collections.abc import Callable

    from liereg import Result
    from liereg.treatment.couch import CouchShift
    from LieRegistrationLib.Scene.Geometry import Node


class LieRegistration(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        self.parent.title = _("Lie Registration")
        self.parent.categories = [translate("qSlicerAbstractCoreModule", "Registration")]
        self.parent.contributors = ["LieRegistration contributors"]
        self.parent.helpText = _(
            "Aligns a cone-beam CT to its planning CT, says how far the match can be trusted, and gives the couch "
            "shift. Choose the two volumes and click Register. This is not a certified medical device."
        )
        self.parent.acknowledgementText = _(
            "Based on 'A Lie-Group Approach to Rigid Image Registration' by M. Schroeter, U. Helmke and O. Sauer."
        )
        slicer.app.connect("startupCompleted()", self._registerSampleData)

    def _registerSampleData(self) -> None:
        try:
            import SampleData
        except ImportError:  # applications built on Slicer may leave it out
            return
        resources = Path(__file__).resolve().parent / "Resources"
        files = ["LieRegistrationPhantomCT.nrrd", "LieRegistrationPhantomCBCT.nrrd"]
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="Lie Registration",
            sampleName="LieRegistrationPhantom",
            uris=[(resources / "Samples" / name).as_uri() for name in files],  # scripts get these coarse copies
            fileNames=files,
            nodeNames=["Demo CT", "Demo CBCT"],
            customDownloader=lambda source: LieRegistrationLogic().loadDemo(target=True),
            thumbnailFileName=str(resources / "Icons" / "LieRegistration.png"),
        )


class LieRegistrationWidget(ScriptedLoadableModuleWidget):
    def setup(self) -> None:
        from LieRegistrationLib.Panel.Panel import Panel

        ScriptedLoadableModuleWidget.setup(self)
        form = slicer.util.loadUI(self.resourcePath("UI/LieRegistration.ui"))
        self.layout.addWidget(form)
        self.ui = slicer.util.childWidgetVariables(form)
        self.logic = LieRegistrationLogic()
        self.panel = Panel(self.ui, self.logic.registrar, self.logic.getParameterNode)
        self.panel.setEntered(getattr(self.parent, "isEntered", False))  # Reload does not call enter()

    def enter(self) -> None:
        self.panel.setEntered(True)

    def exit(self) -> None:
        self.panel.setEntered(False)

    def cleanup(self) -> None:
        self.panel.cleanup()


class LieRegistrationLogic(ScriptedLoadableModuleLogic):
    """The calls for scripts. docs/panel.md has examples."""

    def __init__(self) -> None:
        from LieRegistrationLib.Work.Registrar import Registrar

        ScriptedLoadableModuleLogic.__init__(self)
        self.registrar = Registrar()

    def register(self, fixed: Node, moving: Node, transform: Node = None, **options: Any) -> Result:
        """Align `moving` to `fixed`, and return when that is done. On any error the scene is left as it was.

        The result goes into `transform`, or into a transform made for `moving`. The options are those of
        liereg.register, except that `region` is a Markups ROI, or a segmentation node together with `segmentID`;
        `target` is one of these (with `targetSegmentID`), a point list, a point, "isocentre" or a structure's name;
        `watch` has such shapes by name, a segment as (node, ID); and `refine=True` starts from the current pose.
        Matrices and points are in the scene's world, in LPS.
        """
        outcomes: list[Result | Exception] = []
        self.start(fixed, moving, transform, onDone=outcomes.append, onError=outcomes.append, **options)
        self.registrar.worker.wait()
        if isinstance(outcomes[0], Exception):
            raise outcomes[0]
        return outcomes[0]

    def start(
        self,
        fixed: Node,
        moving: Node,
        transform: Node = None,
        *,
        onDone: Callable[[Result], None],
        onError: Callable[[Exception], None],
        **options: Any,
    ) -> None:
        """Like `register`, in the background. The callbacks, and `onStep` if given, run on the main thread."""
        from LieRegistrationLib.Scene.Alignment import Alignment
        from LieRegistrationLib.Work.Scripts import registerInWorld
        from LieRegistrationLib.Work.Worker import Task

        routine = registerInWorld(self.registrar, Alignment(fixed, moving, transform), **options)
        self.registrar.worker.start(Task(routine, onDone, onError))

    def cancel(self) -> None:
        """Put the moving volume back, and call `onError` with liereg.Cancelled."""
        self.registrar.worker.cancel()

    def movingToFixed(self, fixed: Node, moving: Node) -> Any:
        """The LPS matrix between the two scans' own coordinates, with every transform above them composed in."""
        from LieRegistrationLib.Scene.Alignment import Alignment

        return Alignment(fixed, moving).movingToFixed

    def couchShift(self, fixed: Node, moving: Node, *, axes: str = "room") -> CouchShift:
        """What the panel shows for these volumes. Raises liereg.InputError with the reason if it shows none."""
        from LieRegistrationLib.Scene.Alignment import Alignment
        from LieRegistrationLib.Work.Scripts import couchShift

        return couchShift(Alignment(fixed, moving), axes)

    def loadDemo(self, *, target: bool = False) -> tuple[Node, Node]:
        """Add the phantom's planning CT and cone-beam CT to the scene, with a moved `target` and seeds if asked."""
        from LieRegistrationLib.Scene.Settings import Settings
        from LieRegistrationLib.Work.Demo import addDemo, phantomScans

        alignment = addDemo(*phantomScans(target), Settings(self.getParameterNode()))
        return alignment.fixed, alignment.moving


class LieRegistrationTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_clicksThroughTheTutorial()

    def test_clicksThroughTheTutorial(self) -> None:
        from LieRegistrationLib.SelfTest import Tutorial

        widget = slicer.util.getModuleWidget("LieRegistration")
        tutorial = Tutorial(widget)
        widget.enter()
        try:
            tutorial.run()
        finally:
            slicer.mrmlScene.Clear()
            widget.panel.setEntered(widget.parent.isEntered)
            print(tutorial.summary())
        self.delayDisplay("Test passed. The Python console has a summary for bug reports.")
