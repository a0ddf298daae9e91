"""What to match on: the whole image, a clipbox or a segment, and which tissue."""

from slicer.i18n import tr as _

from ...Scene.Shapes import addBox
from ..Section import Section
from ..State import State


class RegionSection(Section):
    def setup(self) -> None:
        ui, controls = self.ui, self.controls
        self._title, self._usedClipbox = ui.regionSection.text, self.settings.region == "clipbox"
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
                ("markers", _("Markers"), _("Implanted seeds, clips or coils, found in both scans.")),
            ),
        )
        controls.bindNode(ui.clipboxSelector, "clipbox")
        controls.onClick(ui.newClipboxButton, self._addClipbox, ui.regionMessage)
        controls.bindSegment(ui.segmentSelector, "segmentation", "segmentID")
        controls.bindNumber(ui.marginBox, "margin")

    def refresh(self, state: State) -> None:
        ui, settings = self.ui, self.settings
        ui.regionSection.enabled = not state.isBusy
        ui.newClipboxButton.enabled = state.alignment is not None
        ui.clipboxSelector.enabled = settings.region == "clipbox"
        ui.segmentSelector.enabled = ui.marginBox.enabled = settings.region == "segment"
        isUsed = settings.region == "clipbox"
        if isUsed != self._usedClipbox and settings.clipbox and settings.clipbox is not settings.targetBox:
            settings.clipbox.SetDisplayVisibility(isUsed)
        self._usedClipbox = isUsed
        # A closed section must not hide that only a part of the image is matched.
        limits = [box.currentText for box in (ui.regionBox, ui.tissueBox) if box.currentIndex > 0]
        ui.regionSection.text = f"{self._title}: {', '.join(limits)}" if limits else self._title

    def _addClipbox(self) -> None:
        alignment = self.settings.alignment()
        self.settings.clipbox = addBox(alignment.fixed, alignment.moving, _("Clipbox"), 0.5)
        self.settings.region = "clipbox"
