"""Whether the parts of a region have moved alike. One pose for parts that have not is right for none of them."""

import numpy as np

from ..images.region import POINT_RADIUS_MM, Region, around_point
from ..lie.matrices import Array, apply, invert
from .findings import Finding
from .motion.field import Field
from .structures import structure_under
from .tracking import tracked

_CENTRE_OFF_MM, _PART_OFF_MM = 2.0, 3.5  # a close look at the centre is more exact than the field
_SHARE = 0.2  # of the region


def judge_parts(field: Field, region: Region, pose: Array) -> list[Finding]:
    correction = pose @ invert(field.overlap.moving_to_fixed)
    if np.ptp(region.corners, axis=0).min() > 3 * POINT_RADIUS_MM and region.contains(region.centre[None])[0]:
        middle = structure_under(tracked("", around_point(region.centre), field), correction, _CENTRE_OFF_MM)
        if middle.offset is not None and np.linalg.norm(middle.offset) > max(
            _CENTRE_OFF_MM, middle.uncertainty_mm or 0
        ):
            return [Finding("region_centre_moved", "check", {"offset": middle.offset.tolist()})]
    track = tracked("", region, field)
    if track.points is None:
        return []
    distances = np.linalg.norm(apply(correction, track.points + track.offsets) - track.points, axis=1)
    off = distances[distances > _PART_OFF_MM]
    figures = {"share": len(off) / len(distances), "mm": float(np.median(off)) if len(off) else 0.0}
    return [Finding("region_parts_moved", "check", figures)] if figures["share"] > _SHARE else []
