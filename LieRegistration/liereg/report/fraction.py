"""One self-contained HTML page that records a registration, in the spirit of AAPM TG-132."""

import base64
import datetime
import hashlib
import threading
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Cancelled, InputError
from ..images.image import corners
from ..images.region import region_from
from ..io.output import atomic_write
from ..io.scan import PathLike, Scan, pair_notes
from ..lie.matrices import Array, checked_matrix, mean_distance
from ..result import Result
from ..treatment import wording
from ..treatment.couch import CONVENTION, UNITS, CouchShift, why_no_shift
from ..treatment.notes import Words, sentence
from ..treatment.outcome import Outcome
from ..version import __version__
from . import overlay

_UNMOVED_MM = 1e-3
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Registration report</title><style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330; max-width: 62em; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { font-size: 1.15em; margin: 1.6em 0 .5em; border-bottom: 1px solid #ccd2dc }
h3 { font-size: 1em; margin: .8em 0 .3em } h2, h3 { break-after: avoid } pre { overflow-x: auto }
table { border-collapse: collapse; margin: .5em 0 }
th, td { text-align: left; vertical-align: top; padding: .2em 1.6em .2em 0 } td { overflow-wrap: anywhere }
.small, figcaption { color: #535c6b; font-size: .9em } .shift td { font-size: 1.2em } .over { color: #b3261e }
.verdict { padding: .6em 1em; border-left: 6px solid #535c6b; background: #eef0f4; print-color-adjust: exact }
.good { border-color: #1e7a3c; background: #e8f5ec } .check { border-color: #b26a00; background: #fff3dc }
.failed { border-color: #b3261e; background: #fdeceb } ul { margin: .3em 0 }
.views { display: flex; gap: 6px; break-inside: avoid } figure { margin: 0; flex: 0 1 360px } img { width: 100% }
.sign td { width: 30em; height: 2em; border-bottom: 1px solid #535c6b } .sign th { vertical-align: bottom }
</style></head><body>"""
_COLOURS = (
    "The fixed scan is magenta and the moving one green: grey where they agree, and a coloured fringe where they do "
    "not. What only one scan covers keeps that scan's colour."
)
_DISCLAIMER = "LieRegistration is not a certified medical device. Check the match by eye before acting on it."


def write_report(
    path: PathLike,
    fixed: Scan,
    moving: Scan,
    result: Result | None,
    *,
    matrix: ArrayLike | None = None,
    settings: Mapping[str, str] | None = None,
    names: Mapping[str, str] | None = None,
    notes: Iterable[str] = (),
    couch: CouchShift | None = None,
    couch_inputs: Mapping[str, str] | None = None,
    no_couch_reason: str | None = None,
    tolerance_mm: float | None = None,
    tolerance_degrees: float | None = None,
    through: ArrayLike | None = None,
    identifiers: bool = False,
) -> None:
    """Write the page, atomically.

    result: None for a pose that was only set by hand.
    matrix: the pose now shown (moving -> fixed). If it is not the result's, the verdict is marked as void.
    settings: label -> value, added to the result's group, method, metric and levels. Always shown.
    names: label -> name of a file, node or structure. Such names, like the scans' own, can identify the patient, so
        they belong here and not in `settings`, `notes` or `couch_inputs`: they are shown only with `identifiers`.
    notes: warnings, added to the scans' own.
    couch: the shift for the pose now shown. It is left out for SA, and while a failed verdict applies.
    couch_inputs: label -> value, for the isocentres, the patient position and where each came from.
    no_couch_reason: the sentence to show if `couch` is None.
    tolerance_mm, tolerance_degrees: couch values over these are flagged.
    through: a point of the fixed image for the three planes; by default the middle of the overlap.
    identifiers: show the patient, names, descriptions, dates and UIDs.
    """
    if matrix is None:
        if result is None:
            raise InputError("There is no pose to report. Register the scans first.")
        matrix = result.matrix
    pose = checked_matrix(matrix, fixed.image.dimension, "the registration matrix")
    applies = result is not None and mean_distance(pose, result.matrix, corners(moving.image)) < _UNMOVED_MM
    withheld = why_no_shift(result.group, result.verdict if applies else None) if result else None
    warnings = list(dict.fromkeys([*pair_notes(fixed, moving), *notes]))

    page = [_HEAD, "<h1>Registration report</h1>"]
    page += [_small(f"LieRegistration {__version__}, {datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %z}")]
    page += [_verdict(result, applies)]
    page += ["<h2>Notes</h2>", _bullets(warnings)] if warnings else []
    page += ["<h2>Couch shift</h2>"]
    if couch is None or withheld:
        page += [f"<p>{escape(withheld or no_couch_reason or 'No couch shift was calculated.')}</p>"]
    else:
        page += [_couch(couch, tolerance_mm, tolerance_degrees), _table((couch_inputs or {}).items())]
    page += ["<h2>Overlays</h2>", _overlays(fixed, moving, pose, through)]
    page += ["<h2>Matrix</h2>", "<pre>{}</pre>".format("\n".join(wording.matrix_lines(pose)))]
    at_centre = wording.pose(pose, moving.image.centre)
    page += [_small(f"Takes {wording.MATRIX_DIRECTION}. At the moving image's centre: {at_centre}.")]
    page += ["<h2>Scans</h2>", _scans(fixed, moving, identifiers)]
    listed = {**_engine_settings(result), **(settings or {}), **(names or {} if identifiers else {})}
    page += ["<h2>Settings</h2>", _table(listed.items())]
    if result and applies and result.evidence:
        figures = ((name.replace("_", " "), f"{value:.3g}") for name, value in result.evidence.items())
        page += ["<h2>Figures behind the verdict</h2>", _table(figures)]
    page += ["<h2>Review</h2>", _table(((label, "") for label in ("Comments", "Reviewed by", "Date")), "sign")]
    page += [_small(_DISCLAIMER), "</body></html>\n"]
    with atomic_write(path) as draft:
        draft.write_text("\n".join(page), encoding="utf-8", errors="replace")


def write_fraction_report(
    path: PathLike,
    outcome: Outcome,
    fixed: Scan,
    moving: Scan,
    *,
    identifiers: bool = False,
    words: Words = sentence,
    cancel: threading.Event | None = None,
) -> None:
    """The report of a fraction. `fixed` and `moving` are the outcome's scans, in their own coordinates."""
    protocol, plan = outcome.protocol, outcome.setup.plan
    through = plan.point if plan else None
    if protocol.region is not None:
        through = region_from(protocol.region, 0).corners.mean(axis=0)
    with atomic_write(path) as draft:
        write_report(
            draft,
            fixed,
            moving,
            outcome.result,
            matrix=outcome.matrix,
            settings=protocol.described(),
            names=protocol.names,
            notes=map(words, outcome.notes),
            couch=outcome.couch,
            couch_inputs=outcome.setup.described(),
            no_couch_reason=" ".join(map(words, outcome.no_couch)),
            tolerance_mm=protocol.tolerance_mm,
            tolerance_degrees=protocol.tolerance_degrees,
            through=through,
            identifiers=identifiers,
        )
        if cancel and cancel.is_set():
            raise Cancelled


def _verdict(result: Result | None, applies: bool) -> str:
    if result is None:
        return '<div class="verdict"><b>No verdict.</b> This pose was given by hand or by a file.</div>'
    if not applies:
        return (
            '<div class="verdict"><b>The verdict no longer applies.</b> The pose was changed after the registration, '
            f"whose own verdict was {escape(result.verdict)}.</div>"
        )
    sentences = [*result.reasons, *filter(None, [wording.region_shift(result)])]
    verdict = escape(result.verdict)
    return f'<div class="verdict {verdict}"><b>Verdict: {verdict}</b>{_bullets(sentences)}</div>'


def _couch(couch: CouchShift, tolerance_mm: float | None, tolerance_degrees: float | None) -> str:
    over = couch.exceeding(tolerance_mm, tolerance_degrees)
    heads = "".join(f"<th>{name.capitalize()}</th>" for name in UNITS)
    cells = ""
    for name, unit in UNITS.items():
        cell = '<td class="over"><b>{}</b><br><small>over tolerance</small></td>' if name in over else "<td>{}</td>"
        cells += cell.format(f"{wording.number(getattr(couch, name))} {unit}")
    limits = ((tolerance_mm, "mm"), (tolerance_degrees, "degrees"))
    tolerance = ", ".join(f"{limit:g} {unit}" for limit, unit in limits if limit is not None) or "none set"
    table = f'<table class="shift"><tr>{heads}</tr><tr>{cells}</tr></table>'
    return table + _small(f"{CONVENTION} Tolerance: {tolerance}.")


def _overlays(fixed: Scan, moving: Scan, pose: Array, through: ArrayLike | None) -> str:
    shown = overlay.views(fixed.image, moving.image, pose, through)
    parts = [_small(_COLOURS)]
    for title, matrix in (("Before, as the scans' own coordinates place them", np.eye(len(pose))), ("After", pose)):
        parts += [f'<h3>{title}</h3><div class="views">']
        for view, picture in zip(shown, overlay.overlays(fixed.image, moving.image, matrix, shown), strict=True):
            data = base64.b64encode(overlay.png_bytes(picture)).decode()
            image = f'<img alt="{view.name} overlay" src="data:image/png;base64,{data}">'
            parts += [f"<figure>{image}<figcaption>{view.caption}</figcaption></figure>"]
        parts += ["</div>"]
    return "\n".join(parts)


def _scans(fixed: Scan, moving: Scan, identifiers: bool) -> str:
    first, second = _facts(fixed, identifiers), _facts(moving, identifiers)
    rows = [(label, first.get(label, ""), second.get(label, "")) for label in first | second]
    table = _table([row for row in rows if any(row[1:])], heads=("", "Fixed", "Moving"))
    return table if identifiers else table + _small("Names, dates and other patient identifiers are left out.")


def _facts(scan: Scan, identifiers: bool) -> dict[str, str]:
    series = scan.series
    facts = {
        "Modality": scan.image.modality or "",
        "Grid": wording.grid(scan.image),
        "Patient position": series.patient_position if series else "",
        # Ties the report to its scans without naming them.
        "Voxel checksum": hashlib.sha256(np.ascontiguousarray(scan.image.voxels).data).hexdigest()[:16],
    }
    if identifiers:
        facts["Name"] = scan.name
    if identifiers and series:
        facts |= {
            "Patient": series.patient.get("PatientName", ""),
            "Patient ID": series.patient.get("PatientID", ""),
            "Born": series.patient.get("PatientBirthDate", ""),
            "Scanned": series.date,
            "Series": f"{series.number} {series.description}",
            "Series UID": series.series_uid,
            "Frame of reference": series.frame_of_reference_uid,
        }
    return facts


def _engine_settings(result: Result | None) -> dict[str, str]:
    if result is None:
        return {}
    return {
        "Group": result.group,
        "Method": result.method,
        "Metric": result.metric,
        "Levels": ", ".join(f"{level:.3g}" for level in result.levels) + " mm",
        "Run": f"{len(result.steps)} steps in {result.seconds:.2f} s",
    }


def _table(rows: Iterable[Sequence[str]], style: str = "", heads: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)] if heads else []
    for label, *values in rows:
        lines += [f"<th>{escape(label)}</th>" + "".join(f"<td>{escape(str(value))}</td>" for value in values)]
    return f'<table class="{style}">' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _bullets(sentences: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences) + "</ul>"


def _small(sentence: str) -> str:
    return f'<p class="small">{escape(sentence)}</p>'
