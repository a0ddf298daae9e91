"""The options as the workflow takes them: a protocol and a set-up."""

from argparse import Namespace
from collections.abc import Iterable

import numpy as np

from ..assessment.measurement import BONES, TARGET
from ..errors import InputError
from ..io.choices import called
from ..io.isocentres import Isocentre
from ..io.scan import PathLike, Scan
from ..messages import with_remedy
from ..treatment.dicom_setup import DicomSetup
from ..treatment.protocol import Protocol
from ..treatment.setup import IsocentreKind, ScanHeader, Setup
from .shape_options import Sets, Shapes
from .start_options import check_start, start_file

_TYPED = "the command line"


def check_combination(arguments: Namespace) -> None:
    """Refuse an option that would have no effect."""
    has_region = is_given(arguments, "box", "mask", "structure")
    has_target = is_given(arguments, "target", "target_point", "target_mask")
    has_watched = is_given(arguments, "watch", "watch_point")
    if arguments.margin and not has_region:
        raise InputError("--margin grows a region. Give --box, --mask or --structure too.")
    if arguments.rtstruct is not None and not is_given(arguments, "structure", "target", "watch"):
        raise InputError(
            "--rtstruct says where to find a structure. Give its name with --structure, --target or --watch."
        )
    if arguments.no_refine and (has_region or arguments.tissue != "all" or arguments.group != "SE"):
        raise InputError("--no-refine matches nothing, so it takes no region, tissue or group. Leave one out.")
    if arguments.no_refine and arguments.align != "anatomy":
        raise InputError("--no-refine keeps the given pose, so it takes no --align. Leave one out.")
    if (
        arguments.no_refine
        and is_given(arguments, "target_tolerance", "structure_tolerance")
        and not (has_target or has_watched)
    ):
        raise InputError("--no-refine measures no target unless one is given. Give one, or leave the tolerance out.")
    if arguments.no_target and (
        arguments.align == "target" or (is_given(arguments, "target_tolerance") and not has_watched)
    ):
        raise InputError("--no-target measures no target. Leave one out.")
    if arguments.tilt_tolerance is not None and arguments.group not in ("4DOF", "translation"):
        raise InputError("--tilt-tolerance is for a couch that cannot tilt. Give --group 4DOF or translation too.")
    check_start(arguments)


def is_given(arguments: Namespace, *names: str) -> bool:
    return any(getattr(arguments, name) not in (None, []) for name in names)


def protocol_of(arguments: Namespace, shapes: Shapes, sets: Sets) -> Protocol:
    shared = ("group", "method", "metric", "levels", "margin", "tissue", "window", "samples", "align")
    options = {name: getattr(arguments, name) for name in (*shared, "target_tolerance", "tilt_tolerance")}
    region, region_words = shapes.region(sets)
    target, target_words = shapes.target(sets)
    watch = shapes.watched(sets)
    options |= {"tolerance": arguments.precision, "tolerances": _tolerances(arguments, watch) or None}
    names = {"Start file": start_file(arguments), "Mask": arguments.mask, "Structure": arguments.structure}
    names |= {"Target's name": arguments.target or arguments.target_mask}
    return Protocol(
        options={name: value for name, value in options.items() if value is not None},
        region=region,
        target="isocentre" if target is None and not arguments.no_target else target,
        watch=watch,
        refine=not arguments.no_refine,
        tolerance_mm=arguments.tolerance_mm,
        tolerance_degrees=arguments.tolerance_degrees,
        axes=arguments.couch_axes,
        settings={label: text for label, text in (("Region", region_words), ("Target", target_words)) if text},
        names={label: name for label, name in names.items() if name},
    )


def _tolerances(arguments: Namespace, watched: Iterable[str]) -> dict[str, float]:
    """By the rows' own names. The target also goes by that of its structure."""
    rows, found = [*watched, BONES, *([] if arguments.no_target else [TARGET])], {}
    for name, mm in arguments.structure_tolerance:
        if not (meant := called(name, rows, lambda row: [row, arguments.target or row] if row == TARGET else [row])):
            raise InputError(f"There is a tolerance for {name!r}, but the structures are: {', '.join(rows)}.")
        found[meant[0]] = mm
    return found


def named_places(arguments: Namespace) -> dict[IsocentreKind, PathLike]:
    places: dict[IsocentreKind, str | None] = {"plan": arguments.plan, "cbct": arguments.cbct_rtstruct}
    return {role: place for role, place in places.items() if place is not None}


def setup_of(arguments: Namespace, dicom: DicomSetup, fixed: Scan, moving: Scan) -> Setup:
    """One that gives no couch shift is refused if a shift was asked for."""
    points = (arguments.plan_isocentre, arguments.cbct_isocentre)
    plan, cbct = (Isocentre(np.array(point), _TYPED) if point else None for point in points)
    label = plan_label(arguments)
    setup = dicom.completed(Setup(plan, cbct, arguments.position or "", _TYPED), label)
    wanted = _couch_is_wanted(arguments)
    if label is not None or (plan is None and (wanted or arguments.plan is not None)):
        dicom.plan(label)  # its question lists them
    if wanted and (obstacles := setup.obstacles(ScanHeader.of(fixed), ScanHeader.of(moving))):
        raise InputError(" ".join(note.detail or with_remedy(note) for note in obstacles))
    return setup


def plan_label(arguments: Namespace) -> str | None:
    """A course has given each scan its plan already."""
    return None if arguments.command == "course" else arguments.plan_label


def _couch_is_wanted(arguments: Namespace) -> bool:
    """A course gives what it can for each scan. The plan's isocentre alone may be the target, or a turn's centre."""
    if arguments.couch or arguments.command == "course":
        return arguments.couch
    plan_has_a_use = arguments.turn or not (arguments.no_refine or arguments.no_target)
    asked = ["cbct_isocentre", "cbct_rtstruct", "position", "tolerance_mm", "tolerance_degrees"]
    return is_given(arguments, *asked, *([] if plan_has_a_use else ["plan_isocentre", "plan"]))
