"""The command line's grammar."""

import argparse
from collections.abc import Callable
from typing import Any

from .. import options
from ..io.export.fractions import ROLES
from ..treatment.couch import CONVENTIONS, POSITIONS
from ..version import __version__
from . import typed

_STATUS = 'Exit status: 0 done, 1 verdict "failed", 2 bad input or any other error.'
_MASK = "a label map, .seg.nrrd, DICOM SEG or RTSTRUCT; FILE:NAME chooses a segment or label"
_POINT: dict[str, Any] = {"nargs": 3, "metavar": ("X", "Y", "Z")}


def parser() -> argparse.ArgumentParser:
    root = typed.Parser(
        prog="liereg",
        description="Align a cone-beam CT to its planning CT. Not a certified medical device.",
        epilog=_STATUS,
    )
    root.add_argument("--version", action="version", version=f"liereg {__version__}")
    commands = root.add_subparsers(dest="command", required=True)
    _demo(commands.add_parser("demo", help="register a built-in phantom, or write a course of it; needs no data"))
    matching: dict[str, Any] = {"description": "Coordinates are DICOM's: LPS millimetres.", "epilog": _STATUS}
    usage = "liereg register FIXED MOVING [MOVING ...] [options]"
    _register(commands.add_parser("register", help="align scans to a fixed scan", usage=usage, **matching))
    _export(commands.add_parser("list", help="show what a DICOM export holds"))
    usage = "liereg course EXPORT [EXPORT ...] [options]"
    _course(commands.add_parser("course", help="align every CBCT of a DICOM export", usage=usage, **matching))
    return root


def _demo(demo: argparse.ArgumentParser) -> None:
    demo.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    demo.add_argument("-o", "--output", metavar="PNG", help="the before and after picture (default: liereg-demo.png)")
    demo.add_argument("--report", metavar="HTML", help="also write a report")
    demo.add_argument("--save", metavar="FOLDER", help="also write the scans, as NRRD files")
    demo.add_argument("--course", metavar="FOLDER", help="instead write a DICOM export with five fractions")
    demo.add_argument("--position", help="how the phantom lies in that export", **typed.one_of(POSITIONS))


def _register(register: argparse.ArgumentParser) -> None:
    register.add_argument("fixed", metavar="FIXED", help="the planning CT: an image file, or a DICOM folder or zip")
    register.add_argument("moving", metavar="MOVING", nargs="+", help="the scans to align to it")
    register.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    register.add_argument("--fixed-series", metavar="SERIES", help="series number, description or UID")
    register.add_argument(
        "--moving-series", metavar="SERIES", action="append", help="the same: once, or once for each MOVING in order"
    )
    _matching(register, "one row per scan; several scans print them if this is left out")


def _export(command: argparse.ArgumentParser) -> None:
    command.add_argument("exports", metavar="EXPORT", nargs="+", help="DICOM folders, zips or DICOMDIRs")
    command.add_argument("--patient", metavar="ID", help="only this patient, by ID or name")
    command.add_argument("--fixed-series", metavar="SERIES", help="only this planning CT: number, description or UID")
    command.add_argument(
        "--role", help=f"what a series is: {', '.join(ROLES)}", **_pairs("SERIES=ROLE", typed.one_of(ROLES)["type"])
    )
    command.add_argument("--plan-of", help="the plan that a scan was taken for", **_pairs("SERIES=LABEL", str))
    command.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _course(course: argparse.ArgumentParser) -> None:
    _export(course)
    course.add_argument("--resume", action="store_true", help="keep the scans that an earlier run has matched")
    course.add_argument("--moving-series", metavar="SERIES", action="append", help="only this CBCT; may be repeated")
    _matching(course, "the table, with the course page beside it (default without --json: liereg-course.csv)")


def _matching(command: argparse.ArgumentParser, table: str) -> None:
    group = command.add_argument_group(
        "outputs", "With several scans, put {name} or {number} in the paths of -o, --resampled and --report."
    )
    group.add_argument("-o", "--output", metavar="FILE", action="append", default=[], help=".tfm, .h5 or .dcm (REG)")
    group.add_argument("--resampled", metavar="FILE", help="the moving scan on the fixed scan's grid")
    group.add_argument("--report", metavar="HTML", help="a self-contained page with overlays")
    group.add_argument("--identifiers", action="store_true", help="show patient identifiers and names in the report")
    group.add_argument("--csv", metavar="FILE", help=table)
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")
    for add_options in (_target, _method, _start, _region, _couch):
        add_options(command)


