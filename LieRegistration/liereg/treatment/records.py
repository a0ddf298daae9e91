"""Outcomes for programs and spreadsheets: JSON and CSV."""

import csv
import dataclasses
import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..assessment.structures import Structure
from ..io.export import CourseScan
from ..messages import Note, Words
from ..version import __version__
from .couch import TRANSLATIONS, UNITS
from .outcome import Outcome, Skipped
from .statistics import DIRECTIONS


def _columns(name: str, axes: Iterable[str] = DIRECTIONS) -> list[str]:
    return [f"{name}_{axis}_mm" for axis in axes]


_MATRIX_COLUMNS = [f"m{row}{column}" for row in (1, 2, 3) for column in (1, 2, 3, 4)]
_COUCH_COLUMNS = [f"{name}_{unit}" for name, unit in UNITS.items()]
_COLUMNS = ["scan", "date", "verdict", *_COUCH_COLUMNS, "over_tolerance", "region_shift_mm", "seconds"]
_COLUMNS += ["reasons", "notes", "error", *_MATRIX_COLUMNS, "patient", "series", "couch_axes", *_columns("shift")]
_COLUMNS += ["aligned_to", *_columns("offset"), "offset_mm", "uncertainty_mm"]
_COLUMNS += [*_columns("anatomy", TRANSLATIONS), *_columns("target", TRANSLATIONS)]
_COLUMNS += [*_columns("online"), "online_mm", "online_degrees", "fraction", "role", "plan", "plan_number", "by_hand"]
_STRUCTURE_KEYS = ("centre", "offset", "worst_mm", "uncertainty_mm", "tolerance_mm", "state", "verdict")


def as_json(outcome: Outcome | Skipped, words: Words = str) -> dict[str, Any]:
    record: dict[str, Any] = {"moving": outcome.name}
    record |= {key: value for key, value in (("date", outcome.date), ("patient", outcome.patient)) if value}
    record |= _place(outcome.place)
    if isinstance(outcome, Skipped):
        return record | {"error": words(outcome.note)}
    record |= {"matrix": outcome.matrix, "shift": outcome.shift, "by_hand": outcome.by_hand}
    record |= {"verdict": None, "reasons": [], "findings": [], "seconds": 0.0}
    if result := outcome.judged:
        same = ("verdict", "reasons", "findings", "seconds", "group", "method", "metric", "levels", "evidence")
        same_too = ("region_shift_mm", "whole_image_matrix", "anatomy_matrix", "rival_matrix", "markers")
        record |= {name: getattr(result, name) for name in (*same, *same_too)} | {"steps": len(result.steps)}
    setup, couch, online = outcome.setup, None, None
    if outcome.couch and setup.plan and setup.cbct:
        couch = dataclasses.asdict(outcome.couch) | {
            "over_tolerance": outcome.over_tolerance,
            "position": setup.position,
            "plan_isocentre": setup.plan.point,
            "cbct_isocentre": setup.cbct.point,
            "aligned_to": outcome.align,
            "axes": outcome.protocol.axes,
            "convention": outcome.convention,
        }
    if difference := outcome.online_difference:
        online = vars(difference) | {"distance_mm": difference.distance_mm, "matrix": outcome.online_matrix}
        online["couch"] = outcome.couch_of(outcome.online_matrix)
        online["structures"] = _table(outcome.online_structures)
    record |= {
        "structures": _table(outcome.structures),
        "target": outcome.target,
        "align": outcome.align,
        "couch": couch,
        "couches": outcome.couches,
        "no_couch_reason": " ".join(map(words, outcome.no_couch)) or None,
        "no_couch_codes": _coded(outcome.no_couch),
        "online": online,
        "notes": list(map(words, outcome.notes)),
        "note_codes": _coded(outcome.notes),
        "written": outcome.written,
        "version": __version__,
    }
    if outcome.unwritten:
        record["error"] = " ".join(map(words, outcome.unwritten))
    return plain(record)


