"""Choosing one series among DICOM files, and reading it."""

from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from ..files import existing, reading
from ..scan import PathLike, Scan, Series
from .datasets import DicomFile, dicom_files, is_dicom, read_dataset, sop_class, text
from .slices import Slice, slices_of
from .stack import stack

PATIENT_KEYWORDS = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")
STUDY_KEYWORDS = ("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName")


class SeriesChoice(InputError):
    """A folder's series are listed, for the user to choose one."""


def read_dicom(path: Path, choice: str | int | None = None) -> Scan:
    """The series in a folder, or the one that a file belongs to."""
    with reading(path, "DICOM"):
        files = _files_in(path) if path.is_dir() else _files_with(path)
        # Narrowing first keeps a fault in another series out of the way.
        files = [file for file in files if _is_called(file, choice)] or files
        stacks: dict[str, list[Slice]] = {}
        for file in files:
            for piece in slices_of(file):
                stacks.setdefault(_series_uid(file), []).append(piece)
        if not stacks:
            found = ", ".join(sorted({_kind(file) for file in files})) or "no DICOM files"
            raise InputError(f"{path} holds no scan with slice positions (found: {found}). Give a CT, MR or PET scan.")
        slices = _chosen(list(stacks.values()), choice, path)
        used = list(dict.fromkeys(piece.file for piece in slices))
        series = _identity(used)
        image, notes = stack(slices, str(path))
        image.modality = series.modality or None
        in_stacks = {piece.file for pieces in stacks.values() for piece in pieces}
        others = [file for file in files if "Rows" in file.header and file not in in_stacks]
        if others:
            notes.append(f"Images that are not slices of a scan, such as scouts, were left out: {len(others)}.")
        return Scan(image, path.resolve().name, series, tuple(notes))


def read_series_header(paths: Iterable[PathLike]) -> Series:
    """The identity of the series that these files make up. No pixels are read."""
    files = [DicomFile(path, read_dataset(path)) for path in dict.fromkeys(map(existing, paths))]
    if not files:
        raise InputError("No DICOM files were given. Load the scan from DICOM.")
    for file in files:
        if not _series_uid(file):
            raise InputError(f"{file.path} is not a DICOM image of a series. Load the scan from DICOM.")
    with reading(files[0].path, "DICOM"):
        return _identity(files)


def _files_in(folder: Path) -> list[DicomFile]:
    """Exports often keep the images further down, beside or under a DICOMDIR."""
    files = dicom_files(folder)
    return files if any(slices_of(file) for file in files) else dicom_files(folder, recursive=True)


def _files_with(path: Path) -> list[DicomFile]:
    if not is_dicom(path):
        raise InputError(f"{path} is not an image that can be read. Give DICOM, NRRD, NIfTI, MHA, PNG or TIFF.")
    given = DicomFile(path, read_dataset(path))
    if len(slices_of(given)) != 1 or not _series_uid(given):  # a multi-frame file is a volume by itself
        return [given]
    return [file for file in dicom_files(path.parent) if _series_uid(file) == _series_uid(given)]


def _chosen(stacks: list[list[Slice]], choice: str | int | None, path: Path) -> list[Slice]:
    matches = [slices for slices in stacks if _is_called(slices[0].file, choice)]
    if len(matches) == 1:
        return matches[0]
    listing = "".join(
        '\n  number {}, "{}", UID {} ({}, {} slices)'.format(
            *_labels(slices[0].file), _kind(slices[0].file), len(slices)
        )
        for slices in stacks
    )
    problem = f"{len(matches)} series" + ("" if choice is None else f" called {str(choice)!r}")
    raise SeriesChoice(
        f"{path} holds {problem}. Choose one by number, description or UID, or give one of its files:{listing}"
    )


def _identity(files: list[DicomFile]) -> Series:
    header = files[0].header
    for keyword in ("SeriesInstanceUID", "FrameOfReferenceUID", "PatientID", "PatientPosition"):
        for file in files:
            if text(file.header, keyword) != text(header, keyword):
                raise InputError(f"{files[0].path} and {file.path} differ in {keyword}. Give the files of one scan.")
    instances = ((str(sop_class(file.header)), text(file.header, "SOPInstanceUID")) for file in files)
    return Series(
        series_uid=text(header, "SeriesInstanceUID"),
        study_uid=text(header, "StudyInstanceUID"),
        frame_of_reference_uid=text(header, "FrameOfReferenceUID"),
        instances=tuple(dict.fromkeys(instances)),
        paths=tuple(file.path.absolute() for file in files),
        modality=text(header, "Modality"),
        number=text(header, "SeriesNumber"),
        description=text(header, "SeriesDescription"),
        date=text(header, "AcquisitionDate") or text(header, "SeriesDate"),
        patient_position=text(header, "PatientPosition").upper(),
        couch_angle=(float(header.get("PatientSupportAngle") or 0) + 180) % 360 - 180,
        patient={keyword: text(header, keyword) for keyword in PATIENT_KEYWORDS},
        study={keyword: text(header, keyword) for keyword in STUDY_KEYWORDS},
    )


def _labels(file: DicomFile) -> list[str]:
    return [text(file.header, keyword) for keyword in ("SeriesNumber", "SeriesDescription", "SeriesInstanceUID")]


def _is_called(file: DicomFile, choice: str | int | None) -> bool:
    return choice is None or str(choice).strip() in _labels(file)


def _series_uid(file: DicomFile) -> str:
    return text(file.header, "SeriesInstanceUID")


def _kind(file: DicomFile) -> str:
    scout = " scout" if "LOCALIZER" in text(file.header, "ImageType").upper() else ""
    return (text(file.header, "Modality") or "other") + scout
