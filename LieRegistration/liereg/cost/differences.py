"""Which of two poses is right, judged only where they show different things."""

import numpy as np

from ..images.features import EDGE_CONTRAST
from ..images.pyramid import LevelImage
from ..images.separable import apply_per_axis
from ..images.splines import design_matrix
from ..lie.matrices import Array, apply

_NOISE_GAP = 0.8  # local contrast is about 1; noise, jagged edges and slight shifts hardly change it by more
_BIN_EDGES = np.array([-1.2, -0.7, -0.25, 0.25, 0.7, 1.2])  # of the histogram's bins
_PRIOR = 20.0  # the evidence of a few points, given to both sides
_STRONG_POINTS = 20_000  # the most that are read on edges,
_WEAK_POINTS = 4_000  # and between them


def telling_points(level: LevelImage, degree: int) -> tuple[Array, Array]:
    """Points with their local contrast. So many are strong that a small marker has its say against an outline."""
    at_knots = [design_matrix(np.arange(length, dtype=float), length, degree) for length in level.mask.shape]
    contrast = apply_per_axis(level.image.voxels, at_knots)  # smoothed, as the other image's spline is
    is_strong = np.abs(contrast) > EDGE_CONTRAST
    strong, weak = (np.flatnonzero(level.mask & each) for each in (is_strong, ~is_strong))
    voxels = np.concatenate([strong[:: 1 + len(strong) // _STRONG_POINTS], weak[:: 1 + len(weak) // _WEAK_POINTS]])
    indices = np.array(np.unravel_index(voxels, contrast.shape)[::-1])
    return apply(level.image.index_to_world, indices.T), contrast.take(voxels)


def rival_share_in_differences(reference: Array, own: Array, rival: Array) -> float:
    """The evidence for the rival over that for the pose, from local contrasts that are NaN outside the overlap.

    At each point it is the log-likelihood ratio of the reference, from one joint histogram of both poses. That is
    fair to both, and holds for any relation between the two contrasts.
    """
    # A point that one pose puts outside the other scan is no evidence against that pose.
    common = np.isfinite(own + rival)
    if 2 * np.count_nonzero(common) <= np.count_nonzero(np.isfinite(own)):
        return 1.0
    excess, count = (np.abs(own - rival)[common] - _NOISE_GAP).clip(0, 1), len(_BIN_EDGES) + 1
    seen, *shown = (np.searchsorted(_BIN_EDGES, each[common]) for each in (reference, own, rival))
    joint = sum(np.bincount(each * count + seen, minlength=count**2) for each in shown) + np.ones(count**2)
    likelihood = np.log(joint.reshape(count, count) / joint.reshape(count, count).sum(axis=1, keepdims=True))
    lead = (likelihood[shown[0], seen] - likelihood[shown[1], seen]) * excess
    return float((_PRIOR - lead[lead < 0].sum()) / (_PRIOR + lead[lead > 0].sum()))
