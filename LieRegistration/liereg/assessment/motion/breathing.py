"""A target that breathing has blurred. Matched as it is, the plan's sharp picture locks onto one end of the blur."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...images.field import eroded
from ...lie.matrices import Array
from .refinement import Comparison, Shift, quality
from .surroundings import Surroundings

_AMPLITUDES_MM = (6.0, 10.0, 14.0, 19.0, 25.0)
_DWELLS = (2, 4)
_GAIN = 0.25  # in Fisher's z. Outside a lung, noise and a CBCT's own blur gain less from a blurred plan than this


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


def mean_position(around: Surroundings, margin_mm: float) -> tuple[Shift, Breath] | None:
    """Of a target that lies within a few millimetres of its planned place, with the breath that fits best."""
    spacing, mask = around.patch.spacing, around.shared_mask
    treated, own_weights = around.contrast(around.patch.treated, mask), around.weights(margin_mm)

    inner = eroded(mask)  # the mask's edge is the same in both scans, and would hold them together

    def compared(breath: Breath, sweep_mm: float) -> Comparison:
        weights = ndimage.maximum_filter1d(own_weights, 1 + 2 * round(sweep_mm / 2 / spacing), axis=0) * inner
        return Comparison(around, around.contrast(breath.blurred(around), mask), treated, weights)

    # Correlations compare only within one window, which must hold the whole blur.
    sweep_mm = 10.0 if around.is_in_lung else 0.0
    unblurred = compared(Breath(), sweep_mm)
    sharp = best = unblurred.shift(np.zeros(3))
    breath = Breath()
    for amplitude in _AMPLITUDES_MM if around.is_ct else ():
        start, before = np.zeros(3) if best is None else best.offset, breath
        for trial in (Breath(amplitude, dwell) for dwell in _DWELLS[: 1 if amplitude < 8 else 2]):
            shift = compared(trial, sweep_mm).shift(start)
            if quality(shift) > quality(best):
                best, breath = shift, trial
        if breath is before and best is not None:
            break
    if sharp and not around.is_in_lung and quality(best) < quality(sharp) + _GAIN:
        return unblurred.freed(sharp), Breath()
    if best and sweep_mm:
        best = compared(breath, 0.7 * breath.amplitude_mm).shift(best.offset) or best
    return (best, breath) if best else None
