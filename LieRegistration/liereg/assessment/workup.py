"""The steps of one registration, each judged as it is made: whole images, then a region or markers, then the target."""

from dataclasses import replace

import numpy as np

from ..cost.methods.qmc import halton
from ..images.region import Region, tissue_region
from ..lie.groups import group_named, turn_degrees
from ..lie.matrices import Array, apply, invert, mean_distance, translation
from ..matching.coarse_to_fine import CoarseToFine
from ..matching.fit import Fit
from ..matching.pair import ImagePair
from ..matching.progress import Progress
from ..options import Options
from .evidence import gather
from .findings import Finding, within
from .markers import NEAR_TARGET_MM, Markers, match_markers
from .motion.locate import Location, locate
from .motion.overlap import Overlap
from .parts import judge_parts
from .shape import judge_shape
from .target import Target, judge_target, measured_target
from .turns import judge_region_turn, judge_tilt, judge_turns
from .verdict import RIVAL_CODES, judge


class Workup:
    """Starts by matching the whole images. All matrices take moving points to fixed points."""

    def __init__(self, pair: ImagePair, options: Options, progress: Progress) -> None:
        self._pair, self._options, self._progress = pair, options, progress
        self._fixed, self._moving = (pair.sampled, pair.interpolated)[:: 1 if pair.sampled_is_fixed else -1]
        matcher = CoarseToFine(pair, options, progress)
        self._whole = matcher.of_whole_images()
        self._family, self.metric = matcher.family, matcher.metric
        self.matrix = self.whole_image_matrix = pair.converted(self._whole.pose)
        self._bones = pair.converted(self._whole.free_pose) if self._whole.leaves_turns_out else self.matrix
        self.evidence = gather(self._whole)
        shape = judge_shape(self._whole)
        fit = [finding for finding in judge(self.evidence) if not (shape and finding.code == "clear_match")]
        self.findings = shape + judge_turns(self._whole, options.tilt_tolerance) + fit
        self.rival_matrix = _named_rival(self._whole, self.findings)
        self.region_shift_mm: float | None = None
        self.markers: Markers | None = None
        self._by_markers: Location | None = None

    def match_region(self, given: Region | None) -> None:
        if self.evidence is None:
            return
        options, checkpoint = self._options, self._pair.checkpoint
        pair = ImagePair(self._fixed, self._moving, True, given, options.window, checkpoint)
        whole_pose = pair.converted(self.matrix)
        region = given or pair.overlap_region(whole_pose)
        if options.tissue != "all":
            region = tissue_region(self._fixed, options.tissue, region, checkpoint)
        follows_parts = given is not None and self._can_follow_parts
        seed = None
        if given and follows_parts and options.tissue != "bone" and isinstance(options.start, str):
            found = locate(self._overlap(self.matrix), given, with_bone=options.tissue == "all")
            seed = whole_pose @ translation(found.offset) if found else None
        matcher = CoarseToFine(replace(pair, region=region), options, self._progress, self._family)
        fit = matcher.of_region(whole_pose, seed)

        self.matrix, self.evidence = pair.converted(fit.pose), gather(fit)
        self.region_shift_mm = fit.level.distance(whole_pose, fit.pose)
        findings = judge(self.evidence, in_region=True) + judge_region_turn(turn_degrees(whole_pose, fit.pose))
        if given:
            findings += judge_tilt("region_tilted", self._whole, fit.level.points, options.target_tolerance)
        if follows_parts:
            findings += judge_parts(self._overlap(self.matrix), region)
        if options.tissue == "bone":
            self._bones = self.matrix
        self._add_regional(findings, _named_rival(fit, findings))

    def match_markers(self, region: Region | None, target: Region | None) -> None:
        if self.evidence is None:
            return
        match = match_markers(self._overlap(self.matrix), region, target, group_named(self._options.group, 3))
        self.region_shift_mm = mean_distance(invert(self.matrix), invert(match.matrix), match.markers.planned)
        self.matrix, self.markers, self._by_markers = match.matrix, match.markers, match.location
        self._add_regional(match.findings, match.rival_matrix, scope="")

    def find_target(self, region: Region) -> Target:
        has_failed = any(finding.verdict == "failed" for finding in self.findings)
        location = None if has_failed else self._location(region)
        target = measured_target(region.centre, self._options.target_tolerance, location, self.matrix)
        low, high = region.corners.min(axis=0), region.corners.max(axis=0)
        points = low + halton(2000, 3).T * (high - low)
        tilt = judge_tilt("tilted_target", self._whole, points[region.contains(points)], target.tolerance_mm)
        self.findings = [judge_target(target), *tilt, *self.findings]
        return target

    def _location(self, region: Region) -> Location | None:
        if self.markers and self._by_markers:
            used = self.markers.planned[np.isfinite(self.markers.residuals_mm)]
            if np.linalg.norm(used.mean(axis=0) - region.centre) < NEAR_TARGET_MM:
                return self._by_markers
        # It is looked for with the bones in place, whatever the pose follows, so that they can be left out.
        found = locate(self._overlap(self._bones), region) if self._can_follow_parts else None
        if found is None:
            return None
        place = apply(self.matrix @ invert(self._bones), region.centre + found.offset)
        return replace(found, offset=place - region.centre)

    @property
    def _can_follow_parts(self) -> bool:
        return self._family == "local" and self._pair.dimension == 3

    def _overlap(self, matrix: Array) -> Overlap:
        return Overlap(self._fixed, self._moving, matrix, self._pair.checkpoint)

    def _add_regional(self, findings: list[Finding], rival: Array | None, scope: str = "region") -> None:
        self.findings = within(scope, findings) + within("whole_image", self.findings)
        self.rival_matrix = self.rival_matrix if rival is None else rival


def _named_rival(fit: Fit, findings: list[Finding]) -> Array | None:
    pose = fit.rival_pose if any(finding.code in RIVAL_CODES for finding in findings) else None
    return None if pose is None else fit.level.pair.converted(pose)
