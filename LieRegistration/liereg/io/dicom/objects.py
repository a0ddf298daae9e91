"""What plans, structure sets and registrations have in common."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..scan import labelled
from .folders import modality_of, moment
from .headers import Header


@dataclass(frozen=True, kw_only=True)
class RtObject:
    path: Path = field(compare=False)  # copies of an object are equal
    uid: str
    modality: str
    label: str
    date: str
    time: str

    @classmethod
    def of(cls, header: Header, dated_by: str, **own: Any) -> Self:
        """`dated_by` begins the keywords of its own date and time, as "RTPlan" does."""
        date, time = moment(header, dated_by, "InstanceCreation", "Series")
        uid, modality = header.text("SOPInstanceUID"), modality_of(header)
        return cls(path=header.path, uid=uid, modality=modality, date=date, time=time, **own)

    @property
    def description(self) -> str:
        return labelled(self.modality, self.label, self.date, self.time)
