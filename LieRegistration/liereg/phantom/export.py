"""A course of treatment for the phantom, as a clinic would export it, with the right answers."""

import datetime
import tempfile
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..io.scan import PathLike
from ..lie.matrices import Array, homogeneous, translation
from ..treatment.couch import CouchShift
from . import dicom
from .anatomy import GALL_BLADDER, SKIN
from .scans import cone_beam, planning_ct
from .target import CENTRE, TUMOUR

# First no turn, then one at a time, so that a wrong sign or a swapped axis stands out.
_CORRECTIONS = np.array(
    [(3, 6, -9, 0, 0, 0), (-5, 2, 4, 0, 0, 2), (4, -7, 2, 2, 0, 0), (-2, 4, -6, 0, 2, 0), (5, 8, -3, -1, -1.5, -2.5)]
)
_PER_PATIENT = np.array([2, -3, 1, 0, 0, 0])
_DRIFT_MM = np.array([0.5, -1.0, -1.5])  # of the target, per fraction, LPS
_PLANNED, _FIRST_TREATED = datetime.date(2024, 2, 26), datetime.date(2024, 3, 4)


@dataclass(frozen=True, eq=False)
class KnownFraction:
    folder: Path  # the CBCT, its structure set and its online match
    date: str
    isocentre: Array  # in the CBCT's own frame
    cbct_to_ct: Array  # matches the bones
    couch: CouchShift  # onto the bones
    target_offset: Array  # LPS mm, after the bones' match
    target_couch: CouchShift  # onto the target
    online: Array  # the REG's matrix: onto the bones in odd fractions, onto the target in even ones


@dataclass(frozen=True, eq=False)
class KnownCourse:
    ct_folder: Path  # the planning CT, the structures "Body", "Target" and "Gall bladder", and the plan
    isocentre: Array  # the target's centre
    fractions: tuple[KnownFraction, ...]


def write_course(
    folder: PathLike, *, fractions: int = 5, spacing: float = 2.0, position: str = "HFS", patient: int = 1
) -> KnownCourse:
    """Write a DICOM export into a new or empty folder, whole or not at all. No two of its files share a name.

    fractions: after five, the set-up errors and the drift begin again.
    position: how the patient lies. The couch shifts onto the bones are the same for each.
    patient: another number gives another patient ID and another systematic error.
    """
    if position not in dicom.ORIENTATIONS:
        raise InputError(f"The patient position must be one of {', '.join(dicom.ORIENTATIONS)}, not {position!r}.")
    root = Path(folder)
    known = tuple(_fraction(root, number, position, patient) for number in range(1, fractions + 1))
    course = KnownCourse(root / "ct", CENTRE.copy(), known)
    try:
        root.mkdir(exist_ok=True)
        if any(root.iterdir()):
            raise InputError(f"{folder} is not empty. Give a new folder, so that the phantom mixes with no other data.")
        with tempfile.TemporaryDirectory(prefix=".liereg-", dir=root) as scratch:
            _write(Path(scratch), course, spacing, position, patient)
            for written in sorted(Path(scratch).iterdir()):
                written.rename(root / written.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}. Choose another folder.") from error
    return course


def _fraction(root: Path, number: int, position: str, patient: int) -> KnownFraction:
    """Works from the correction to the matrix, and shares nothing with `couch_shift`, which it is there to check."""
    day = (number - 1) % len(_CORRECTIONS)
    couch = CouchShift(*(_CORRECTIONS[day] + (patient - 1) * _PER_PATIENT).tolist())
    shift, turns = np.array(astuple(couch)[:3]), astuple(couch)[3:]
    right, down = dicom.ORIENTATIONS[position]
    lps_to_room = np.array([right, np.cross(right, down), np.negative(down)])
    turn = Rotation.from_euler("ZXY", [couch.yaw, couch.pitch, couch.roll], degrees=True).as_matrix()
    isocentre, offset = number * np.array([2.0, -3.0, 4.0]), day * _DRIFT_MM + 0.0
    about_isocentre = homogeneous(lps_to_room.T @ turn @ lps_to_room, lps_to_room.T @ shift)
    cbct_to_ct = translation(CENTRE) @ about_isocentre @ translation(-isocentre)
    return KnownFraction(
        folder=root / f"cbct-{number}",
        date=f"{np.busday_offset(_FIRST_TREATED, number - 1).item():%Y%m%d}",
        isocentre=isocentre,
        cbct_to_ct=cbct_to_ct,
        couch=couch,
        target_offset=offset,
        target_couch=CouchShift(*(shift - lps_to_room @ offset).tolist(), *turns),
        online=cbct_to_ct if number % 2 else translation(-offset) @ cbct_to_ct,
    )


def _write(root: Path, course: KnownCourse, spacing: float, position: str, patient: int) -> None:
    planned = f"{_PLANNED:%Y%m%d}"
    study = dicom.study(f"PHANTOM-{patient}-{position}", planned)
    ct = dicom.Sitting(root / course.ct_folder.name, study, 0, planned, position)
    ct.write_scan(planning_ct(spacing=spacing, target=True), "Planning CT")
    solids = {("Body", "EXTERNAL"): SKIN, ("Target", "GTV"): TUMOUR, ("Gall bladder", "ORGAN"): GALL_BLADDER}
    structures = ct.write_structures({name: ct.sections(solid) for name, solid in solids.items()}, "Planning")
    ct.write_plan(structures, course.isocentre, len(course.fractions))
    for number, known in enumerate(course.fractions, 1):
        cbct = dicom.Sitting(root / known.folder.name, study, number, known.date, position)
        seed, offset = 100 * patient + number, known.target_offset
        scan = cone_beam(known.cbct_to_ct, seed, isocentre=known.isocentre, spacing=spacing, target_offset=offset)
        cbct.write_scan(scan, f"CBCT {number}")
        cbct.write_structures({("AcqIsocenter", "ISOCENTER"): [known.isocentre[None]]}, f"CBCT {number}")
        cbct.write_match(ct, known.online)
