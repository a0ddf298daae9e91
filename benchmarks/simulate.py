"""Makes a cone-beam CT of known pose from a CT. SimpleITK resamples, so the engine is not judged by its own splines."""

import itertools
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from numpy.random import Generator
from scipy import ndimage

from liereg import Image
from liereg.images.image import corners, to_sitk
from liereg.lie.matrices import Array, apply, invert, translation

AIR = -1000
TISSUE = -400  # anything denser is anatomy, or hardware
METAL = 7000
STREAK_ANGLES = 720


@dataclass(frozen=True)
class Field:
    """A scanner's cylinder of view, along z and in the scanner's own coordinates."""

    centre: Array
    diameter: float = 260.0
    length: float = 160.0
    size: tuple[int, int, int] = (512, 512, 80)
    padding: int = AIR

    def image(self, voxels: Array) -> Image:
        spacing = np.array([self.diameter, self.diameter, self.length]) / self.size
        return Image(voxels, spacing, self.centre - spacing * (np.array(self.size) - 1) / 2)

    def plane(self) -> tuple[Array, Array]:
        """Millimetres from the axis: x as a row and y as a column."""
        x, y = (((np.arange(count, dtype=np.float32) + 0.5) / count - 0.5) * self.diameter for count in self.size[:2])
        return x[None, :], y[:, None]

    def heights(self) -> Array:
        """Millimetres of each slice from the middle one."""
        return ((np.arange(self.size[2]) + 0.5) / self.size[2] - 0.5) * self.length

    def contains(self, points: Array) -> Array:
        x, y, z = (points - self.centre).T
        return (np.hypot(x, y) < self.diameter / 2) & (np.abs(z) < self.length / 2)


def simulate(ct: Image, field: Field, cbct_to_ct: Array, random: Generator, *, changed: bool = False) -> Image:
    """What a cone-beam scanner shows of `ct`. With `changed`: new gas and metal, and a few lost slices."""
    voxels = resample(ct, field, cbct_to_ct)
    if changed:
        _add_gas(voxels, field, random)
    _add_shading(voxels, field, random)
    _add_streaks(voxels, field, random)
    if changed:
        _add_metal(voxels, field, random)
    _add_noise(voxels, random)

    stored = np.rint(np.maximum(voxels, AIR, out=voxels), out=voxels).astype(np.int16)
    np.copyto(stored, field.padding, where=np.hypot(*field.plane()) > field.diameter / 2)
    if changed:
        stored[random.choice(len(stored), random.integers(2, 5), replace=False)] = field.padding
    return field.image(stored)


def resample(ct: Image, field: Field, cbct_to_ct: Array) -> Array:
    """The CT's values on the field's grid, free of artefacts."""
    grid = field.image(np.broadcast_to(0, field.size[::-1]))
    source = to_sitk(_mirrored_to_cover(ct, apply(cbct_to_ct, corners(grid))))
    transform = sitk.AffineTransform(cbct_to_ct[:3, :3].ravel().tolist(), cbct_to_ct[:3, 3].tolist())
    resampled = sitk.Resample(
        source,
        field.size,
        transform,
        sitk.sitkLinear,
        grid.origin.tolist(),
        grid.spacing.tolist(),
        outputPixelType=sitk.sitkFloat32,
    )
    return sitk.GetArrayFromImage(resampled)


def with_another_couch(ct: Image, back: float, random: Generator) -> Image:
    """Replaces all that lies behind y = `back` in an axial CT by a curved carbon shell with a foam core."""
    x = ct.origin[0] + ct.spacing[0] * np.arange(ct.size[0])[None, :]
    y = ct.origin[1] + ct.spacing[1] * np.arange(ct.size[1])[:, None]
    middle = ct.centre[0] + random.uniform(-30, 30)
    top = back + random.uniform(2, 12)
    bottom = top + random.uniform(20, 50) * (1 - ((x - middle) / 260) ** 2)
    depth = np.minimum(y - top, bottom - y)
    couch = np.select([depth < 0, depth < 3], [AIR, random.uniform(0, 500)], -900).astype(ct.voxels.dtype)
    return Image.from_matrix(np.where(y > back, couch, ct.voxels), ct.index_to_world)


def _mirrored_to_cover(ct: Image, points: Array) -> Image:
    """A patient goes on where the CT ends. Air there would draw an edge that marks the true pose."""
    indices = apply(invert(ct.index_to_world), points)
    first, last = np.floor(indices.min(axis=0)).astype(int), np.ceil(indices.max(axis=0)).astype(int)
    voxels = ct.voxels
    for axis, (start, stop, count) in enumerate(zip(first[::-1], last[::-1], voxels.shape, strict=True)):
        folded = np.arange(start, stop + 1) % (2 * count)
        voxels = voxels.take(np.minimum(folded, 2 * count - 1 - folded), axis)
    return Image.from_matrix(np.maximum(voxels, AIR), ct.index_to_world @ translation(first))


