"""A target that breathing has blurred. Matched as it is, the plan's sharp picture locks onto one end of the blur."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ...images.field import eroded
from ...lie.matrices import Array
from .refinement import Comparison, Shift, quality
from .surroundings import Surroundings

_AMPLITUDES_MM = (0.0, 6.0, 10.0, 14.0, 19.0, 25.0)
_DWELLS = (2, 4)
# Breaths are compared in a window this much longer. In a short one, a blur gains by smearing something bright into it.
_SWEEP_MM = 12.0
# In Fisher's z, outside a lung. Any smoothing of the plan gains a share, since a CBCT is less sharp.
_SMOOTHING_SHARE, _GAIN = 0.06, 0.02
_GAIN_DOUBT, _DEPTH_DOUBT = 0.008, 0.025  # the lead that makes a breath, or one depth of it, e times as likely
_NEGLIGIBLE = 0.05  # chance


@dataclass(frozen=True)
class Breath:
    """Along z, with the depth cos^dwell of time: the higher the power, the longer the rest at exhalation."""

    amplitude_mm: float = 0.0
    dwell: int = 2

    def kernel(self, spacing: float) -> Array:
        """The share of time spent at each slice, about the mean position."""
        heights = -self.amplitude_mm / spacing * np.cos(np.linspace(0, np.pi / 2, 65)[:-1] + np.pi / 256) ** self.dwell
        heights -= heights.mean()
        reach = np.ceil(np.abs(heights).max())
        return (1 - np.abs(np.arange(-reach, reach + 1)[:, None] - heights)).clip(0).mean(axis=1)

    def blurred(self, around: Surroundings) -> Array:
        """The planned scan, as a slow scan of this breathing would show it."""
        if not self.amplitude_mm:
            return around.patch.planned
        kernel, mask = self.kernel(around.patch.spacing), around.planned_mask
        sums, counts = (
            ndimage.convolve1d(values, kernel, axis=0, mode="nearest")
            for values in (np.where(mask, around.patch.planned, np.float32(0)), mask.astype(np.float32))
        )
        return sums / np.maximum(counts, np.float32(1e-3))


def mean_position(around: Surroundings, margin_mm: float) -> tuple[Shift, float] | None:
    """Of a target that lies within a few millimetres of its planned place, with the depth of its breath in mm."""
    spacing, mask = around.patch.spacing, around.shared_mask
    treated, own_weights = around.contrast(around.patch.treated, mask), around.weights(margin_mm)

    inner = eroded(mask)  # the mask's edge is the same in both scans, and would hold them together

    def compared(breath: Breath, sweep_mm: float = _SWEEP_MM) -> Comparison:
        weights = ndimage.maximum_filter1d(own_weights, 1 + 2 * round(sweep_mm / 2 / spacing), axis=0) * inner
        return Comparison(around, around.contrast(breath.blurred(around), mask), treated, weights)

    fits = _breaths(compared) if around.is_ct and (around.is_in_lung or not around.is_bony) else {}
    breath = max(fits, key=lambda each: quality(fits[each]), default=Breath())
    depth = breath.amplitude_mm
    if around.is_in_lung:
        return (compared(breath, 0.7 * depth).shift(fits[breath].offset) or fits[breath], depth) if fits else None

    chance = _chance_of(breath, fits, compared)
    unblurred = compared(Breath(), 0.0)
    sharp = unblurred.shift(np.zeros(3)) if chance < 1 - _NEGLIGIBLE else None
    at_rest = sharp and unblurred.freed(sharp)
    if chance < (_NEGLIGIBLE if at_rest else 0.5):
        return (at_rest, 0.0) if at_rest else None
    blurred = [shift for each, shift in fits.items() if each.amplitude_mm]
    breathing = _averaged(blurred, special.softmax([quality(shift) / _DEPTH_DOUBT for shift in blurred]))
    if at_rest is None:
        return breathing, depth
    return _averaged([at_rest, breathing], np.array([1 - chance, chance])), chance * depth


def _chance_of(breath: Breath, fits: dict[Breath, Shift], compared: Callable[[Breath, float], Comparison]) -> float:
    """That the target breathes, if this is the breath that fits best."""
    depth = breath.amplitude_mm
    if not depth:
        return 0.0
    chance = _chance_from_gain(fits[breath], fits.get(Breath()))
    if depth == _AMPLITUDES_MM[-1]:  # the fit was still rising, so it may be after something else
        chance = min(chance, 0.5)
    if depth > _SWEEP_MM and chance > _NEGLIGIBLE:  # it must also win in a window of its own length
        again, rest = compared(breath, depth).shift(fits[breath].offset), compared(Breath(), depth).shift(np.zeros(3))
        chance = min(chance, _chance_from_gain(again, rest)) if again else 0.0
    return chance


def _chance_from_gain(blurred: Shift, sharp: Shift | None) -> float:
    if sharp is None:
        return 0.5
    gain = quality(blurred) - (1 + _SMOOTHING_SHARE) * quality(sharp)
    return float(special.expit((gain - _GAIN) / _GAIN_DOUBT))


def _breaths(compared: Callable[[Breath], Comparison]) -> dict[Breath, Shift]:
    """Ever deeper ones, for as long as they fit better."""
    fits: dict[Breath, Shift] = {}
    for amplitude in _AMPLITUDES_MM:
        best = max(fits.values(), key=quality, default=None)
        for breath in (Breath(amplitude, dwell) for dwell in _DWELLS[: 1 if amplitude < 8 else 2]):
            if shift := compared(breath).shift(np.zeros(3) if best is None else best.offset):
                fits[breath] = shift
        if best and max(fits.values(), key=quality) is best:
            break
    return fits


def _averaged(shifts: list[Shift], chances: Array) -> Shift:
    """Where they disagree, that adds to the deviation."""
    offsets = np.array([shift.offset for shift in shifts])
    mean = chances @ offsets
    variances = np.square([shift.deviation_mm for shift in shifts]) + ((offsets - mean) ** 2).sum(axis=1)
    return Shift(mean, float(np.sqrt(chances @ variances)), float(chances @ [shift.correlation for shift in shifts]))
