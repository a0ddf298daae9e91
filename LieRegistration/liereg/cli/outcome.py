"""What became of one moving scan, as text, JSON and CSV."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..lie.matrices import Array
from ..result import Result
from ..treatment.couch import UNITS, CouchShift
from ..treatment.setup import Setup

DONE, FAILED, BAD_INPUT = 0, 1, 2
OUT_OF_MEMORY = "The scans do not fit in memory. Crop or downsample them."

_MATRIX_COLUMNS = [f"m{row}{column}" for row in (1, 2, 3) for column in (1, 2, 3, 4)]
_COUCH_COLUMNS = [f"{name}_{unit}" for name, unit in UNITS.items()]
_COLUMNS = ["scan", "date", "verdict", *_COUCH_COLUMNS, "over_tolerance", "region_shift_mm", "seconds"]
_COLUMNS += ["reasons", "notes", "error", *_MATRIX_COLUMNS]


@dataclass(frozen=True)
class Refusal:
    """A scan of a course that could not be used."""

    moving: str
    error: str
    status = BAD_INPUT

    def as_json(self) -> dict[str, Any]:
        return {"moving": self.moving, "error": self.error}

    def as_row(self) -> dict[str, Any]:
        return {"scan": self.moving, "verdict": "error", "error": self.error}


@dataclass(eq=False, kw_only=True)
class Outcome:
    moving: str
    date: str
    centre: Array  # of the moving image
    matrix: Array
    result: Result | None  # None if the pose was not refined
    notes: list[str]
    setup: Setup | None = None
    couch: CouchShift | None = None
    no_couch_reason: str | None = None
    over_tolerance: tuple[str, ...] = ()
    written: list[str] = field(default_factory=list)

    def as_row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"scan": self.moving, "date": self.date, "over_tolerance": " ".join(self.over_tolerance)}
        row["notes"] = " ".join(filter(None, [*self.notes, self.no_couch_reason]))
        if result := self.result:
            row |= {"verdict": result.verdict, "reasons": " ".join(result.reasons), "seconds": result.seconds}
            row["region_shift_mm"] = result.region_shift_mm
        if self.couch:
            row |= zip(_COUCH_COLUMNS, dataclasses.astuple(self.couch), strict=True)
        columns = (1, 2, 3, 4) if len(self.matrix) == 4 else (1, 2, 4)  # the translation is always column 4
        for number, values in enumerate(self.matrix[:-1], 1):
            row |= {f"m{number}{column}": value for column, value in zip(columns, values, strict=True)}
        return row


def csv_text(outcomes: Iterable[Outcome | Refusal]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for outcome in outcomes:
        row = outcome.as_row()
        writer.writerow(_cell(row.get(name), 9 if name in _MATRIX_COLUMNS else 3) for name in _COLUMNS)
    return text.getvalue()


def _cell(value: str | float | None, digits: int) -> str | float:
    """Text that a spreadsheet would run as a formula gets an apostrophe, also after a separator it may split at."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return round(float(value), digits) + 0.0
    return re.sub(r'(^|;)(?=[ "]*[-=+@])', r"\1'", " ".join(value.split()))
