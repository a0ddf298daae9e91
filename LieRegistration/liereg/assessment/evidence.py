"""The figures from which a verdict is drawn."""

from dataclasses import dataclass

from ..lie.groups import turn_degrees
from ..lie.matrices import apply
from ..lie.newton import stepped
from ..matching.bone_points import is_bone
from ..matching.candidate import BY_CHANCE
from ..matching.fit import Fit

LOOSE = 0.015  # of the greatest curvature; a cylinder has less about its axis, and any anatomy more
_DISTANT = 2.5  # spacings of the search; about one vertebra
_SLIDE = 3.0  # spacings of the finest level: enough to carry a small insert off its place


@dataclass(frozen=True, kw_only=True)
class Evidence:
    converged: bool
    overlap: float  # the share of the smaller field that lies in the other
    similarity: float  # on the finest level
    chance_similarity: float
    rival_share: float  # the best distinct pose's score over this pose's
    rival_mm: float  # how far away that pose is; 0 if the search found no other
    distant_rival_share: float  # the same, among poses that are no mere variation of this one
    halves_mm: float  # how far apart two independent halves of the image would put the pose
    weakest_share: float  # the least curvature of the cost over the greatest
    weakest_turn: float  # 1 if that least determined motion is a turn, 0 if it is a shift
    second_opinion_mm: float  # how far the default method moves the pose, with all rigid motions free
    spacing_mm: float  # of the finest level
    voxel_mm: float = 0.0  # the edge of a cube as large as the larger voxel
    remaining_turn_mm: float = 0.0  # how far the turn that the group leaves out moves the points
    rival_degrees: float = 0.0  # how far the rival is turned
    rival_lengthwise_mm: float = 0.0  # how far it lies towards the head or the feet
    bone_share: float = 0.0  # of the points
    follows_skeleton: bool = False  # the pose is the bones', and the other figures are about the whole image's
    slid_share: float = 1.0  # as `rival_share`, for the pose slid along a loose motion; 1 if there is none


def gather(fit: Fit) -> Evidence | None:
    """None if the images do not overlap at this pose."""
    level, pose, firmness = fit.level, fit.judged_pose, fit.firmness
    if firmness is None:
        return None
    candidate, middle = level.candidate(pose), level.points.mean(axis=0)
    own, rivals = fit.optimum, fit.rivals
    rival = fit.pose if fit.rival_pose is None else fit.rival_pose
    distant = [each for each in rivals if level.distance(each.pose, pose) > _DISTANT * level.pair.search_spacing]
    # Beside a cylinder's outline, a few inserts add little curvature. They may determine its roll all the same.
    slide, signs = _SLIDE * level.spacing * firmness.directions[:, 0], (1, -1) if firmness.weakest_share < LOOSE else ()
    slid = [
        each for sign in signs if (each := stepped(fit.judged_group, pose, sign * slide, firmness.centre)) is not None
    ]
    return Evidence(
        converged=fit.converged,
        overlap=candidate.overlap,
        similarity=candidate.similarity,
        chance_similarity=BY_CHANCE[level.metric],
        rival_share=own.rival_share(rivals),
        distant_rival_share=own.rival_share(distant),
        rival_mm=level.distance(rival, fit.pose),
        halves_mm=firmness.halves_mm,
        weakest_share=firmness.weakest_share,
        weakest_turn=float(1 - (fit.judged_group.algebra(firmness.directions[:, 0])[:-1, -1] ** 2).sum()),
        second_opinion_mm=level.distance(fit.pose, fit.free_pose),
        spacing_mm=level.spacing,
        voxel_mm=level.pair.voxel_mm,
        remaining_turn_mm=level.distance(pose, fit.group.project(pose, middle)) if fit.leaves_turns_out else 0.0,
        rival_degrees=turn_degrees(rival, fit.pose),
        rival_lengthwise_mm=float(abs(apply(rival - fit.pose, middle)[-1])),
        bone_share=float(is_bone(level, pose).mean()),
        slid_share=candidate.rival_share(map(level.candidate, slid)) if slid else 1.0,
    )
