"""For a given turn, the best of all translations at once, by FFT.

It is a simpler form of Padfield's masked correlation (IEEE Trans. Image Process., 2012): local contrast has no mean to
remove, so only the energy under the mask is needed.
"""

import numpy as np
from scipy import fft, ndimage

from ...cost.sampling import PointFilter
from ...images.features import EDGE_CONTRAST, edge_directions
from ...images.field import bounding_box, dilated
from ...images.image import Image, corners, on_grid
from ...images.pyramid import LevelImage, grid_points
from ...lie.matrices import Array, homogeneous, invert, translation

_RIDGE_SHARE = 0.9  # of the score beside a peak, taken off the peak
_PEAK_RADIUS = 2  # voxels: about the width of an edge in local contrast
_OVERHANG = 0.2  # how far the template's centre may lie outside the other image, as a share of the template's size


class TranslationScan:
    """Correlates turned copies of the sampled level with the interpolated level."""

    def __init__(
        self, sampled: LevelImage, interpolated: LevelImage, by_edges: bool, wanted: PointFilter | None = None
    ) -> None:
        self._by_edges = by_edges
        self._sampled, self._interpolated = self._trimmed(sampled), self._trimmed(interpolated)
        self._weights = self._sampled.mask
        if wanted is not None:
            self._weights = self._weights & wanted(grid_points(self._sampled.image)).reshape(self._weights.shape)
        self._channels = self._channels_of(self._interpolated.image, self._interpolated.mask)
        self._spectra: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def facing(self, linear: Array) -> "Facing":
        """Turns that leave the field shaped as `linear` does share one template size and one normalisation."""
        axes = self._interpolated.image.index_to_world[:-1, :-1]
        reach = np.abs((corners(self._sampled.image) - self._sampled.image.centre) @ (np.linalg.inv(axes) @ linear).T)
        shape = tuple(np.maximum(np.rint(2 * reach.max(axis=0)), 1).astype(int)[::-1].tolist())
        return Facing(self, linear, shape)

    def template(self, linear: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The turned level on the other's axes: channels, mask, and the map from sampled points to its indices."""
        axes = self._interpolated.image.index_to_world[:-1, :-1]
        grid = homogeneous(axes, -axes @ (np.array(shape[::-1]) - 1) / 2)
        to_template = invert(grid) @ homogeneous(linear, -linear @ self._sampled.image.centre)
        to_index = invert(to_template @ self._sampled.image.index_to_world)
        matrix, offset = to_index[-2::-1, -2::-1], to_index[-2::-1, -1]
        mask = ndimage.affine_transform(self._weights, matrix, offset, shape, order=0, mode="grid-constant")
        values = ndimage.affine_transform(self._sampled.image.voxels, matrix, offset, shape, order=1, mode="nearest")
        return self._channels_of(on_grid(values, grid), mask), mask, to_template

    def spectra(self, size: tuple[int, ...]) -> tuple[Array, Array]:
        """Of the interpolated image's channels and of their energy."""
        if size not in self._spectra:
            self._spectra[size] = _spectrum(self._channels, size), _spectrum((self._channels**2).sum(axis=0), size)
        return self._spectra[size]

    @property
    def interpolated(self) -> Image:
        return self._interpolated.image

    def _channels_of(self, image: Image, mask: Array) -> Array:
        if self._by_edges:
            return edge_directions(image.voxels, mask, image.index_to_world)
        return (image.voxels * mask)[None]

    def _trimmed(self, level: LevelImage) -> LevelImage:
        """Without the empty air around the patient."""
        busy = level.mask if self._by_edges else np.abs(level.image.voxels) > EDGE_CONTRAST
        return level.crop(*bounding_box(dilated(busy))) if busy.any() else level


class Facing:
    def __init__(self, scan: TranslationScan, linear: Array, shape: tuple[int, ...]) -> None:
        self._scan, self._shape = scan, shape
        template, interpolated = np.array(shape), np.array(scan.interpolated.voxels.shape)
        overhang = np.ceil(_OVERHANG * template).astype(int)
        needed = np.maximum(interpolated + template // 2 + overhang, template)
        self._size = tuple(fft.next_fast_len(int(length), real=True) for length in needed)
        # Shifts of the template's first voxel; negative ones wrap around.
        self._shifts = [
            np.arange(-extra, length + extra) - width // 2
            for extra, length, width in zip(overhang, interpolated, template, strict=True)
        ]
        self._interpolated_spectrum, energy_spectrum = scan.spectra(self._size)
        _, mask, _ = scan.template(linear, shape)
        energy = self._at_shifts(energy_spectrum * _spectrum(mask.astype(np.float32), self._size).conj())
        self._scale = 1 / np.sqrt(np.maximum(energy, 0) + 0.1 * energy.max() + 1e-20)

    def peaks(self, linear: Array, count: int) -> list[tuple[float, Array]]:
        """The best distinct poses with this linear part, with their scores."""
        channels, _, to_template = self._scan.template(linear, self._shape)
        spectrum = np.conj(_spectrum(channels, self._size))
        spectrum *= self._interpolated_spectrum
        scores = self._at_shifts(spectrum[0] if len(spectrum) == 1 else spectrum.sum(axis=0))
        scores = _without_ridges(scores * self._scale)
        norm = float(np.sqrt((channels**2).sum())) + 1e-20
        found = []
        for _ in range(count):
            peak = np.unravel_index(scores.argmax(), scores.shape)
            shift = [shifts[index] for shifts, index in zip(self._shifts, peak, strict=True)]
            pose = self._scan.interpolated.index_to_world @ translation(shift[::-1]) @ to_template
            found.append((float(scores[peak]) / norm, pose))
            scores[tuple(slice(max(index - _PEAK_RADIUS, 0), index + _PEAK_RADIUS + 1) for index in peak)] = -np.inf
        return found

    def _at_shifts(self, spectrum: Array) -> Array:
        """The inverse transform, axis by axis, dropping the shifts that are not wanted as early as possible."""
        for axis, shifts in enumerate(self._shifts[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True).take(shifts, axis=axis, mode="wrap")
        return fft.irfft(spectrum, self._size[-1]).take(self._shifts[-1], axis=-1, mode="wrap")


def _without_ridges(scores: Array) -> Array:
    """A couch or a field's bright rim fits as well when slid along its length, and would crowd out the true peak."""
    ridge = np.zeros_like(scores)
    for axis in range(scores.ndim):
        if scores.shape[axis] > 4 * _PEAK_RADIUS:
            along, highest = np.moveaxis(scores, axis, 0), np.moveaxis(ridge, axis, 0)
            reach = _PEAK_RADIUS
            mirrored = np.concatenate([along[reach : 2 * reach], along, along[-2 * reach : -reach]])
            np.maximum(highest, mirrored[: -2 * reach] + mirrored[2 * reach :], out=highest)
    return scores - np.float32(_RIDGE_SHARE / 2) * ridge


def _spectrum(array: Array, size: tuple[int, ...]) -> Array:
    """The zero-padded transform, axis by axis, so that lines of zeros are never transformed."""
    spectrum = fft.rfft(array, size[-1])
    for axis in range(-2, -len(size) - 1, -1):
        spectrum = fft.fft(spectrum, size[axis], axis=axis)
    return spectrum
