"""Drawn QA phantoms: nearly symmetric objects, most of which fits many poses."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from liereg import Image
from liereg.images.pyramid import grid_points
from liereg.lie.matrices import Array, apply

Shape = Callable[[Array, Array, Array], Array]  # x, y, z in mm -> CT density, 0 for air and 1 for water


def _inside(distance: Array) -> Array:
    """1 where the distance to a surface is negative, with a millimetre of partial volume."""
    return np.clip(0.5 - distance / 2, 0, 1)


def _ball(x: Array, y: Array, z: Array, centre: tuple[float, float, float], radius: float) -> Array:
    return _inside(np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2) - radius)


def cylinder(x: Array, y: Array, z: Array) -> Array:
    """With a ring of inserts of different densities, as an image-quality phantom has."""
    density = _inside(np.maximum(np.hypot(x, y) - 55, np.abs(z) - 45))
    for degrees, contrast in ((0, 0.9), (60, -0.2), (90, -1), (180, 0.3), (240, 0.15), (270, -1)):
        across = np.hypot(x - 35 * np.cos(np.radians(degrees)), y - 35 * np.sin(np.radians(degrees)))
        density += contrast * _inside(np.maximum(across - 6, np.abs(z - 10) - 10))
    return density


def cube(x: Array, y: Array, z: Array) -> Array:
    """With a marker in its centre and three beside it, as a daily positioning phantom has."""
    markers = ((0, 0, 0), (22, -14, 10), (-18, 20, 24), (8, 26, -20))
    return _inside(np.abs([x, y, z]).max(axis=0) - 42) + sum(1.5 * _ball(x, y, z, at, 4) for at in markers)


def sphere_and_arrows(x: Array, y: Array, z: Array) -> Array:
    """Arrows of different length, as a phantom that checks a PET's orientation has."""

    def arrow(along: Array, across: Array, length: float) -> Array:
        radius = np.where(along > length - 20, 0.7 * (length - along), 5)
        return _inside(np.maximum(across - radius, -along))

    arrows = np.maximum(arrow(x, np.hypot(y, z), 62), arrow(y, np.hypot(x, z - 12), 50))
    return np.maximum(_ball(x, y, z, (0, 0, 0), 27), arrows)


def scan(shape: Shape, to_phantom: Array, seed: int, *, width: float = 144.0, pet: bool = False) -> Image:
    """A CT of 2 mm voxels, or a blurred PET of 4 mm voxels whose background is exactly zero."""
    step = 4.0 if pet else 2.0
    count = round(width / step)
    grid = Image(np.zeros((count,) * 3), (step,) * 3, (-step * (count - 1) / 2,) * 3)
    density = shape(*apply(to_phantom, grid_points(grid)).T).reshape(grid.voxels.shape)
    random = np.random.default_rng(seed)
    if pet:
        counts = ndimage.gaussian_filter(random.poisson(30 * density).astype(float), 0.8)
        return Image.from_matrix(counts.round(), grid.index_to_world, modality="PT")
    hounsfield = 1000 * density - 1000 + random.normal(0, 15, density.shape)
    return Image.from_matrix(hounsfield.round().astype(np.int16), grid.index_to_world, modality="CT")
