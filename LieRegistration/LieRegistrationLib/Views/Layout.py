"""Borrows Slicer's layout, for the three planes or for a chart, and gives it back."""

import slicer

from ..Scene.Geometry import Node

# Slicer has no layout of three planes alone, and a scene that was saved in a new one would open without views where the
# extension is absent. So we borrow the number of the nearest layout, and give its description back afterwards.
PLANES = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpTableView
CHART = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpPlotView
USERS_ATTRIBUTE = "LieRegistration.UserLayout"
VIEW = """<item><view class="vtkMRMLSliceNode" singletontag="{}">
<property name="orientation" action="default">{}</property></view></item>"""
DESCRIPTION = f"""<layout type="horizontal">{VIEW.format("Red", "Axial")}<item><layout type="vertical">
{VIEW.format("Green", "Coronal")}{VIEW.format("Yellow", "Sagittal")}</layout></item></layout>"""


class Layout:
    """A layout that the user chooses meanwhile stays."""

    def __init__(self) -> None:
        self.subject = ""  # what is plotted
        self._showsPlanes = False
        self._ours: int | None = None
        self._borrowed = ""  # the description to give back

    def showPlanes(self, isWanted: bool) -> None:
        self._showsPlanes = isWanted
        self._arrange()

    def showChart(self, subject: str, chart: Node) -> None:
        self.subject = subject
        self._arrange()
        slicer.modules.plots.logic().ShowChartInLayout(chart)

    def hideChart(self, subject: str) -> None:
        if subject == self.subject:
            self.subject = ""
            self._arrange()

    def _arrange(self) -> None:
        node = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
        wanted = CHART if self.subject else PLANES if self._showsPlanes else None
        if node is None or wanted == self._ours:
            return
        shown, users = node.GetViewArrangement(), node.GetAttribute(USERS_ATTRIBUTE)
        users = users if users and shown in (PLANES, CHART) else str(shown)
        self._ours, self._borrowed = wanted, self._borrowed or node.GetLayoutDescription(PLANES)
        with slicer.util.NodeModify(node):
            node.SetAttribute(USERS_ATTRIBUTE, users if wanted else None)
            node.SetLayoutDescription(PLANES, DESCRIPTION if wanted == PLANES else self._borrowed)
            node.SetViewArrangement(wanted or int(users))
