"""One self-contained HTML page that records a registration, in the spirit of AAPM TG-132."""

import math
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.scan import PathLike, Scan
from ..lie.matrices import checked_matrix
from ..messages import Words
from ..result import Result
from ..treatment.couch import CouchShift
from ..treatment.outcome import Outcome, why_no_shift
from ..treatment.protocol import Protocol
from ..treatment.setup import ScanHeader
from . import details, gallery, summary
from .markup import write_page
from .paging import print_style
from .sheet import Sheet


def write_report(
    path: PathLike,
    fixed: Scan,
    moving: Scan,
    result: Result | None,
    *,
    matrix: ArrayLike | None = None,
    target: Any = None,
    watch: Mapping[str, Any] | None = None,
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
    matrix: the pose now shown (moving -> fixed). If it is not the result's, it is judged anew.
    target, watch: as they were given to `register`, for their outlines. Without them a structure is drawn as a ball.
    settings: label -> value, added to the result's group, method, metric and levels. Always shown.
    names: label -> name of a file, node or structure. Such names, like the scans' own, can identify the patient, so
        they belong here and not in `settings`, `notes` or `couch_inputs`: they are shown only with `identifiers`.
    notes: warnings, added to the scans' own.
    couch: the shift for the pose now shown. It is left out for SA, and after a failed match.
    couch_inputs: label -> value, for the isocentres, the patient position and where each came from.
    no_couch_reason: the sentence to show if `couch` is None.
    tolerance_mm, tolerance_degrees: couch values over these are flagged.
    through: a point of the fixed image for the three planes; by default the target, or the middle of the overlap.
    identifiers: show the patient, names, descriptions, dates and UIDs.
    """
    if matrix is None:
        if result is None:
            raise InputError("There is no pose to report. Register the scans first.")
        matrix = result.matrix
    matrix = checked_matrix(matrix, fixed.image.dimension, "the registration matrix")
    limits: dict[str, Any] = {"tolerance_mm": tolerance_mm, "tolerance_degrees": tolerance_degrees}
    protocol = Protocol(target=target, watch=watch or {}, names=names or {}, **limits)
    headers = ScanHeader.of(fixed), ScanHeader.of(moving)
    outcome = Outcome(fixed=headers[0], moving=headers[1], matrix=matrix, result=result, protocol=protocol)
    withheld = why_no_shift(result.group, result.verdict) if result else None
    shift = str(withheld) if withheld else couch or no_couch_reason or "No couch shift was calculated."
    notes = list(dict.fromkeys([*map(str, outcome.notes), *notes]))
    _write(path, Sheet(outcome, fixed, moving, notes, shift, couch_inputs or {}, settings or {}, identifiers, through))


def write_fraction_report(
    path: PathLike,
    outcome: Outcome,
    fixed: Scan,
    moving: Scan,
    *,
    identifiers: bool = False,
    words: Words = str,
    with_motion: bool = True,
    cancel: threading.Event | None = None,
) -> None:
    """The report of a fraction. `fixed` and `moving` are the outcome's scans, in their own coordinates.

    with_motion: False leaves out the motion map, which takes about as long as the match.
    """
    place = outcome.place
    doubts = place.why if place and (place.role != "setup" or place.is_guess) else ()
    notes = list(map(words, (*outcome.notes, *doubts)))
    shift = outcome.couch or " ".join(map(words, outcome.no_couch))
    inputs, settings = outcome.setup.described(), outcome.protocol.described()
    _write(path, Sheet(outcome, fixed, moving, notes, shift, inputs, settings, identifiers, None, with_motion, cancel))


def _write(path: PathLike, sheet: Sheet) -> None:
    opening, closing = (
        summary.opening(sheet) + summary.markers(sheet) + summary.structures(sheet),
        details.details(sheet),
    )
    pictures = gallery.rows(sheet)
    pages = 2 + math.ceil(len(sheet.marks.contours[1:]) / 2)  # one more for two further structures
    style = (
        summary.STYLE + gallery.STYLE + details.STYLE + print_style("".join(opening + closing), len(pictures), pages)
    )
    place = sheet.outcome.place
    title = f": {place.title}{f', plan {place.plan_number}' if place.plan_number else ''}" if place else ""
    write_page(path, f"Registration report{title}", style, [*opening, *pictures, *closing])
