"""Which of two poses is right, judged only where they show different things."""

import numpy as np

from ..lie.matrices import Array

_ALIKE = 0.8  # in local contrast, whose strength is about 1; noise, jagged edges and slight shifts hardly exceed it
_EDGES = np.array([-1.2, -0.7, -0.25, 0.25, 0.7, 1.2])  # of the histogram's bins
_PRIOR = 20.0  # the evidence of a few points, given to both sides


def rival_share_in_differences(reference: Array, own: Array, rival: Array) -> float:
    """The evidence for the rival over that for the pose, from local contrasts that are NaN outside the overlap.

    At each point it is the log-likelihood ratio of the reference, from one joint histogram of both poses. That is
    fair to both, and holds for any relation between the two contrasts.
    """
    # A point that one pose puts outside the other scan is no evidence against that pose.
    common = np.isfinite(own + rival)
    if 2 * np.count_nonzero(common) <= np.count_nonzero(np.isfinite(own)):
        return 1.0
    excess, count = (np.abs(own - rival)[common] - _ALIKE).clip(0, 1), len(_EDGES) + 1
    seen, *shown = (np.searchsorted(_EDGES, each[common]) for each in (reference, own, rival))
    joint = sum(np.bincount(each * count + seen, minlength=count**2) for each in shown) + np.ones(count**2)
    likelihood = np.log(joint.reshape(count, count) / joint.reshape(count, count).sum(axis=1, keepdims=True))
    lead = (likelihood[shown[0], seen] - likelihood[shown[1], seen]) * excess
    return float((_PRIOR - lead[lead < 0].sum()) / (_PRIOR + lead[lead > 0].sum()))
