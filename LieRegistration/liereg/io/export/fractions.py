"""A fraction is one visit to the treatment machine, under one plan. Its first scan shows the set-up error."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from ...messages import Note
from ..plans import Plan
from ..scan import Series
from .patient import Patient

ROLES = ("setup", "residual", "unknown", "ignored")
SAVED_AGAIN = " / MIM Software"  # which MIM adds to the maker's name
_NEXT_FRACTION = timedelta(hours=4)  # twice-daily fractions are six hours apart, and a visit takes under two
_ONE_ACQUISITION = timedelta(minutes=1)  # no second scan follows a match and a couch move so soon
_MOST_ISOCENTRES = 20  # that are set up in one session; a scan is compared with no more visits than these
_SAME_MATRIX = 0.01  # two copies of a match agree this well in each entry, however they were rounded
_PHASE = re.compile(r"\d\s?%|phase|\bmi(n?i)?p\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class CourseScan:
    """What a series is taken for."""

    series: Series
    role: str  # "planning", or one of ROLES. An "unknown" scan is matched, but is not counted as a fraction
    why: tuple[Note, ...]  # these never identify the patient
    ct: Series | None = None  # its planning scan
    plans: tuple[Plan, ...] = ()  # its own, or all that it may be
    plan_number: int | None = None  # plans on one CT that agree on the set-up share one
    fraction: int | None = None  # counted over all plans
    fraction_of_plan: int | None = None  # the same among those of its `plan_number`
    ordinal: int = 0  # among the scans of its fraction, or among those that have none; 0 for the set-up scan

    @property
    def plan(self) -> Plan | None:
        return self.plans[0] if len(self.plans) == 1 else None

    @property
    def is_guess(self) -> bool:
        return any(note.code.startswith("guessed") for note in self.why)

    @property
    def title(self) -> str:
        if self.fraction is None:
            return f"Unnumbered scan {self.ordinal}" if self.ordinal else f"Series {self.series.number}"
        return f"Fraction {self.fraction}" + (f", scan {self.ordinal}" if self.ordinal else "")

    def ignored(self, why: Note) -> "CourseScan":
        return CourseScan(self.series, "ignored", (why,))


def is_phase(series: Series) -> bool:
    """Of a 4-D scan, or a projection of its phases."""
    return bool(_PHASE.search(series.description))


def in_fractions(scans: Sequence[CourseScan], patient: Patient) -> list[CourseScan]:
    """The same scans, with their roles and numbers. All that were taken for a treatment come as "setup"."""
    placed = {id(scan.series): scan for scan in scans}
    visits: list[list[CourseScan]] = []
    treated = [each.series for each in scans if each.role == "setup"]
    unnumbered, has_originals = 0, not all(map(_is_reworked, treated))
    # An anonymiser may give the CT and all fractions one date, and keep their times.
    has_one_date = len(treated) > 1 and len({each.series.date for each in scans if each.role != "ignored"}) == 1
    for scan in scans:
        if scan.role in ("planning", "ignored"):
            continue
        sources = [placed[id(each)] for each in patient.with_images(scan.series.source_uids) if each is not scan.series]
        if not _is_chosen(scan) and any(each.role in ("setup", "residual") for each in sources):
            placed[id(scan.series)] = scan.ignored(Note("made_from_another"))
        elif not _is_chosen(scan) and has_originals and _is_copy(scan.series, patient):
            placed[id(scan.series)] = scan.ignored(Note("guessed_copy"))
        elif scan.role == "unknown" or not (_is_chosen(scan) or (_is_dated(scan) and not has_one_date)):
            unnumbered += 1
            why = scan.why if scan.role == "unknown" else (*scan.why, Note("no_date"))
            placed[id(scan.series)] = replace(scan, role="unknown", why=why, ordinal=unnumbered)
        elif visit := next((each for each in visits[:-_MOST_ISOCENTRES:-1] if _is_of_visit(scan, each)), None):
            visit.append(scan)
        else:
            visits.append([scan])

    counts = Counter[int | None]()  # of the fractions so far, by plan
    for visit in visits:
        separate: list[CourseScan] = []
        for scan in sorted(visit, key=lambda each: _rank(each, patient)):
            if not _is_chosen(scan) and any(_repeats(scan, other, patient) for other in separate):
                placed[id(scan.series)] = scan.ignored(Note("guessed_reconstruction"))
            else:
                separate.append(scan)
        for scan in _with_roles([scan for scan in visit if scan in separate]):
            counts[scan.plan_number] += scan.ordinal < 2
            placed[id(scan.series)] = replace(scan, fraction=counts.total(), fraction_of_plan=counts[scan.plan_number])
    return list(placed.values())


def _with_roles(visit: list[CourseScan]) -> list[CourseScan]:
    times = [_time(scan) for scan in visit]
    is_ordered = len(visit) == 1 or (all(times) and all(first != second for first, second in pairwise(times)))
    if not is_ordered:
        visit = sorted(visit, key=lambda scan: (scan.role == "residual", not _is_chosen(scan)))
        is_ordered = _is_chosen(visit[0]) or visit[1].role == "residual"
    found: list[CourseScan] = []
    for scan in visit:
        role, why = ("residual", "later_in_the_visit") if found else ("setup", "first_of_the_visit")
        if not _is_chosen(scan):
            role, why = (role, why) if is_ordered else ("unknown", "no_order")
            scan = replace(scan, role=role, why=(*scan.why, Note(why)))
        following = max(found[-1].ordinal, 1) + 1 if found else 1
        found += [replace(scan, ordinal=0 if scan.role == "setup" else following)]
    return found


def _is_reworked(series: Series) -> bool:
    return series.is_derived or SAVED_AGAIN in series.scanner


def _is_copy(series: Series, patient: Patient) -> bool:
    """Its date may be that of the copying. Some machines call each scan derived, but give it a point or a match."""
    is_worked_with = series.isocentre or patient.registrations_of(series) or patient.structure_sets_of(series)
    return _is_reworked(series) and not is_worked_with and len(patient.in_frame(series.frame_of_reference_uid)) > 1


def _is_chosen(scan: CourseScan) -> bool:
    return scan.why[0].code == "chosen"


def _is_dated(scan: CourseScan) -> bool:
    """Not by the planning CT's own date and time, or its study's: these are defaults, or an anonymiser's."""
    series, ct = scan.series, scan.ct or scan.series
    defaults = (ct.date, ct.time), (ct.study.get("StudyDate"), ct.study.get("StudyTime"))
    return bool(series.date) and (series.date, series.time) not in defaults


