"""Charts in Slicer's plot view: the Newton steps, and a course."""

from collections.abc import Mapping, Sequence

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Step
from liereg.treatment.couch import TRANSLATIONS
from liereg.treatment.outcome import Outcome, Skipped
from liereg.treatment.statistics import fraction_numbers

from ..Scene.Geometry import Node

COLOURS = ((0.0, 0.45, 0.7), (0.9, 0.6, 0.0), (0.0, 0.6, 0.5), (0.8, 0.4, 0.0), (0.8, 0.6, 0.7), (0.35, 0.7, 0.9))
LEGEND_ROOM = 1.6
OURS_ATTRIBUTE = "LieRegistration.Plotted"

Lines = Mapping[str, Sequence[tuple[float, float]]]


def plotSteps(steps: Sequence[Step], chart: Node) -> Node:
    """One line for each pyramid level."""
    lines: dict[str, list[tuple[float, float]]] = {}
    for number, step in enumerate((step for step in steps if step.step_mm > 0), 1):  # a logarithmic axis has no zero
        lines.setdefault(_("Level {number}").format(number=step.level + 1), []).append((number, step.step_mm))
    chart = _fill(chart, _("Convergence"), _("Step"), _("Step length (mm)"), lines)
    chart.SetYAxisLogScale(True)
    return chart


def plotCourse(rows: Sequence[Outcome | Skipped], chart: Node) -> Node:
    """The couch's three shifts and the target's offset. Failed fractions, and a day's later scans, are left out."""
    shifts = dict(zip(TRANSLATIONS, (_("Lateral"), _("Longitudinal"), _("Vertical")), strict=True))
    offsets = _("Target left"), _("Target posterior"), _("Target superior")
    lines: dict[str, list[tuple[float, float]]] = {name: [] for name in (*shifts.values(), *offsets)}
    for number, row in zip(fraction_numbers(rows), rows, strict=True):
        if number and isinstance(row, Outcome) and row.verdict != "failed":
            values = {name: getattr(row.couch, axis) for axis, name in shifts.items() if row.couch}
            values |= {} if row.target_offset is None else dict(zip(offsets, row.target_offset, strict=True))
            for name, value in values.items():
                lines[name].append((number, value))
    return _fill(chart, _("Course of treatment"), _("Fraction"), _("mm"), lines)


def _fill(chart: Node, title: str, across: str, up: str, lines: Lines) -> Node:
    """The chart is made if it is None. Series that the user has added to it stay in the scene."""
    scene = slicer.mrmlScene
    chart = chart or scene.AddNewNodeByClass("vtkMRMLPlotChartNode", title)
    earlier = [chart.GetNthPlotSeriesNode(index) for index in range(chart.GetNumberOfPlotSeriesNodes())]
    chart.RemoveAllPlotSeriesNodeIDs()
    for node in (each for series in filter(None, earlier) for each in (series, series.GetTableNode())):
        if node and node.GetAttribute(OURS_ATTRIBUTE):
            scene.RemoveNode(node)
    chart.SetTitle(title)
    chart.SetXAxisTitle(across)
    chart.SetYAxisTitle(up)
    # The legend lies in the top right corner, so the points keep to the left.
    chart.SetXAxisRangeAuto(False)
    chart.SetXAxisRange(0, LEGEND_ROOM * max((x for points in lines.values() for x, _y in points), default=1))
    for index, (name, points) in enumerate(lines.items()):
        if not points:
            continue
        table, series = (scene.AddNewNodeByClass(kind, name) for kind in ("vtkMRMLTableNode", "vtkMRMLPlotSeriesNode"))
        # The plot view logs an error at every paint of a line with one point.
        slicer.util.updateTableFromArray(table, np.repeat(points, 1 + (len(points) == 1), axis=0), [across, up])
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetPlotType(series.PlotTypeScatter)
        series.SetXColumnName(across)
        series.SetYColumnName(up)
        series.SetColor(*COLOURS[index % len(COLOURS)])
        for node in (table, series):
            node.SetAttribute(OURS_ATTRIBUTE, "1")
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart
