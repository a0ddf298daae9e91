"""Matching moving scans to one fixed scan, which is read and prepared once."""

import os
from argparse import Namespace

import numpy as np

from .. import Box, Pyramid, register
from ..errors import InputError
from ..images.image import Image
from ..images.resample import resample
from ..io.dicom.reg_writer import checked_pair
from ..io.dicom.series import SeriesChoice
from ..io.files import suffix_of
from ..io.scan import Scan, pair_notes
from ..io.structures import read_structure
from ..io.transforms import write_transform
from ..io.volumes import check_volume_format, read_scan, write_volume
from ..lie.matrices import Array, apply, is_rigid
from ..report import write_report
from ..treatment import wording
from ..treatment.couch import UNLIKELY_DEGREES, couch_shift, why_no_shift
from .destinations import Destinations
from .outcome import FAILED, Outcome
from .positioning import Setup, find_setup
from .progress import progress
from .start import check_start, start_file, starting_pose


class Matcher:
    def __init__(self, arguments: Namespace) -> None:
        _check_combination(arguments)
        check_start(arguments)
        self.arguments = arguments
        self.fixed = _read(arguments.fixed, arguments.fixed_series, "--fixed-series")
        self.region, self.region_words = self._region()
        self.pyramid = Pyramid(self.fixed.image)

    def match(self, path: str, destinations: Destinations) -> Outcome:
        arguments, fixed = self.arguments, self.fixed
        moving = _read(path, arguments.moving_series, "--moving-series")
        self._check_pair(path, moving, destinations)
        setup = find_setup(fixed, moving, arguments)
        start, start_words, start_notes = starting_pose(fixed, moving, arguments)
        result = None
        if not arguments.no_refine:
            shared = ("group", "method", "metric", "levels", "margin", "tissue", "window", "samples")
            with progress(f"Registering {path}", arguments.quiet) as on_step:
                result = register(
                    self.pyramid,
                    moving.image,
                    start=start,
                    region=self.region,
                    tolerance=arguments.precision,
                    on_step=on_step,
                    **{name: getattr(arguments, name) for name in shared},
                )
        outcome = Outcome(
            moving=path,
            date=moving.series.date if moving.series else "",
            centre=moving.image.centre,
            matrix=result.matrix if result else np.asarray(start),
            result=result,
            notes=pair_notes(fixed, moving) + start_notes,
        )
        self._add_couch_shift(outcome, setup)
        self._write(outcome, moving, destinations, start_words)
        return outcome

    def _region(self) -> tuple[Box | Image | None, str]:
        arguments = self.arguments
        if arguments.box:
            first, second = np.reshape(arguments.box, (2, 3))[:, : self.fixed.image.dimension]
            return Box(first, second), f"box from {wording.point(first, 1)} to {wording.point(second, 1)}"
        if arguments.mask is not None:
            return read_scan(arguments.mask).image, "a mask"
        if arguments.structure is not None:
            named = [] if arguments.rtstruct is None else [arguments.rtstruct]
            return read_structure(arguments.structure, self.fixed, named), "a structure"
        return None, "the whole image"

    def _check_pair(self, path: str, moving: Scan, destinations: Destinations) -> None:
        fixed = self.fixed
        if fixed.series and moving.series:
            same = os.path.samefile(fixed.series.paths[0], moving.series.paths[0])
        else:
            same = os.path.samefile(self.arguments.fixed, path)
        if same:
            raise InputError(f"{path} is the fixed scan itself. Give two different scans.")
        if fixed.image.dimension != moving.image.dimension:
            raise InputError(
                f"The fixed scan is {fixed.image.dimension}-D and {path} is {moving.image.dimension}-D. "
                "Give two slices or two volumes."
            )
        if any(suffix_of(output) == ".dcm" for output in destinations.transforms):
            checked_pair(fixed.series, moving.series)
        if destinations.resampled is not None:
            check_volume_format(destinations.resampled, fixed.image, moving.image.voxels.dtype)

    def _add_couch_shift(self, outcome: Outcome, setup: Setup | str) -> None:
        result = outcome.result
        if result and (reason := why_no_shift(result.group, result.verdict)):
            outcome.no_couch_reason = reason
        elif not is_rigid(outcome.matrix):
            outcome.no_couch_reason = "No couch shift: the pose is not rigid."
        elif isinstance(setup, str):
            outcome.no_couch_reason = setup
        else:
            shift = couch_shift(outcome.matrix, setup.plan.point, setup.cbct.point, setup.position)
            outcome.setup, outcome.couch = setup, shift
            outcome.over_tolerance = shift.exceeding(self.arguments.tolerance_mm, self.arguments.tolerance_degrees)
            outcome.notes += setup.notes
            if shift.exceeding(None, UNLIKELY_DEGREES):
                outcome.notes += [f"A rotation is over {UNLIKELY_DEGREES} degrees. Check the patient's position."]

    def _write(self, outcome: Outcome, moving: Scan, destinations: Destinations, start_words: str) -> None:
        fixed = self.fixed
        for path in destinations.transforms:
            if suffix_of(path) == ".dcm":
                if outcome.status == FAILED:  # a planning system would import it without the verdict
                    outcome.notes += ["No DICOM REG was written, because the registration failed."]
                    continue
                if len({series.frame_of_reference_uid for series in checked_pair(fixed.series, moving.series)}) == 1:
                    outcome.notes += [
                        "Both scans have the same frame of reference, so the REG names them by their images. "
                        "Systems that go by frames alone will not apply it."
                    ]
            write_transform(
                path, outcome.matrix, fixed=fixed.series, moving=moving.series, by_hand=outcome.result is None
            )
            outcome.written.append(path)
        if destinations.resampled is not None:
            write_volume(destinations.resampled, resample(moving.image, fixed.image, outcome.matrix))
            outcome.written.append(destinations.resampled)
        if destinations.report is not None:
            self._report(destinations.report, outcome, moving, start_words)
            outcome.written.append(destinations.report)

    def _report(self, path: str, outcome: Outcome, moving: Scan, start_words: str) -> None:
        arguments = self.arguments
        settings = {"Start": start_words, "Region": self.region_words, "Tissue": arguments.tissue}
        chosen = {
            "Margin": arguments.margin and f"{arguments.margin:g} mm",
            "Window": arguments.window and wording.point(arguments.window, 0),
            "Samples": arguments.samples,
            "Precision": arguments.precision and f"{arguments.precision:g} mm",
        }
        names = {"Start file": start_file(arguments), "Mask": arguments.mask, "Structure": arguments.structure}
        write_report(
            path,
            self.fixed,
            moving,
            outcome.result,
            matrix=outcome.matrix,
            settings=settings | {label: str(value) for label, value in chosen.items() if value},
            names={label: name for label, name in names.items() if name},
            notes=outcome.notes,
            couch=outcome.couch,
            couch_inputs=outcome.setup.described() if outcome.setup else None,
            no_couch_reason=outcome.no_couch_reason,
            tolerance_mm=arguments.tolerance_mm,
            tolerance_degrees=arguments.tolerance_degrees,
            through=self._point_of_interest(outcome),
            identifiers=arguments.identifiers,
        )

    def _point_of_interest(self, outcome: Outcome) -> Array | None:
        """Where the report's planes cross: in the region that was matched, or else at the isocentre."""
        if isinstance(self.region, Image):
            return apply(self.region.index_to_world, np.argwhere(self.region.voxels).mean(axis=0)[::-1])
        if self.arguments.box:
            return np.reshape(self.arguments.box, (2, 3)).mean(axis=0)
        return outcome.setup.plan.point if outcome.setup else None


def _read(path: str, series: str | None, option: str) -> Scan:
    try:
        return read_scan(path, series)
    except SeriesChoice as error:
        raise InputError(f"{error}\nChoose with {option}.") from error


def _check_combination(arguments: Namespace) -> None:
    """Refuse an option that would have no effect."""
    has_region = any(value is not None for value in (arguments.box, arguments.mask, arguments.structure))
    if arguments.margin and not has_region:
        raise InputError("--margin grows a region. Give --box, --mask or --structure too.")
    if arguments.rtstruct is not None and arguments.structure is None:
        raise InputError("--rtstruct says where to find a structure. Give its name with --structure.")
    if arguments.no_refine and (has_region or arguments.tissue != "all" or arguments.group != "SE"):
        raise InputError("--no-refine matches nothing, so it takes no region, tissue or group. Leave one out.")
