"""Outcomes for programs and spreadsheets: JSON and CSV."""

import csv
import dataclasses
import io
import math
import re
from collections.abc import Iterable
from typing import Any

from ..version import __version__
from .couch import UNITS
from .notes import Note, Words, sentence
from .outcome import Outcome, Refusal

_MATRIX_COLUMNS = [f"m{row}{column}" for row in (1, 2, 3) for column in (1, 2, 3, 4)]
_COUCH_COLUMNS = [f"{name}_{unit}" for name, unit in UNITS.items()]
_COLUMNS = ["scan", "date", "verdict", *_COUCH_COLUMNS, "over_tolerance", "region_shift_mm", "seconds"]
_COLUMNS += ["reasons", "notes", "error", *_MATRIX_COLUMNS, "series", "couch_axes"]


def as_json(outcome: Outcome | Refusal, words: Words = sentence) -> dict[str, Any]:
    if isinstance(outcome, Refusal):
        return {"moving": outcome.name, "error": words(outcome.note)}
    record: dict[str, Any] = {"moving": outcome.name, "date": outcome.date, "matrix": outcome.matrix.tolist()}
    record |= {"verdict": None, "reasons": [], "findings": [], "seconds": 0.0}
    if result := outcome.result:
        same = ("verdict", "reasons", "seconds", "group", "method", "metric", "levels", "region_shift_mm")
        record |= {name: getattr(result, name) for name in (*same, "whole_image_matrix", "evidence", "findings")}
        record["steps"] = len(result.steps)
    setup, couch = outcome.setup, None
    if outcome.couch and setup.plan and setup.cbct:
        couch = dataclasses.asdict(outcome.couch) | {
            "over_tolerance": outcome.over_tolerance,
            "position": setup.position,
            "plan_isocentre": setup.plan.point,
            "cbct_isocentre": setup.cbct.point,
            "axes": outcome.protocol.axes,
            "convention": outcome.convention,
        }
    record |= {
        "couch": couch,
        "no_couch_reason": " ".join(map(words, outcome.no_couch)) or None,
        "no_couch_codes": _coded(outcome.no_couch),
        "notes": list(map(words, outcome.notes)),
        "note_codes": _coded(outcome.notes),
        "written": outcome.written,
        "version": __version__,
    }
    if outcome.unwritten:
        record["error"] = " ".join(map(words, outcome.unwritten))
    return _plain(record)


def as_row(outcome: Outcome | Refusal, words: Words = sentence) -> dict[str, Any]:
    """By CSV column. What does not apply is left out."""
    row: dict[str, Any] = {"scan": outcome.name, "date": outcome.date, "verdict": outcome.verdict}
    if isinstance(outcome, Refusal):
        return row | {"error": words(outcome.note)}
    row["notes"] = " ".join(map(words, outcome.notes + outcome.no_couch))
    row["error"] = " ".join(map(words, outcome.unwritten))
    row["series"] = outcome.moving.series.number if outcome.moving.series else None
    if result := outcome.result:
        row |= {"reasons": " ".join(result.reasons), "seconds": result.seconds}
        row["region_shift_mm"] = result.region_shift_mm
    if couch := outcome.couch:
        row |= zip(_COUCH_COLUMNS, dataclasses.astuple(couch), strict=True)
        row |= {"over_tolerance": " ".join(outcome.over_tolerance), "couch_axes": outcome.protocol.axes}
    columns = (1, 2, 3, 4) if len(outcome.matrix) == 4 else (1, 2, 4)  # the translation is always column 4
    for number, values in enumerate(outcome.matrix[:-1], 1):
        row |= {f"m{number}{column}": value for column, value in zip(columns, values, strict=True)}
    return row


def csv_text(outcomes: Iterable[Outcome | Refusal], words: Words = sentence) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for outcome in outcomes:
        row = as_row(outcome, words)
        writer.writerow(_cell(row.get(name), 9 if name in _MATRIX_COLUMNS else 3) for name in _COLUMNS)
    return text.getvalue()


def _coded(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{"code": note.code, "figures": note.figures} for note in notes]


def _plain(value: Any) -> Any:
    """Only what strict JSON has: no arrays, and null for a number that is not finite."""
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: str | float | None, digits: int) -> str | float:
    """Text that a spreadsheet would run as a formula gets an apostrophe, also after a separator it may split at."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return round(float(value), digits) + 0.0
    return re.sub(r'(^|;)(?=[ "]*[-=+@])', r"\1'", " ".join(value.split()))
