"""Where a structure's points lie today: read off the field, and for each compact part fixed more closely."""

from dataclasses import replace

import numpy as np

from ..images.region import POINT_RADIUS_MM, Region, ball, separate_parts
from ..lie.matrices import Array, apply, invert
from .measurement import TARGET, Track
from .motion.field import LOST_MM, Field
from .motion.looks import CLEAR, Look
from .motion.overlap import Overlap
from .motion.refinement import Fix, fixed_closely

_POINTS = 300  # of a structure, which are stored with a result
_LEAST_SEEN = {True: 0.5, False: 0.1}  # of a target; and of an organ, since a cord is longer than any CBCT
_COMPACT_MM3 = 95.0**3  # of a part's box. A larger part is no rigid body, and the field's voxels are as fine for it
_MOST_CLOSE_UPS = 12
# The uncertainty of a close-up is the root sum of squares of a floor and of these multiples.
_LEAST_MM = 0.3
_PER_DEVIATION = 1.8  # of what noise explains
_PER_MISFIT_MM = 1.5  # of (1 - r) / r, for a correlation r
_PER_BREATH = 0.07  # of a breath's depth, whose shape is not known
_PER_SIZE_MM = 3.0  # of a relative change of size, which is seldom even
_PER_DOUBT = 0.5  # of how far off it is, if it has followed the wrong look or the wrong tissue
_PLAIN_MM = 2.0  # a point that is less sure lies in a plain organ, whose edge a wider look may reach
_UNCONFIRMED = 2.0  # times the uncertainty, if nothing in the structure confirms what the field took from around it
_FIELD_DOUBT = 1.5  # against a close-up: the field smooths over what has moved on its own


def unfollowed(name: str, region: Region, overlap: Overlap) -> Track:
    """Where nothing can be followed, it can still be told whether the scan reaches there."""
    seen = np.concatenate([overlap.covers(points) for _, points in separate_parts(region)])
    is_outside = seen.mean() < _LEAST_SEEN[name == TARGET]
    return Track(name=name, centre=region.centre, absence="outside" if is_outside else "not_found")


