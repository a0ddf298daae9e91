"""The first screen: two volumes, a few choices, Register."""

import contextlib
from functools import partial

import slicer
from slicer.i18n import tr as _

from liereg import InputError
from liereg.inputs import as_checkpoint
from liereg.io.scan import labelled, of_different_patients
from liereg.messages import Note

from ...Scene.Alignment import MOVING_ROLE, earlierTransform, scansInScene
from ...Scene.Dicom import instanceUIDs, patientID
from ...Scene.Geometry import Node, frameToWorld
from ...Scene.Volumes import Source, checkVolume
from ...Words import worded
from ...Work.Demo import addDemo, phantomScans
from ...Work.Lookup import evidentPair
from ...Work.Worker import Job, Latest
from ..Controls import choose, chosen, say, setChoices
from ..Section import Section
from ..State import State

# The plainly named methods, as the engine's (method, metric).
APPROACHES = {"auto": ("qmc", "auto"), "ct": ("qmc", "local"), "mixed": ("qmc", "mi"), "spline": ("spline", "auto")}


class InputsSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        worker = self.registrar.worker
        self._preparation: Latest[None] = Latest(worker)
        self._suggestion: Latest[None] = Latest(worker)
        self._seen: set[Node] = set()
        controls.bindNode(ui.fixedSelector, "fixed")
        controls.bindNode(ui.movingSelector, "moving")
        controls.on(ui.movingSelector, "currentNodeChanged(vtkMRMLNode*)", self._followMoving)
        controls.on(ui.fixedSelector, "currentNodeChanged(vtkMRMLNode*)", self.outlines.visit)
        controls.bindChoice(
            ui.groupBox,
            "group",
            (
                ("SE", _("Rigid, 6 DOF (SE)"), _("Three shifts and three turns, as a six-axis couch can make.")),
                ("4DOF", _("Shifts and yaw"), _("4 DOF, for a couch that cannot pitch or roll.")),
                ("translation", _("Shifts only"), _("3 DOF: no turns.")),
                ("SA", _("Volume-preserving (SA)"), _("Also stretches and shears. Gives no couch shift.")),
            ),
        )
        setChoices(
            ui.approachBox,
            (
                ("auto", _("Automatic method"), _("Chooses from the images. Start with this.")),
                ("ct", _("CT and cone-beam CT"), _("Compares local contrast, so shading does not matter.")),
                ("mixed", _("Different modalities"), _("Mutual information, for MR or PET against CT or MR.")),
                ("spline", _("Spline coefficients"), _("Compares smooth versions of both images, without sampling.")),
                ("custom", _("Custom"), _("The algorithm and measure that are set under Advanced.")),
            ),
        )
        controls.on(ui.approachBox, "currentIndexChanged(int)", self._onApproach)
        controls.bindNumber(ui.levelsBox, "levels")
        controls.onClick(ui.registerButton, lambda: (worker.cancel if worker.isBusy else self.register)())
        controls.onClick(ui.demoButton, self._loadDemo)

    def refresh(self, state: State) -> None:
        ui, settings = self.ui, self.settings
        current = settings.method, settings.metric
        choose(ui.approachBox, next((name for name, meaning in APPROACHES.items() if meaning == current), "custom"))
        ui.inputsFrame.enabled = ui.demoButton.enabled = not state.isBusy
        ui.registerButton.text = _("Cancel") if state.isBusy else _("Register")
        ui.registerButton.enabled = state.canAct or state.isBusy
        ui.progressBar.visible = state.isBusy
        ui.demoButton.visible = not (settings.fixed and settings.moving)
        patient, isAlarming = _patient(state)
        say(ui.patientLabel, patient, isError=isAlarming)
        ui.patientLabel.visible, ui.patientLabel.toolTip = bool(settings.fixed and settings.moving), patient
        if state.isEntered and not (scans := set(scansInScene())) <= self._seen:
            self._seen = scans
            self._suggestion.want(frozenset(scans), self._suggest)
        if not state.isBusy:
            ui.progressBar.maximum = 0  # until a task knows how far it is
            transform = state.alignment.transform if state.alignment else None
            volumes = settings.fixed, settings.moving
            self._preparation.want(volumes, lambda: self._prepare(*volumes, transform))

    async def _prepare(self, fixed: Node, moving: Node, transform: Node) -> None:
        """Build the pyramids while the user reaches for Register, which will say what is wrong with a volume."""
        sources = []
        for volume in filter(None, (fixed, moving)):
            with contextlib.suppress(InputError):
                checkVolume(volume)
                checkVolume(fixed or volume)
                sources.append(self.registrar.sources.get(volume, transform, frameToWorld(fixed or volume)))
        for source in sources:
            await Job(partial(_survey, source))

    async def _suggest(self) -> None:
        """Newly loaded scans fill an empty panel."""
        settings, scans = self.settings, scansInScene()
        if not (settings.fixed or settings.moving) and all(map(instanceUIDs, scans)):
            pair = await evidentPair(scans)
            if pair and scans == scansInScene() and not (settings.fixed or settings.moving):
                with slicer.util.NodeModify(settings.node):
                    settings.fixed, settings.moving, settings.transform = *pair, earlierTransform(pair[1])
                    settings.showOverlay()
                    self.outlines.visit()

    def _followMoving(self) -> None:
        """Each scan keeps its own transform."""
        transform = self.settings.transform
        if transform is None or transform.GetNodeReference(MOVING_ROLE):
            self.settings.transform = earlierTransform(self.settings.moving)

    def _onApproach(self) -> None:
        if approach := APPROACHES.get(chosen(self.ui.approachBox)):
            self.settings.method, self.settings.metric = approach
        else:
            self.ui.advancedSection.collapsed = False

    async def _loadDemo(self) -> None:
        addDemo(*await Job(lambda job: phantomScans(withTarget=True)), self.settings)
        self.outlines.visit()
        say(self.ui.statusLabel, _("The phantom lies off its planned position, and so does its target. Register it."))


def _patient(state: State) -> tuple[str, bool]:
    """Whose scan it is and of when, and whether the two scans are of different patients."""
    if state.alignment is None:
        return "", False
    dicom, volumes = state.headers.dicom, (state.alignment.fixed, state.alignment.moving)
    if dicom.fixed and dicom.moving:
        areDifferent = of_different_patients(dicom.fixed, dicom.moving)
    else:
        areDifferent = len({*map(patientID, volumes)} - {""}) == 2
    if areDifferent:
        return worded(Note("different_patients")), True
    if dicom.moving is None:
        return patientID(volumes[1]) or _("The moving scan names no patient and no date."), False
    name, identity = (dicom.moving.patient.get(key, "") for key in ("PatientName", "PatientID"))
    scan = labelled(_("Scan"), "", dicom.moving.date, dicom.moving.time).replace(",", "")
    parts = scan, " ".join(name.replace("^", " ").split()), identity if identity != name else ""
    return " \u00b7 ".join(filter(None, parts)), False


def _survey(source: Source, job: Job[None]) -> None:
    source.pyramid(job.cancelled).overview(as_checkpoint(job.cancelled))
