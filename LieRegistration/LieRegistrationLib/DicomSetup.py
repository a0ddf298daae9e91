"""Isocentres and the patient position from DICOM."""

from typing import Literal

from slicer.i18n import tr as _

from liereg import InputError
from liereg.io.isocentres import Isocentre, find_isocentre
from liereg.io.scan import Series
from liereg.treatment.couch import POSITIONS

from .Dicom import Origin, radiotherapyFiles
from .Geometry import Node
from .Pair import Pair
from .Setup import PATIENT_POSITION, PLAN_ISOCENTRE, SCAN_ISOCENTRE, Entry, pointText, readEntry, writeEntry


class _Headers:
    """What one scan's DICOM says. `read` runs on the worker."""

    def __init__(self, volume: Node, role: Literal["plan", "cbct"]) -> None:
        self._origin, self._related, self._role = Origin(volume), radiotherapyFiles(volume), role
        self.series: Series | None = None
        self.isocentre: Isocentre | None = None
        self.problem = ""

    def read(self) -> None:
        try:
            self.series = self._origin.series()
            self.isocentre = find_isocentre(self.series, self._role, self._related) if self.series else None
        except InputError as error:
            self.problem = str(error)

    @property
    def position(self) -> str:
        return self.series.patient_position if self.series else ""


class DicomSetup:
    def __init__(self, pair: Pair) -> None:
        self._pair = pair
        self.planned, self.treated = _Headers(pair.fixed, "plan"), _Headers(pair.moving, "cbct")

    def read(self) -> None:
        self.planned.read()
        self.treated.read()

    def store(self, *, overwrite: bool) -> list[str]:
        """Put what was found on the volumes, and return a sentence for each thing that was not."""
        self._pair.check()
        noPlan = _("DICOM has no RTPLAN with an isocentre for the fixed scan.")
        noStructure = _("DICOM has no AcqIsocenter structure for the moving scan.")
        problems = []
        for volume, attribute, found in (
            (self._pair.fixed, PLAN_ISOCENTRE, _isocentre(self.planned, noPlan)),
            (self._pair.moving, SCAN_ISOCENTRE, _isocentre(self.treated, noStructure)),
            (self._pair.moving, PATIENT_POSITION, self._position()),
        ):
            if not overwrite and readEntry(volume, attribute).text:
                continue
            if isinstance(found, Entry):
                writeEntry(volume, attribute, found)
            else:
                problems.append(found)
        return problems

    def _position(self) -> Entry | str:
        planned, treated = self.planned.position, self.treated.position
        if not treated:
            return _("DICOM gives no patient position for the moving scan.")
        if planned not in ("", treated):
            conflict = _("The fixed scan is {planned} and the moving scan {treated}. Choose the treatment position.")
            return conflict.format(planned=planned, treated=treated)
        if treated not in POSITIONS:
            return _("There is no couch shift for the patient position {position}.").format(position=treated)
        source = _("from the moving scan's header")
        if self.treated.series and abs(angle := self.treated.series.couch_angle) > 0.5:
            turned = _("{source}; the couch stood at {angle:.1f} degrees, so the shift is along its own axes")
            source = turned.format(source=source, angle=angle)
        return Entry(treated, source)


def _isocentre(headers: _Headers, ifAbsent: str) -> Entry | str:
    if headers.isocentre is None:
        return headers.problem or ifAbsent
    return Entry(pointText(headers.isocentre.point), _("from {source}").format(source=headers.isocentre.source))
