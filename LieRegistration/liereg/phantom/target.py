"""A tumour in front of the pancreas, with three seeds, which can move against the bones."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..images.image import Image
from ..lie.matrices import Array, apply, invert
from .anatomy import Motion, Solid, draw

CENTRE = np.array([8.0, -26.0, -30.0])
TUMOUR = Solid(100, CENTRE, (17, 14, 19))
SEEDS = CENTRE + np.array([(-9, 1, 4), (7, -4, 6), (2, 4, -10)])

_SEED_HU_MM3 = 90_000  # about 10,000 HU in fine voxels, and still over 1,000 in the demo's
_SEED_BLUR_MM = 0.8
_RIGID_MM = 26.0  # tissue this near the centre moves as one
_FADE_MM = 34.0  # and over this much more, the motion fades


def draw_with_target(size: tuple[int, int, int], index_to_patient: Array, offset: ArrayLike) -> Array:
    """The torso with its target this far from the planned place, and the organs around it carried along."""
    offset = np.asarray(offset, float)
    distance = np.sqrt(sum(along**2 for along in _from(CENTRE + offset, size, index_to_patient)))
    fade = max(_FADE_MM, 2 * float(np.linalg.norm(offset)))  # a steeper one would fold the tissue
    near = np.clip(1 - (distance - _RIGID_MM) / fade, 0, 1)
    voxels = draw(size, index_to_patient, [TUMOUR], Motion(offset, near * near * (3 - 2 * near)))
    spacing = np.linalg.norm(index_to_patient[:3, :3], axis=0)
    for index in apply(invert(index_to_patient), SEEDS + offset):
        i, j, k = map(_seed_profile, size, index, spacing)
        voxels += _SEED_HU_MM3 * k[:, None, None] * j[:, None] * i
    return voxels


def target_mask(grid: Image) -> Image:
    parts = zip(_from(CENTRE, grid.size, grid.index_to_world), np.asarray(TUMOUR.radii), strict=True)
    inside = np.asarray(sum((along / radius) ** 2 for along, radius in parts) <= 1)
    return Image.from_matrix(inside.view(np.uint8), grid.index_to_world)


def _from(point: Array, size: tuple[int, ...], index_to_patient: Array) -> list[Array]:
    """Each voxel's x, y and z, measured from a point."""
    k, j, i = np.indices(size[::-1], np.float32, sparse=True)
    rows = np.column_stack([index_to_patient[:3, :3], index_to_patient[:3, 3] - point]).astype(np.float32)
    return [a * i + (b * j + (c * k + d)) for a, b, c, d in rows]


def _seed_profile(count: int, index: float, step: float) -> Array:
    """Per millimetre. Sharing a point between two voxels, and blurring it, both keep its centroid exactly."""
    shares = np.maximum(1 - np.abs(np.arange(count) - index), 0)
    return (ndimage.gaussian_filter1d(shares, _SEED_BLUR_MM / step, mode="constant") / step).astype(np.float32)
