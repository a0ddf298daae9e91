"""The length of each Newton step, in Slicer's plot view."""

from collections.abc import Sequence

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Step

from .Geometry import Node

COLOURS = ((0.0, 0.45, 0.7), (0.9, 0.6, 0.0), (0.0, 0.6, 0.5), (0.8, 0.4, 0.0), (0.8, 0.6, 0.7), (0.35, 0.7, 0.9))


def plotSteps(steps: Sequence[Step], chart: Node) -> Node:
    """Fill the chart, made if it is None, with one line for each pyramid level."""
    scene = slicer.mrmlScene
    chart = chart or scene.AddNewNodeByClass("vtkMRMLPlotChartNode", _("Convergence"))
    for series in [chart.GetNthPlotSeriesNode(index) for index in range(chart.GetNumberOfPlotSeriesNodes())]:
        if series.GetTableNode():
            scene.RemoveNode(series.GetTableNode())
        scene.RemoveNode(series)
    chart.SetTitle(_("Convergence"))
    chart.SetXAxisTitle(_("Step"))
    chart.SetYAxisTitle(_("Step length (mm)"))
    chart.SetYAxisLogScale(True)

    moves = [step for step in steps if step.step_mm > 0]  # a logarithmic axis has no zero
    for level in sorted({step.level for step in moves}):
        name = _("Level {number}").format(number=level + 1)
        rows = [(number, step.step_mm, step.cost) for number, step in enumerate(moves, 1) if step.level == level]
        table = scene.AddNewNodeByClass("vtkMRMLTableNode", name)
        slicer.util.updateTableFromArray(table, np.array(rows), ["step", "step_mm", "cost"])
        series = scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", name)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetPlotType(series.PlotTypeScatter)
        series.SetXColumnName("step")
        series.SetYColumnName("step_mm")
        series.SetColor(*COLOURS[level % len(COLOURS)])
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart
