"""What a registration returns."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .assessment.compromise import compromise
from .assessment.findings import Finding, Verdict, gravest_first
from .assessment.judging import findings_under, row_under, target_of
from .assessment.markers import Markers
from .assessment.measurement import TARGET, Measurement, Track
from .assessment.motion.field import measured_field
from .assessment.motion.overlap import Overlap
from .assessment.pipeline import tracks_of
from .assessment.structures import Structure
from .assessment.target import Target
from .errors import InputError
from .images.image import itk_transform
from .images.pyramid import Pyramid
from .inputs import ImageSource, Shape, as_checkpoint, as_pyramid, as_watched
from .lie.groups import group_named
from .lie.matrices import Array, apply, checked_matrix, invert
from .matching.progress import Step
from .options import ALIGNMENTS, Tolerances, checked_pose

_USUAL_TOLERANCES = Tolerances()  # a class attribute, so that a result pickled without any has them
_SAME_POSE_MM = 0.002  # well under the smallest nudge, and over what saving a transform rounds away


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A pose, and how far to trust it."""

    matrix: Array  # homogeneous; moving points -> fixed points; LPS mm
    verdict: Verdict
    reasons: tuple[str, ...]  # sentences for a clinician
    steps: tuple[Step, ...]
    group: str
    method: str
    metric: str  # the one that was used, never "auto"
    levels: tuple[float, ...]  # spacings in mm, coarsest first; a region's levels follow the whole image's
    seconds: float
    evidence: dict[str, float] = field(default_factory=dict)  # the figures behind the verdict
    whole_image_matrix: Array | None = None  # with a region or tissue: the pose before refining there
    region_shift_mm: float | None = None  # the mean distance between the two poses inside the region
    findings: tuple[Finding, ...] = ()  # the reasons as codes with their figures, in the same order
    target: Target | None = None  # None if none was given
    align: str = "anatomy"  # what `matrix` follows: one of `ALIGNMENTS`, or "given" for any other pose
    anatomy_matrix: Array | None = None  # with a target: the pose before any shift onto it
    markers: Markers | None = None  # with tissue "markers"
    rival_matrix: Array | None = None  # the other pose that a finding names
    measurement: Measurement | None = None  # None in results that were stored before there was one
    tolerances: Tolerances = _USUAL_TOLERANCES
    compromise_matrix: Array | None = None  # with watched structures or a target, unless the target was not found

    @property
    def transform(self) -> sitk.AffineTransform:
        """Fixed points -> moving points: what `SimpleITK.Resample` and .tfm files want."""
        return itk_transform(self.matrix)

    @cached_property
    def structures(self) -> dict[str, Structure]:
        """Where the target, the bones and each watched structure lie under `matrix`."""
        if self.measurement is None:
            return self._migrated().structures if self.target else {}
        measurement = self.measurement
        return {each.name: row_under(measurement, each, self.matrix, self.tolerances) for each in measurement.tracks}

    def judged(self, pose: ArrayLike, tolerances: Mapping[str, float] | None = None) -> "Result":
        """The same measurement under another pose, like `matrix`. `tolerances` change those that they name."""
        if self.measurement is None:
            return self._migrated().judged(pose, tolerances)
        matrix = checked_pose(pose, len(self.matrix) - 1, "pose")
        names = [track.name for track in self.measurement.tracks]
        limits = self.tolerances.changed(tolerances, names)
        result = self if limits.by_name == self.tolerances.by_name else measured(self, self.measurement, limits)
        around = self.measurement.anatomy.centre + 100 * np.vstack([np.eye(len(matrix) - 1), -np.eye(len(matrix) - 1)])
        for align in (self.align, *ALIGNMENTS):
            own = result._poses.get(align)
            if own is not None and np.abs(apply(matrix @ invert(own), around) - around).max() < _SAME_POSE_MM:
                return result._under(matrix, align)
        return result._under(matrix, "given")

    def aligned_to(self, align: str) -> "Result":
        """The same measurement with the pose on the "anatomy", on the "target", or at their "compromise"."""
        if align not in ALIGNMENTS:
            raise InputError(f"align must be one of {', '.join(ALIGNMENTS)}, not {align!r}.")
        if self.measurement is None:
            return self._migrated().aligned_to(align)
        if (pose := self._poses[align]) is not None:
            return self._under(pose, align)
        if self.target is None:
            raise InputError("This result has no target. Register again with one.")
        raise InputError("The target was not found, so no pose follows it. Place it by hand.")

    def watching(
        self,
        fixed: ImageSource | Pyramid,
        moving: ImageSource | Pyramid,
        watch: Mapping[str, Shape],
        cancel: Callable[[], bool] | threading.Event | None = None,
    ) -> "Result":
        """The same pose with these watched structures in place of its own. Give the scans that were registered."""
        if self.measurement is None:
            raise InputError("This result is from an earlier release. Register again to watch structures.")
        fixed, moving = as_pyramid(fixed), as_pyramid(moving)
        regions = as_watched(watch, fixed.image, moving.image)
        pose = checked_matrix(self.measurement.matrix, fixed.image.dimension, "The pose")
        overlap = Overlap(fixed, moving, pose, as_checkpoint(cancel))
        tracks = tracks_of(regions, self.measurement, overlap, lambda: measured_field(overlap))
        measurement = replace(self.measurement, watched=tuple(tracks))
        return measured(self, measurement, self.tolerances).judged(self.matrix)

    def moved(self, fixed_side: Array, moving_side: Array) -> "Result":
        """The same in other coordinates, in which each pose M becomes fixed_side @ M @ moving_side."""

        def with_poses_moved(record: Any) -> Any:
            poses = {name: value for name, value in vars(record).items() if name.endswith("matrix")}
            return replace(record, **{n: fixed_side @ m @ moving_side for n, m in poses.items() if m is not None})

        target, markers = self.target, self.markers
        if target:
            offset = None if target.offset is None else fixed_side[:-1, :-1] @ target.offset
            target = replace(with_poses_moved(target), centre=apply(fixed_side, target.centre), offset=offset)
        return replace(
            with_poses_moved(self),
            steps=tuple(map(with_poses_moved, self.steps)),
            target=target,
            markers=markers and replace(markers, planned=apply(fixed_side, markers.planned)),
            measurement=self.measurement and self.measurement.moved(fixed_side, moving_side),
        )

    @property
    def _poses(self) -> dict[str, Array | None]:
        anatomy = self.measurement.anatomy_matrix if self.measurement else None
        target = self.target.matrix if self.target else None
        return {"anatomy": anatomy, "target": target, "compromise": self.compromise_matrix}

    def _under(self, pose: Array, align: str) -> "Result":
        assert self.measurement is not None
        findings = gravest_first(findings_under(self.measurement, pose, self.tolerances, align, self.group))
        reasons = tuple(finding.sentence() for finding in findings)
        return replace(self, matrix=pose, align=align, verdict=findings[0].verdict, reasons=reasons, findings=findings)

    def _migrated(self) -> "Result":
        """A result that was stored without a measurement holds one pair of points: its target's."""
        target, anatomy = self.target, self.anatomy_matrix
        if target is None or anatomy is None:
            raise InputError("This result has no target and no measurement. Register again.")
        found = Track(name=TARGET, centre=target.centre, absence="not_found")
        still = Track(name="", centre=target.centre, points=target.centre[None], offsets=np.zeros((1, 3)))
        if target.offset is not None:
            found = replace(still, name=TARGET, offsets=target.offset[None], uncertainty_mm=target.uncertainty_mm)
        findings = tuple(finding for finding in self.findings if not finding.code.startswith("target_"))
        measurement = Measurement(
            matrix=anatomy, anatomy_matrix=anatomy, anatomy=still, target=found, findings=findings
        )
        return measured(self, measurement, Tolerances(default_mm=target.tolerance_mm))


def measured(result: Result, measurement: Measurement, tolerances: Tolerances) -> Result:
    """With the poses that follow from this measurement. Its own pose is still to be judged."""
    target = target_of(measurement, tolerances)
    can_compromise = target.matrix is not None if target else bool(measurement.watched)
    between = compromise(measurement, tolerances, group_named(result.group, 3)) if can_compromise else None
    anatomy = measurement.anatomy_matrix if target else None
    result = replace(result, measurement=measurement, tolerances=tolerances, target=target)
    return replace(result, anatomy_matrix=anatomy, compromise_matrix=between)
