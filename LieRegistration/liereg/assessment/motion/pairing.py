"""Which spot of the treated scan is which planned marker, and the motion that they agree on."""

import itertools
from dataclasses import dataclass

import numpy as np

from ...lie.groups import Group, nearest_rotation
from ...lie.matrices import Array, apply, homogeneous, translation
from .overlap import REACH_MM

STRAY_MM = 2.0  # a residual beyond which a marker has moved on its own
_GATE_MM = 4.0  # what a turn of the organ may add to a marker's shift
_MIGRATION_MM = 12.0
_EXACT_MM = 0.6  # the root mean square residual that locating markers explains
_NARROWEST_MM = 3.0  # markers nearer to one line do not hold a turn about it


@dataclass(frozen=True, eq=False)
class Pairing:
    shift: Array
    partners: Array  # for each planned marker its spot's index, or -1
    score: float


def pairings(planned: Array, treated: Array, likeness: Array) -> list[Pairing]:
    """Those with distinct shifts, the best first. `likeness[marker, spot]` runs from 0 to 1."""
    gaps = treated[None] - planned[:, None]
    found = []
    for shift in gaps[(np.linalg.norm(gaps, axis=-1) <= REACH_MM + _GATE_MM) & (likeness > 0)]:
        for _ in range(2):
            misses = np.linalg.norm(gaps - shift, axis=-1)
            fits = likeness * (misses <= _GATE_MM) * np.exp(-((misses / _GATE_MM) ** 2) / 2)
            partners = _assigned(fits)
            chosen = np.flatnonzero(partners >= 0), partners[partners >= 0]
            shift = gaps[chosen].mean(axis=0)
        found.append(Pairing(shift, partners, float(fits[chosen].sum())))
    distinct: list[Pairing] = []
    for pairing in sorted(found, key=lambda each: -each.score):
        if all(np.linalg.norm(pairing.shift - other.shift) > _GATE_MM for other in distinct):
            distinct.append(pairing)
    return distinct


def with_migrated(pairing: Pairing, planned: Array, treated: Array, likeness: Array) -> Array:
    """The partners, and for each marker without one a like spot that is left over nearby."""
    misses = np.linalg.norm(treated[None] - planned[:, None] - pairing.shift, axis=-1)
    usual = np.median(likeness[np.flatnonzero(pairing.partners >= 0), pairing.partners[pairing.partners >= 0]])
    fits = (likeness > 0.8 * usual) * (_MIGRATION_MM - misses).clip(0)
    fits[pairing.partners >= 0] = 0
    fits[:, pairing.partners[pairing.partners >= 0]] = 0
    return np.maximum(pairing.partners, _assigned(fits))


def correction(planned: Array, treated: Array, group: Group) -> Array:
    """The motion that takes the treated markers to the planned ones.

    It turns only if three or more markers clearly ask for that. Otherwise it shifts, and a stray has no say.
    """
    used = np.ones(len(planned), bool)
    while True:
        wanted, found = planned[used], treated[used]
        shift = translation((wanted - found).mean(axis=0))
        misses = _misses(shift, wanted, found)
        if _rms(misses) < 1.5 * _EXACT_MM or len(wanted) < 3:
            return shift
        arms, own = wanted - wanted.mean(axis=0), found - found.mean(axis=0)
        turn = group.nearest_linear(nearest_rotation(arms.T @ own))
        turned = homogeneous(turn, wanted.mean(axis=0) - turn @ found.mean(axis=0))
        is_spread = np.linalg.svd(arms)[1][1] / np.sqrt(len(arms)) > _NARROWEST_MM
        # Three markers fit a turn even if one has strayed across their plane, so two that agree outvote it.
        rest = np.delete(wanted - found, misses.argmax(), axis=0)
        apart = np.linalg.norm((wanted - found)[misses.argmax()] - rest.mean(axis=0))
        spread = max(float(np.linalg.norm(a - b)) for a, b in itertools.combinations(rest, 2))
        is_stray = apart > STRAY_MM and spread < apart / 3
        if is_spread and not is_stray and _rms(_misses(turned, wanted, found)) < _EXACT_MM:
            return turned
        if not (is_stray or (len(wanted) > 3 and misses.max() > STRAY_MM)):
            return shift
        used[np.flatnonzero(used)[misses.argmax()]] = False


def _assigned(fits: Array) -> Array:
    """One to one, the best fits first."""
    fits, partners = fits.copy(), np.full(len(fits), -1)
    while fits.any():
        marker, spot = np.unravel_index(fits.argmax(), fits.shape)
        partners[marker], fits[marker], fits[:, spot] = spot, 0, 0
    return partners


def _misses(motion: Array, wanted: Array, found: Array) -> Array:
    return np.linalg.norm(apply(motion, found) - wanted, axis=1)


def _rms(lengths: Array) -> float:
    return float(np.sqrt(np.mean(lengths**2)))
