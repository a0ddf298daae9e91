"""Each moving scan as the options say: its match, its files, and its row of a course."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..images.resample import resample
from ..io.choices import Ambiguous
from ..io.dicom.reg_writer import checked_pair
from ..io.export import CourseScan
from ..io.files import suffix_of
from ..io.scan import Scan
from ..io.transforms import write_transform
from ..io.volumes import check_volume_format, write_volume
from ..lie.matrices import is_rigid
from ..matching.progress import Step
from ..messages import Note, Refused, note_of, with_remedy
from ..treatment.course_table import CourseTable
from ..treatment.dicom_setup import DicomSetup
from ..treatment.fraction import Matcher, check_pair, check_protocol, write_reg
from ..treatment.outcome import Outcome, Skipped
from ..treatment.protocol import Protocol
from .console import BAD_INPUT, progress, say, show, status_of
from .destinations import Destinations
from .match_options import plan_label, protocol_of, setup_of
from .shape_options import Shapes
from .start_options import starting_pose


@contextmanager
def registering(name: str, quiet: bool = False) -> Iterator[Callable[[Step], None]]:
    """Yield the `on_step` that shows one registration's progress."""
    with progress(f"Registering {name}", quiet) as advance:
        yield lambda step: advance(step.progress, f"level {step.level + 1}")


class Runner:
    """For one fixed scan. What is wrong for every moving scan is refused at once."""

    def __init__(self, arguments: Namespace, fixed: Scan, dicom: DicomSetup) -> None:
        self.arguments, self.fixed = arguments, fixed
        self._shapes, self._matcher = Shapes(arguments, fixed), Matcher(fixed)
        try:
            check_protocol(self._protocol(dicom), fixed.image.dimension)
        except Ambiguous as error:
            if error.subject != "structure set" or len(dicom.plans) < 2:  # else each scan's plan may settle it
                raise

    def _protocol(self, dicom: DicomSetup) -> Protocol:
        own = []
        with suppress(InputError):  # the set-up says why
            plan = dicom.plan(plan_label(self.arguments))
            own = [each for each in dicom.structure_sets if plan and each.uid == plan.structure_set_uid]
        return protocol_of(self.arguments, self._shapes, [own, dicom.structure_sets])

    def match(
        self,
        moving: Scan,
        dicom: DicomSetup,
        destinations: Destinations,
        place: CourseScan | None = None,
        count: str = "",
    ) -> Outcome:
        arguments, fixed, protocol = self.arguments, self.fixed, self._protocol(dicom)
        check_pair(fixed, moving)
        if any(suffix_of(output) == ".dcm" for output in destinations.transforms):
            checked_pair(fixed.series, moving.series)
        if destinations.resampled is not None:
            check_volume_format(destinations.resampled, fixed.image, moving.image.voxels.dtype)
        setup = setup_of(arguments, dicom, fixed, moving)
        has_limit = arguments.target_tolerance is not None and not protocol.watch
        if has_limit and isinstance(protocol.target, str) and setup.plan is None:
            raise Refused(Note("no_target"))
        start, start_words, remarks = starting_pose(fixed, moving, setup, arguments)
        if arguments.couch and arguments.no_refine and not is_rigid(np.asarray(start)):
            raise Refused(Note("not_rigid"))
        options, settings = {**protocol.options, "start": start}, {**protocol.settings, "Start": start_words}
        protocol = replace(protocol, options=options, settings=settings)
        with registering(moving.name + count, arguments.quiet or arguments.no_refine) as on_step:
            outcome = self._matcher.match(moving, setup, protocol, registrations=dicom.registrations, on_step=on_step)
        outcome = replace(outcome, remarks=(*outcome.remarks, *remarks, *self._shapes.notes), place=place)
        for path in destinations.paths:
            try:
                notes = self._write(path, outcome, moving, destinations)
                outcome = replace(outcome, remarks=outcome.remarks + notes, written=(*outcome.written, path))
            except Exception as error:  # the match is not lost with its file
                if isinstance(error, Refused) and outcome.verdict == "failed":  # the exit status says so already
                    outcome = replace(outcome, remarks=(*outcome.remarks, error.note))
                else:
                    outcome = replace(outcome, unwritten=(*outcome.unwritten, note_of(error)))
        return outcome

    def _write(self, path: str, outcome: Outcome, moving: Scan, destinations: Destinations) -> tuple[Note, ...]:
        if path == destinations.report:
            from ..report import write_fraction_report  # it loads Pillow

            identifiers = self.arguments.identifiers
            with_motion = self.arguments.report is not None  # too slow for the reports that nobody asked for
            write_fraction_report(
                path, outcome, self.fixed, moving, identifiers=identifiers, words=with_remedy, with_motion=with_motion
            )
        elif path == destinations.resampled:
            write_volume(path, resample(moving.image, self.fixed.image, outcome.matrix))
        elif suffix_of(path) == ".dcm":
            return write_reg(path, outcome)
        else:
            write_transform(path, outcome.matrix, by_hand=outcome.by_hand)
        return ()


def run_course(course: CourseTable, match: Callable[[int], Outcome], printed: Callable[[], str]) -> int:
    """Returns the exit status."""
    try:
        course.run(match, say_problems)
    except BaseException:
        if course.outcomes:
            show(printed())
        raise
    show(printed())
    return max(map(status_of_row, course.rows))


def say_problems(row: Outcome | Skipped) -> None:
    if isinstance(row, Skipped):
        say(f"liereg: skipped {row.name}: {with_remedy(row.note)}")
    else:
        for note in row.unwritten:
            say(f"liereg: {with_remedy(note)}")


def status_of_row(row: Outcome | Skipped) -> int:
    return BAD_INPUT if isinstance(row, Outcome) and row.unwritten else status_of(row.verdict)
