"""An image together with where it came from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..images.image import Image
from ..messages import Note

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Series:
    """The DICOM identity of a scan. What the headers lack is an empty string."""

    series_uid: str
    study_uid: str
    frame_of_reference_uid: str
    instances: tuple[tuple[str, str], ...] = ()  # SOP class UID and SOP instance UID of each file
    paths: tuple[Path, ...] = ()
    modality: str = ""
    number: str = ""
    description: str = ""
    date: str = ""
    patient_position: str = ""
    couch_angle: float = 0.0  # degrees, -180 to 180
    patient: Mapping[str, str] = field(default_factory=dict)  # the Patient module, by DICOM keyword
    study: Mapping[str, str] = field(default_factory=dict)  # the General Study module, by DICOM keyword
    time: str = ""
    scanner: str = ""  # its maker and model
    slices: int = 0
    isocentre: tuple[float, ...] | None = None  # Isocenter Position, in LPS mm
    couch_pitch: float = 0.0  # degrees
    couch_roll: float = 0.0
    plan_uids: tuple[str, ...] = ()  # of the plans that it says it was taken for
    source_uids: tuple[str, ...] = ()  # of images that it was made from
    is_derived: bool = False  # by its Image Type

    @property
    def label(self) -> str:
        return labelled(f"{self.modality} {self.number}".strip(), self.description, self.date, self.time)

    @property
    def folders(self) -> tuple[Path, ...]:
        return tuple(sorted({path.parent for path in self.paths}))

    @property
    def instance_uids(self) -> set[str]:
        return {uid for _, uid in self.instances}


@dataclass(frozen=True, eq=False)
class Scan:
    image: Image
    name: str  # of the file, folder or node: it may identify the patient
    series: Series | None = None
    notes: tuple[str, ...] = ()  # what was mended or left out on reading; these never identify the patient

    def noting(self, *notes: Note) -> "Scan":
        return replace(self, notes=(*self.notes, *(note.sentence() for note in notes)))


def labelled(kind: str, name: str, date: str, time: str) -> str:
    """As in 'CT 2 "Pelvis", 2020-03-04 09:15', from DICOM's dates and times."""
    day = f"{date[:4]}-{date[4:6]}-{date[6:8]}" if len(date) == 8 else date or "no date"
    clock = f" {time[:2]}:{time[2:4]}" if date and len(time) >= 4 else ""
    return kind + (f' "{name}"' if name else "") + f", {day}{clock}"


def of_different_patients(first: Series | None, second: Series | None) -> bool:
    """Whether both scans carry a patient ID, and the two differ."""
    identities = {series.patient.get("PatientID", "") if series else "" for series in (first, second)}
    return len(identities) == 2 and "" not in identities
