"""Whether the parts of a region have moved alike. One pose for parts that have not is right for none of them."""

import numpy as np

from ..images.image import on_grid
from ..images.pyramid import grid_points
from ..images.region import Region, ball
from .findings import Finding
from .motion.blocks import block_shifts
from .motion.locate import POINT_RADIUS_MM, locate
from .motion.overlap import Overlap

_APART_MM = 2.0  # what a part may lie off, beyond the error of measuring it
_BLOCK_ERROR_MM = 1.5
_SHARE = 0.2  # of the blocks


def judge_parts(overlap: Overlap, region: Region) -> list[Finding]:
    """`overlap` is in the region's own pose."""
    is_wide = np.ptp(region.corners, axis=0).min() > 3 * POINT_RADIUS_MM
    if is_wide and region.contains(region.centre[None])[0]:
        middle = locate(overlap, ball(region.centre, POINT_RADIUS_MM))
        if middle and np.linalg.norm(middle.offset) > max(_APART_MM, middle.uncertainty_mm):
            return [Finding("region_centre_moved", "check", {"offset": middle.offset.tolist()})]
    low, high = np.maximum(region.corners.min(0), overlap.box[0]), np.minimum(region.corners.max(0), overlap.box[1])
    if (low >= high).any():
        return []
    blocks = block_shifts(overlap, low, high)
    inside = region.contains(grid_points(on_grid(blocks.is_measured, blocks.index_to_world)))
    distances = np.linalg.norm(blocks.offsets, axis=-1).ravel()[inside & blocks.is_measured.ravel()]
    off = distances[distances > _APART_MM + _BLOCK_ERROR_MM]
    if len(off) <= max(2, _SHARE * len(distances)):
        return []
    return [Finding("region_parts_moved", "check", {"share": len(off) / len(distances), "mm": float(np.median(off))})]
