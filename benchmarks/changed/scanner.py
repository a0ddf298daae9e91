"""A scanner that is quick: parallel rays and filtered back-projection, for all slices at once.

It has the cone-beam scanner's scatter, beam hardening, noise and truncation, but not its cone.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, sparse

from liereg import Image
from liereg.lie.matrices import Array

from ..reconstructed.scanner import WATER, measured

VIEWS = 180


def scan(patient: Image, diameter: float, pixels: int, harshness: float, random: Generator) -> Image:
    """The patient's slices within a cylinder about the z axis, in HU. `harshness` runs from 0 to 1."""
    step, count = diameter / pixels, len(patient.voxels)
    rows, columns = np.nonzero(patient.voxels.max(axis=0) > -950)
    places = patient.origin[:2] + np.column_stack([columns, rows]) * patient.spacing[:2]
    masses = np.ascontiguousarray(WATER * (1 + patient.voxels[:, rows, columns].T / 1000), np.float32)
    across = (np.arange(pixels) - (pixels - 1) / 2) * step
    inside = np.hypot(across, across[:, None]) < diameter / 2 - step
    wanted = across[np.argwhere(inside)[:, ::-1]]
    angles = np.array_split(random.uniform(0, np.pi) + np.arange(VIEWS) * np.pi / VIEWS, 12)

    # Voxels are cast on a finer, wider detector and then blurred, or their lattice would show.
    wide = 2 * pixels + 4 * int(np.hypot(*places.T).max() / step)
    fine = np.vstack([_rays(places, some, wide, step / 2).T @ masses for some in angles]).reshape(VIEWS, wide, count)
    fine = fine[:, wide // 2 - pixels - 8 : wide // 2 + pixels + 8] * (patient.spacing[:2].prod() / (step / 2))
    fine = ndimage.gaussian_filter1d(fine, 1.1 * patient.spacing[0] / step, axis=1)[:, 8:-8]
    shadows = ((fine[:, ::2] + fine[:, 1::2]) / 2).transpose(0, 2, 1)

    filtered = _ramp_filtered(_calibrated(shadows, harshness, random), step).transpose(0, 2, 1).astype(np.float32, "C")
    parts = zip(angles, np.array_split(filtered, len(angles)), strict=True)
    summed = sum(_rays(wanted, some, pixels, step) @ views.reshape(-1, count) for some, views in parts)
    voxels = np.full((count, pixels, pixels), -1000, np.int16)
    voxels[:, inside] = np.rint(1000 * (summed.T * np.pi / VIEWS / WATER - 1)).clip(-1000, 7000)
    return Image(voxels, (step, step, patient.spacing[2]), (across[0], across[0], patient.origin[2]), modality="CT")


def _calibrated(shadows: Array, harshness: float, random: Generator) -> Array:
    """As measured, and then corrected by one curve for all rays. That mends the level of water, and no more."""
    seen = measured(shadows, harshness, random)
    some, true = seen.ravel()[::101], shadows.ravel()[::101]
    usual = true < np.percentile(true, 85)
    (linear, square), *_ = np.linalg.lstsq(np.column_stack([some, some**2])[usual], true[usual], rcond=None)
    return (linear * seen + (1 - harshness / 3) * square * seen**2) * (1 + harshness * random.uniform(-0.05, 0.1))


def _rays(places: Array, angles: Array, bins: int, step: float) -> sparse.csr_matrix:
    """For each place, the weights of the two detector bins between which it falls in each view."""
    at = (places @ [np.cos(angles), np.sin(angles)] / step + (bins - 1) / 2).astype(np.float32)
    low = at.astype(np.int32)
    weights = np.stack([1 - (at - low), at - low], axis=-1, dtype=np.float32)
    low += np.arange(len(angles), dtype=np.int32) * bins
    starts = np.arange(len(places) + 1, dtype=np.int32) * 2 * len(angles)
    entries = weights.ravel(), np.stack([low, low + 1], axis=-1).ravel(), starts
    return sparse.csr_matrix(entries, shape=(len(places), len(angles) * bins))


def _ramp_filtered(shadows: Array, step: float) -> Array:
    """A shadow that the detector cuts off is faded out over 80 mm, which leaves a bright rim."""
    bins, faded = shadows.shape[-1], int(80 / step)
    padded = np.pad(shadows.astype(np.float32), ((0, 0), (0, 0), (faded, faded)), "linear_ramp")
    length = fft.next_fast_len(2 * bins + 2 * faded)
    lags = np.abs(np.rint(fft.fftfreq(length) * length))
    kernel = np.where(lags == 0, 1 / 4, -(lags % 2) / (np.pi * lags.clip(1)) ** 2) / step
    response = fft.rfft(kernel).real * (0.6 + 0.4 * np.cos(2 * np.pi * fft.rfftfreq(length)))
    return fft.irfft(fft.rfft(padded, length) * response.astype(np.float32), length)[..., faded : faded + bins]
