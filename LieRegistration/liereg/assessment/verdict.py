"""From evidence to findings. The gravest of them is the verdict."""

from collections.abc import Iterator

from .evidence import Evidence
from .findings import Finding

RIVAL_CODES = ("better_rival", "close_rival", "close_neighbour")  # the findings that name `Fit.rival_pose`

_CLOSE_RIVAL, _EQUAL_RIVAL, _BETTER_RIVAL = 0.7, 0.8, 1.15  # shares of the pose's own score
_SMALL_OVERLAP, _NO_OVERLAP = 0.3, 0.1
_DISAGREEMENT_MM = 1.0  # or the finest spacing, if that is less
_LOST_MM = 10.0
_UNDETERMINED = 0.015  # of the greatest curvature


def judge(evidence: Evidence | None, in_region: bool = False) -> list[Finding]:
    if evidence is None:
        return [Finding("no_overlap", "failed")]
    passed = Finding("clear_match", "good", {"halves_mm": max(evidence.halves_mm, 0.1)})
    return list(_doubts(evidence, in_region)) or [passed]


def _doubts(evidence: Evidence, in_region: bool) -> Iterator[Finding]:
    limit_mm = min(_DISAGREEMENT_MM, evidence.spacing_mm)
    parts_disagree = evidence.halves_mm > limit_mm
    is_weak = evidence.similarity < evidence.chance_similarity  # a backstop: high similarity proves nothing
    # In a region a close rival is a neighbouring structure. The whole image has already answered whose scan this is.
    is_anyones = not in_region and evidence.distant_rival_share > _EQUAL_RIVAL and (parts_disagree or is_weak)

    if evidence.rival_share > _BETTER_RIVAL:
        yield Finding("better_rival", "failed", {"rival_mm": evidence.rival_mm})
    elif is_anyones or evidence.similarity < evidence.chance_similarity / 2:
        yield Finding("no_clear_match", "failed")
    elif evidence.rival_share > _CLOSE_RIVAL:
        yield Finding("close_neighbour" if in_region else "close_rival", "check", {"rival_mm": evidence.rival_mm})
    if is_weak:
        yield Finding("weak_similarity", "check")
    if evidence.overlap < _SMALL_OVERLAP:
        is_lost = evidence.overlap < _NO_OVERLAP
        yield Finding("small_overlap", "failed" if is_lost else "check", {"overlap": evidence.overlap})
    if evidence.weakest_share < _UNDETERMINED:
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
