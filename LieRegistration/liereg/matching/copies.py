"""Images that are moved copies of each other, as digital phantoms are.

They have no shading to remove and no cut-off field. Plain correlation of all voxels then uses the outline, which a
field mask may hide, and is about ten times more exact than local contrast.
"""

from dataclasses import replace

import numpy as np

from ..cost.methods.qmc import halton
from ..cost.metrics import Correlation
from ..images.pyramid import Pyramid, look_up
from ..lie.matrices import Array, apply, invert
from ..parallel import parallel_map
from .level import FEWEST_POINTS, Level
from .pair import ImagePair

_ALIKE_AT_A_GLANCE = 0.97  # correlation of nearest voxels
_ALIKE = 0.999  # correlation of the splines
_POINTS = 50_000


def level_for_copies(pair: ImagePair, pose: Array, precise: bool) -> Level | None:
    """A last level at full resolution, or None if the images differ in more than their pose."""
    if not _glance(pair, pose) > _ALIKE_AT_A_GLANCE:
        return None
    whole = replace(pair, sampled=_Unpadded(pair.sampled.image), interpolated=_Unpadded(pair.interpolated.image))
    parallel_map(lambda pyramid: pyramid.overview(pair.checkpoint), (whole.sampled, whole.interpolated))
    # Shading shows on a coarse level too, at a fraction of the memory.
    if not Level(whole, pair.search_spacing / 2, "correlation", 2000).candidate(pose).similarity > _ALIKE:
        return None
    return Level(whole, min(whole.full_spacing, pair.finest_spacing), "correlation", _POINTS, precise=precise)


class _Unpadded(Pyramid):
    @staticmethod
    def _field_mask(values: Array) -> Array:
        return np.isfinite(values)


def _glance(pair: ImagePair, pose: Array) -> float:
    sampled, interpolated = pair.sampled.image, pair.interpolated.image
    points = apply(sampled.index_to_world, halton(2000, pair.dimension).T * (np.array(sampled.size) - 1))
    indices = apply(invert(interpolated.index_to_world) @ pose, points)
    points = points[((indices >= 0) & (indices <= np.array(interpolated.size) - 1)).all(axis=1)]
    values = np.array([look_up(sampled, points), look_up(interpolated, apply(pose, points))], float)
    if len(points) < FEWEST_POINTS or not np.isfinite(values).all():
        return 0.0
    return -Correlation(values[0]).terms(values[1]).cost
