"""Sorting an export's files by patient."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ..choices import Ambiguous, called, candidates
from ..dicom.headers import Header
from ..dicom.index import Progress, headers_in, modality_of
from ..dicom.reg_reader import Registration, registration_of
from ..dicom.series import series_of, sorted_into_series
from ..dicom.slices import fault_of, holds_slices
from ..plans import Plan, plan_of
from ..scan import PathLike, Series
from ..structures import StructureSet, structure_set_of
from .patient import Patient

Record = Series | Plan | StructureSet | Registration

_READERS: dict[str, Callable[[Header], Record]] = {
    "RTPLAN": plan_of,
    "RTSTRUCT": structure_set_of,
    "REG": registration_of,
}


class _Identity(NamedTuple):
    id: str
    name: str
    born: str

    def may_be(self, other: "_Identity") -> bool:
        """Systems spell a name differently, and some leave out a part of it. Anonymisers give many people one ID."""
        mine, theirs = _words(self.name), _words(other.name)
        if self.id != other.id or len({self.born, other.born} - {""}) > 1:
            return False
        return mine <= theirs or theirs <= mine if self.id else mine == theirs


@dataclass(frozen=True)
class Export:
    patients: tuple[Patient, ...]
    notes: tuple[str, ...]  # on what could not be used; these name files

    def patient(self, choice: str | None = None) -> Patient:
        """The one with this ID or name, or the only one who has scans."""
        patients = [patient for patient in self.patients if patient.series]
        if not patients:
            raise InputError(" ".join(["The export holds no DICOM scan.", *self.notes[:1]]))
        matches = patients if choice is None else called(choice, patients, _names)
        if len(matches) == 1:
            return matches[0]
        problem = f"The export holds {len(matches)} patients" + ("." if choice is None else f" called {choice!r}.")
        raise Ambiguous(problem, "patient", candidates(patients, patients, _names, lambda patient: patient.label))


def index_export(sources: PathLike | Iterable[PathLike], progress: Progress | None = None) -> Export:
    """Folders with all below them, zips, DICOMDIRs and single files, as one export.

    `progress` is called with the number of files done and their total, and may raise `Cancelled`.
    """
    images: list[Header] = []
    records: list[tuple[_Identity, Record]] = []
    faults: list[InputError | None] = []
    for header in headers_in([sources] if isinstance(sources, str | os.PathLike) else sources, progress=progress):
        read = _READERS.get(modality_of(header))
        if read is None:
            images.append(header)
        elif header.fault:
            faults.append(header.fault)
        else:
            try:
                records.append((_identity(header), read(header)))
            except InputError as error:
                faults.append(error)
    groups, strays = sorted_into_series(images)
    lost: dict[str, list[Header]] = {}  # a scan without one whole file still counts, and is refused when it is read
    for header in strays:
        faults.append(fault_of(header))
        if "SeriesInstanceUID" in header and holds_slices(header):
            lost.setdefault(header.text("SeriesInstanceUID"), []).append(header)
    for group in [*groups, *lost.values()]:
        for identity, own in _by_patient(group).items():
            try:
                records.append((identity, series_of(own)))
            except InputError as error:
                faults.append(error)
    patients = _patients(records, len(faults))
    notes = [str(fault) for fault in faults]
    if len({patient.id for patient in patients}) < len(patients):
        notes.append("Files with one patient ID differ in the name or date of birth. They are kept apart.")
    return Export(patients, tuple(notes))


def _by_patient(group: list[Header]) -> dict[_Identity, list[Header]]:
    """A copy of a scan under another patient may keep its UIDs."""
    found: dict[str, list[Header]] = {}
    for header in group:
        found.setdefault((group[0] if header.fault else header).text("PatientID"), []).append(header)
    return {_identity(own[0]): own for own in found.values()}


def _patients(records: list[tuple[_Identity, Record]], unread: int) -> tuple[Patient, ...]:
    people: list[tuple[set[_Identity], list[Record]]] = []
    # Scans first, so that an object that names nobody can join the scan in whose frame it lies.
    for identity, record in sorted(
        records, key=lambda pair: (Series, StructureSet, Plan, Registration).index(type(pair[1]))
    ):
        owners = [person for person in people if all(identity.may_be(other) for other in person[0])]
        if not (identity.id or identity.name or isinstance(record, Series)):
            owners = [person for person in people if any(_frames(record) & _frames(other) for other in person[1])]
        if len(owners) > 1:
            owners = [person for person in owners if identity in person[0]]
        if len(owners) == 1:
            owners[0][0].update([identity] if identity.id or identity.name else [])
            owners[0][1].append(record)
        else:
            people.append(({identity}, [record]))
    patients = []
    for identities, own in people:
        ordered = sorted(own, key=_chronology)
        fullest = max(identities, key=lambda identity: (len(identity.name), identity))
        patients.append(
            Patient(
                id=fullest.id,
                name=fullest.name,
                series=tuple(record for record in ordered if isinstance(record, Series)),
                plans=tuple(dict.fromkeys(record for record in ordered if isinstance(record, Plan))),
                structure_sets=tuple(dict.fromkeys(record for record in ordered if isinstance(record, StructureSet))),
                registrations=tuple(dict.fromkeys(record for record in ordered if isinstance(record, Registration))),
                unread=unread,
            )
        )
    return tuple(sorted(patients, key=lambda patient: (patient.id, patient.name)))


def _chronology(record: Record) -> tuple[str, ...]:
    """The same in any arrangement of the files."""
    last = (record.number.zfill(12), record.series_uid) if isinstance(record, Series) else (record.uid,)
    return record.date or "9", record.time, *last


def _frames(record: Record) -> set[str]:
    if isinstance(record, Registration):
        return {entry.frame for entry in record.entries} - {""}
    if isinstance(record, StructureSet):
        return {*record.frames, record.uid} - {""}
    return (
        {record.frame, record.structure_set_uid} if isinstance(record, Plan) else {record.frame_of_reference_uid}
    ) - {""}


def _identity(header: Header) -> _Identity:
    return _Identity(header.text("PatientID"), header.text("PatientName"), header.text("PatientBirthDate"))


def _words(name: str) -> set[str]:
    unaccented = (letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return set(re.findall(r"[^\W_]+", "".join(unaccented).casefold()))


def _names(patient: Patient) -> tuple[str, ...]:
    return (
        patient.id,
        patient.name,
        patient.name.replace("^", " "),
        patient.series[0].study_uid,
        patient.series[0].series_uid,
    )