def as_row(outcome: Outcome | Skipped, words: Words = str) -> dict[str, Any]:
    """By CSV column. What does not apply is left out."""
    row: dict[str, Any] = {"scan": outcome.name, "date": outcome.date, "patient": outcome.patient}
    row |= _place(outcome.place)
    if isinstance(outcome, Skipped):
        return row | {"verdict": outcome.verdict, "error": words(outcome.note)}
    row["notes"] = " ".join(map(words, outcome.notes + outcome.no_couch))
    row["error"] = " ".join(map(words, outcome.unwritten))
    row["by_hand"] = "yes" if outcome.by_hand else "no"
    row["series"] = outcome.moving.series.number if outcome.moving.series else None
    if result := outcome.judged:
        row |= {"verdict": result.verdict, "reasons": " ".join(result.reasons), "seconds": result.seconds}
        row |= {"region_shift_mm": result.region_shift_mm, "aligned_to": outcome.align}
    if couch := outcome.couch:
        row |= zip(_COUCH_COLUMNS, dataclasses.astuple(couch), strict=True)
        row |= {"over_tolerance": " ".join(outcome.over_tolerance), "couch_axes": outcome.protocol.axes}
    for name, shift in outcome.couches.items():
        columns = _COUCH_COLUMNS if "compromise" in outcome.couches else _COUCH_COLUMNS[:3]  # only it turns otherwise
        row |= zip((f"{name}_{column}" for column in columns), dataclasses.astuple(shift), strict=False)
        row["couch_axes"] = outcome.protocol.axes
    if (target := outcome.target) and target.offset is not None:
        row |= zip(_columns("offset"), target.offset, strict=True)
        row |= {"offset_mm": math.hypot(*target.offset), "uncertainty_mm": target.uncertainty_mm}
    if difference := outcome.online_difference:
        row |= zip(_columns("online"), difference.offset, strict=True)
        row |= {"online_mm": difference.distance_mm, "online_degrees": difference.degrees}
    for name, each in outcome.structures.items():
        row |= {f"structure_{name}_{key}": getattr(each, key) for key in ("state", "tolerance_mm")}
        row |= _offset_cells(f"structure_{name}", each) | {f"structure_{name}_uncertainty_mm": each.uncertainty_mm}
    for name, each in outcome.online_structures.items():
        row |= _offset_cells(f"online_structure_{name}", each)
    row |= zip(_columns("shift"), outcome.shift, strict=False)  # a 2-D pose has no third
    places = (1, 2, 3, 4) if len(outcome.matrix) == 4 else (1, 2, 4)  # the translation is always column 4
    for number, values in enumerate(outcome.matrix[:-1], 1):
        row |= {f"m{number}{column}": value for column, value in zip(places, values, strict=True)}
    return row


def csv_cells(outcome: Outcome | Skipped, words: Words = str) -> dict[str, str | float]:
    return {name: _cell(value, 9 if name in _MATRIX_COLUMNS else 3) for name, value in as_row(outcome, words).items()}


def csv_text(rows: Sequence[dict[str, str | float]]) -> str:
    """From `csv_cells`. The columns that depend on the structures come last."""
    text, columns = io.StringIO(), list(dict.fromkeys(itertools.chain(_COLUMNS, *rows)))
    writer = csv.DictWriter(text, columns, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def series_json(scan: CourseScan, words: Words = str) -> dict[str, Any]:
    """What a series was taken for, and why."""
    record = {"series": scan.series.label, "uid": scan.series.series_uid, **_place(scan), "is_guess": scan.is_guess}
    return plain(record | {"why": " ".join(map(words, scan.why)), "why_codes": _coded(scan.why)})


def _place(scan: CourseScan | None) -> dict[str, Any]:
    if scan is None:
        return {}
    label = scan.plan and scan.plan.label
    return {"fraction": scan.fraction, "role": scan.role, "plan": label, "plan_number": scan.plan_number}


def _table(structures: dict[str, Structure]) -> dict[str, dict[str, Any]]:
    return {name: {key: getattr(each, key) for key in _STRUCTURE_KEYS} for name, each in structures.items()}


def _offset_cells(prefix: str, structure: Structure) -> dict[str, Any]:
    offset = () if structure.offset is None else structure.offset
    return dict(itertools.zip_longest(_columns(prefix), offset)) | {f"{prefix}_worst_mm": structure.worst_mm}


def _coded(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{"code": note.code, "figures": note.figures} for note in notes]


def plain(value: Any) -> Any:
    """Only what strict JSON has: no arrays, and null for a number that is not finite."""
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: str | float | None, digits: int) -> str | float:
    """Text that a spreadsheet would run as a formula gets an apostrophe, also after a separator it may split at."""
    if value is None:
        return ""
    if isinstance(value, int):
        return value
    if not isinstance(value, str):
        return round(float(value), digits) + 0.0
    return re.sub(r'(^|;)(?=[ "]*[-=+@])', r"\1'", " ".join(value.split()))
