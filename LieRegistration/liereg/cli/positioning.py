"""How the patient is set up: the two isocentres and the position, each with its source."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..io.isocentres import Isocentre, find_isocentre
from ..io.scan import Scan
from ..lie.matrices import apply, invert
from ..treatment import wording
from ..treatment.couch import POSITIONS

_TYPED = "the command line"
_REMEDIES = {
    "plan": "The plan's isocentre is unknown: give --plan-isocentre, or an RTPLAN with --plan.",
    "cbct": "The CBCT's isocentre is unknown: give --cbct-isocentre, or an RTSTRUCT with --cbct-rtstruct.",
}


@dataclass(frozen=True)
class Setup:
    plan: Isocentre
    cbct: Isocentre
    position: str
    position_source: str
    notes: tuple[str, ...]

    def described(self) -> dict[str, str]:
        return {
            "Plan isocentre": f"{wording.point(self.plan.point)} mm, from {self.plan.source}",
            "CBCT isocentre": f"{wording.point(self.cbct.point)} mm, from {self.cbct.source}",
            "Patient position": f"{self.position}, from {self.position_source}",
        }


def couch_is_wanted(arguments: Namespace) -> bool:
    """The plan's isocentre alone may be meant as the centre of --turn."""
    asked = [arguments.cbct_isocentre, arguments.cbct_rtstruct, arguments.position]
    asked += [arguments.tolerance_mm, arguments.tolerance_degrees]
    asked += [] if arguments.turn else [arguments.plan_isocentre, arguments.plan]
    return arguments.couch or any(value is not None for value in asked)


def isocentre_of(scan: Scan, role: Literal["plan", "cbct"], arguments: Namespace) -> Isocentre | None:
    """What the user typed or named is never replaced by what lies in the scan's folder."""
    typed = arguments.plan_isocentre if role == "plan" else arguments.cbct_isocentre
    named = arguments.plan if role == "plan" else arguments.cbct_rtstruct
    if typed is not None:
        return Isocentre(np.array(typed), _TYPED)
    if named is None:
        return find_isocentre(scan.series, role) if scan.series else None
    if scan.series is None:
        raise InputError(f"{scan.name} is not DICOM, so {named} cannot be matched to it. Give --{role}-isocentre.")
    found = find_isocentre(scan.series, role, [named], in_folder=False)
    if found is None:
        raise InputError(f"{named} holds no isocentre in the frame of reference of {scan.name}. Give the right file.")
    return found


def find_setup(fixed: Scan, moving: Scan, arguments: Namespace) -> Setup | str:
    """The set-up or, unless a couch shift was asked for, a sentence on why it is unknown."""
    wanted = couch_is_wanted(arguments)
    try:
        plan, cbct = isocentre_of(fixed, "plan", arguments), isocentre_of(moving, "cbct", arguments)
    except InputError:
        if wanted:
            raise
        # The error's own text names files, which a report must not.
        return "No couch shift. The isocentres in the DICOM folders are ambiguous or unreadable: --couch says why."
    position, source, doubt = _position(fixed, moving, arguments.position)
    problems = [_REMEDIES[role] for role, found in (("plan", plan), ("cbct", cbct)) if found is None]
    problems += [] if position else [doubt]
    if any(scan.image.dimension == 2 or 1 in scan.image.size for scan in (fixed, moving)):
        problems = ["It takes two 3-D scans, not a single slice."]
    if problems or plan is None or cbct is None:
        reason = " ".join(["No couch shift.", *problems])
        if wanted:
            raise InputError(reason)
        return reason
    notes = [doubt] if doubt else []
    for name, scan, isocentre in (("plan", fixed, plan), ("CBCT", moving, cbct)):
        index = apply(invert(scan.image.index_to_world), isocentre.point)
        if (index < -0.5).any() or (index > np.array(scan.image.size) - 0.5).any():
            notes += [f"The {name}'s isocentre lies outside its scan. Check that it is in that scan's LPS millimetres."]
    if moving.series and abs(moving.series.couch_angle) > 0.5:
        notes += [
            f"The couch stood at {moving.series.couch_angle:.1f} degrees for the moving scan. "
            "The shift is along the couch's own axes, which were not the room's."
        ]
    return Setup(plan, cbct, position, source, tuple(notes))


def _position(fixed: Scan, moving: Scan, typed: str | None) -> tuple[str, str, str]:
    """The position (empty if unknown), its source, and any doubt about it."""
    planned, treated = (scan.series.patient_position if scan.series else "" for scan in (fixed, moving))
    stated = treated or planned
    header = f"the {'moving' if treated else 'fixed'} scan's header"
    if typed:
        doubt = "" if stated in ("", typed) else f"The position is taken as {typed}, but {header} says {stated}."
        return typed, _TYPED, doubt
    if not stated:
        return "", "", "The patient position is unknown: give --position."
    if planned and planned != stated:
        return "", "", f"The fixed scan is {planned} and the moving scan {treated}: give the treatment --position."
    if stated not in POSITIONS:
        return "", "", f"The patient position is {stated}, and only {', '.join(POSITIONS)} are supported."
    return stated, header, ""
