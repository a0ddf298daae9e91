"""One row of the table: where a structure lies under a pose, and whether that is within its tolerance."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..lie.matrices import Array, apply, invert
from .findings import Verdict
from .measurement import Track

_DOUBT_MM = 2.0  # beyond the tolerance: what the uncertainty must rule out for a structure to count as in place
_NEIGHBOURS = 8  # measured points, between which the motion of any other is interpolated


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """`offset`, `worst_mm` and `uncertainty_mm` are None if it was not found."""

    name: str
    centre: Array  # where it was planned; LPS mm in the fixed image
    tolerance_mm: float
    state: str  # "in_place", "moved", "uncertain", "grown", "shrunk", "not_found", "outside" or "not_in_outline"
    offset: Array | None = None  # where it lies under the pose, less where it was planned
    worst_mm: float | None = None  # the same length, for its part that lies furthest off
    uncertainty_mm: float | None = None  # holds the offset's error 95 times in 100
    _track: Track = field(repr=False)
    _correction: Array = field(repr=False)  # from the pose of the measurement to this one

    @property
    def verdict(self) -> Verdict:
        return "good" if self.state == "in_place" else "check"

    def carried(self, points: ArrayLike) -> Array:
        """Where these planned points, in rows, lie today. They are NaN if the structure was not found."""
        rows, track = np.array(points, float, ndmin=2), self._track
        if track.points is None or track.offsets is None:
            return np.full(rows.shape, np.nan)
        return apply(self._correction, rows + _interpolated(track.points, track.offsets, rows))

    def traced_back(self, points: ArrayLike) -> Array:
        """The inverse of `carried`."""
        rows, track = apply(invert(self._correction), np.array(points, float, ndmin=2)), self._track
        if track.points is None or track.offsets is None:
            return np.full(rows.shape, np.nan)
        return rows - _interpolated(track.points + track.offsets, track.offsets, rows)


def structure_under(track: Track, correction: Array, tolerance_mm: float) -> Structure:
    """`correction` takes the fixed space from the pose of the measurement to the one that is judged."""
    state, offset, worst_mm = track.absence, None, None
    if track.points is not None and track.offsets is not None:
        offsets = apply(correction, track.points + track.offsets) - track.points
        offset, worst_mm = offsets[0], float(np.linalg.norm(offsets, axis=1).max())
        is_unsure = np.linalg.norm(offset) + (track.uncertainty_mm or 0) > tolerance_mm + _DOUBT_MM
        place = "moved" if worst_mm > tolerance_mm else "uncertain" if is_unsure else "in_place"
        state = state or ("grown" if track.size > 1 else "shrunk" if track.size < 1 else place)
    return Structure(
        name=track.name,
        centre=track.centre,
        tolerance_mm=tolerance_mm,
        state=state,
        offset=offset,
        worst_mm=worst_mm,
        uncertainty_mm=track.uncertainty_mm,
        _track=track,
        _correction=correction,
    )


def _interpolated(points: Array, offsets: Array, at: Array) -> Array:
    """Shepard's method: the nearest offsets, weighed by their inverse squared distance."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    skip = int(len(points) > 1)  # the first is the mean of the others
    count = min(_NEIGHBOURS, len(points) - skip)
    distances, nearest = KDTree(points[skip:]).query(at, list(range(1, count + 1)))
    weights = 1 / (distances**2 + 1)
    return np.einsum("pn,pnc->pc", weights / weights.sum(axis=1, keepdims=True), offsets[skip:][nearest])
