"""Voxels with their place in the patient."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lie.matrices import Array, apply, box_corners, checked_matrix, homogeneous

MAX_VOXELS = 2**33  # four times 1024 x 1024 x 2000


def check_size(shape: Sequence[int], name: str) -> None:
    """Refuse a header's size before anything is allocated for it."""
    if math.prod(int(length) for length in shape) > MAX_VOXELS:
        size = " x ".join(str(length) for length in shape)
        raise InputError(f"{name} has {size} voxels, over the limit of {MAX_VOXELS:,}. Crop or downsample it.")


class Image:
    """A 2-D or 3-D scalar image in LPS millimetres.

    `voxels` is indexed [k, j, i], as in SimpleITK and Slicer, and is neither copied nor changed. `spacing`,
    `origin` and the columns of `direction` are in (i, j, k) order. The axes may be oblique, sheared or left-handed.
    `modality` is DICOM's code ("CT", "MR", "PT"), if known.
    """

    def __init__(
        self,
        voxels: ArrayLike,
        spacing: ArrayLike | None = None,
        origin: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        *,
        modality: str | None = None,
    ) -> None:
        self.voxels: Array = np.asarray(voxels)
        self.modality = modality
        dimension = self.voxels.ndim
        if dimension not in (2, 3):
            raise InputError(f"An image must have 2 or 3 axes, not {dimension}. Pass one scalar volume or slice.")
        if self.voxels.dtype.kind not in "biuf":
            raise InputError(f"Voxels must be real numbers, not {self.voxels.dtype}. Convert them first.")
        if self.voxels.size == 0:
            raise InputError("The image is empty: it has no voxels. Load it again.")
        check_size(self.size, "The image")
        try:
            steps = np.ones(dimension) if spacing is None else np.array(spacing, float).reshape(dimension)
            start = np.zeros(dimension) if origin is None else np.array(origin, float).reshape(dimension)
            axes = np.eye(dimension) if direction is None else np.array(direction, float).reshape(dimension, dimension)
        except (TypeError, ValueError) as error:
            raise InputError(f"Give spacing, origin and direction as numbers for {dimension} axes.") from error
        if not (steps > 0).all():
            raise InputError(f"Voxel spacing must be positive, not {steps.tolist()}. Correct the image's header.")
        self.index_to_world = checked_matrix(homogeneous(axes * steps, start), dimension, "the image's geometry")

    @classmethod
    def from_matrix(cls, voxels: ArrayLike, index_to_world: ArrayLike, *, modality: str | None = None) -> Image:
        """From the homogeneous matrix that takes (i, j, k) to LPS."""
        image = cls(voxels, modality=modality)
        image.index_to_world = checked_matrix(index_to_world, image.dimension, "the image's geometry")
        return image

    @property
    def dimension(self) -> int:
        return self.voxels.ndim

    @property
    def size(self) -> tuple[int, ...]:
        """Voxel counts in (i, j, k) order."""
        return self.voxels.shape[::-1]

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.index_to_world[:-1, :-1], axis=0)

    @property
    def origin(self) -> Array:
        return self.index_to_world[:-1, -1].copy()

    @property
    def direction(self) -> Array:
        return self.index_to_world[:-1, :-1] / self.spacing

    @property
    def centre(self) -> Array:
        return apply(self.index_to_world, (np.array(self.size) - 1) / 2)


def on_grid(voxels: Array, index_to_world: Array) -> Image:
    """An image on a grid derived from a checked one. A registration makes hundreds, so nothing is checked again."""
    image = object.__new__(Image)
    image.voxels, image.index_to_world, image.modality = voxels, index_to_world, None
    return image


def corners(image: Image) -> Array:
    """The outer corners of the voxel grid, in rows."""
    return apply(image.index_to_world, box_corners(np.zeros(image.dimension), image.size) - 0.5)


def moved(image: Image, matrix: Array) -> Image:
    """The same voxels, carried along by `matrix`."""
    return Image.from_matrix(image.voxels, matrix @ image.index_to_world, modality=image.modality)


def to_sitk(image: Image) -> sitk.Image:
    voxels = image.voxels
    stored = {"b1": np.uint8, "f2": np.float32}.get(voxels.dtype.str[1:], voxels.dtype.newbyteorder("="))
    converted = sitk.GetImageFromArray(voxels.astype(stored, copy=False), isVector=False)
    converted.SetSpacing(image.spacing.tolist())
    converted.SetOrigin(image.origin.tolist())
    converted.SetDirection(image.direction.ravel().tolist())
    return converted


def itk_transform(moving_to_fixed: Array) -> sitk.AffineTransform:
    """ITK's resampling transform, which runs the other way: fixed points to moving points."""
    fixed_to_moving = np.linalg.inv(moving_to_fixed)
    return sitk.AffineTransform(fixed_to_moving[:-1, :-1].ravel().tolist(), fixed_to_moving[:-1, -1].tolist())
