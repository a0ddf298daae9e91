"""From evidence to findings. The gravest of them is the verdict."""

from collections.abc import Iterator

from ..matching.bone_points import SKELETON_SHARE
from ..matching.candidate import BETTER_RIVAL, CLOSE_RIVAL
from .evidence import LOOSE, Evidence
from .findings import Finding

# The findings that name `Fit.rival_pose`.
RIVAL_CODES = ("better_rival", "close_rival", "turned_rival", "next_vertebra", "close_neighbour", "soft_tissue_moved")

_AGREEMENT_MM = 1.0  # between two estimates of a pose: a couch's step. A finer level is held to its spacing
_AGREEMENT_VOXELS = 2 / 3  # for coarser scans: what 1 mm is to a planning CT
_EQUAL_RIVAL = 0.8  # a share that distant poses reach in another patient's scan
_SMALL_OVERLAP = 0.3  # of the smaller field; a cut-off edge may then decide the pose
_NO_OVERLAP = 0.1  # likewise; any skin fits some other skin
_LOST_MM = 10.0  # from the default method's pose: another optimum, and not an inexact one
_SHORTEST_VERTEBRA_MM = 10.0  # in the neck
_TURNED_DEGREES = 15.0  # more than any set-up error


def judge(evidence: Evidence | None, in_region: bool = False) -> list[Finding]:
    if evidence is None:
        return [Finding("no_overlap", "failed")]
    passed = Finding("clear_match", "good", {"halves_mm": max(evidence.halves_mm, 0.1)})
    return list(_doubts(evidence, in_region)) or [passed]


def _doubts(evidence: Evidence, in_region: bool) -> Iterator[Finding]:
    limit_mm = max(min(_AGREEMENT_MM, evidence.spacing_mm), _AGREEMENT_VOXELS * evidence.voxel_mm)
    is_undetermined = evidence.weakest_share < LOOSE and evidence.slid_share > CLOSE_RIVAL
    # The halves of a plain object that fits well disagree about its free motion, and that is no sign of a wrong scan.
    is_plain = is_undetermined and evidence.similarity > 2 * evidence.chance_similarity
    parts_disagree = evidence.halves_mm > limit_mm and not is_plain
    is_weak = evidence.similarity < evidence.chance_similarity  # a backstop: high similarity proves nothing
    # In a region a close rival is a neighbouring structure. The whole image has already answered whose scan this is.
    is_anyones = not in_region and evidence.distant_rival_share > _EQUAL_RIVAL and (parts_disagree or is_weak)

    if evidence.rival_share > BETTER_RIVAL:
        yield Finding("better_rival", "failed", {"rival_mm": evidence.rival_mm})
    elif is_anyones or evidence.similarity < evidence.chance_similarity / 2:
        yield Finding("no_clear_match", "failed")
    elif evidence.rival_share > CLOSE_RIVAL:
        yield _close_rival(evidence, in_region)
    if is_weak:
        yield Finding("weak_similarity", "check")
    if evidence.overlap < _SMALL_OVERLAP:
        is_lost = evidence.overlap < _NO_OVERLAP
        yield Finding("small_overlap", "failed" if is_lost else "check", {"overlap": evidence.overlap})
    if is_undetermined:
        yield Finding("undetermined_turn" if evidence.weakest_turn > 0.5 else "undetermined_shift", "check")
    elif parts_disagree:
        yield Finding("halves_disagree", "check", {"halves_mm": evidence.halves_mm})
    # A turn that the group leaves out moves the points too, and most where the match pivots on the field's edge.
    unexplained_mm = evidence.second_opinion_mm - 2 * evidence.remaining_turn_mm
    if unexplained_mm > limit_mm:
        figures = {"second_opinion_mm": evidence.second_opinion_mm}
        yield Finding("default_disagrees", "failed" if unexplained_mm > _LOST_MM else "check", figures)
    if not evidence.converged:
        yield Finding("not_converged", "check")


def _close_rival(evidence: Evidence, in_region: bool) -> Finding:
    figures = {"rival_mm": evidence.rival_mm}
    if in_region:
        return Finding("close_neighbour", "check", figures)
    if evidence.rival_degrees > _TURNED_DEGREES:
        return Finding("turned_rival", "check", figures | {"degrees": evidence.rival_degrees})
    is_lengthwise = evidence.rival_lengthwise_mm > max(0.8 * evidence.rival_mm, _SHORTEST_VERTEBRA_MM)
    along_spine = is_lengthwise and evidence.bone_share > SKELETON_SHARE
    return Finding("next_vertebra" if along_spine else "close_rival", "check", figures)
