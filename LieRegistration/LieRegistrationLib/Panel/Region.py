"""What to match on: the whole image, a clipbox or a segment, and which tissue."""

import slicer
from slicer.i18n import tr as _

from ..Pair import Pair
from ..Regions import addClipbox
from .Section import Section


class RegionSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._title = ui.regionSection.text
        controls.bindChoice(
            ui.regionBox,
            "region",
            (
                ("whole", _("Whole image"), _("Everything that both scans show.")),
                ("clipbox", _("Clipbox"), _("Finds the pose from the whole image, then refines it inside the box.")),
                ("segment", _("Segment"), _("Finds the pose from the whole image, then refines it in the segment.")),
            ),
        )
        controls.bindChoice(
            ui.tissueBox,
            "tissue",
            (
                ("all", _("All tissue"), _("No tissue is left out.")),
                ("bone", _("Bone"), _("Bone and its outline, as the planning CT shows them.")),
                ("soft", _("Soft tissue"), _("Leaves out bone and gas, as the planning CT shows them.")),
            ),
        )
        controls.bindNode(ui.clipboxSelector, "clipbox")
        controls.onClick(ui.newClipboxButton, self._addClipbox, ui.regionMessage)
        ui.segmentSelector.setMRMLScene(slicer.mrmlScene)
        controls.on(ui.segmentSelector, "currentNodeChanged(vtkMRMLNode*)", self._onSegment)
        controls.on(ui.segmentSelector, "currentSegmentChanged(QString)", self._onSegment)
        controls.bindNumber(ui.marginBox, "margin")

    def refresh(self, pair: Pair | None) -> None:
        ui, settings = self.ui, self.settings
        ui.segmentSelector.setCurrentNode(settings.segmentation)
        if settings.segmentation:
            ui.segmentSelector.setCurrentSegmentID(settings.segmentID)
        ui.regionSection.enabled = not self.panel.registrar.isBusy
        ui.newClipboxButton.enabled = pair is not None
        ui.clipboxSelector.enabled = settings.region == "clipbox"
        ui.segmentSelector.enabled = ui.marginBox.enabled = settings.region == "segment"
        # A closed section must not hide that only a part of the image is matched.
        limits = [box.currentText for box in (ui.regionBox, ui.tissueBox) if box.currentIndex > 0]
        ui.regionSection.text = f"{self._title}: {', '.join(limits)}" if limits else self._title

    def _addClipbox(self) -> None:
        self.settings.clipbox = addClipbox(self.settings.pair())
        self.settings.region = "clipbox"

    def _onSegment(self) -> None:
        selector = self.ui.segmentSelector
        with slicer.util.NodeModify(self.settings.node):  # the two signals come in either order
            self.settings.segmentation = selector.currentNode()
            self.settings.segmentID = selector.currentSegmentID() if selector.currentNode() else ""
