"""The automatic metric: "local" if two images show the anatomy in the same contrast, and otherwise "mi"."""

from collections.abc import Callable

import numpy as np

from .candidate import CLOSE_RIVAL
from .level import Level
from .pair import ImagePair
from .ranking import Ranking

_SAME_CONTRAST = 0.7  # a local correlation that different contrasts do not reach
_COARSEST_CT_MM = 3.0  # along the finest axis; no CT or CBCT is reconstructed so coarsely, as a PET is
_MOST_INVERTED = 0.05  # of the blocks' squared correlation


def default_metric(pair: ImagePair, trial: Callable[[], Ranking]) -> str:
    """Headers and value ranges decide where they can. Else `trial` does: a search by local correlation."""
    first, second = pair.sampled.image, pair.interpolated.image
    if None not in (first.modality, second.modality) and first.modality != second.modality:
        return "mi"
    are_ct = [each.overview().air is not None for each in (pair.sampled, pair.interpolated)]
    if all(are_ct):
        return "local"
    if any(are_ct) and (first, second)[are_ct.index(False)].spacing.min() > _COARSEST_CT_MM:
        return "mi"
    ranking = trial()
    if not ranking.candidates:
        return "mi"
    best = ranking.candidates[0]
    if best.similarity > _SAME_CONTRAST:
        return "local"
    # A real CBCT on an unknown scale correlates weakly with its CT, but unlike MR or PET never the wrong way round.
    _, agreement = Level(pair, pair.middle_spacing, "local").block_agreement(best.pose)
    inverted = (np.minimum(agreement, 0) ** 2).sum() / ((agreement**2).sum() + 1e-30)
    return "local" if any(are_ct) and ranking.rival_share < CLOSE_RIVAL and inverted < _MOST_INVERTED else "mi"
