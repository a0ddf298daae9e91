"""Finding one part of the anatomy: a scan of all shifts that leans on the motion around it, then Newton's method."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, ndimage

from ...images.region import Region
from ...lie.matrices import Array
from .blocks import block_shifts
from .breathing import Breath, mean_position
from .overlap import REACH_MM, Overlap
from .surroundings import Surroundings, surroundings


@dataclass(frozen=True)
class _Margin:
    """A wider margin around the target shows more, but what it shows need not have moved alike."""

    mm: float
    least_error_mm: float
    error_share: float  # of the offset

    def error_mm(self, offset: Array) -> float:
        return float(np.hypot(self.least_error_mm, self.error_share * np.linalg.norm(offset)))


_MARGINS = (_Margin(7.0, 0.2, 0.06), _Margin(14.0, 0.7, 0.25), _Margin(24.0, 1.5, 0.5))
POINT_RADIUS_MM = 12.0  # of the anatomy that a point stands for
_CONTEXT_MM = 45.0  # around the centre: the blocks that seed the scan
_SEED_WIDTH_MM, _SEED_WORTH = 5.0, 1.5  # how far from the seed its support reaches, and its most in deviations
# Standard deviations: of a score that needs no second witness, of one that does, and of its lead on the next peak.
_CONCLUSIVE, _SIGNIFICANT, _LEAD = 7.5, 4.8, 0.8
_WEAK_PEAK = 6.0  # at this score, chance agreement moves a peak by about 1 mm
_CHANCE_FIT = 0.2  # a correlation that noise gives a small part, several millimetres from its place
_SEED_ERROR_MM = 4.0
_DISTINCT_MM = 6.0
_LEAST_SEEN = 0.5  # of the target, in both scans
_DEVIATIONS = 1.8
_BREATH_SHARE = 0.06  # of the amplitude: the shape of a breath is not known
_SURE_MM, _LOST_MM = 1.5, 4.5


@dataclass(frozen=True, eq=False)
class Location:
    offset: Array
    uncertainty_mm: float  # holds the error 95 times in 100


@dataclass(frozen=True, eq=False)
class _Peak:
    offset: Array  # a whole number of voxels
    score: float
    own_score: float  # without the seed's support


def locate(overlap: Overlap, target: Region, with_bone: bool = False) -> Location | None:
    """None if the scans do not show where it is. Bone is left out unless the target is bony, or `with_bone`."""
    centre = target.centre
    low, high = overlap.box
    if ((centre < low) | (centre > high)).any() or np.prod(high - low) < _LEAST_SEEN * target.volume:
        return None
    around = surroundings(overlap, target, with_bone)
    if around.is_in_air:
        return None
    seed, worth = _seed(overlap, centre)
    peak_within = cache(_Scan(around, seed, worth).peak)
    best: Location | None = None
    for margin, wider in itertools.zip_longest(_MARGINS, _MARGINS[1:]):
        if best and best.uncertainty_mm < max(_SURE_MM, margin.error_mm(best.offset) / 1.5):
            break
        overlap.checkpoint()
        peak = peak_within(margin.mm)
        if peak and peak.score < _CONCLUSIVE and np.linalg.norm(peak.offset - seed) > _DISTINCT_MM:
            witness = wider and peak_within(wider.mm)
            peak = peak if witness and np.linalg.norm(peak.offset - witness.offset) <= _DISTINCT_MM else None
        found = peak and _refined(around, peak, margin)
        if peak and found and peak.own_score < _SIGNIFICANT and not best:  # found only with the seed's support
            found = _pooled(found, Location(seed, _SEED_ERROR_MM))
        gap = float(np.linalg.norm(found.offset - best.offset)) if found and best else 0.0
        if best and found and gap > np.hypot(best.uncertainty_mm, found.uncertainty_mm):
            # The surroundings have moved otherwise, or one of the two is wrong.
            return Location(best.offset, gap) if gap < _LOST_MM else None
        if found and found.uncertainty_mm < _LOST_MM:
            best = _pooled(best, found) if best else found
    return best


def _pooled(first: Location, second: Location) -> Location:
    """Both rest on much the same voxels, so together they are no surer than the surer one."""
    share = first.uncertainty_mm**2 / (first.uncertainty_mm**2 + second.uncertainty_mm**2)
    gap = second.offset - first.offset
    uncertainty = np.hypot(min(first.uncertainty_mm, second.uncertainty_mm), np.linalg.norm(gap) / 2)
    return Location(first.offset + share * gap, float(uncertainty))


def _seed(overlap: Overlap, centre: Array) -> tuple[Array, float]:
    """The motion map's offset at the centre, and its worth."""
    blocks = block_shifts(overlap, centre - _CONTEXT_MM, centre + _CONTEXT_MM)
    middle = tuple(length // 2 for length in blocks.correlation.shape)
    return blocks.offsets[middle], float(np.clip(blocks.significance[middle] / 2, 0, _SEED_WORTH))


def _refined(around: Surroundings, peak: _Peak, margin: _Margin) -> Location | None:
    near = around.shifted(np.rint(peak.offset[::-1] / around.patch.spacing).astype(int), margin.mm + 10)
    seen = np.isfinite(near.patch.planned + near.patch.treated)[near.outside_mm == 0].mean()
    fitted = mean_position(near, margin.mm) if seen >= _LEAST_SEEN else None
    if fitted is None:
        return None
    shift, breath_mm = fitted
    if np.linalg.norm(shift.offset) > _DISTINCT_MM + breath_mm / 2:
        return None
    if shift.correlation < _CHANCE_FIT and peak.own_score < _CONCLUSIVE:
        return None
    offset = near.moved_back + shift.offset
    noise_mm = _DEVIATIONS * shift.deviation_mm
    parts = noise_mm, (_WEAK_PEAK / peak.own_score) ** 2, margin.error_mm(offset), _BREATH_SHARE * breath_mm
    return Location(offset, float(np.linalg.norm(parts)))


class _Scan:
    """The correlation of the target and a margin at every shift within reach, by FFT."""

    def __init__(self, around: Surroundings, seed: Array, worth: float) -> None:
        self._around, patch = around, around.patch
        self._size = [fft.next_fast_len(length, real=True) for length in patch.planned.shape]
        self._planned = around.contrast(
            Breath(10.0 * around.is_in_lung).blurred(around), around.planned_mask, for_search=True
        )
        treated = around.contrast(patch.treated, around.treated_mask, for_search=True)
        self._spectra = fft.rfftn(treated, self._size), fft.rfftn(treated**2, self._size)
        reach = int(REACH_MM / patch.spacing) + 2
        self._steps = np.arange(-reach, reach + 1)
        self._offsets = np.moveaxis(np.indices((2 * reach + 1,) * 3)[::-1] - reach, 0, -1) * patch.spacing
        self._support = worth * np.exp(-((self._offsets - seed) ** 2).sum(axis=-1) / (2 * _SEED_WIDTH_MM**2))

    def peak(self, margin_mm: float) -> _Peak | None:
        """None if no shift stands out."""
        weights = self._around.weights(margin_mm) * self._around.planned_mask
        template = self._planned * weights
        products, energies = map(self._correlated, (template, weights), self._spectra)
        norms = np.sqrt((energies.clip(0) + 0.05 * abs(energies.mean())) * (template * self._planned).sum() + 1e-20)
        scores = np.arctanh((products / norms).clip(-0.97, 0.97))
        scores = scores / (scores.std() + 1e-6) + self._support
        # The sphere is a little wider than the reach, so that a peak beyond it is seen, and not its slope.
        distances = np.linalg.norm(self._offsets, axis=-1)
        scores[distances > REACH_MM + 2 * self._around.patch.spacing] = -np.inf
        best = np.unravel_index(scores.argmax(), scores.shape)
        is_rival = scores == ndimage.maximum_filter(scores, 3)
        is_rival &= np.linalg.norm(self._offsets - self._offsets[best], axis=-1) > _DISTINCT_MM
        lead = scores[best] - scores[is_rival].max(initial=0)
        if not (scores[best] > _SIGNIFICANT and lead > _LEAD and distances[best] <= REACH_MM + 1):
            return None
        return _Peak(self._offsets[best], scores[best], scores[best] - self._support[best])

    def _correlated(self, values: Array, spectrum: Array) -> Array:
        whole = fft.irfftn(fft.rfftn(values, self._size).conj() * spectrum, self._size)
        return whole[np.ix_(*(self._steps % length for length in self._size))]
