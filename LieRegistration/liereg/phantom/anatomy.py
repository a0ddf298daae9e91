"""A made-up torso as a list of simple solids, which can be drawn on any voxel grid."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..lie.matrices import Array, apply, homogeneous, invert

AIR, LUNG, FAT, MUSCLE, BLOOD, MARROW, CORTEX = -1000, -800, -95, 45, 150, 260, 820
EDGE_MM = 4.0  # wider than a voxel, so that edges do not alias
VERTEBRA_PITCH_MM = 29.0


@dataclass(frozen=True)
class Solid:
    """An ellipsoid, or a cylinder along its third axis, of one density."""

    value: float
    centre: ArrayLike
    radii: ArrayLike
    axes: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    cylinder: bool = False


SKIN = Solid(FAT, (0, 0, 40), (166, 112, 520))
GALL_BLADDER = Solid(5, (-48, -46, -36), (12, 18, 14))


@dataclass(frozen=True, eq=False)
class Motion:
    """Each voxel shows what was planned `share * offset` before it."""

    offset: Array  # LPS mm
    share: Array  # indexed like the voxels


def draw(
    size: tuple[int, int, int], index_to_patient: Array, added: Iterable[Solid] = (), motion: Motion | None = None
) -> Array:
    """The torso in HU at the voxel centres of a grid, indexed [k, j, i]. Its outline and bones never move."""
    voxels = np.full(size[::-1], AIR, np.float32)
    patient_to_index = invert(index_to_patient)
    soft, bones = itertools.chain(_organs(), _vessels(), added), itertools.chain(_spine(), _ribs())
    for solids, their_motion in ((_body(), None), (soft, motion), (bones, None)):
        for solid in solids:
            _paint(voxels, patient_to_index @ homogeneous(solid.axes, solid.centre), solid, their_motion)
    return voxels


def _paint(voxels: Array, solid_to_index: Array, solid: Solid, motion: Motion | None) -> None:
    radii = np.asarray(solid.radii, np.float32)
    offset = (motion.offset @ np.asarray(solid.axes) if motion else np.zeros(3)).astype(np.float32)
    reach = np.abs(solid_to_index[:3, :3]) @ (radii + EDGE_MM + np.abs(offset))
    low = np.maximum(np.ceil(solid_to_index[:3, 3] - reach), 0).astype(int)
    high = np.minimum(np.floor(solid_to_index[:3, 3] + reach) + 1, voxels.shape[::-1]).astype(int)
    if (high <= low).any():
        return
    box = np.s_[low[2] : high[2], low[1] : high[1], low[0] : high[0]]
    k, j, i = (axis.astype(np.float32) for axis in np.ogrid[box])
    x, y, z = (a * i + (b * j + (c * k + d)) for a, b, c, d in invert(solid_to_index)[:3].astype(np.float32))
    if motion:
        x, y, z = (along - motion.share[box] * part for along, part in zip((x, y, z), offset, strict=True))
    rounded = (x, y) if solid.cylinder else (x, y, z)
    squares = [(along / radius) ** 2 + np.float32(1e-9) for along, radius in zip(rounded, radii, strict=False)]
    level = np.sqrt(sum(squares))
    slope = np.sqrt(sum(square / radius**2 for square, radius in zip(squares, radii, strict=False))) / level
    depth = (1 - level) / slope  # millimetres below the surface, to first order
    if solid.cylinder:
        depth = np.minimum(depth, radii[2] - np.abs(z))
    cover = np.clip(depth / EDGE_MM + 0.5, 0, 1)
    voxels[box] += cover * cover * (3 - 2 * cover) * (solid.value - voxels[box])


def _turned(*degrees: float) -> Array:
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


def _tube(value: float, radius: float, path: ArrayLike) -> Iterator[Solid]:
    for start, end in itertools.pairwise(np.asarray(path, float)):
        length = float(np.linalg.norm(end - start))
        axes = np.linalg.svd([end - start])[2][::-1].T  # the last column runs along the tube
        yield Solid(value, (start + end) / 2, (radius, radius, length / 2 + 2), axes, cylinder=True)


def _body() -> Iterator[Solid]:
    yield Solid(120, (0, 118, 0), (185, 7, 600), cylinder=True)  # couch
    yield SKIN
    yield Solid(MUSCLE, (1, 2, 50), (152, 99, 480))
    yield Solid(FAT, (0, -12, -50), (132, 71, 170))


def _organs() -> Iterator[Solid]:
    yield Solid(LUNG, (-72, 4, 105), (60, 73, 100), _turned(0, 6, 0))
    yield Solid(LUNG, (76, 8, 98), (55, 69, 108), _turned(0, -7, 0))
    yield Solid(60, (22, -30, 78), (56, 43, 46), _turned(0, 20, -30))  # heart
    yield Solid(BLOOD, (38, -34, 74), (25, 19, 24), _turned(0, 20, -30))
    yield Solid(85, (-64, -6, 2), (68, 68, 56), _turned(8, -14, 0))  # liver
    yield Solid(85, (-8, -44, 12), (54, 27, 28), _turned(0, -10, -12))
    yield GALL_BLADDER
    yield Solid(70, (100, 34, 2), (23, 41, 42), _turned(0, 0, 32))  # spleen
    yield Solid(30, (62, -30, -2), (35, 30, 40), _turned(0, 25, 0))  # stomach
    yield Solid(AIR, (63, -43, 3), (22, 12, 22), _turned(0, 25, 0))
    yield Solid(65, (22, -8, -38), (50, 11, 13), _turned(0, -14, 14))  # pancreas
    for side, height in ((-1, -78), (1, -60)):  # kidneys
        axes = _turned(-10, -12 * side, 30 * side)
        yield Solid(135, (62 * side, 34, height), (27, 22, 48), axes)
        yield Solid(-30, (53 * side, 28, height), (14, 8, 20), axes)
    loops = ((-78, -28, -84, 17), (-30, -52, -72, 14), (18, -48, -92, 16), (56, -46, -64, 13), (98, -14, -76, 16))
    for number, (x, y, z, radius) in enumerate(loops):  # bowel, with gas on top
        axes = _turned(20 * number - 30, 50 * number, 0)
        yield Solid(40, (x, y, z), (radius, radius, 1.9 * radius), axes)
        yield Solid(AIR, (x, y - radius / 4, z), (0.6 * radius, 0.45 * radius, radius), axes)


def _vessels() -> Iterator[Solid]:
    yield from _tube(BLOOD, 11, [(6, 10, -200), (10, 14, -40), (17, 22, 40), (24, 34, 130), (20, 20, 200)])
    yield from _tube(115, 10, [(-22, 12, -200), (-25, 10, -30), (-24, 2, 60)])
    for tip in ((-104, -26, 14), (-92, 34, 0), (-66, -44, 24)):
        yield from _tube(BLOOD, 3.5, [(-20, -12, -24), (-58, -6, -2), tip])
    for side, number in itertools.product((-1, 1), range(6)):
        angle = 1.1 * number + 0.4 * side
        fork = np.array([68 * side, 10 + 22 * np.cos(angle), 108 + 20 * np.sin(angle)])
        tip = fork + np.array([(34 - 4 * number) * side, 28 * np.cos(angle + 0.5), 24 * np.sin(angle + 0.5)])
        yield from _tube(20, 2.4, np.array([(32 * side, 8, 112), fork, tip]))


def _vertebra_to_patient(level: int) -> Array:
    """Lower vertebrae are further apart, and the column curves both ways."""
    z = VERTEBRA_PITCH_MM * level - 0.45 * level**2
    centre = (2.5 * np.sin(z / 70), 49 + 7 * np.sin(z / 110), z)
    return homogeneous(_turned(-4 * np.cos(z / 110), 0, 4 * np.sin(1.7 * level)), centre)


def _spine() -> Iterator[Solid]:
    for level in range(-6, 8):
        frame = _vertebra_to_patient(level)
        axes = frame[:3, :3]
        radii = np.array([20 - 0.7 * level + np.sin(2.3 * level), 15.5 - 0.3 * level, 11.5 - 0.4 * level])
        yield Solid(CORTEX, frame[:3, 3], radii, axes, cylinder=True)
        yield Solid(MARROW + 45 * np.sin(1.9 * level), frame[:3, 3], radii - 3, axes, cylinder=True)
        yield Solid(CORTEX, apply(frame, (0, 23, 0)), (13, 12, 6), axes, cylinder=True)
        yield Solid(25, apply(frame, (0, 23, 0)), (8, 7.5, 12), axes, cylinder=True)
        yield from _tube(650, 3.5, apply(frame, [(0, 34, -2), (2 * np.cos(2.1 * level), 45, -10)]))
        for side in (-1, 1):
            tip = (side * (31 + 4 * np.sin(1.3 * level + side)), 29, 1)
            yield from _tube(650, 3.5, apply(frame, [(11 * side, 25, 0), tip]))


def _ribs() -> Iterator[Solid]:
    yield Solid(520, (0, -88, 125), (15, 6, 75))  # sternum
    for level, side in itertools.product(range(-1, 7), (-1, 1)):
        root = _vertebra_to_patient(level)[:3, 3]
        angles = np.linspace(0.42, min(1.7 + 0.3 * level + 0.08 * side, 2.7), 9)
        arc = np.column_stack([side * 143 * np.sin(angles), 2 + 90 * np.cos(angles), root[2] + 6 - 17 * angles])
        yield from _tube(720, 4.2, [root + np.array([19 * side, 12, 3]), *arc])
