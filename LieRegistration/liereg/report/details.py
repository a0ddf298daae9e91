"""The part of a report that lets a match be traced and repeated: matrix, scans, settings and evidence."""

import hashlib
import textwrap

import numpy as np

from ..io.scan import Scan
from ..result import Result
from ..treatment import wording
from .markup import LEFT_OUT, pairs, small, table, tag
from .sheet import Sheet

STYLE = """
.beside { display: flex; flex-wrap: wrap; gap: 0 2em; break-inside: avoid } .beside > :first-child { flex: 1 1 0 }
.beside > :last-child { flex: 0 1 min-content } .beside .facts { font-size: .92em } .beside th { white-space: nowrap }
pre { margin: 0; font-size: .85em; overflow-x: auto }
"""


def details(sheet: Sheet) -> list[str]:
    matrix = tag("pre", textwrap.dedent("\n".join(wording.matrix_lines(sheet.outcome.matrix))))
    at_centre = wording.pose(sheet.outcome.matrix, sheet.moving.image.centre)
    matrix += small(f"Takes {wording.MATRIX_DIRECTION}. At the moving image's centre: {at_centre}.")
    names = sheet.outcome.protocol.names if sheet.identifiers else {}
    settings = {**(_engine_settings(result) if (result := sheet.outcome.result) else {}), **sheet.settings, **names}
    parts = [f'<div class="beside"><div><h2>Scans</h2>{_scans(sheet)}</div><div><h2>Matrix</h2>{matrix}</div></div>']
    parts += ["<h2>Settings</h2>", pairs(settings)] if settings else []
    if (judged := sheet.outcome.judged) and judged.evidence:
        figures = {name.replace("_", " "): f"{round(value, 3) + 0.0:.3g}" for name, value in judged.evidence.items()}
        parts += ["<h2>Figures behind the verdict</h2>", pairs(figures)]
    return parts


def _scans(sheet: Sheet) -> str:
    first, second = (_facts(scan, sheet.identifiers) for scan in (sheet.fixed, sheet.moving))
    known = [label for label in first | second if first.get(label) or second.get(label)]
    rows = [[tag("th", label), *(tag("td", each.get(label, "")) for each in (first, second))] for label in known]
    listed = table("facts", rows, [[tag("th", head) for head in ("", "Fixed", "Moving")]])
    return listed if sheet.identifiers else listed + small(LEFT_OUT)


def _facts(scan: Scan, identifiers: bool) -> dict[str, str]:
    series = scan.series
    facts = {
        "Modality": scan.image.modality or "",
        "Grid": wording.grid(scan.image),
        "Patient position": series.patient_position if series else "",
        # Ties the report to its scans without naming them.
        "Voxel checksum": hashlib.sha256(np.ascontiguousarray(scan.image.voxels).data).hexdigest()[:16],
        "Name": scan.name if identifiers else "",
    }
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


def _engine_settings(result: Result) -> dict[str, str]:
    return {
        "Group": result.group,
        "Method": result.method,
        "Metric": result.metric,
        "Levels": ", ".join(f"{level:.3g}" for level in result.levels) + " mm",
        "Run": f"{len(result.steps)} steps in {result.seconds:.2f} s",
    }