def _add_shading(voxels: Array, field: Field, random: Generator) -> None:
    """Scatter, calibration drift and truncation all scale attenuation, so air stays nearly black."""
    x, y = (coordinate / (field.diameter / 2) for coordinate in field.plane())
    radius = np.minimum(np.hypot(x, y), 1)
    cupping = random.uniform(0.08, 0.2) * (radius**2 - 0.6)
    rim = random.uniform(0.25, 0.6) * np.exp((radius - 1) * field.diameter / 2 / random.uniform(4, 10))
    crescent = random.uniform(-0.05, 0.05) * np.exp(-(((radius - random.uniform(0.4, 0.8)) / 0.06) ** 2)) * y
    steady = random.uniform(0.9, 1.1) + cupping + rim + crescent
    haze = random.uniform(0, 60)

    # Broad light and dark patches, which change along the axis.
    waves = np.array(
        [np.cos(i * x + j * y + random.uniform(0, 2 * np.pi)) for i, j in itertools.product((-3, 0, 3), (1, 4))]
    )
    for plane, weights in zip(voxels, 0.03 * _wander(field, len(waves), 25, random), strict=True):
        plane -= AIR
        plane *= steady + np.tensordot(weights, waves, 1)
        plane += AIR + haze


def _add_streaks(voxels: Array, field: Field, random: Generator) -> None:
    """Fans of streaks, as gas that moves during the turn throws them. Each comes and goes along the axis."""
    fans = np.array([_fan(field, random.uniform(-0.3, 0.3, 2) * field.diameter, 40, random) for _ in range(4)])
    strength = random.uniform(20, 45)
    for plane, weights in zip(voxels, strength * _wander(field, len(fans), 6, random), strict=True):
        plane += np.tensordot(weights, fans, 1)


def _add_noise(voxels: Array, random: Generator) -> None:
    """Grain a few pixels wide, as a reconstruction filter leaves it. Cutting slices from one sheet saves a second."""
    _, rows, columns = voxels.shape
    sheet = ndimage.gaussian_filter(random.standard_normal((2 * rows, 2 * columns), np.float32), 1.0)
    sheet *= random.uniform(20, 45) / sheet.std()
    for plane in voxels:
        row, column = random.integers(rows), random.integers(columns)
        plane += sheet[row : row + rows, column : column + columns]


def _add_gas(voxels: Array, field: Field, random: Generator) -> None:
    for place in _places_in_tissue(voxels, field, random.integers(3, 7), random):
        for plane, distance in _ellipsoid(voxels, field, place, random.uniform(8, 25, 3)):
            displaced = np.clip((1 - distance) * 10, 0, 1) * (plane < 150)  # gas does not displace bone
            plane += displaced * (AIR - plane)


def _add_metal(voxels: Array, field: Field, random: Generator) -> None:
    for place in _places_in_tissue(voxels, field, random.integers(1, 4), random):
        starburst = 400 * _fan(field, place[:2], 15, random)
        for plane, distance in _ellipsoid(voxels, field, place, random.uniform((2, 2, 3), (7, 7, 15))):
            plane += starburst
            plane[distance < 1] = METAL


def _places_in_tissue(voxels: Array, field: Field, count: int, random: Generator) -> Array:
    """Millimetres from the field's centre."""
    indices = random.integers(field.size, size=(5000, 3))
    places = apply(field.image(voxels).index_to_world, indices)
    suitable = (voxels[tuple(indices.T[::-1])] > TISSUE) & field.contains(places)
    return places[suitable][:count] - field.centre


def _ellipsoid(voxels: Array, field: Field, centre: Array, radii: Array) -> list[tuple[Array, Array]]:
    """The slices that it cuts, each with a distance from its centre that is 1 on its surface."""
    x, y = field.plane()
    across = (((x - centre[0]) / radii[0]) ** 2 + ((y - centre[1]) / radii[1]) ** 2).astype(np.float32)
    along = (((field.heights() - centre[2]) / radii[2]) ** 2).astype(np.float32)
    return [(voxels[k], np.sqrt(across + along[k])) for k in np.flatnonzero(along < 1)]


def _fan(field: Field, source: Array, reach: float, random: Generator) -> Array:
    """Light and dark lines through `source`, of unit strength there and half of it `reach` mm away."""
    x, y = (coordinate - float(offset) for coordinate, offset in zip(field.plane(), source, strict=True))
    lines = ndimage.gaussian_filter1d(random.standard_normal(STREAK_ANGLES, np.float32), 6, mode="wrap")
    angle = np.floor(np.arctan2(y, x) * (STREAK_ANGLES / np.pi)).astype(int)
    return (lines / lines.std()).take(angle, mode="wrap") / (1 + np.hypot(x, y) / reach)


def _wander(field: Field, count: int, scale: float, random: Generator) -> Array:
    """For each slice, `count` weights of unit variance that change over about `scale` mm."""
    slices = field.size[2]
    weights = random.standard_normal((slices, count), np.float32)
    weights = ndimage.gaussian_filter1d(weights, scale * slices / field.length, axis=0)
    return weights / weights.std()
