"""One patient's records, and the references between them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..dicom.reg_reader import Entry, Registration
from ..plans import Plan, plans_on
from ..scan import Series
from ..structures import ACQUISITION_POINT, StructureSet, sets_on

if TYPE_CHECKING:
    from .course import CourseFiles

# DICOM has no mark for a scan taken at a treatment machine. These words in a scanner's name or a description do.
_TREATMENT_MACHINE = re.compile(
    r"cone.?beam|cbct|mvct|kvct|\bxvi\b|\bobi\b|on.board imag|patient verification|truebeam|halcyon|ethos|"
    r"tomotherapy|radixact|elekta",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Patient:
    """All records are in date order."""

    id: str
    name: str
    series: tuple[Series, ...]
    plans: tuple[Plan, ...]
    structure_sets: tuple[StructureSet, ...]
    registrations: tuple[Registration, ...]
    unread: int = 0  # files of the export that could not be used, and may be this patient's

    @property
    def label(self) -> str:
        return f'{self.id or "no ID"} "{self.name}", {len(self.series)} series'

    def structure_sets_of(self, series: Series) -> tuple[StructureSet, ...]:
        return tuple(sets_on(series, self.structure_sets))

    def plans_of(self, series: Series) -> tuple[Plan, ...]:
        """The plans whose structure set was drawn on this scan or, where that is not known, that are in its frame."""
        return tuple(plans_on(series, self.plans, self.structure_sets))

    def registered_by(self, registration: Registration) -> tuple[Series, ...]:
        return tuple(series for series in self.series if self.entry_of(series, registration))

    def entry_of(self, series: Series, registration: Registration) -> Entry | None:
        """The entry that lists this scan's images, or else one for its frame that lists none."""
        images, frame = series.instance_uids, series.frame_of_reference_uid
        matches = [entry for entry in registration.entries if entry.images & images]
        matches = matches or [
            entry for entry in registration.entries if not entry.images and entry.frame == frame != ""
        ]
        return matches[0] if len(matches) == 1 else None

    def is_cone_beam(self, series: Series) -> bool:
        """Whether anything shows that a treatment machine took it. A CBCT need not show that."""
        own = (each for each in self.structure_sets_of(series) if each.series_uids)
        marked = any(name.lower() == ACQUISITION_POINT for each in own for name in each.names)
        named = _TREATMENT_MACHINE.search(f"{series.scanner} {series.description}")
        return series.modality == "CT" and (marked or bool(named))

    def course(self, ct: str | int | None = None, plan: str | None = None) -> CourseFiles:
        """The planning CT, by number, description or UID if given, with its plan and its CBCTs."""
        from .course import course_of

        return course_of(self, ct, plan)
