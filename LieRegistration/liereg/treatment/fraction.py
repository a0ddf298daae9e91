"""One fraction: from two scans and a set-up to an outcome, and from that to a DICOM REG."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..images.pyramid import Pyramid
from ..io.dicom.reg_writer import checked_pair
from ..io.scan import PathLike, Scan
from ..io.transforms import write_transform
from ..matching.plane import MOST_SLAB_SLICES, slice_count
from ..matching.progress import Step
from ..messages import Note, Refused
from ..options import Options, checked_options
from ..registration import register
from .dicom_setup import online_match
from .outcome import Outcome
from .protocol import Protocol
from .setup import ScanHeader, Setup

_DEFAULTS = register.__kwdefaults__ or {}


class Matcher:
    """Matches scans to one planning CT, which is prepared once. It may run on any one thread."""

    def __init__(self, fixed: Scan) -> None:
        self.fixed = fixed
        self._pyramid = Pyramid(fixed.image)

    def match(
        self,
        moving: Scan,
        setup: Setup,
        protocol: Protocol,
        *,
        registrations: Sequence[PathLike] = (),
        on_step: Callable[[Step], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> Outcome:
        """`registrations` are the clinic's own REGs to compare with, oldest first."""
        fixed = self.fixed
        check_pair(fixed, moving)
        if isinstance(protocol.target, str):
            is_deep = all(
                scan.image.dimension == 3 and slice_count(scan.image) > MOST_SLAB_SLICES for scan in (fixed, moving)
            )
            protocol = replace(protocol, target=None)
            if setup.plan and is_deep and protocol.refine:
                settings = {**protocol.settings, "Target": "the plan's isocentre"}
                protocol = replace(protocol, target=setup.plan.point, settings=settings)
        align = protocol.options.get("align")
        if protocol.target is None and (align == "target" or (align == "compromise" and not protocol.watch)):
            raise Refused(Note("no_target"))
        if protocol.options.get("group") == "4DOF" and "D" in setup.position:
            raise Refused(Note("yaw_on_the_side", {"position": setup.position}))
        result, options = None, dict(protocol.options)
        if not protocol.refine:  # the anatomy must be matched all the same, to judge a pose
            options |= {"start": "auto", "hint": options["start"]}
        if protocol.refine or protocol.target is not None or protocol.watch:
            shapes: dict[str, Any] = {"region": protocol.region, "target": protocol.target, "watch": protocol.watch}
            result = register(self._pyramid, moving.image, on_step=on_step, cancel=cancel, **shapes, **options)
            result = result if protocol.refine else result.judged(protocol.options["start"])
        online_matrix, remarks = online_match(registrations, fixed.series, moving.series)
        return Outcome(
            fixed=ScanHeader.of(fixed),
            moving=ScanHeader.of(moving),
            matrix=result.matrix if result else np.asarray(protocol.options["start"]),
            result=result,
            setup=setup,
            protocol=protocol,
            remarks=remarks,
            online_matrix=online_matrix,
        )


def check_protocol(protocol: Protocol, dimension: int) -> None:
    """What is wrong with the options would be wrong for every scan of a course."""
    if protocol.refine:
        given = {**_DEFAULTS, **protocol.options}
        checked_options(dimension, **{field.name: given[field.name] for field in fields(Options)})


def check_pair(fixed: Scan, moving: Scan) -> None:
    if fixed.image.dimension != moving.image.dimension:
        raise InputError(
            f"The fixed scan is {fixed.image.dimension}-D and {moving.name} is {moving.image.dimension}-D. "
            "Give two slices or two volumes."
        )


def check_reg(outcome: Outcome) -> None:
    if outcome.verdict == "failed":  # a planning system would import it without the verdict
        raise Refused(Note("no_reg_after_failure"))
    if outcome.misses_target:
        raise Refused(Note("no_reg_without_target"))


def write_reg(path: PathLike, outcome: Outcome) -> tuple[Note, ...]:
    """Returns what whoever imports it should know."""
    check_reg(outcome)
    fixed, moving = checked_pair(outcome.fixed.series, outcome.moving.series)
    description = f"Aligned to the {outcome.named(outcome.align)}" if outcome.align else ""
    description = "Set by hand, or given" if outcome.by_hand else description
    write_transform(path, outcome.matrix, fixed=fixed, moving=moving, by_hand=outcome.by_hand, description=description)
    return (Note("reg_in_one_frame"),) if fixed.frame_of_reference_uid == moving.frame_of_reference_uid else ()
