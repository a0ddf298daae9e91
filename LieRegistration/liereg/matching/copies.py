"""Moved copies, as digital phantoms are, have no shading to remove and no cut-off field.

Plain correlation of all their voxels is about ten times more exact than local contrast.
"""

from dataclasses import replace

import numpy as np

from ..cost.methods.qmc import halton
from ..images.padding import is_measured
from ..images.pyramid import Pyramid, in_array, look_up
from ..lie.matrices import Array, apply
from .fit import Fit
from .level import FEWEST_POINTS, Level

_ALIKE_IN_CONTRAST = 0.95  # correlations that copies reach: of local contrast,
_ALIKE_AT_A_GLANCE = 0.97  # of the nearest voxels,
_ALIKE = 0.999  # and of the splines, which noise and shading spoil
_POINTS = 50_000  # without noise, the error is that of the sampling alone


class _Unpadded(Pyramid):
    @staticmethod
    def _field_mask(values: Array) -> Array:
        return np.isfinite(values)


def level_for_copies(fit: Fit, precise: bool) -> Level | None:
    """A last level at full resolution, or None if the images differ in more than their pose."""
    level, pair = fit.level, fit.level.pair
    if level.metric != "local" or level.candidate(fit.judged_pose).similarity < _ALIKE_IN_CONTRAST:
        return None
    sampled, interpolated = pair.sampled.image, pair.interpolated.image
    points = apply(sampled.index_to_world, halton(2000, pair.dimension).T * (np.array(sampled.size) - 1))
    points = points[in_array(interpolated, apply(fit.pose, points))]
    own, other = look_up(sampled, points), look_up(interpolated, apply(fit.pose, points))
    both = is_measured(own, pair.sampled.overview().padding) & is_measured(other, pair.interpolated.overview().padding)
    with np.errstate(all="ignore"):  # constant values correlate as NaN, and are no copy
        if both.sum() < FEWEST_POINTS or not np.corrcoef(own[both], other[both])[0, 1] > _ALIKE_AT_A_GLANCE:
            return None
    whole = replace(
        pair, sampled=_Unpadded(pair.sampled.image), interpolated=_Unpadded(pair.interpolated.image), _kept={}
    )
    # Shading shows on a coarse level too, at a fraction of the memory.
    if not Level(whole, pair.middle_spacing, "correlation").candidate(fit.pose).similarity > _ALIKE:
        return None
    return Level(whole, min(whole.full_spacing, pair.finest_spacing), "correlation", _POINTS, precise=precise)
