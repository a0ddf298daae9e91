"""Each moving scan as the options say: its match, and its files."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from ..images.image import Image
from ..images.resample import resample
from ..io.dicom.reg_writer import checked_pair
from ..io.files import suffix_of
from ..io.scan import Scan
from ..io.transforms import write_transform
from ..io.volumes import check_volume_format, write_volume
from ..lie.matrices import apply
from ..report import write_report
from ..treatment.fraction import Matcher, check_pair, write_reg
from ..treatment.notes import Refused
from ..treatment.outcome import Outcome
from .choices import protocol_of, setup_of
from .destinations import Destinations
from .progress import progress
from .start import starting_pose
from .text import words


class Fractions:
    def __init__(self, arguments: Namespace, fixed: Scan) -> None:
        self.arguments, self.fixed = arguments, fixed
        self._protocol, self._matcher = protocol_of(arguments, fixed), Matcher(fixed)

    def match(self, name: str, moving: Scan, destinations: Destinations) -> Outcome:
        arguments, fixed, protocol = self.arguments, self.fixed, self._protocol
        check_pair(fixed, moving)
        if any(suffix_of(output) == ".dcm" for output in destinations.transforms):
            checked_pair(fixed.series, moving.series)
        if destinations.resampled is not None:
            check_volume_format(destinations.resampled, fixed.image, moving.image.voxels.dtype)
        setup = setup_of(arguments, fixed, moving)
        start, start_words, remarks = starting_pose(fixed, moving, setup, arguments)
        options, settings = {**protocol.options, "start": start}, {**protocol.settings, "Start": start_words}
        protocol = replace(protocol, options=options, settings=settings)
        with progress(f"Registering {name}", arguments.quiet or arguments.no_refine) as on_step:
            outcome = self._matcher.match(moving, setup, protocol, on_step=on_step)
        outcome = replace(outcome, moving=replace(outcome.moving, name=name), remarks=(*outcome.remarks, *remarks))
        return self._written(outcome, moving, destinations)

    def _written(self, outcome: Outcome, moving: Scan, destinations: Destinations) -> Outcome:
        written = destinations.paths
        for path in destinations.transforms:
            if suffix_of(path) != ".dcm":
                write_transform(path, outcome.matrix)
                continue
            try:
                notes = write_reg(path, outcome)
            except Refused as refusal:
                notes = (refusal.note,)
                written.remove(path)
            outcome = replace(outcome, remarks=outcome.remarks + notes)
        if destinations.resampled is not None:
            write_volume(destinations.resampled, resample(moving.image, self.fixed.image, outcome.matrix))
        if destinations.report is not None:
            self._report(destinations.report, outcome, moving)
        return replace(outcome, written=tuple(written))

    def _report(self, path: str, outcome: Outcome, moving: Scan) -> None:
        protocol = outcome.protocol
        through = outcome.setup.plan.point if outcome.couch and outcome.setup.plan else None
        if isinstance(protocol.region, Image):
            through = apply(protocol.region.index_to_world, np.argwhere(protocol.region.voxels).mean(axis=0)[::-1])
        elif self.arguments.box:
            through = np.reshape(self.arguments.box, (2, 3)).mean(axis=0)
        write_report(
            path,
            self.fixed,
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
            identifiers=self.arguments.identifiers,
        )
