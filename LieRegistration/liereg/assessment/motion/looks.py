"""How a planned structure may look today: as it was, blurred by breathing, grown or shrunk.

Matched as it was, the plan's sharp picture locks onto one end of a blur, or one side of a larger tumour.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...images.separable import apply_per_axis
from ...lie.matrices import Array
from .lattice import Lattice

_BREATHS_MM = (7.0, 11.0, 15.0, 19.0, 25.0)
_SIZES = (1.25, 1.35, 1.45, 1.6)  # and their inverses. A smaller change is within what two scanners differ by
# What a look must gain on the plan's own, in Fisher's z. Any smoothing gains a share, since a CBCT is less sharp; a
# deeper breath enlarges healthy lung too; and a look that moves the answer far may be after something else.
_BREATH_FACTOR, _SIZE_FACTOR, _GAIN_PER_MM = 1.08, 1.6, 0.02
CLEAR = 0.6  # below this correlation, another look may fit better by chance. In a real bowel it reaches 0.47


@dataclass(frozen=True)
class Look:
    breath_mm: float = 0.0  # along z, about the mean position
    size: float = 1.0
    dwell: int = 3  # a breath's depth is cos^dwell of time: the higher, the longer the rest at exhalation

    def of(self, planned: Array, lattice: Lattice, centre: Array) -> Array:
        if self.size != 1:
            larger = Lattice(
                centre + (lattice.origin - centre) * self.size, lattice.pitch_mm * self.size, lattice.shape
            )
            return larger.resampled(planned, lattice)
        if not self.breath_mm:
            return planned
        heights = -self.breath_mm / lattice.pitch_mm * np.cos(np.linspace(0.5, 31.5, 32) * np.pi / 64) ** self.dwell
        slices = np.arange(len(planned))
        sources = (slices[:, None] - heights + heights.mean()).clip(0, slices[-1])
        return apply_per_axis(planned, [(1 - np.abs(sources[..., None] - slices)).clip(0).mean(axis=1), None, None])


@dataclass(frozen=True, eq=False)
class Sighting:
    look: Look
    shift: Array  # the best one, in mm
    strength: float  # the correlation there, as Fisher's z
    doubt_mm: float = 0.0  # about the look

    @property
    def is_clear(self) -> bool:
        return bool(np.tanh(self.strength) > CLEAR)


class ShiftScan:
    """The weighted correlation of a picture with today's scan at every shift within reach, by FFT."""

    def __init__(self, today: Array, weights: Array, pitch_mm: float, reach_mm: float) -> None:
        reach = round(reach_mm / pitch_mm) + 1
        self._weights, self._pitch_mm, self._steps = weights, pitch_mm, np.arange(-reach, reach + 1)
        self._size = [fft.next_fast_len(length, real=True) for length in today.shape]
        self._spectrum = fft.rfftn(today, self._size)
        energies = self._correlated(weights, fft.rfftn(today**2, self._size))
        self._energies = energies.clip(0) + 0.02 * abs(energies.mean())

    def best(self, look: Look, picture: Array) -> Sighting:
        template = picture * self._weights
        norms = np.sqrt(self._energies * (template * picture).sum() + 1e-20)
        scores = self._correlated(template, self._spectrum) / norms
        peak = np.array(np.unravel_index(scores[1:-1, 1:-1, 1:-1].argmax(), np.array(scores.shape) - 2)) + 1
        before, after = (scores[tuple((peak + sign * np.eye(3, dtype=int)).T)] for sign in (-1, 1))
        # The top of a parabola along each axis. On whole voxels alone, a blurred picture would have the advantage.
        fraction = ((after - before) / np.maximum(2 * (2 * scores[tuple(peak)] - before - after), 1e-9)).clip(-0.5, 0.5)
        top = scores[tuple(peak)] + fraction @ (after - before) / 4
        return Sighting(look, self._pitch_mm * (self._steps[peak] + fraction)[::-1], float(np.arctanh(min(top, 0.98))))

    def _correlated(self, values: Array, spectrum: Array) -> Array:
        whole = fft.irfftn(fft.rfftn(values, self._size).conj() * spectrum, self._size)
        return whole[np.ix_(*(self._steps % length for length in self._size))]


def likeliest(sighted: Callable[[Look], Sighting]) -> Sighting:
    """Each kind of look is pursued for as long as it fits ever better."""
    plain = sighted(Look())

    def pursued(looks: list[Look]) -> list[Sighting]:
        seen = [plain]
        for look in looks:
            if (each := sighted(look)).strength <= seen[-1].strength:
                break
            seen.append(each)
        return seen[1:]

    def gain(seen: Sighting) -> float:
        return seen.strength - plain.strength * (_BREATH_FACTOR if seen.look.size == 1 else _SIZE_FACTOR)

    def apart_mm(seen: Sighting) -> float:
        return float(np.linalg.norm(seen.shift - plain.shift))

    breaths = [Look(breath_mm=mm) for mm in _BREATHS_MM]
    kinds = breaths, [Look(size=size) for size in _SIZES], [Look(size=1 / size) for size in _SIZES]
    better = [each for kind in kinds for each in pursued(kind) if gain(each) > 0]
    # Another size is a finding, so it must be clear. A blur only places the structure.
    likely = [
        each for each in better if gain(each) > _GAIN_PER_MM * apart_mm(each) and (each.is_clear or each.look.size == 1)
    ]
    best = max(likely, key=lambda each: gain(each) - _GAIN_PER_MM * apart_mm(each) * (not each.is_clear), default=plain)
    if best.look.breath_mm:
        best = max([best, *(sighted(replace(best.look, dwell=dwell)) for dwell in (2, 4))], key=gain)
    is_settled = likely and best.is_clear
    return best if is_settled else replace(best, doubt_mm=apart_mm(max(better, key=gain, default=plain)))
