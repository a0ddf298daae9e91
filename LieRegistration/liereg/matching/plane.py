"""Volumes too thin to show motion out of their plane, registered as 2-D images."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..images.image import Image
from ..images.padding import extreme_padding, is_measured
from ..images.region import Region
from ..lie.groups import VERTICAL
from ..lie.matrices import Array, apply, homogeneous, invert, translation, turn_about
from ..options import Options

MOST_SLAB_SLICES = 3  # a cubic spline needs four to have a slope of its own across them
IN_PLANE = np.ix_([0, 1, 3], [0, 1, 3])


def slice_count(image: Image) -> int:
    return 1 if image.dimension == 2 else min(image.size)


@dataclass(frozen=True, eq=False)
class Planes:
    """For each slab a rigid frame whose first two axes span its middle plane."""

    fixed_to_world: Array
    moving_to_world: Array

    @classmethod
    def of(cls, fixed: Image, moving: Image, group: str) -> "Planes":
        normal, moving_normal = _normal(fixed), _normal(moving)
        across = fixed.direction[:, _plane_axes(fixed)[0]]
        axes = np.column_stack([across, np.cross(normal, across), normal])
        moving_normal *= 1 if normal @ moving_normal >= 0 else -1
        hinge = np.cross(normal, moving_normal)
        radians = np.arctan2(np.linalg.norm(hinge), normal @ moving_normal)
        tilt = turn_about(np.degrees(hinge / np.sinc(radians / np.pi)))
        if group in ("4DOF", "translation"):
            if radians > 1e-3:
                raise InputError(f'The slices are not parallel, and group "{group}" cannot tilt them. Use "SE".')
            tilt = np.eye(3)
        # Slabs that already share some depth keep their offset. Others are laid onto each other.
        depth = (moving.centre - fixed.centre) @ normal
        kept = depth if abs(depth) < (_thickness(fixed) + _thickness(moving)) / 2 else 0.0
        moving_origin = moving.centre - tilt @ (moving.centre - fixed.centre - (depth - kept) * normal)
        return cls(homogeneous(axes, fixed.centre), homogeneous(tilt @ axes, moving_origin))

    def images(self, fixed: Image, moving: Image) -> tuple[Image, Image]:
        return _flattened(fixed, self.fixed_to_world), _flattened(moving, self.moving_to_world)

    def options(self, options: Options) -> Options:
        def in_plane(matrix: Array) -> Array:
            flat = (invert(self.fixed_to_world) @ matrix @ self.moving_to_world)[IN_PLANE]
            if np.linalg.det(flat) < 0.1:
                raise InputError("The starting pose turns the slice out of its plane. Reset it.")
            return flat

        group = options.group
        if group == "4DOF":
            group = "SE" if abs(self.fixed_to_world[VERTICAL, 2]) > 1 - 1e-12 else "translation"
        start = options.start if isinstance(options.start, str) else in_plane(options.start)
        return replace(options, group=group, start=start, hint=None if options.hint is None else in_plane(options.hint))

    def region(self, region: Region) -> Region:
        flat = apply(invert(self.fixed_to_world), region.corners)[:, :2]
        to_world = self.fixed_to_world[:, [0, 1, 3]]
        return Region(lambda points: region.contains(apply(to_world, points)), flat, float(np.ptp(flat, axis=0).prod()))

    def lifted(self, in_plane: Array) -> Array:
        matrix = np.eye(4)
        matrix[IN_PLANE] = in_plane
        return self.fixed_to_world @ matrix @ invert(self.moving_to_world)


def _thin_axis(image: Image) -> int:
    return 2 - int(np.argmin(image.voxels.shape))


def _plane_axes(image: Image) -> list[int]:
    return [axis for axis in range(3) if axis != _thin_axis(image)]


def _normal(image: Image) -> Array:
    normal = np.cross(*image.direction.T[_plane_axes(image)])
    return normal / np.linalg.norm(normal)


def _thickness(image: Image) -> float:
    return float(slice_count(image) * image.spacing[_thin_axis(image)])


def _flattened(image: Image, frame: Array) -> Image:
    thin, middle = _thin_axis(image), np.zeros(3)
    middle[thin] = (image.size[thin] - 1) / 2
    in_frame = invert(frame) @ image.index_to_world @ translation(middle)
    measured = is_measured(image.voxels, extreme_padding(image.voxels))
    voxels = np.where(measured, image.voxels, np.nan).mean(axis=2 - thin, dtype=np.float32)
    return Image.from_matrix(voxels, in_frame[np.ix_([0, 1, 3], [*_plane_axes(image), 3])], modality=image.modality)
