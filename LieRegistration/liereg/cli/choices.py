"""The options as the workflow takes them: a protocol and a set-up."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..images.image import Image
from ..images.region import Box
from ..io.isocentres import Isocentre
from ..io.plans import choose_plan
from ..io.scan import PathLike, Scan
from ..io.structures import read_structure
from ..io.volumes import read_scan
from ..lie.matrices import Array
from ..messages import with_remedy
from ..treatment import wording
from ..treatment.protocol import Protocol
from ..treatment.setup import Role, ScanHeader, Setup
from ..treatment.stated import Stated
from .start import check_start, start_file

_TYPED = "the command line"


def check_combination(arguments: Namespace) -> None:
    """Refuse an option that would have no effect."""
    has_region = is_given(arguments, "box", "mask", "structure")
    asks_target = is_given(arguments, "target", "target_point", "target_mask", "target_tolerance")
    if arguments.margin and not has_region:
        raise InputError("--margin grows a region. Give --box, --mask or --structure too.")
    if arguments.rtstruct is not None and not is_given(arguments, "structure", "target"):
        raise InputError("--rtstruct says where to find a structure. Give its name with --structure or --target.")
    if arguments.no_refine and (has_region or arguments.tissue != "all" or arguments.group != "SE"):
        raise InputError("--no-refine matches nothing, so it takes no region, tissue or group. Leave one out.")
    if (arguments.no_refine or arguments.no_target) and (asks_target or arguments.align == "target"):
        raise InputError(f"--no-{'refine' if arguments.no_refine else 'target'} measures no target. Leave one out.")
    if arguments.tilt_tolerance is not None and arguments.group not in ("4DOF", "translation"):
        raise InputError("--tilt-tolerance is for a couch that cannot tilt. Give --group 4DOF or translation too.")
    check_start(arguments)


def is_given(arguments: Namespace, *names: str) -> bool:
    return any(getattr(arguments, name) is not None for name in names)


def protocol_of(arguments: Namespace, fixed: Scan, structure_sets: Sequence[PathLike]) -> Protocol:
    """Unless --rtstruct is given, a structure is taken from `structure_sets`, or else from the fixed scan's folder."""
    places = structure_sets if arguments.rtstruct is None else [arguments.rtstruct]
    shared = ("group", "method", "metric", "levels", "margin", "tissue", "window", "samples", "align")
    options = {name: getattr(arguments, name) for name in (*shared, "target_tolerance", "tilt_tolerance")}
    options["tolerance"] = arguments.precision
    region: Box | Image | None
    target: Array | Image | None
    region, region_words = _shape(arguments.mask, arguments.structure, fixed, places)
    if arguments.box:
        first, second = np.reshape(arguments.box, (2, 3))[:, : fixed.image.dimension]
        region, region_words = Box(first, second), f"box from {wording.point(first, 1)} to {wording.point(second, 1)}"
    target, target_words = _shape(arguments.target_mask, arguments.target, fixed, places)
    if arguments.target_point:
        target, target_words = np.array(arguments.target_point), f"the point {wording.point(arguments.target_point, 1)}"
    names = {"Start file": start_file(arguments), "Mask": arguments.mask, "Structure": arguments.structure}
    names |= {"Target's name": arguments.target or arguments.target_mask}
    return Protocol(
        options={name: value for name, value in options.items() if value is not None},
        region=region,
        target="isocentre" if target is None and not arguments.no_target else target,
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


def setup_of(arguments: Namespace, stated: Stated, fixed: Scan, moving: Scan) -> Setup:
    """One that gives no couch shift is refused if a shift was asked for."""
    typed = (arguments.plan_isocentre, arguments.cbct_isocentre)
    plan, cbct = (Isocentre(np.array(point), _TYPED) if point else None for point in typed)
    setup = stated.completed(Setup(plan, cbct, arguments.position or "", _TYPED), arguments.plan_label)
    wanted = _couch_is_wanted(arguments)
    if arguments.plan_label is not None or (plan is None and (wanted or arguments.plan is not None)):
        choose_plan(stated.plans, arguments.plan_label)  # its question lists them
    if wanted and (obstacles := setup.obstacles(ScanHeader.of(fixed), ScanHeader.of(moving))):
        raise InputError(" ".join(note.detail or with_remedy(note) for note in obstacles))
    return setup


def _couch_is_wanted(arguments: Namespace) -> bool:
    """A course gives what it can for each scan. The plan's isocentre alone may be the target, or a turn's centre."""
    if arguments.couch or arguments.command == "course":
        return arguments.couch
    plan_has_a_use = arguments.turn or not (arguments.no_refine or arguments.no_target)
    asked = ["cbct_isocentre", "cbct_rtstruct", "position", "tolerance_mm", "tolerance_degrees"]
    return is_given(arguments, *asked, *([] if plan_has_a_use else ["plan_isocentre", "plan"]))


def _shape(
    mask: str | None, structure: str | None, fixed: Scan, places: Sequence[PathLike]
) -> tuple[Image | None, str]:
    if mask is not None:
        return read_scan(mask).image, "a mask"
    return (None, "") if structure is None else (read_structure(structure, fixed, places), "a structure")
