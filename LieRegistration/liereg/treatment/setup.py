"""How the patient is set up: the two isocentres and the position, each with its source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..errors import InputError
from ..io.isocentres import Isocentre, find_isocentre
from ..io.scan import PathLike, Scan, Series
from ..lie.matrices import Array, apply, invert
from . import wording
from .couch import POSITIONS
from .notes import Note, _

Role = Literal["plan", "cbct"]
_STRAIGHT_DEGREES = 0.5
_SOURCES = {"moving": _("the moving scan's header"), "fixed": _("the fixed scan's header")}


@dataclass(frozen=True, eq=False)
class ScanHeader:
    """All of a scan but its voxels, so that a course can keep one for each fraction."""

    name: str  # it may identify the patient
    index_to_world: Array  # to the scan's own LPS millimetres
    size: tuple[int, ...]
    series: Series | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, scan: Scan) -> "ScanHeader":
        return cls(scan.name, scan.image.index_to_world, scan.image.size, scan.series, scan.notes)

    @property
    def centre(self) -> Array:
        return apply(self.index_to_world, (np.array(self.size) - 1) / 2)

    @property
    def is_volume(self) -> bool:
        return len(self.size) == 3 and 1 not in self.size

    def holds(self, point: Array) -> bool:
        index = apply(invert(self.index_to_world), point)
        return bool((index >= -0.5).all() and (index <= np.array(self.size) - 0.5).all())


@dataclass(frozen=True, eq=False)
class Setup:
    """What is known of it. Nothing is ever assumed."""

    plan: Isocentre | None = None
    cbct: Isocentre | None = None
    position: str = ""
    position_source: str = ""
    notes: tuple[Note, ...] = ()  # doubts about what is known
    problems: Mapping[str, Note] = field(default_factory=dict)  # why DICOM gave no "plan", "cbct" or "position"

    @property
    def gaps(self) -> dict[str, Note]:
        """Why each of "plan", "cbct" and "position" is missing."""
        codes = {"plan": "plan_isocentre_unknown", "cbct": "cbct_isocentre_unknown", "position": "position_unknown"}
        return {name: self.problems.get(name, Note(code)) for name, code in codes.items() if not getattr(self, name)}

    def obstacles(self, fixed: ScanHeader, moving: ScanHeader) -> tuple[Note, ...]:
        """Why no match of these scans can give a couch shift. Empty if one can."""
        reasons = tuple(self.gaps.values()) if fixed.is_volume and moving.is_volume else (Note("single_slice"),)
        return (Note("no_setup"), *reasons) if reasons else ()

    def described(self) -> dict[str, str]:
        points = {"Plan isocentre": self.plan, "CBCT isocentre": self.cbct}
        known = {label: f"{wording.point(at.point)} mm, from {at.source}" for label, at in points.items() if at}
        return known | ({"Patient position": f"{self.position}, from {self.position_source}"} if self.position else {})


def find_setup(
    fixed: Series | None,
    moving: Series | None,
    given: Setup | None = None,
    *,
    related: Sequence[PathLike] = (),
    named: Mapping[Role, PathLike] | None = None,
) -> Setup:
    """Complete what is `given` from DICOM: from the `related` files and folders, or else the scans' own folders.

    `named` has the one place that the user gave for an isocentre. Nothing else is then used for it.
    """
    given, problems = given or Setup(), {}

    def isocentre(role: Role, series: Series | None) -> Isocentre | None:
        if named and role in named:
            return _named_isocentre(series, role, named[role])
        try:
            return find_isocentre(series, role, related) if series else None
        except InputError as error:
            problems[str(role)] = Note(f"{role}_isocentre_unclear", detail=str(error))
            return None

    plan, cbct = given.plan or isocentre("plan", fixed), given.cbct or isocentre("cbct", moving)
    stated = {name: series.patient_position for name, series in (("moving", moving), ("fixed", fixed)) if series}
    stated = {name: position for name, position in stated.items() if position}
    witness = next(iter(stated), "")  # the nearest to the treatment
    position, source, notes = given.position, given.position_source, []
    if position:
        if stated and stated[witness] != position:
            notes += [Note(f"position_against_{witness}", {"position": position, "stated": stated[witness]})]
    elif len(set(stated.values())) > 1:
        problems["position"] = Note("positions_differ", stated)
    elif stated and stated[witness] not in POSITIONS:
        problems["position"] = Note("position_unsupported", {"position": stated[witness]})
    elif stated:
        position, source = stated[witness], _SOURCES[witness]
    if moving and abs(moving.couch_angle) > _STRAIGHT_DEGREES:
        notes += [Note("couch_turned", {"degrees": moving.couch_angle})]
    return Setup(plan, cbct, position, source, tuple(notes), problems)


def _named_isocentre(series: Series | None, role: Role, place: PathLike) -> Isocentre:
    scan = "fixed" if role == "plan" else "moving"
    if series is None:
        raise InputError(f"The {scan} scan is not DICOM, so {place} cannot be matched to it. Type the isocentre.")
    found = find_isocentre(series, role, [place], in_folder=False)
    if found is None:
        raise InputError(f"{place} holds no isocentre in the {scan} scan's frame of reference. Give the right file.")
    return found
