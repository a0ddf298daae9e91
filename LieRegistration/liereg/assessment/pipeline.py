"""The steps of one registration: the whole images, the bones, a region or markers, and then each structure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..images.region import Region, tissue_region
from ..lie.groups import group_named, turn_degrees
from ..lie.matrices import Array, apply, invert, mean_distance, translation
from ..matching.coarse_to_fine import match_region, match_whole_images
from ..matching.fit import Fit
from ..matching.pair import ImagePair
from ..matching.progress import Progress
from ..options import Options
from ..parallel import parallel_map, together
from .bones import BoneMatch, match_bones
from .changes import judge_density, judge_outline
from .evidence import Evidence, gather
from .findings import Finding, within
from .header_faults import judge_headers
from .markers import Markers, match_markers
from .measurement import BONES, TARGET, Measurement, Track
from .motion.body import body_of
from .motion.field import Field, measured_field
from .motion.overlap import Overlap
from .parts import judge_parts
from .tracking import offset_under, tracked, unfollowed
from .turns import judge_half_turn, judge_region_turn, judge_tilt, turn_between
from .verdict import RIVAL_CODES, judge

# Once the bones are firm, these doubts come from organs that have moved, and the table is the place for those.
_SETTLED_BY_BONES = ("halves_disagree", "next_vertebra")
_ANATOMY_MM = 30.0  # around its centre: the part of the bones, or of what was matched, that the table is about


@dataclass(frozen=True, eq=False, kw_only=True)
class Match:
    """All matrices take moving points to fixed points."""

    matrix: Array
    metric: str
    evidence: Evidence | None
    findings: list[Finding]
    rival_matrix: Array | None = None
    whole_image_matrix: Array | None = None  # if a region or markers have moved the pose from it
    region_shift_mm: float | None = None
    markers: Markers | None = None

    @property
    def has_failed(self) -> bool:
        return any(finding.verdict == "failed" for finding in self.findings)

    def refined(self, findings: list[Finding], rival: Array | None, **changes: object) -> "Match":
        return replace(
            self,
            findings=findings + within("whole_image", self.findings),
            rival_matrix=self.rival_matrix if rival is None else rival,
            whole_image_matrix=self.matrix,
            **changes,  # type: ignore[arg-type]
        )


def matched(
    pair: ImagePair,
    options: Options,
    progress: Progress,
    region: Region | None,
    target: Region | None,
    watched: dict[str, Region],
) -> tuple[Match, Measurement]:
    whole = match_whole_images(pair, options, progress)
    match = _of_whole_images(whole, options.metric_or(whole.level.metric))
    fixed, moving = (pair.sampled, pair.interpolated)[:: 1 if pair.sampled_is_fixed else -1]
    free = pair.converted(whole.free_pose) if whole.leaves_turns_out else match.matrix
    overlap = Overlap(fixed, moving, free, pair.checkpoint)
    same_contrast = whole.level.metric == "local" and pair.dimension == 3

    middle = target.centre if target else overlap.box.mean(axis=0)
    bones = None
    if same_contrast and not match.has_failed:
        is_contested = any(each.code == "next_vertebra" for each in match.findings)
        fit_bones = partial(match_bones, whole, overlap, middle, target is not None, is_contested)
        bones, _ = together(fit_bones, partial(body_of, fixed, pair.checkpoint))  # which later steps need
    if bones:
        overlap = replace(overlap, moving_to_fixed=bones.matrix)
        match = _on_bones(match, bones, options, progress)

    field = cache(partial(measured_field, overlap))  # measured by whichever step needs it first
    if match.evidence and options.tissue == "markers":
        match = _on_markers(match, replace(overlap, moving_to_fixed=match.matrix), field, options, region, target)
    elif match.evidence and (region or options.tissue != "all"):
        match = _in_region(match, overlap, field, whole, options, progress, region)

    is_followed = same_contrast and not match.has_failed
    measurement = Measurement(
        matrix=overlap.moving_to_fixed,
        anatomy_matrix=match.matrix,
        anatomy=_anatomy(bones, middle, overlap.moving_to_fixed @ invert(match.matrix)),
        findings=(*match.findings, *(judge_outline(overlap, target) if is_followed else ())),
        is_planar=pair.dimension == 2,
        same_contrast=is_followed,
    )
    tracks = tracks_of(({TARGET: target} if target else {}) | watched, measurement, overlap, field)
    if target:
        found = tracks.pop(0)
        measurement = replace(measurement, target=replace(found, findings=judge_density(overlap, target, found)))
    return match, replace(measurement, watched=tuple(tracks))


def _anatomy(bones: BoneMatch | None, middle: Array, found_to_measured: Array) -> Track:
    """The bones. Without them, what was matched: it lies as planned under the pose that was found."""
    axes = _ANATOMY_MM * np.eye(len(middle))
    arms = np.vstack([0 * middle, axes, -axes])
    if bones and bones.uncertainty_mm:
        points, error_mm = bones.centre + arms, bones.uncertainty_mm
        return Track(name=BONES, centre=bones.centre, points=points, offsets=0 * arms, uncertainty_mm=error_mm)
    points = middle + arms
    return Track(name="", centre=middle, points=points, offsets=apply(found_to_measured, points) - points)


def tracks_of(
    structures: dict[str, Region], measurement: Measurement, overlap: Overlap, field: Callable[[], Field]
) -> list[Track]:
    if not (structures and measurement.same_contrast):
        return [unfollowed(name, region, overlap) for name, region in structures.items()]
    measured = field()
    return parallel_map(lambda name: tracked(name, structures[name], measured), list(structures))


def _of_whole_images(whole: Fit, metric: str) -> Match:
    evidence, faults = gather(whole), judge_headers(whole)
    fit = [finding for finding in judge(evidence) if not (faults and finding.code == "clear_match")]
    findings = faults + judge_half_turn(whole) + fit
    matrix, rival = whole.level.pair.converted(whole.pose), _named_rival(whole, findings)
    return Match(matrix=matrix, metric=metric, evidence=evidence, findings=findings, rival_matrix=rival)


def _on_bones(match: Match, bones: BoneMatch, options: Options, progress: Progress) -> Match:
    findings = [each for each in match.findings if not (bones.is_firm and each.code in _SETTLED_BY_BONES)]
    if not any(each.code in RIVAL_CODES for each in findings):
        match = replace(match, rival_matrix=None)
    if all(each.code == "half_turn" for each in findings):
        findings.append(Finding("clear_match", "good", {"halves_mm": bones.uncertainty_mm}))
    findings = sorted([*findings, *bones.findings], key=lambda each: each.code == "clear_match")
    # A window asks for other tissue, and a few bones cannot hold the stretches of SA.
    if bones.last_step is None or options.window or options.group == "SA":
        return replace(match, findings=[each for each in findings if each.code != "soft_tissue_moved"])
    matrix = group_named(options.group, 3).project(bones.matrix, apply(invert(bones.matrix), bones.centre))
    progress.report(len(progress.levels) - 1, matrix, bones.last_step)
    names_organs = match.rival_matrix is None and any(each.code == "soft_tissue_moved" for each in findings)
    rival = match.matrix if names_organs else match.rival_matrix
    evidence = match.evidence and replace(match.evidence, follows_skeleton=True)
    return replace(match, matrix=matrix, evidence=evidence, findings=findings, rival_matrix=rival)


def _in_region(
    match: Match,
    overlap: Overlap,
    field: Callable[[], Field],
    whole: Fit,
    options: Options,
    progress: Progress,
    given: Region | None,
) -> Match:
    pair = ImagePair(overlap.fixed, overlap.moving, True, given, options.window, overlap.checkpoint)
    whole_pose = pair.converted(match.matrix)
    region = given or pair.overlap_region(whole_pose)
    if options.tissue != "all":
        region = tissue_region(overlap.fixed, options.tissue, region, overlap.checkpoint)
    follows_parts = given is not None and whole.level.metric == "local" and pair.dimension == 3
    seed = None
    if given and follows_parts and options.tissue != "bone" and isinstance(options.start, str):
        offset = offset_under(given, field(), match.matrix)
        seed = None if offset is None else pair.converted(translation(-offset) @ match.matrix)
    fit = match_region(replace(pair, region=region), options, progress, whole.level.metric, whole_pose, seed)

    matrix, evidence = pair.converted(fit.pose), gather(fit)
    findings = judge(evidence, in_region=True) + judge_region_turn(turn_degrees(whole_pose, fit.pose))
    if given and whole.leaves_turns_out:
        turn = turn_between(overlap.moving_to_fixed, match.matrix)
        findings += judge_tilt("region_tilted", turn, fit.level.points, options.target_tolerance)
    if follows_parts:
        findings += judge_parts(field(), region, matrix)
    shift_mm, rival = fit.level.distance(whole_pose, fit.pose), _named_rival(fit, findings)
    return match.refined(within("region", findings), rival, matrix=matrix, evidence=evidence, region_shift_mm=shift_mm)


def _on_markers(
    match: Match,
    overlap: Overlap,
    field: Callable[[], Field],
    options: Options,
    region: Region | None,
    target: Region | None,
) -> Match:
    found = match_markers(overlap, field, region, target, group_named(options.group, 3))
    shift_mm = mean_distance(invert(match.matrix), invert(found.matrix), found.markers.planned)
    changes = {"matrix": found.matrix, "markers": found.markers}
    return match.refined(found.findings, found.rival_matrix, region_shift_mm=shift_mm, **changes)


def _named_rival(fit: Fit, findings: list[Finding]) -> Array | None:
    pose = fit.rival_pose if any(finding.code in RIVAL_CODES for finding in findings) else None
    return None if pose is None else fit.level.pair.converted(pose)
