"""Writing a DICOM Spatial Registration object (PS3.3, A.39.1) in the fixed scan's study and frame."""

import datetime
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...lie.matrices import Array, is_rigid
from ...version import __version__
from ..scan import PathLike, Series, of_different_patients
from .datasets import dataset_of, save_dataset
from .folders import modality_of
from .headers import EXPLICIT, STORAGE, try_header
from .series import PATIENT_KEYWORDS, STUDY_KEYWORDS

_MANUFACTURER = "LieRegistration"
_SPATIAL_REGISTRATION = f"{STORAGE}66.1"
IDENTITY = ("125021", "Frame of Reference Identity")
VISUAL = ("125025", "Visual Alignment")
_IMAGE_CONTENT = ("125024", "Image Content-based Alignment")


def check_replaceable(path: PathLike) -> None:
    header = try_header(Path(path)) if os.path.isfile(path) else None
    if header is not None and modality_of(header) != "REG":
        raise InputError(f"{path} is a DICOM image or plan, and would be overwritten. Choose another output name.")


def is_our_own(path: PathLike) -> bool:
    header = try_header(Path(path))
    return header is not None and header.text("Manufacturer") == _MANUFACTURER


def checked_pair(fixed: Series | None, moving: Series | None) -> tuple[Series, Series]:
    """Both series, if an object can refer to them beyond doubt."""
    remedy = "Save a .tfm or .h5 file instead."
    if fixed is None or moving is None:
        role = "fixed" if fixed is None else "moving"
        raise InputError(f"A DICOM REG refers to two DICOM series, and the {role} scan is not one. {remedy}")
    for role, series in (("fixed", fixed), ("moving", moving)):
        uids = (series.study_uid, series.series_uid, series.frame_of_reference_uid, *series.instance_uids)
        if not (all(uids) and series.instances):
            raise InputError(f"The {role} scan lacks a UID (study, series, frame or image) that a REG needs. {remedy}")
    if fixed.series_uid == moving.series_uid or fixed.instance_uids & moving.instance_uids:
        raise InputError(f"The two scans share series or image UIDs, so a REG could not tell them apart. {remedy}")
    if of_different_patients(fixed, moving):
        raise InputError(f"The two scans have different patient IDs, and a REG belongs to one patient. {remedy}")
    return fixed, moving


def write_registration(
    path: Path, moving_to_fixed: Array, fixed: Series | None, moving: Series | None, by_hand: bool, description: str
) -> None:
    fixed, moving = checked_pair(fixed, moving)
    if moving_to_fixed.shape != (4, 4):
        raise InputError("A DICOM REG holds 3-D poses only. Save a .tfm or .h5 file instead.")
    now = datetime.datetime.now()
    dataset = dataset_of(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=_SPATIAL_REGISTRATION,
        SOPInstanceUID=f"2.25.{uuid.uuid4().int}",
        **{keyword: fixed.patient.get(keyword, "") for keyword in PATIENT_KEYWORDS},
        **{keyword: fixed.study.get(keyword, "") for keyword in STUDY_KEYWORDS},
        StudyInstanceUID=fixed.study_uid,
        Modality="REG",
        SeriesInstanceUID=f"2.25.{uuid.uuid4().int}",
        SeriesNumber=1,
        SeriesDescription=f"LieRegistration {description}".strip()[:64],
        Laterality="",
        FrameOfReferenceUID=fixed.frame_of_reference_uid,
        PositionReferenceIndicator="",
        Manufacturer=_MANUFACTURER,
        SoftwareVersions=__version__,
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        InstanceNumber=1,
        ContentLabel="REGISTRATION",
        ContentDescription=description[:64],
        ContentCreatorName="",
        RegistrationSequence=[
            registration_item(_image_references(fixed), np.eye(4), IDENTITY),
            registration_item(_image_references(moving), moving_to_fixed, VISUAL if by_hand else _IMAGE_CONTENT),
        ],
        ReferencedSeriesSequence=[_series_reference(fixed)],
    )
    # One frame cannot have two matrices. Scans that share theirs are named by their images alone, as C.20.2 allows.
    if fixed.frame_of_reference_uid != moving.frame_of_reference_uid:
        for item, series in zip(dataset.RegistrationSequence, (fixed, moving), strict=True):
            item.FrameOfReferenceUID = series.frame_of_reference_uid
    if moving.study_uid == fixed.study_uid:
        dataset.ReferencedSeriesSequence.append(_series_reference(moving))
    else:
        study = dataset_of(StudyInstanceUID=moving.study_uid, ReferencedSeriesSequence=[_series_reference(moving)])
        dataset.StudiesContainingOtherReferencedInstancesSequence = [study]
    save_dataset(path, dataset, EXPLICIT)


def registration_item(images: list[Any], to_registered: Array, code: tuple[str, str], **values: str) -> Any:
    from pydicom.valuerep import format_number_as_ds

    matrix = dataset_of(
        FrameOfReferenceTransformationMatrixType="RIGID" if is_rigid(to_registered) else "AFFINE",
        FrameOfReferenceTransformationMatrix=[format_number_as_ds(round(float(x), 13)) for x in to_registered.flat],
    )
    kind = dataset_of(CodeValue=code[0], CodingSchemeDesignator="DCM", CodeMeaning=code[1])
    return dataset_of(
        **values,
        ReferencedImageSequence=images,
        MatrixRegistrationSequence=[dataset_of(MatrixSequence=[matrix], RegistrationTypeCodeSequence=[kind])],
    )


def _series_reference(series: Series) -> Any:
    return dataset_of(SeriesInstanceUID=series.series_uid, ReferencedInstanceSequence=_image_references(series))


def _image_references(series: Series) -> list[Any]:
    return [dataset_of(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=uid) for kind, uid in series.instances]
