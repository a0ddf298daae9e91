"""The couch correction that a rigid match asks for, in IEC 61217 axes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lie.matrices import Array, apply, checked_matrix, finite_array, homogeneous, is_rigid, turn_about
from ..messages import _

CONVENTION = _(
    "Correction to apply, in IEC 61217 room axes with the couch at 0 degrees. Facing the gantry, +lateral is to the "
    "right, +longitudinal toward the gantry and +vertical up. Rotate about the isocentre, right-handed, by "
    "Rz(yaw) Rx(pitch) Ry(roll); then translate."
)
CONVENTIONS = {
    "room": CONVENTION,
    "table-top": _(
        "Correction to apply, in IEC 61217 table-top axes, starting from the couch at 0 degrees. Facing the gantry, "
        "+lateral is to the right, +longitudinal toward the gantry and +vertical up. Turn the couch by yaw; translate "
        "along its turned axes; tilt about the isocentre, right-handed: Rz(yaw) T Rx(pitch) Ry(roll)."
    ),
}

# The rows are the room's lateral, longitudinal and vertical axes in the patient's LPS.
_LPS_TO_ROOM = {
    "HFS": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "HFP": ((-1, 0, 0), (0, 0, 1), (0, 1, 0)),
    "FFS": ((-1, 0, 0), (0, 0, -1), (0, -1, 0)),
    "FFP": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "HFDL": ((0, -1, 0), (0, 0, 1), (-1, 0, 0)),
    "HFDR": ((0, 1, 0), (0, 0, 1), (1, 0, 0)),
    "FFDL": ((0, 1, 0), (0, 0, -1), (-1, 0, 0)),
    "FFDR": ((0, -1, 0), (0, 0, -1), (1, 0, 0)),
}
POSITIONS = tuple(_LPS_TO_ROOM)
TRANSLATIONS = ("lateral", "longitudinal", "vertical")
ROTATIONS = ("pitch", "roll", "yaw")
UNLIKELY_DEGREES = 10  # a larger turn suggests a wrong patient position
UNLIKELY_MM = 30  # a longer shift suggests a wrong plan or isocentre: set-up errors are a few millimetres
UNITS = dict.fromkeys(TRANSLATIONS, "mm") | dict.fromkeys(ROTATIONS, "degrees")


@dataclass(frozen=True)
class CouchShift:
    """Millimetres and degrees by which to move the couch. `CONVENTIONS` give the signs and the order."""

    lateral: float
    longitudinal: float
    vertical: float
    pitch: float
    roll: float
    yaw: float

    def exceeding(self, tolerance_mm: float | None, tolerance_degrees: float | None) -> tuple[str, ...]:
        """The names of the values whose size is over their tolerance. None sets no tolerance."""
        over: list[str] = []
        for names, tolerance in ((TRANSLATIONS, tolerance_mm), (ROTATIONS, tolerance_degrees)):
            if tolerance is None:
                continue
            if not tolerance >= 0:  # NaN would flag nothing
                raise InputError(f"A tolerance must be zero or more, not {tolerance}.")
            over += [name for name in names if abs(getattr(self, name)) > tolerance]
        return tuple(over)


def couch_shift(
    matrix: ArrayLike,
    plan_isocentre: ArrayLike,
    cbct_isocentre: ArrayLike,
    position: str = "HFS",
    *,
    axes: str = "room",
) -> CouchShift:
    """The couch motion that brings the patient from where the CBCT saw them to where the plan has them.

    `matrix` takes CBCT points to planning-CT points, as `Result.matrix` does. Each isocentre is in its own scan's
    LPS millimetres. `position` is how the patient lies on the treatment couch. The translation is along the "room"
    `axes`, or along those of the "table-top" once it has turned by the yaw.

    >>> cbct_to_ct = [[1, 0, 0, 0], [0, 1, 0, -4], [0, 0, 1, 0], [0, 0, 0, 1]]  # the patient lies 4 mm too low
    >>> couch_shift(cbct_to_ct, (0, 0, 0), (0, 0, 0)).vertical
    4.0
    """
    cbct_to_ct = checked_matrix(matrix, 3, "the registration matrix")
    if not is_rigid(cbct_to_ct):
        raise InputError("The matrix stretches, shears or mirrors, which no couch can do. Use a rigid registration.")
    lps_to_room = _lps_to_room(position, axes)
    offset = apply(cbct_to_ct, _point(cbct_isocentre, "CBCT")) - _point(plan_isocentre, "plan")
    angles = _pitch_roll_yaw(lps_to_room @ cbct_to_ct[:3, :3] @ lps_to_room.T)
    shift = lps_to_room @ offset
    if axes == "table-top":
        shift = turn_about([0, 0, -angles[2]]) @ shift
    return CouchShift(*(float(value) + 0.0 for value in (*shift, *angles)))  # + 0.0 clears -0.0


def couch_pose(
    shift: CouchShift, plan_isocentre: ArrayLike, cbct_isocentre: ArrayLike, position: str, *, axes: str = "room"
) -> Array:
    """The matrix from CBCT points to planning-CT points for which `couch_shift` gives this shift."""
    lps_to_room, yaw = _lps_to_room(position, axes), turn_about([0, 0, shift.yaw])
    turn = lps_to_room.T @ yaw @ turn_about([shift.pitch, 0, 0]) @ turn_about([0, shift.roll, 0]) @ lps_to_room
    move = np.array([shift.lateral, shift.longitudinal, shift.vertical])
    goal = _point(plan_isocentre, "plan") + lps_to_room.T @ (yaw @ move if axes == "table-top" else move)
    return homogeneous(turn, goal - turn @ _point(cbct_isocentre, "CBCT"))


def _lps_to_room(position: str, axes: str) -> Array:
    if not isinstance(position, str) or position not in POSITIONS:
        raise InputError(f"The patient position must be one of {', '.join(POSITIONS)}, not {position!r}.")
    if not isinstance(axes, str) or axes not in CONVENTIONS:
        raise InputError(f"The axes must be one of {', '.join(CONVENTIONS)}, not {axes!r}.")
    return np.array(_LPS_TO_ROOM[position], float)


def _point(value: ArrayLike, scan: str) -> Array:
    point = finite_array(value, (3,))
    if point is None:
        raise InputError(f"The {scan} isocentre must be three finite numbers: x, y and z in LPS millimetres.")
    return point


def _pitch_roll_yaw(turn: Array) -> Array:
    """The degrees for which turn = Rz(yaw) Rx(pitch) Ry(roll)."""
    cos_pitch = math.hypot(turn[2, 0], turn[2, 2])
    pitch = math.atan2(turn[2, 1], cos_pitch)
    if cos_pitch < 1e-7:  # upright: roll and yaw share an axis
        return np.degrees([pitch, 0.0, math.atan2(turn[1, 0], turn[0, 0])])
    return np.degrees([pitch, math.atan2(-turn[2, 0], turn[2, 2]), math.atan2(-turn[0, 1], turn[1, 1])])