def _target(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("target", "In the fixed scan. By default the plan's isocentre, if it is known.")
    one = group.add_mutually_exclusive_group()
    one.add_argument("--target", metavar="NAME", help="a structure, as `liereg list` shows it")
    one.add_argument("--target-point", type=typed.finite, help="the anatomy around this point", **_POINT)
    one.add_argument("--target-mask", metavar="FILE", help=_MASK)
    one.add_argument("--no-target", action="store_true", help="measure none")
    aligns = typed.one_of(options.ALIGNMENTS)
    group.add_argument("--align", default="anatomy", help="what the pose and the couch shift follow", **aligns)
    group.add_argument("--target-tolerance", type=typed.length, metavar="MM", help='over this is "check" (default: 3)')
    group = command.add_argument_group(
        "watched structures", "They are judged like the target. Each option may be repeated."
    )
    group.add_argument("--watch", metavar="NAME", action="append", default=[], help=f"a structure, or {_MASK}")
    group.add_argument("--watch-point", nargs=4, metavar=("NAME", "X", "Y", "Z"), action="append", default=[])
    tolerances = _pairs("NAME=MM", typed.length)
    group.add_argument("--structure-tolerance", help='also for "bones"; default: --target-tolerance', **tolerances)


def _pairs(metavar: str, kind: Callable[[str], object]) -> dict[str, Any]:
    return {"metavar": metavar, "action": "append", "default": [], "type": lambda text: typed.pair(text, metavar, kind)}


def _method(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("method")
    group.add_argument("--group", default="SE", help="default: SE, which is rigid", **typed.one_of(options.GROUPS))
    group.add_argument(
        "--tilt-tolerance",
        type=typed.size,
        metavar="DEGREES",
        help='with 4DOF or translation, more pitch or roll left over is "check" (default: 3)',
    )
    group.add_argument("--method", default="qmc", help="default: qmc", **typed.one_of(options.METHODS))
    group.add_argument("--metric", default="auto", help="default: auto", **typed.one_of(options.METRICS))
    group.add_argument("--levels", type=typed.levels, help="a count such as 3, or spacings such as 8,4,2mm")
    group.add_argument("--samples", type=int, metavar="N", help="sample points per level")
    group.add_argument("--precision", type=typed.length, metavar="MM", help="stop when a step is shorter than this")
    group.add_argument("--window", type=typed.finite, nargs=2, metavar=("LOW", "HIGH"), help="clip the intensities")


def _start(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("starting pose", "A file or a nudge is refined without a global search.")
    starts = ", ".join(options.STARTS)
    group.add_argument("--start", type=typed.start, help=f"{starts}, or a .tfm, .h5 or REG file (default: auto)")
    group.add_argument("--nudge", type=typed.finite, help="move the start by these mm", **_POINT)
    group.add_argument("--turn", type=typed.finite, help="turn it by these degrees about the isocentre", **_POINT)
    group.add_argument(
        "--no-refine", action="store_true", help="keep the starting pose; given structures are judged under it"
    )


def _region(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("region", "In the fixed scan. The whole image is matched first.")
    one = group.add_mutually_exclusive_group()
    corners = ("X1", "Y1", "Z1", "X2", "Y2", "Z2")
    one.add_argument("--box", type=typed.finite, nargs=6, metavar=corners, help="two opposite corners")
    one.add_argument("--mask", metavar="FILE", help=_MASK)
    one.add_argument("--structure", metavar="NAME", help="a structure, as `liereg list` shows it")
    group.add_argument("--rtstruct", metavar="PATH", help="the file with the structures, or a folder or zip to look in")
    group.add_argument("--margin", type=typed.length, default=0.0, metavar="MM", help="grow the region")
    group.add_argument("--tissue", default="all", help="by the fixed CT's values", **typed.one_of(options.TISSUES))


def _couch(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "couch shift", "Given when both isocentres and the patient position are known, from here or from DICOM."
    )
    group.add_argument("--couch", action="store_true", help="stop at once if one of them is missing")
    plan, cbct = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    plan.add_argument("--plan-isocentre", "--plan-isocenter", type=typed.finite, help="in the fixed scan", **_POINT)
    plan.add_argument("--plan", metavar="PATH", help="the RTPLAN, or a folder or zip to look for it in")
    group.add_argument("--plan-label", metavar="LABEL", help="which of several plans: its label, name or UID")
    cbct.add_argument("--cbct-isocentre", "--cbct-isocenter", type=typed.finite, help="in the moving scan", **_POINT)
    cbct.add_argument("--cbct-rtstruct", metavar="PATH", help="the file or folder with the CBCT's isocentre")
    group.add_argument("--position", help="how the patient lies for treatment", **typed.one_of(POSITIONS))
    group.add_argument("--couch-axes", default="room", help="default: room", **typed.one_of(list(CONVENTIONS)))
    group.add_argument("--tolerance-mm", type=typed.length, metavar="MM", help="flag larger translations")
    group.add_argument("--tolerance-degrees", type=typed.size, metavar="DEGREES", help="flag larger rotations")
