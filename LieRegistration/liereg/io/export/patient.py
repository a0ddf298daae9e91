"""One patient's records, and the references between them. `register`, `course`, `list` and the panel all ask here."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from ...errors import InputError
from ...messages import Note
from ..dicom.reg_reader import RegisteredScan, Registration
from ..plans import Plan
from ..scan import Series
from ..structures import StructureSet

if TYPE_CHECKING:
    from .roles import CourseFiles

DicomObject = Series | Plan | StructureSet | Registration

# What treatment machines call a scan's isocentre, the nearest to the match first.
SETUP_POINTS = ("InitMatchIso", "SetupIsocenter", "AcqIsocenter", "InitLaserIso")
# DICOM has no mark for a scan taken at a treatment machine. These words in a scanner's name or a description do.
_TREATMENT_MACHINE = re.compile(
    r"cone.?beam|cbct|mvct|kvct|\bxvi\b|\bobi\b|on.board imag|patient verification|truebeam|halcyon|ethos|"
    r"tomotherapy|radixact|elekta",
    re.IGNORECASE,
)


class NoScan(Series):
    """A series without slices: scouts, doses, portal images, treatment records."""


class Damaged(NamedTuple):
    """A file that could not be used, as far as it could be read."""

    modality: str
    patient_id: str
    frames: frozenset[str]
    error: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Patient:
    """All records are in date order."""

    series: tuple[Series, ...]  # the scans
    other_series: tuple[NoScan, ...]
    plans: tuple[Plan, ...]
    structure_sets: tuple[StructureSet, ...]
    registrations: tuple[Registration, ...]
    damaged: tuple[Damaged, ...]  # those that may be this patient's
    id: str = ""
    name: str = ""
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, records: Iterable[DicomObject], damaged: Iterable[Damaged], **identity: Any) -> Patient:
        """Copies of an object count once."""
        ordered = sorted(records, key=_chronology)
        return cls(
            series=tuple(each for each in ordered if type(each) is Series),
            other_series=tuple(each for each in ordered if isinstance(each, NoScan)),
            plans=tuple(dict.fromkeys(each for each in ordered if isinstance(each, Plan))),
            structure_sets=tuple(dict.fromkeys(each for each in ordered if isinstance(each, StructureSet))),
            registrations=tuple(dict.fromkeys(each for each in ordered if isinstance(each, Registration))),
            damaged=tuple(damaged),
            **identity,
        )

    @property
    def label(self) -> str:
        return f'{self.id or "no ID"} "{self.name}", {len(self.series)} series'

    def course(
        self,
        ct: str | int | None = None,
        plan: str | None = None,
        *,
        roles: Mapping[str, str] | None = None,
        plans: Mapping[str, str] | None = None,
    ) -> CourseFiles:
        """What each series is taken for. Series are named by number, description or UID, and plans by label or UID.

        ct, plan: only the scans of this planning CT, or of this plan.
        roles, plans: the user's word on what a series is, and on the plan that it was taken for.
        """
        from .roles import course_of

        files = course_of(self, ct, plan, roles or {}, plans or {})
        files.check_is_clear()
        return files

    def in_frame(self, frame: str) -> list[Series]:
        return self._scans.get(("frame", frame), [])

    def with_images(self, uids: Iterable[str]) -> list[Series]:
        return list({id(each): each for uid in uids for each in self._scans.get(("image", uid), ())}.values())

    def drawn_on(self, structures: StructureSet) -> list[Series]:
        """The scans in its frame that a set names. None, if they are absent or were given new UIDs."""
        named = (each for uid in structures.series_uids for each in self._scans.get(("series", uid), ()))
        return [series for series in named if series.frame_of_reference_uid in structures.frames]

    def structure_sets_of(self, series: Series) -> tuple[StructureSet, ...]:
        """Those that were drawn on this scan, or lie in its frame and do not say on what."""
        return tuple(self._structure_sets.get(id(series), ()))

    def structure_sets_in_frame(self, series: Series) -> tuple[StructureSet, ...]:
        return tuple(each for each in self.structure_sets if series.frame_of_reference_uid in each.frames)

    def planned_on(self, plan: Plan) -> tuple[list[Series], list[Series]]:
        """The scans on which the plan's structures were drawn, and all that are in its frame."""
        structures = self._by_uid.get(plan.structure_set_uid)
        frames = (plan.frame,) if plan.frame or not structures else structures.frames
        drawn_on = self.drawn_on(structures) if structures else []
        in_frame = [series for frame in frames for series in self.in_frame(frame)]
        return [series for series in drawn_on if series.frame_of_reference_uid in frames], in_frame

    def plans_of(self, series: Series, *, or_in_its_frame: bool = False) -> tuple[Plan, ...]:
        """The plans whose structure set was drawn on this scan or, where that is not known, that are in its frame."""
        own, in_frame = (tuple(self._plans.get((id(series), kind), ())) for kind in ("own", "frame"))
        return own or (in_frame if or_in_its_frame else ())

    def registrations_of(self, series: Series) -> list[tuple[Registration, RegisteredScan]]:
        """Oldest first, each with its entry for this scan."""
        return self._registrations.get(id(series), [])

    def registrations_between(self, fixed: Series, moving: Series) -> tuple[Registration, ...]:
        """The entry for the fixed scan may list another phase of it."""
        frame = fixed.frame_of_reference_uid

        def is_fixed(entry: RegisteredScan) -> bool:
            by_frame = entry.frame == frame != "" and (frame != moving.frame_of_reference_uid or not entry.images)
            return by_frame or any(each is fixed for each in self.with_images(entry.images))

        return tuple(
            registration
            for registration, own in self.registrations_of(moving)
            if any(is_fixed(entry) for entry in registration.entries if entry is not own)
        )

    def sign_of_treatment(self, series: Series) -> Note | None:
        """What shows that a treatment machine took the scan. A CBCT need not show it."""
        if series.plan_uids:
            return Note("names_a_plan")
        for structures in self.structure_sets_of(series):
            # A planner may also call a point SetupIsocenter.
            points = {name.lower() for name in SETUP_POINTS if not (structures.has_volumes and "Setup" in name)}
            if structures.series_uids and points & {name.lower() for name in structures.names}:
                return Note("has_setup_point")
        is_named = series.modality == "CT" and _TREATMENT_MACHINE.search(f"{series.scanner} {series.description}")
        return Note("guessed_by_name") if is_named else None

    def check_whole(self, modality: str, series: Series | None) -> None:
        """Refuse a damaged object that may be this scan's: it may be the one that counts."""
        frame = series.frame_of_reference_uid if series else ""
        for each in self.damaged:
            if each.modality == modality and (frame in each.frames or not (frame and each.frames)):
                raise InputError(each.error)

    # These tables keep a look-up from passing over all the records.

    @cached_property
    def _scans(self) -> dict[tuple[str, str], list[Series]]:
        table: dict[tuple[str, str], list[Series]] = defaultdict(list)
        for series in self.series:
            images = (("image", uid) for uid in series.instance_uids)
            for key in (("frame", series.frame_of_reference_uid), ("series", series.series_uid), *images):
                table[key] += [series] if key[1] else []
        return table

    @cached_property
    def _by_uid(self) -> dict[str, StructureSet]:
        return {each.uid: each for each in self.structure_sets if each.uid}

    @cached_property
    def _structure_sets(self) -> dict[int, list[StructureSet]]:
        table = defaultdict(list)
        for each in self.structure_sets:
            in_frame = (series for frame in each.frames for series in self.in_frame(frame))
            for series in self.drawn_on(each) if each.series_uids else in_frame:
                table[id(series)].append(each)
        return table

    @cached_property
    def _plans(self) -> dict[tuple[int, str], list[Plan]]:
        table = defaultdict(list)
        for plan in self.plans:
            drawn_on, in_frame = self.planned_on(plan)
            is_stated = plan.structure_set_uid in self._by_uid and self._by_uid[plan.structure_set_uid].series_uids
            for kind, scans in (("own", drawn_on if is_stated else in_frame), ("frame", in_frame)):
                for series in scans:
                    table[id(series), kind].append(plan)
        return table

    @cached_property
    def _registrations(self) -> dict[int, list[tuple[Registration, RegisteredScan]]]:
        table = defaultdict(list)
        for each in self.registrations:
            for entry in each.entries:
                scans = self.with_images(entry.images) if entry.images else self.in_frame(entry.frame)
                if len(scans) > 1 and not entry.images:  # a match is made on the last scan before it
                    earlier = [scan for scan in scans if scan.date and (scan.date, scan.time) <= (each.date, each.time)]
                    scans = [scan for scan in earlier if (scan.date, scan.time) == (earlier[-1].date, earlier[-1].time)]
                for series in scans:
                    table[id(series)].append((each, entry))
        return table


def _chronology(record: DicomObject) -> tuple[str, ...]:
    """The same in any arrangement of the files."""
    last = (record.number.zfill(12), record.series_uid) if isinstance(record, Series) else (record.uid,)
    return record.date or "9", record.time, *last
