"""Sorting DICOM files into series, choosing one, and reading it."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array
from ...messages import Note
from ..choices import Ambiguous, called, candidates
from ..files import existing, reading
from ..modality import by_its_values
from ..plans import SAME_POINT_MM
from ..scan import PathLike, Scan, Series, labelled
from .folders import Depth, headers_in, is_collection, modality_of, moment
from .headers import STORAGE, Header, read_header, try_header
from .slices import fault_of, frame_count, holds_slices, slices_of
from .stack import stack, without_reference_pictures

PATIENT_KEYWORDS = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")
STUDY_KEYWORDS = ("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName")
# The same throughout a series, and early in a file: they tell whose a truncated one is.
_EARLY_KEYWORDS = ("MediaStorageSOPClassUID", "StudyDate", "SeriesDate", "SeriesTime", "SeriesDescription", "PatientID")
_PLAN_CLASSES = (f"{STORAGE}481.5", f"{STORAGE}481.8")  # photons and ions


def read_dicom(path: Path, choice: str | int | None = None) -> Scan:
    """The series in a folder, zip or DICOMDIR, or the one that a file belongs to."""
    headers, uid = (_headers_in(path, choice), None) if is_collection(path) else _headers_with(path)
    groups, strays = sorted_into_series(headers)
    groups = [group for group in groups if uid in (None, group[0].series_uid)]
    if uid is not None:
        headers = [header for header in headers if header.series_uid == uid]
    if not groups:
        if fault := next((fault_of(header) for header in headers if header in strays), None):
            raise fault
        found = ", ".join(sorted({_kind(header) for header in headers})) or "no DICOM files"
        raise InputError(f"{path} holds no scan with slice positions (found: {found}). Give a CT, MR or PET scan.")
    group = _chosen(groups, choice, path)
    if choice is not None:
        headers = [header for header in headers if header.series_uid == group[0].series_uid]
    others = sum("Rows" in header and not header.fault and not holds_slices(header) for header in headers)
    return _scan(group, str(path), path.resolve().name, other_images=others, damaged_files=len(strays))


def read_series(series: Series) -> Scan:
    """The scan of a series that was found in an export."""
    return _scan([read_header(path) for path in series.paths], series.label, series.label)


def read_series_header(paths: Iterable[PathLike]) -> Series:
    """The identity of the series that these files make up. No pixels are read."""
    headers = [read_header(path) for path in dict.fromkeys(map(existing, paths))]
    if not headers:
        raise InputError("No DICOM files were given. Load the scan from DICOM.")
    for header in headers:
        if not header.series_uid:
            raise InputError(f"{header.path} is not a DICOM image of a series. Load the scan from DICOM.")
    _check_one_scan(headers)
    return series_of(headers)


def slice_corners(paths: Iterable[PathLike]) -> Array:
    """For each slice in these files: its first pixel, and the ends of its first row and its first column."""
    headers = [read_header(Path(path)) for path in paths]
    pieces = [piece for header in headers if holds_slices(header) for piece in slices_of(header)]
    spans = [np.vstack([np.zeros(3), (piece.steps * (np.array(piece.shape[::-1]) - 1)).T]) for piece in pieces]
    return np.reshape([piece.position + span for piece, span in zip(pieces, spans, strict=True)], (-1, 3, 3))


def sorted_into_series(headers: Iterable[Header]) -> tuple[list[list[Header]], list[Header]]:
    """The files of each scan, with its damaged ones last, and the damaged files that are not known to be of any."""
    groups: dict[str, list[Header]] = {}
    damaged: list[Header] = []
    strays: list[Header] = []
    for header in headers:
        if header.fault or (holds_slices(header) and fault_of(header)):
            damaged.append(header)
        elif holds_slices(header):
            groups.setdefault(header.series_uid, []).append(header)
    for header in damaged:
        owners = [group for group in groups.values() if _may_be_of(group[0], header)]
        (owners[0] if len(owners) == 1 else strays).append(header)
    return list(groups.values()), strays


def series_of(headers: list[Header]) -> Series:
    header = headers[0]
    instances = {(file.sop_class, file.text("SOPInstanceUID") or file.path): frame_count(file) for file in headers}
    dated = min(headers, key=lambda file: (not file.text("AcquisitionDate"), moment(file, "Acquisition")))
    date, time = moment(dated, "Acquisition", "Series", "Content", "Study")
    series_date, series_time = moment(header, "Series")
    with reading(header.path, "DICOM"):
        return Series(
            series_uid=header.series_uid,
            study_uid=header.text("StudyInstanceUID"),
            frame_of_reference_uid=header.text("FrameOfReferenceUID"),
            instances=tuple((kind, uid if isinstance(uid, str) else "") for kind, uid in instances),
            paths=tuple(file.path.absolute() for file in headers),
            modality=header.text("Modality"),
            number=header.text("SeriesNumber"),
            description=header.text("SeriesDescription"),
            date=date,
            time=time or (series_time if series_date == date else ""),
            patient_position=header.text("PatientPosition").upper(),
            couch_angle=_signed(header.number("PatientSupportAngle")),
            couch_pitch=_signed(header.binary("TableTopPitchAngle", "f")),
            couch_roll=_signed(header.binary("TableTopRollAngle", "f")),
            patient={keyword: header.text(keyword) for keyword in PATIENT_KEYWORDS},
            study={keyword: header.text(keyword) for keyword in STUDY_KEYWORDS},
            scanner=f"{header.text('Manufacturer')} {header.text('ManufacturerModelName')}".strip(),
            slices=sum(instances.values()),
            isocentre=_stated_isocentre(headers),
            plan_uids=_referred_to(header, ("ReferencedInstanceSequence", "ReferencedRTPlanSequence"), _PLAN_CLASSES),
            source_uids=_referred_to(header, ("SourceImageSequence",)),
            is_derived="DERIVED" in header.text("ImageType").upper(),
        )


def series_names(series: Series) -> tuple[str, str, str]:
    """What a user may call it."""
    return series.number, series.description, series.series_uid


def _scan(headers: list[Header], place: str, name: str, **left_out: int) -> Scan:
    """`left_out` counts files by the code of their note."""
    with reading(place, "DICOM"):
        slices = [piece for header in headers for piece in slices_of(header)]
        kept = without_reference_pictures(slices)
        used = list(dict.fromkeys(piece.header for piece in kept))
        _check_one_scan(used)
        series = series_of(used)
        image, mended = stack(kept, place)
    image.modality = series.modality or None
    counts = {"reference_pictures": len(slices) - len(kept), **left_out}
    notes = [Note(code, {"count": count}) for code, count in counts.items() if count]
    return by_its_values(Scan(image, name, series).noting(*mended, *notes))


def _headers_in(place: Path, choice: str | int | None) -> list[Header]:
    """Exports often keep the images further down."""
    for depth in Depth:
        headers = list(headers_in([place], depth))
        scans = [[header] for header in headers if holds_slices(header)]
        if scans if choice is None else called(choice, scans, _names):
            break
    return headers


def _headers_with(path: Path) -> tuple[list[Header], str]:
    given = try_header(path)
    if given is None:
        raise InputError(f"{path} is not an image that can be read. Give DICOM, NRRD, NIfTI, MHA, PNG or TIFF.")
    if given.fault:
        raise given.fault
    alone = frame_count(given) > 1 or not (holds_slices(given) and given.series_uid)  # a volume by itself
    return [given] if alone else list(headers_in([path.parent], Depth.FOLDER)), given.series_uid


def _may_be_of(member: Header, damaged: Header) -> bool:
    if uid := damaged.series_uid:
        return uid == member.series_uid and (holds_slices(damaged) or not damaged.sop_class)
    if any(damaged.text(keyword) not in ("", member.text(keyword)) for keyword in _EARLY_KEYWORDS):
        return False
    first, second = (re.sub(r"[\d.]+", "", file.path.name) for file in (member, damaged))
    return member.path.parent == damaged.path.parent and first == second


def _names(group: list[Header]) -> list[str]:
    return [group[0].text(keyword) for keyword in ("SeriesNumber", "SeriesDescription", "SeriesInstanceUID")]


def _chosen(groups: list[list[Header]], choice: str | int | None, path: Path) -> list[Header]:
    def label(group: list[Header]) -> str:
        when = labelled(f"{sum(map(frame_count, group))} slices", "", *moment(group[0], "Acquisition", "Series"))
        return 'number {}, "{}", UID {} ({}, {})'.format(*_names(group), _kind(group[0]), when)

    matches = groups if choice is None else called(choice, groups, _names)
    if len(matches) == 1:
        return matches[0]
    raise Ambiguous(
        f"{path} holds {len(matches)} series" + ("." if choice is None else f" called {str(choice)!r}."),
        "series",
        candidates(groups, groups, _names, label),
        "Choose one by number, description or UID, or give one of its files",
    )


def _check_one_scan(headers: list[Header]) -> None:
    for keyword in ("SeriesInstanceUID", "FrameOfReferenceUID", "PatientID", "PatientPosition"):
        for header in headers:
            if header.text(keyword) != headers[0].text(keyword):
                raise InputError(
                    f"{headers[0].path} and {header.path} differ in {keyword}. Give the files of one scan."
                )


def _stated_isocentre(headers: list[Header]) -> tuple[float, ...] | None:
    """None also if it is no point, or not the same one in all slices."""
    distinct = {header.text("IsocenterPosition"): header for header in headers if "IsocenterPosition" in header}
    try:
        points = [header.numbers("IsocenterPosition") for header in distinct.values()]
    except InputError:
        return None
    agree = points and all(len(point) == 3 for point in points) and np.ptp(points, axis=0).max() <= SAME_POINT_MM
    return tuple(points[0].tolist()) if agree else None


def _referred_to(header: Header, sequences: tuple[str, ...], classes: tuple[str, ...] = ()) -> tuple[str, ...]:
    items = (item for sequence in sequences for item in header.items(sequence))
    wanted = (item for item in items if not classes or item.text("ReferencedSOPClassUID") in ("", *classes))
    return tuple(filter(None, (item.text("ReferencedSOPInstanceUID") for item in wanted)))


def _signed(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def _kind(header: Header) -> str:
    return (modality_of(header) or "other") + (" scout" if "LOCALIZER" in header.text("ImageType").upper() else "")