def _time(scan: CourseScan) -> datetime | None:
    """Midnight exactly is what anonymisers write."""
    date, clock = scan.series.date, scan.series.time[:6].ljust(6, "0")
    return datetime.strptime(date + clock, "%Y%m%d%H%M%S") if date and int(clock) else None


def _is_of_visit(scan: CourseScan, visit: list[CourseScan]) -> bool:
    """Each isocentre is set up by itself."""
    last, now, then = visit[-1], _time(scan), _time(visit[-1])
    is_soon = now - then < _NEXT_FRACTION if now and then else scan.series.date == last.series.date
    return is_soon and scan.ct is last.ct and len({each.plan_number for each in (scan, *visit)} - {None}) < 2


def _rank(scan: CourseScan, patient: Patient) -> tuple[bool, ...]:
    """Of the reconstructions of one acquisition, the one that the clinic worked with comes first."""
    series = scan.series
    worked_with = patient.registrations_of(series), patient.structure_sets_of(series)
    return not _is_chosen(scan), is_phase(series), _is_resampled(scan), *(not each for each in worked_with)


def _is_resampled(scan: CourseScan) -> bool:
    return scan.ct is not None and scan.series.frame_of_reference_uid == scan.ct.frame_of_reference_uid


def _repeats(scan: CourseScan, other: CourseScan, patient: Patient) -> bool:
    """Whether it shows the same acquisition. Two scans that the clinic matched differently do not."""
    mine, theirs = ([entry.matrix for _, entry in patient.registrations_of(each.series)] for each in (scan, other))
    now, then = _time(scan), _time(other)
    is_at_once = bool(now and then and abs(now - then) < _ONE_ACQUISITION)
    if scan.series.frame_of_reference_uid != other.series.frame_of_reference_uid:
        return is_at_once and (_is_resampled(scan) or is_phase(scan.series))
    # Phases may be reconstructed later than their scan. One that is earlier is a set-up scan, if no REG says otherwise.
    is_earlier = bool(now and then and now < then) and bool(mine or not theirs)
    is_part = is_phase(scan.series) and scan.series.description != other.series.description and not is_earlier
    return (is_at_once or is_part) and not (mine and theirs and not np.allclose(mine[0], theirs[0], atol=_SAME_MATRIX))
