"""The verdict, shown only for as long as it is about what the views show."""

from slicer.i18n import tr as _

from liereg.treatment.wording import region_shift

from ..Dicom import patientID
from ..Pair import Pair
from ..Record import readRecord
from .Controls import say
from .Section import Section

STYLE = "color: {}; background-color: {}; font-weight: bold; padding: 5px"
STYLES = {
    "good": STYLE.format("white", "#1e7b34"),
    "check": STYLE.format("black", "#ffc933"),
    "failed": STYLE.format("white", "#b3261e"),
    None: STYLE.format("white", "#5f6368"),
}


class VerdictSection(Section):
    def setup(self) -> None:
        self._headlines = {
            "good": _("Good match"),
            "check": _("Check this match before you use it"),
            "failed": _("Failed: do not use this match"),
        }

    def refresh(self, pair: Pair | None) -> None:
        verdict, headline, reasons = (
            self._describe(pair) if pair and not self.panel.registrar.isBusy else (None, "", [])
        )
        if pair and len({patientID(pair.fixed), patientID(pair.moving)} - {""}) == 2:
            reasons.insert(0, _("The two scans have different patient IDs."))
        say(self.ui.verdictLabel, headline)
        self.ui.verdictLabel.styleSheet = STYLES[verdict]
        say(self.ui.reasonsLabel, "\n".join(reasons))

    def _describe(self, pair: Pair) -> tuple[str | None, str, list[str]]:
        record = readRecord(pair)
        if record is None:
            return None, _("No verdict: this pose was not found by a registration.") if pair.isAttached else "", []
        if not record.sameImages:
            return None, _("The verdict no longer applies: it was for other images."), []
        if not record.unmoved:
            advice = _("Click Refine, under Adjust by hand, for a new verdict.")
            return None, _("The verdict no longer applies: the pose has changed."), [advice]
        result = record.result
        reasons = [*result.reasons, *filter(None, [region_shift(result)])]
        return result.verdict, self._headlines[result.verdict], reasons
