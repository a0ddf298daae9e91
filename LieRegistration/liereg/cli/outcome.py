"""What became of one moving scan, as text, JSON and CSV."""

import csv
import dataclasses
import io
import math
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..lie.matrices import Array
from ..result import Result
from ..treatment import wording
from ..treatment.couch import CONVENTION, UNITS, CouchShift
from ..version import __version__
from .positioning import Setup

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

    @property
    def status(self) -> int:
        return FAILED if self.result and self.result.verdict == "failed" else DONE

    def as_text(self) -> str:
        result = self.result
        lines = ["No verdict: the pose was not refined."]
        if result:
            how = f"{result.group}, {result.method}, {result.metric}, {result.seconds:.2f} s"
            lines = [f"Verdict: {result.verdict} ({how})"]
            lines += [f"  {sentence}" for sentence in (*result.reasons, wording.region_shift(result)) if sentence]
        lines += [f"Note: {note}" for note in self.notes]
        lines += [f"Pose at the moving scan's centre: {wording.pose(self.matrix, self.centre)}"]
        lines += [f"Matrix ({wording.MATRIX_DIRECTION}):", *wording.matrix_lines(self.matrix)]
        if self.couch and self.setup:
            lines += ["Couch shift:"]
            for name, unit in UNITS.items():
                flag = "  OVER TOLERANCE" if name in self.over_tolerance else ""
                lines += [f"  {name:<13}{wording.number(getattr(self.couch, name)):>8} {unit}{flag}"]
            lines += [f"  {label}: {value}" for label, value in self.setup.described().items()] + [
                textwrap.indent(textwrap.fill(CONVENTION, 98), "  ")
            ]
        else:
            lines += [str(self.no_couch_reason)]
        return "\n".join(lines + [f"Wrote {path}" for path in self.written])

    def as_json(self) -> dict[str, Any]:
        record = {"moving": self.moving, "matrix": self.matrix.tolist(), "verdict": None, "reasons": [], "seconds": 0.0}
        if result := self.result:
            same = ("verdict", "reasons", "seconds", "group", "method", "metric", "levels", "region_shift_mm")
            whole = result.whole_image_matrix
            record |= {name: getattr(result, name) for name in same} | {
                "whole_image_matrix": None if whole is None else whole.tolist(),
                "steps": len(result.steps),
                "evidence": {name: float(x) if math.isfinite(x) else None for name, x in result.evidence.items()},
            }
        couch = None
        if self.couch and self.setup:
            couch = dataclasses.asdict(self.couch) | {
                "over_tolerance": self.over_tolerance,
                "position": self.setup.position,
                "plan_isocentre": self.setup.plan.point.tolist(),
                "cbct_isocentre": self.setup.cbct.point.tolist(),
                "convention": CONVENTION,
            }
        return record | {
            "couch": couch,
            "no_couch_reason": self.no_couch_reason,
            "notes": self.notes,
            "written": self.written,
            "version": __version__,
        }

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
