"""Indexing an export: all of it, or what lies around two scans."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from ...errors import InputError
from ...messages import Note
from ..choices import Ambiguous, called, candidates
from ..dicom.folders import Depth, OnFiles, headers_in, modality_of, path_list
from ..dicom.headers import Header
from ..dicom.reg_reader import registration_of
from ..dicom.series import series_of, sorted_into_series
from ..dicom.slices import fault_of, holds_slices
from ..plans import plan_of
from ..scan import PathLike, Series
from ..structures import structure_set_of
from .patient import Damaged, DicomObject, NoScan, Patient
from .people import Identity, people_among

_OBJECT_READERS: dict[str, Callable[[Header], DicomObject]] = {
    "RTPLAN": plan_of,
    "RTSTRUCT": structure_set_of,
    "SEG": structure_set_of,
    "REG": registration_of,
}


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


def index_export(sources: PathLike | Iterable[PathLike], progress: OnFiles | None = None) -> Export:
    """Folders with all below them, zips, DICOMDIRs and single files, as one export.

    `progress` is called with the number of files done and their total, and may raise `Cancelled`.
    """
    records, damaged = _records(headers_in(path_list(sources), progress=progress))
    patients = []
    for identities, own in people_among(records):
        fullest = max(identities, key=lambda each: (len(each.name), each))
        respelled = [Note("name_spellings")] if len({each.name for each in identities} - {""}) > 1 else []
        theirs = [each for each in damaged if each.patient_id in ("", fullest.id)]
        patients += [Patient.of(own, theirs, id=fullest.id, name=fullest.name, notes=tuple(respelled))]
    notes = [str(each.error) for each in damaged]
    if len({patient.id for patient in patients}) < len(patients):
        notes.append(str(Note("namesakes")))
    return Export(tuple(sorted(patients, key=lambda patient: (patient.id, patient.name))), tuple(notes))


def patient_around(
    scans: Iterable[Series | None], places: PathLike | Iterable[PathLike] = (), *, beside: bool = True
) -> Patient:
    """These scans, with all that is their patient's in `places` and, if `beside`, in their own folders.

    A file of another patient counts only if it is one of the `places`.
    """
    known, named = [series for series in scans if series], path_list(places)
    own_files = {path for series in known for path in series.paths}
    folders = [folder for series in known for folder in series.folders if beside]
    owners = [Identity.of(series.patient.get) for series in known]

    def counts(header: Header) -> bool:
        if header.path in named and header.fault and not modality_of(header):
            raise header.fault
        identity = Identity.of(header.text)
        return header.path in named or not owners or not all(map(identity.contradicts, owners))

    headers = chain(headers_in(named, without=own_files), headers_in(folders, Depth.FOLDER, without=own_files))
    records, damaged = _records(filter(counts, headers))
    given = {series.series_uid: series for series in known}
    others = (each for _, each in records if not (isinstance(each, Series) and each.series_uid in given))
    return Patient.of([*given.values(), *others], damaged)


def _records(headers: Iterable[Header]) -> tuple[list[tuple[Identity, DicomObject]], list[Damaged]]:
    images: list[Header] = []
    records: list[tuple[Identity, DicomObject]] = []
    damaged: list[Damaged] = []
    for header in headers:
        if modality_of(header) not in _OBJECT_READERS:
            images.append(header)
        elif header.fault:
            damaged.append(_damaged(header, header.fault))
        else:
            try:
                records.append((Identity.of(header.text), _OBJECT_READERS[modality_of(header)](header)))
            except InputError as error:
                damaged.append(_damaged(header, error))
    groups, strays = sorted_into_series(images)
    lost: dict[str, list[Header]] = {}  # a scan without one whole file still counts, and is refused when it is read
    for header in strays:
        damaged.append(_damaged(header, fault_of(header)))
        if "SeriesInstanceUID" in header and holds_slices(header):
            lost.setdefault(header.series_uid, []).append(header)
    scanned = {group[0].series_uid for group in groups} | lost.keys()
    others = {each.series_uid: each for each in images if not (each.fault or holds_slices(each))}
    for header in (others[uid] for uid in others if uid and uid not in scanned):
        with suppress(InputError):  # nothing depends on it
            records.append((Identity.of(header.text), NoScan(**vars(replace(series_of([header]), slices=0)))))
    for group in [*groups, *lost.values()]:
        copies: dict[str, list[Header]] = {}  # a copy of a scan under another patient may keep its UIDs
        for header in group:
            copies.setdefault((group[0] if header.fault else header).text("PatientID"), []).append(header)
        for own in copies.values():
            try:
                records.append((Identity.of(own[0].text), series_of(own)))
            except InputError as error:
                damaged.append(_damaged(own[0], error))
    return records, damaged


def _damaged(header: Header, error: InputError | None) -> Damaged:
    try:
        holders = [header, *header.items("ReferencedFrameOfReferenceSequence")]
    except InputError:
        holders = [header]
    frames = frozenset(holder.text("FrameOfReferenceUID") for holder in holders) - {""}
    return Damaged(modality_of(header), header.text("PatientID"), frames, str(error))


def _names(patient: Patient) -> tuple[str, ...]:
    first = patient.series[0]
    return patient.id, patient.name, patient.name.replace("^", " "), first.study_uid, first.series_uid
