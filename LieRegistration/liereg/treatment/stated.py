"""What DICOM states about a fraction, and the set-up that follows once the user has had their say."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.choices import Ambiguous
from ..io.dicom.reg_writer import is_our_own
from ..io.isocentres import Isocentre, find_isocentre, plan_isocentre
from ..io.plans import Plan, choose_plan, find_plans
from ..io.scan import PathLike, Series
from ..io.transforms import read_pose
from ..lie.matrices import Array
from ..messages import Note, _
from .couch import POSITIONS
from .setup import Role, Setup

Found = TypeVar("Found")

_STRAIGHT_DEGREES = 0.5
_SAME_POINT_MM = 1.0
_SOURCES = {"moving": _("the moving scan's header"), "plan": _("the RTPLAN"), "fixed": _("the fixed scan's header")}


@dataclass(frozen=True, eq=False)
class Stated:
    fixed: Series | None
    moving: Series | None
    plans: Sequence[Plan] = ()  # those on the fixed scan
    cbct: Isocentre | None = None
    unreadable: Mapping[Role, InputError] = field(default_factory=dict)

    def completed(self, given: Setup | None = None, plan: str | None = None) -> Setup:
        """What is `given` counts, with a note wherever DICOM differs. `plan` is a label, name or UID. Reads no file."""
        given, errors, plans, planned = given or Setup(), dict(self.unreadable), self.plans, None
        try:
            if chosen := choose_plan(plans, plan):
                plans = [chosen]
                planned = plan_isocentre(chosen)
        except InputError as error:
            errors["plan"] = error
        problems = {str(role): _unclear(role, error) for role, error in errors.items()}
        position, source, notes = given.position, given.position_source, []
        witnesses = self._witnesses(plans)
        if not position and witnesses:
            nearest = next(iter(witnesses))
            if conflict := _conflict(witnesses):
                problems["position"] = conflict
            else:
                position, source = witnesses[nearest], _SOURCES[nearest]
        for witness, stated in witnesses.items():
            if position and stated != position:
                notes += [Note(f"position_against_{witness}", {"position": position, "stated": stated})]
        notes += _against("plan", given.plan, [point for each in plans for point in each.isocentres])
        notes += _against("cbct", given.cbct, [self.cbct.point] if self.cbct else [])
        notes += [Note("plan_rejected")] if planned and not given.plan and plans[0].approval == "REJECTED" else []
        notes += _couch_notes(self.moving) if self.moving else []
        return Setup(given.plan or planned, given.cbct or self.cbct, position, source, tuple(notes), problems)

    def _witnesses(self, plans: Sequence[Plan]) -> dict[str, str]:
        """Each source that states a position, the nearest to the treatment first."""
        moving, fixed = (series.patient_position if series else "" for series in (self.moving, self.fixed))
        planned = sorted({position for plan in plans for position in plan.positions})
        stated = {"moving": moving, "plan": moving if moving in planned else " or ".join(planned), "fixed": fixed}
        return {witness: position for witness, position in stated.items() if position}


def read_setup(
    fixed: Series | None,
    moving: Series | None,
    *,
    related: Sequence[PathLike] = (),
    named: Mapping[Role, PathLike] | None = None,
) -> Stated:
    """From the `related` files and folders, or else from the scans' own folders.

    `named` has the place that the user gave for an isocentre. It must hold one, and nothing else is then used.
    """
    named, unreadable = named or {}, {}

    def read(role: Role, series: Series | None, find: Callable[..., Found]) -> Found | None:
        if role in named:
            return _named(series, "fixed" if role == "plan" else "moving", named[role], find)
        try:
            return find(series, extra_paths=related) if series else None
        except InputError as error:
            unreadable[role] = error.with_traceback(None)
            return None

    plans, cbct = read("plan", fixed, find_plans), read("cbct", moving, partial(find_isocentre, role="cbct"))
    return Stated(fixed, moving, plans or (), cbct, unreadable)


def online_match(
    registrations: Sequence[PathLike], fixed: Series | None, moving: Series | None
) -> tuple[Array | None, tuple[Note, ...]]:
    """The clinic's own pose: the last of these REGs, oldest first, that is of this pair.

    Ours do not count: a match compared with itself would seem confirmed.
    """
    poses, problem = [], ""
    for path in itertools.filterfalse(is_our_own, registrations):
        try:
            poses.append(read_pose(path, fixed, moving)[0])
        except InputError as error:
            problem = str(error)
    if not poses:
        return None, (Note("online_unreadable", {"detail": problem}),) if problem else ()
    return poses[-1], (Note("online_latest", {"count": len(poses)}),) if len(poses) > 1 else ()


def _named(series: Series | None, scan: str, place: PathLike, find: Callable[..., Found]) -> Found:
    if series is None:
        raise InputError(f"The {scan} scan is not DICOM, so {place} cannot be matched to it. Type the isocentre.")
    if not (found := find(series, extra_paths=[place], in_folder=False)):
        raise InputError(f"{place} holds no isocentre in the {scan} scan's frame of reference. Give the right file.")
    return found


def _unclear(role: Role, error: InputError) -> Note:
    is_choice = isinstance(error, Ambiguous) and error.subject == "plan"
    return Note("plan_unclear" if is_choice else f"{role}_isocentre_unclear", {"detail": str(error)})


def _conflict(witnesses: dict[str, str]) -> Note | None:
    """A plan may turn the patient round after the CT, so with one the fixed scan's header is only a doubt."""
    position = next(iter(witnesses.values()))
    if "plan" in witnesses and witnesses["plan"] != position:
        return Note("position_not_as_planned", {"plan": witnesses["plan"], "moving": position})
    if "plan" not in witnesses and len(set(witnesses.values())) > 1:
        return Note("positions_differ", witnesses)
    if " or " in position:
        return Note("positions_planned", {"plan": position})
    return None if position in POSITIONS else Note("position_unsupported", {"position": position})


def _against(role: Role, given: Isocentre | None, stated: Sequence[ArrayLike]) -> list[Note]:
    distance = (
        min(float(np.linalg.norm(np.subtract(given.point, point))) for point in stated) if given and stated else 0.0
    )
    return [Note(f"{role}_isocentre_differs", {"distance_mm": distance})] if distance > _SAME_POINT_MM else []


def _couch_notes(moving: Series) -> list[Note]:
    turned = abs(moving.couch_angle) > _STRAIGHT_DEGREES
    notes = [Note("couch_turned", {"degrees": moving.couch_angle})] if turned else []
    if max(abs(moving.couch_pitch), abs(moving.couch_roll)) > _STRAIGHT_DEGREES:
        notes += [Note("couch_tilted", {"pitch": moving.couch_pitch, "roll": moving.couch_roll})]
    return notes
