"""The table of structures under the pose on show, their outlines, and the switch between the three alignments."""

import contextlib
import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from liereg import InputError, Result, Structure

from ...Scene.Alignment import RECORD_ATTRIBUTE, Alignment
from ...Scene.Geometry import transformsAbove
from ...Scene.History import Moment
from ...Scene.Record import Record, readRecord, writeRecord
from ...Scene.Settings import TOLERANCE
from ...Scene.Shapes import NODE_KINDS, Shape, readTicks, writeTicks
from ...Scene.Volumes import stateOf
from ...Views.Slices import jumpTo
from ...Words import offsetWords
from ...Work.Worker import Latest
from ..Controls import put, sayError, setCells
from ..Section import Section
from ..State import State

NAME, OFFSET, WORST, LIMIT = range(4)
WIDTHS = {OFFSET: 10.2, WORST: 3.2, LIMIT: 4.7}  # in line heights; fixed, so that nothing moves in a drag
MOST_ROWS = 12  # in sight at once
TARGET_COLOUR = (50, 230, 255)
COLOURS = ((255, 150, 30), (255, 240, 70), (255, 90, 90), (130, 160, 255), (150, 255, 150), (255, 180, 220))
ALIGNMENTS = {"anatomy": "toAnatomyButton", "target": "toTargetButton", "compromise": "toCompromiseButton"}


class StructuresSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._table = ui.structuresTable
        self._watching: Latest[None] = Latest(self.registrar.worker)
        self._offered: dict[str, Shape] = {}
        self._limits: dict[str, float] = {}  # as shown, for each row in order
        self._orderedFor: object = None
        self._listing: object = None  # all that the table shows but the offsets
        self._visited = ""  # it is outlined even if it is not ticked
        self._table.horizontalHeader().setSectionResizeMode(NAME, qt.QHeaderView.Stretch)
        for column, width in WIDTHS.items():
            self._table.setColumnWidth(column, round(width * self._table.fontMetrics().lineSpacing()))
        controls.on(self._table, "cellChanged(int,int)", self._onEdited, ui.statusLabel)
        for signal in ("cellClicked(int,int)", "itemSelectionChanged()"):  # the keys only select
            controls.on(self._table, signal, self._onRow)
        for align, name in ALIGNMENTS.items():
            controls.onClick(getattr(ui, name), partial(self._alignTo, align), ui.statusLabel)

    def refresh(self, state: State) -> None:
        self._offered = _offered(state)
        alignment, record, judged = state.alignment, state.record, state.judged
        judged = judged if judged and judged.verdict != "failed" else None
        rows = dict(judged.structures) if judged else {}
        if record and state.isUnmeasured:
            rows = {name: row for name, row in rows.items() if name not in {*record.basis.watched, *state.watched}}
        self._tabulate(state, rows)
        self._showSwitch(state, judged)
        if alignment and state.isEntered:
            names = {*state.watched, self._visited}
            shapes = {name: (shape, self._colour(name)) for name, shape in self._offered.items() if name in names}
            shapes |= {"target": (state.target, TARGET_COLOUR)} if state.target else {}
            self.outlines.show(shapes, state.fingerprints or {}, alignment, state.headers, rows, judged)
        else:
            self.outlines.drop()

        if alignment and record and judged and state.isUnmeasured and state.isEntered:
            scan = stateOf(alignment.moving, alignment.transform)
            key = alignment.transform.GetAttribute(RECORD_ATTRIBUTE), scan, str(state.fingerprints)
            self._watching.want(key, partial(self._watch, alignment, record, state.watched))
            if self._watching.error:
                sayError(self.ui.statusLabel, self._watching.error)
        else:
            self._watching.drop()

    def _tabulate(self, state: State, rows: dict[str, Structure]) -> None:
        table, tolerances, names = self._table, self.settings.tolerances, list(self._limits)
        listed = {"target": None, "bones": None, **rows, **self._offered}
        # What is ticked comes first after Register, and not while the user is ticking.
        if self._orderedFor != (orderedFor := (sorted(listed), state.record and state.record.result.seconds)):
            self._orderedFor = orderedFor
            names = sorted(listed, key=lambda name: name in self._offered and name not in state.watched)
        self._limits = {
            name: rows[name].tolerance_mm if name in rows else tolerances.get(name, TOLERANCE) for name in names
        }
        titles = {"target": _targetTitle(state), "bones": _("Bones")}
        listing = titles, [*self._limits.items()], [*self._offered], [*state.watched], self._visited
        if listing != self._listing:  # a drag changes none of this
            self._listing = listing
            self._list(titles, state)
        for index, name in enumerate(names):
            row, offset = rows.get(name), table.item(index, OFFSET)
            for item, text in zip((offset, table.item(index, WORST)), _cells(row), strict=True):
                item.setData(qt.Qt.DisplayRole, text)
            offset.setToolTip(offsetWords(row.offset) if row and row.offset is not None else "")
        table.enabled = not state.isBusy

    def _list(self, titles: dict[str, str], state: State) -> None:
        table, plain = self._table, qt.Qt.ItemIsEnabled | qt.Qt.ItemIsSelectable
        setCells(table, [[titles.get(name, name), "", "", mm] for name, mm in self._limits.items()])
        for index, name in enumerate(self._limits):
            for column in range(LIMIT):  # the tolerance alone stays editable
                canTick = column == NAME and name in self._offered
                table.item(index, column).setFlags(plain | qt.Qt.ItemIsUserCheckable if canTick else plain)
            item, tick = table.item(index, NAME), qt.Qt.Checked if name in state.watched else qt.Qt.Unchecked
            item.setData(qt.Qt.CheckStateRole, tick if name in self._offered else None)
            isDrawn = name in state.watched or name == self._visited != "bones" or (name == "target" and state.target)
            item.setData(qt.Qt.DecorationRole, qt.QColor(*self._colour(name)) if isDrawn else None)
            item.setToolTip(item.text())
        rowsHeight = min(len(self._limits), MOST_ROWS) * table.verticalHeader().defaultSectionSize
        table.minimumHeight = table.maximumHeight = table.horizontalHeader().sizeHint.height() + rowsHeight + 4

    def _colour(self, name: str) -> tuple[int, int, int]:
        names = list(self._offered)
        return COLOURS[names.index(name) % len(COLOURS)] if name in names else TARGET_COLOUR

    def _showSwitch(self, state: State, judged: Result | None) -> None:
        """Until there is a result, it says what Register will align to."""
        record, pressed = state.record, self.settings.align
        hasTarget = state.target is not None
        if record and judged:
            pressed = record.basis.align if record.unmoved and judged.align != "given" else judged.align
            hasTarget = judged.target is not None and judged.target.offset is not None
        names = {"markers": _("Markers"), "region": _("Region"), "anatomy": _("Bones")}
        names |= {"anatomy": _("Anatomy")} if judged and "bones" not in judged.structures else {}
        self.ui.toAnatomyButton.text = names[state.outcome.named("anatomy") if judged and state.outcome else "anatomy"]
        isPossible = {"anatomy": True, "target": hasTarget, "compromise": hasTarget or bool(state.watched)}
        for align, name in ALIGNMENTS.items():
            isEnabled = not state.isBusy and (isPossible[align] or state.alignment is None)  # as for a course
            put(getattr(self.ui, name), checked=align == (pressed or "anatomy"), enabled=isEnabled)

    def _alignTo(self, align: str) -> None:
        alignment, judged = self.state.alignment, self.state.judged
        record = readRecord(alignment, self.settings.tolerances) if alignment and judged else None
        if alignment and record and record.result.verdict != "failed":
            result = record.result if align == record.result.align != "compromise" else record.result.aligned_to(align)
            if not (record.unmoved and np.array_equal(result.matrix, record.result.matrix)):
                self.history.add(alignment, Moment.of(alignment))
            writeRecord(alignment, result, replace(record.basis, align=record.basis.align and align))
        self.settings.align = align

    def _onEdited(self) -> None:
        fixed, table, judged = self.settings.fixed, self._table, self.state.judged
        self._listing = None  # an edit that is refused must be taken back
        for index, (name, shown) in enumerate(self._limits.items()):
            mm = table.item(index, LIMIT).data(qt.Qt.DisplayRole)
            if mm <= 0:
                raise InputError(_("A tolerance must be more than 0 mm."))
            if mm != shown:
                self.settings.setTolerance(name, mm)
                if judged and judged.align == "compromise":
                    self._alignTo("compromise")
            isTicked = table.item(index, NAME).checkState() == qt.Qt.Checked
            if name in self._offered and isTicked != (name in self.state.watched):
                others = {other: shape for other, shape in readTicks(fixed).items() if other != name}
                writeTicks(fixed, others | ({name: self._offered[name]} if isTicked else {}))

    def _onRow(self) -> None:
        if self._table.currentRow() < 0:
            return
        self._visited, state = list(self._limits)[self._table.currentRow()], self.state
        self.outlines.visit(self._visited)
        row = state.judged.structures.get(self._visited) if state.judged else None
        if row and state.alignment and self._visited not in ("target", *self._offered):  # it has no outline
            jumpTo(row.centre, state.alignment)

    async def _watch(self, alignment: Alignment, record: Record, shapes: dict[str, Shape]) -> None:
        result, basis = await self.registrar.watch(alignment, record, shapes)
        judged = self.state.judged
        with self.controls.held():
            writeRecord(alignment, result, basis, setPose=False)
            if judged and judged.align == "compromise" and result.compromise_matrix is not None:
                self._alignTo("compromise")


