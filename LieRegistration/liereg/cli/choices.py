"""The options as the workflow takes them: a protocol and a set-up."""

from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..images.image import Image
from ..images.region import Box
from ..io.isocentres import Isocentre
from ..io.scan import Scan
from ..io.structures import read_structure
from ..io.volumes import read_scan
from ..treatment import wording
from ..treatment.protocol import Protocol
from ..treatment.setup import Role, ScanHeader, Setup, find_setup
from .start import check_start, start_file
from .text import words

_TYPED = "the command line"


def check_combination(arguments: Namespace) -> None:
    """Refuse an option that would have no effect."""
    has_region = any(value is not None for value in (arguments.box, arguments.mask, arguments.structure))
    if arguments.margin and not has_region:
        raise InputError("--margin grows a region. Give --box, --mask or --structure too.")
    if arguments.rtstruct is not None and arguments.structure is None:
        raise InputError("--rtstruct says where to find a structure. Give its name with --structure.")
    if arguments.no_refine and (has_region or arguments.tissue != "all" or arguments.group != "SE"):
        raise InputError("--no-refine matches nothing, so it takes no region, tissue or group. Leave one out.")
    check_start(arguments)


def protocol_of(arguments: Namespace, fixed: Scan) -> Protocol:
    shared = ("group", "method", "metric", "levels", "margin", "tissue", "window", "samples")
    region, region_words = _region(arguments, fixed)
    names = {"Start file": start_file(arguments), "Mask": arguments.mask, "Structure": arguments.structure}
    return Protocol(
        options={name: getattr(arguments, name) for name in shared} | {"tolerance": arguments.precision},
        region=region,
        refine=not arguments.no_refine,
        tolerance_mm=arguments.tolerance_mm,
        tolerance_degrees=arguments.tolerance_degrees,
        axes=arguments.couch_axes,
        settings={"Region": region_words},
        names={label: name for label, name in names.items() if name},
    )


def setup_of(arguments: Namespace, fixed: Scan, moving: Scan) -> Setup:
    """One that gives no couch shift is refused if a shift was asked for."""
    typed = (arguments.plan_isocentre, arguments.cbct_isocentre)
    plan, cbct = (Isocentre(np.array(point), _TYPED) if point else None for point in typed)
    places: dict[Role, str | None] = {"plan": arguments.plan, "cbct": arguments.cbct_rtstruct}
    named = {role: place for role, place in places.items() if place is not None}
    setup = find_setup(fixed.series, moving.series, Setup(plan, cbct, arguments.position or "", _TYPED), named=named)
    if _couch_is_wanted(arguments) and (obstacles := setup.obstacles(ScanHeader.of(fixed), ScanHeader.of(moving))):
        raise InputError(" ".join(note.detail or words(note) for note in obstacles))
    return setup


def _couch_is_wanted(arguments: Namespace) -> bool:
    """The plan's isocentre alone may be meant as the centre of --turn."""
    asked = [arguments.cbct_isocentre, arguments.cbct_rtstruct, arguments.position]
    asked += [arguments.tolerance_mm, arguments.tolerance_degrees]
    asked += [] if arguments.turn else [arguments.plan_isocentre, arguments.plan]
    return arguments.couch or any(value is not None for value in asked)


def _region(arguments: Namespace, fixed: Scan) -> tuple[Box | Image | None, str]:
    if arguments.box:
        first, second = np.reshape(arguments.box, (2, 3))[:, : fixed.image.dimension]
        return Box(first, second), f"box from {wording.point(first, 1)} to {wording.point(second, 1)}"
    if arguments.mask is not None:
        return read_scan(arguments.mask).image, "a mask"
    if arguments.structure is not None:
        named = [] if arguments.rtstruct is None else [arguments.rtstruct]
        return read_structure(arguments.structure, fixed, named), "a structure"
    return None, "the whole image"
