"""Each moving scan as the options say: its match, and its files."""

from argparse import Namespace
from dataclasses import replace

from ..images.resample import resample
from ..io.dicom.reg_writer import checked_pair
from ..io.files import suffix_of
from ..io.scan import Scan
from ..io.transforms import write_transform
from ..io.volumes import check_volume_format, write_volume
from ..treatment.fraction import Matcher, check_pair, write_reg
from ..treatment.notes import Note, Refused, note_of
from ..treatment.outcome import Outcome
from .choices import protocol_of, setup_of
from .console import progress
from .destinations import Destinations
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
        with progress(f"Registering {name}", arguments.quiet or arguments.no_refine) as advance:
            outcome = self._matcher.match(
                moving, setup, protocol, on_step=lambda step: advance(step.progress, f"level {step.level + 1}")
            )
        outcome = replace(outcome, moving=replace(outcome.moving, name=name), remarks=(*outcome.remarks, *remarks))
        for path in destinations.paths:
            try:
                notes = self._write(path, outcome, moving, destinations)
                outcome = replace(outcome, remarks=outcome.remarks + notes, written=(*outcome.written, path))
            except Refused as refusal:
                outcome = replace(outcome, remarks=(*outcome.remarks, refusal.note))
            except Exception as error:  # the match is not lost with its file
                outcome = replace(outcome, unwritten=(*outcome.unwritten, note_of(error)))
        return outcome

    def _write(self, path: str, outcome: Outcome, moving: Scan, destinations: Destinations) -> tuple[Note, ...]:
        if path == destinations.report:
            from ..report import write_fraction_report  # it loads Pillow

            identifiers = self.arguments.identifiers
            write_fraction_report(path, outcome, self.fixed, moving, identifiers=identifiers, words=words)
        elif path == destinations.resampled:
            write_volume(path, resample(moving.image, self.fixed.image, outcome.matrix))
        elif suffix_of(path) == ".dcm":
            return write_reg(path, outcome)
        else:
            write_transform(path, outcome.matrix)
        return ()