def _offered(state: State) -> dict[str, Shape]:
    """What can be ticked, each under a name of its own. What is ticked keeps the name that it had."""
    shapes = [
        Shape("structure", key=f"{each.uid} {name}")
        for each in state.headers.dicom.structure_sets
        for name in each.names
    ]
    for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode") if state.alignment else ():
        if not node.GetHideFromEditors() and state.alignment and state.alignment.transform not in transformsAbove(node):
            shapes += [Shape("segment", node, key) for key in node.GetSegmentation().GetSegmentIDs()]
    names = {shape: name for name, shape in state.watched.items()}
    for shape in shapes:
        numbered = (f"{shape.name} ({number})".removesuffix(" (1)") for number in itertools.count(1))
        names.setdefault(shape, next(name for name in numbered if name not in ("", "target", "bones", *names.values())))
    return {names[shape]: shape for shape in (*shapes, *state.watched.values()) if shape != state.target}


def _targetTitle(state: State) -> str:
    shape = state.target or (state.record.basis.target if state.record and state.judged else None)
    with contextlib.suppress(InputError):  # a segment may still have to be chosen
        if shape and (shape.node or shape.kind not in NODE_KINDS.values()):
            return _("Isocentre") if shape.kind == "isocentre" else shape.name or _("Target")
    return _("No target")


def _cells(row: Structure | None) -> list[str]:
    """The mark and the words say it without any colour."""
    if row is None:
        return ["", ""]
    state = {
        "uncertain": _("uncertain"),
        "grown": _("grown"),
        "shrunk": _("shrunk"),
        "not_found": _("not found"),
        "outside": _("outside the scan"),
        "not_in_outline": _("not in its outline"),
    }.get(row.state)
    if row.offset is None or row.state == "not_in_outline":
        return [f"? {state}", ""]
    length, axis = np.linalg.norm(row.offset), np.abs(row.offset).argmax()
    sides = (_("left"), _("right")), (_("posterior"), _("anterior")), (_("superior"), _("inferior"))
    side = sides[axis][int(row.offset[axis] < 0)] if length >= 0.5 else ""
    mark, uncertainty = "\u2713" if row.verdict == "good" else "!", max(row.uncertainty_mm or 0, 0.1)
    return [f"{mark} {length:.1f} \u00b1{uncertainty:.1f} {state or side}".strip(), f"{row.worst_mm:.1f}"]
