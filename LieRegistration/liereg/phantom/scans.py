"""A planning CT and cone-beam scans of a made-up torso, with a known pose between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..images.image import Image
from ..lie.matrices import Array, checked_matrix, homogeneous, translation
from .anatomy import AIR, draw
from .target import CENTRE, SEEDS, draw_with_target, target_mask

CT_EXTENT_MM = (384, 280, 250)
FIELD_DIAMETER_MM = 260
FIELD_LENGTH_MM = 160
CT_SPACING, CBCT_SPACING = (2.0, 2.0, 2.5), (1.8, 1.8, 2.0)

# A patient who lies 18 mm and 4 degrees away from the plan.
_SET_UP = homogeneous(Rotation.from_rotvec([2.0, -3.0, 1.5], degrees=True).as_matrix(), [11.0, -7.0, 12.0])


@dataclass(frozen=True, eq=False)
class PhantomPair:
    """Both scans are head first supine, each with its isocentre at its own origin."""

    ct: Image
    cbct: Image
    cbct_to_ct: Array


@dataclass(frozen=True, eq=False)
class TargetPair:
    """Both scans are head first supine. Points and the offset are in the CT's LPS millimetres."""

    ct: Image
    cbct: Image
    cbct_to_ct: Array  # matches the bones
    isocentre: Array  # the target's planned centre; the CBCT's isocentre has the same coordinates
    offset: Array  # where the target lies after the bones' match, less where it was planned
    mask: Image  # the planned target, on the CT's grid
    seeds: Array  # where they were planned, in rows


def demo_pair() -> PhantomPair:
    """A patient who lies 18 mm and 4 degrees away from the plan."""
    return PhantomPair(planning_ct(), cone_beam(_SET_UP), _SET_UP.copy())


def target_pair(offset: ArrayLike = (2.0, -3.0, -6.0), *, spacing: ArrayLike | None = None) -> TargetPair:
    """The same set-up error, and a target with three seeds that has moved against the bones, by default 7 mm."""
    cbct_to_ct = translation(CENTRE) @ _SET_UP @ translation(-CENTRE)
    ct_spacing, cbct_spacing = (CT_SPACING, CBCT_SPACING) if spacing is None else (spacing, spacing)
    ct = planning_ct(spacing=ct_spacing, target=True)
    cbct = cone_beam(cbct_to_ct, isocentre=CENTRE, spacing=cbct_spacing, target_offset=offset)
    return TargetPair(ct, cbct, cbct_to_ct, CENTRE.copy(), np.array(offset, float), target_mask(ct), SEEDS.copy())


def planning_ct(*, spacing: ArrayLike = CT_SPACING, target: bool = False) -> Image:
    """The whole torso in HU, centred on the origin, with or without a target and its seeds."""
    size, index_to_ct = _grid(CT_EXTENT_MM, spacing, (0, 0, 0))
    voxels = draw_with_target(size, index_to_ct, (0, 0, 0)) if target else draw(size, index_to_ct)
    voxels += 6 * np.random.default_rng(2008).standard_normal(voxels.shape, np.float32)
    return Image.from_matrix(np.rint(voxels).astype(np.int16), index_to_ct, modality="CT")


def cone_beam(
    cbct_to_ct: ArrayLike,
    seed: int = 0,
    *,
    isocentre: ArrayLike = (0, 0, 0),
    spacing: ArrayLike = CBCT_SPACING,
    target_offset: ArrayLike | None = None,
) -> Image:
    """A cone-beam scan of the torso in this pose, with a round field, shading and noise.

    The field is centred on `isocentre`, a point in the scan's own coordinates, and so shows the anatomy around
    `cbct_to_ct @ isocentre`. The seed chooses the shading and the noise. With `target_offset` the torso has a target,
    which lies that far from its planned place, in the CT's LPS millimetres.
    """
    random = np.random.default_rng(seed)
    size, index_to_cbct = _grid((FIELD_DIAMETER_MM, FIELD_DIAMETER_MM, FIELD_LENGTH_MM), spacing, isocentre)
    grid = size, checked_matrix(cbct_to_ct, 3, "cbct_to_ct") @ index_to_cbct
    density = (draw(*grid) if target_offset is None else draw_with_target(*grid, target_offset)) - AIR

    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in size[::-1]), indexing="ij", sparse=True)
    radius_squared = x**2 + y**2
    cupping = 0.89 + 0.12 * radius_squared
    tilt = random.uniform(-0.035, 0.035, 3).astype(np.float32)
    density *= cupping + tilt[0] * x + tilt[1] * y + tilt[2] * z
    density += 25 + 18 * random.standard_normal(density.shape, np.float32)  # scatter and noise

    voxels = np.where(radius_squared <= 1, np.rint(np.maximum(density, 0)) + AIR, AIR)
    return Image.from_matrix(voxels.astype(np.int16), index_to_cbct, modality="CT")


def _grid(extent: ArrayLike, spacing: ArrayLike, centre: ArrayLike) -> tuple[tuple[int, int, int], Array]:
    steps = np.broadcast_to(np.asarray(spacing, float), 3)
    size = np.rint(np.asarray(extent) / steps).astype(int)
    origin = np.asarray(centre, float) - steps * (size - 1) / 2
    return (size[0], size[1], size[2]), homogeneous(np.diag(steps), origin)
