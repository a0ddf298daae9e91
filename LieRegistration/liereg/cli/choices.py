"""The options as the workflow takes them: a protocol and a set-up."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Container

import numpy as np

from ..assessment.measurement import BONES, TARGET
from ..errors import InputError
from ..images.image import Image
from ..images.region import Box
from ..io.choices import called
from ..io.isocentres import Isocentre
from ..io.plans import Plan
from ..io.scan import PathLike, Scan
from ..lie.matrices import Array
from ..messages import with_remedy
from ..treatment import wording
from ..treatment.dicom_setup import DicomSetup
from ..treatment.protocol import Protocol
from ..treatment.setup import Role, ScanHeader, Setup
from . import typed
from .shapes import Shapes, watched_file
from .start import check_start, start_file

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


def protocol_of(arguments: Namespace, fixed: Scan, shapes: Shapes, dicom: DicomSetup, plan: Plan | None) -> Protocol:
    def shape(mask: str | None, option: str, structure: str | None) -> tuple[Image | None, str]:
        if mask is not None:
            return shapes.mask(mask, option), "a mask"
        return (
            (None, "")
            if structure is None
            else (shapes.structure(structure, dicom.structure_sets, plan), "a structure")
        )

    shared = ("group", "method", "metric", "levels", "margin", "tissue", "window", "samples", "align")
    options = {name: getattr(arguments, name) for name in (*shared, "target_tolerance", "tilt_tolerance")}
    options["tolerance"] = arguments.precision
    region: Box | Image | None
    target: Array | Image | None
    region, region_words = shape(arguments.mask, "--mask", arguments.structure)
    if arguments.box:
        first, second = np.reshape(arguments.box, (2, 3))[:, : fixed.image.dimension]
        region, region_words = Box(first, second), f"box from {wording.point(first, 1)} to {wording.point(second, 1)}"
    target, target_words = shape(arguments.target_mask, "--target-mask", arguments.target)
    if arguments.target_point:
        target, target_words = np.array(arguments.target_point), f"the point {wording.point(arguments.target_point, 1)}"
    watch: dict[str, Array | Image] = {}
    for text in arguments.watch:
        if file := watched_file(text):
            watch[_row_name(file[1], watch)] = shapes.mask(text, "--watch")
        else:
            watch[_row_name(text, watch)] = shapes.structure(text, dicom.structure_sets, plan)
    for name, *numbers in arguments.watch_point:
        try:
            watch[_row_name(name, watch)] = np.array(list(map(typed.number, numbers)))
        except ArgumentTypeError as error:
            raise InputError(f"--watch-point {name}: {error}.") from error
    rows = [*watch, BONES, *([] if arguments.no_target else [TARGET])]
    aliases = {row: [row, arguments.target or row] if row == TARGET else [row] for row in rows}
    for name, mm in arguments.structure_tolerance:
        if not (meant := called(name, rows, aliases.__getitem__)):
            raise InputError(f"There is a tolerance for {name!r}, but the structures are: {', '.join(rows)}.")
        options["tolerances"] = options.get("tolerances", {}) | {meant[0]: mm}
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


def named_places(arguments: Namespace) -> dict[Role, PathLike]:
    places: dict[Role, str | None] = {"plan": arguments.plan, "cbct": arguments.cbct_rtstruct}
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


def _row_name(name: str, taken: Container[str]) -> str:
    name = name.capitalize() if name in (TARGET, BONES) else name  # those rows are the engine's
    if name in taken:
        raise InputError(f"Two watched structures are called {name!r}. Leave one out, or rename it.")
    return name