def tracked(name: str, region: Region, field: Field) -> Track:
    parts, least_seen = separate_parts(region), _LEAST_SEEN[name == TARGET]
    tracks = [_of_part(*part, field, least_seen, rank < _MOST_CLOSE_UPS) for rank, part in enumerate(parts)]
    found = [each for each in tracks if each.points is not None]
    # A piece of an organ that the scan does not show is no news. A second lesion is.
    absences = [each.absence for each in tracks if name == TARGET or each.absence == "not_in_outline" or not found]
    track = Track(name=name, centre=region.centre, absence=next(filter(None, absences), ""))
    if not found:
        return track
    volumes = [len(points) for each, (_, points) in zip(tracks, parts, strict=True) if each in found]
    pairs = [
        np.hstack([each.points, each.offsets]) for each in tracks if not (each.points is None or each.offsets is None)
    ]
    kept = (_spread(each, _POINTS * volume // sum(volumes)) for each, volume in zip(pairs, volumes, strict=True))
    rows = np.vstack([np.average([each.mean(axis=0) for each in pairs], 0, volumes), *kept])
    uncertainty_mm = float(np.average([each.uncertainty_mm or 0 for each in found], 0, volumes))
    size = max((each.size for each in found), key=lambda size: abs(np.log(size)))
    return replace(track, points=rows[:, :3], offsets=rows[:, 3:], uncertainty_mm=uncertainty_mm, size=size)


def offset_under(region: Region, field: Field, pose: Array) -> Array | None:
    """Where it lies under this pose, less where it was planned."""
    track = tracked("", region, field)
    if track.points is None or track.offsets is None:
        return None
    return apply(pose @ invert(field.overlap.moving_to_fixed), track.points[0] + track.offsets[0]) - track.points[0]


def _of_part(part: Region, points: Array, field: Field, least_seen: float, may_be_close: bool) -> Track:
    track, (offsets, doubts_mm) = Track(name="", centre=part.centre), field.at(points)
    if field.overlap.covers(points, offsets).mean() < least_seen:
        return replace(track, absence="outside")
    is_shown = np.isfinite(doubts_mm)
    if is_shown.mean() < least_seen:
        return replace(track, absence="not_found")
    points, offsets, doubts_mm = points[is_shown], offsets[is_shown], doubts_mm[is_shown]
    # Its surest quarter holds the rest in place.
    offset, uncertainty_mm, size = offsets.mean(axis=0), float(np.percentile(doubts_mm, 25)), 1.0
    bending = offsets - offset
    if may_be_close and is_shown.mean() > 0.5 and np.ptp(part.corners, axis=0).prod() < _COMPACT_MM3:
        fix = fixed_closely(field, part, offset)
        if fix and part.is_point and _error_mm(fix) > _PLAIN_MM:
            fix = min(fix, _fixed_widely(field, part.centre, offset) or fix, key=_error_mm)
        if fix is None:
            return replace(track, absence="not_in_outline")
        doubts_mm = np.hypot(doubts_mm, np.linalg.norm(fix.offset - offset))
        offset, uncertainty_mm = _pooled(offset, uncertainty_mm, fix)
        size, bending = fix.look.size, bending * (fix.look == Look())
    if uncertainty_mm > LOST_MM:
        return replace(track, absence="not_found")
    # The worst of many noisy points is always off, so a point departs from the rest only where that is beyond doubt,
    # and not on its own.
    lengths = np.linalg.norm(bending, axis=1)
    bending /= 1 + (2 * doubts_mm / lengths.clip(max=np.percentile(lengths, 98)).clip(1e-3))[:, None] ** 4
    offsets = offset + bending - bending.mean(axis=0)
    return replace(track, points=points, offsets=offsets, uncertainty_mm=uncertainty_mm, size=size)


def _fixed_widely(field: Field, point: Array, offset: Array) -> Fix | None:
    """What lies that far from a point may have moved half as far as it."""
    fix = fixed_closely(field, ball(point, 2 * POINT_RADIUS_MM), offset, tries_looks=False)
    return fix and replace(fix, doubt_mm=fix.doubt_mm + _PLAIN_MM + float(np.linalg.norm(fix.offset)) / 2)


def _error_mm(fix: Fix) -> float:
    misfit = 1 / max(fix.correlation, 0.01) - 1
    of_look = _PER_BREATH * fix.look.breath_mm, _PER_SIZE_MM * (fix.look.size - 1), _PER_DOUBT * fix.doubt_mm
    return float(np.linalg.norm([_LEAST_MM, _PER_DEVIATION * fix.deviation_mm, _PER_MISFIT_MM * misfit, *of_look]))


def _pooled(offset: Array, uncertainty_mm: float, fix: Fix) -> tuple[Array, float]:
    """Both rest on much the same voxels, so together they are no surer than the surer one."""
    if fix.is_chance:
        return offset, _UNCONFIRMED * uncertainty_mm
    gap, own_mm = fix.offset - offset, _error_mm(fix)
    if fix.look != Look() and not fix.doubt_mm and own_mm < LOST_MM:  # the field has matched the wrong picture
        return fix.offset, own_mm
    # The further they lie apart, the likelier it is that the structure has moved on its own.
    doubt = (_FIELD_DOUBT * uncertainty_mm) ** 2 * (1 + (gap @ gap / (uncertainty_mm + own_mm) ** 2) ** 2)
    share = doubt / (doubt + own_mm**2)
    moved_mm = share * float(np.linalg.norm(gap))
    if fix.correlation < CLEAR:  # a faint fit may have left the field for something else
        own_mm = float(np.hypot(own_mm, _PER_DOUBT * moved_mm))
    return offset + share * gap, min(float(np.hypot(uncertainty_mm, moved_mm)), own_mm)


def _spread(rows: Array, count: int) -> Array:
    """Some of these pairs, and always those that lie furthest out, or have moved furthest, along each axis."""
    some = np.random.default_rng(0).permutation(len(rows))[:count]
    return rows[np.unique(np.concatenate([some, rows.argmin(axis=0), rows.argmax(axis=0)]))]
