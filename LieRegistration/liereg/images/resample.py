"""The moving image on the fixed image's grid."""

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ..errors import InputError
from ..lie.matrices import Array, checked_matrix, invert
from .image import Image, itk_transform, to_sitk
from .intensity import air_value
from .padding import extreme_padding, is_measured


def resample(moving: Image, fixed: Image, moving_to_fixed: ArrayLike) -> Image:
    """Interpolate linearly, keeping the voxel type. What `moving` has not measured is air for a CT, otherwise 0."""
    if moving.dimension != fixed.dimension:
        raise InputError("A 2-D image and a 3-D image share no grid. Give two images of the same dimension.")
    matrix = checked_matrix(moving_to_fixed, fixed.dimension, "the registration matrix")
    fill = air_value(moving) or 0.0
    # Working from index to index keeps sheared axes away from ITK.
    index_to_index = invert(fixed.index_to_world) @ matrix @ moving.index_to_world
    whole_numbers = moving.voxels.dtype.kind != "f"
    precision = sitk.sitkFloat32 if np.can_cast(moving.voxels.dtype, np.float32) else sitk.sitkFloat64
    resampler = sitk.ResampleImageFilter()
    resampler.SetSize(fixed.size)
    resampler.SetOutputOrigin([0.0] * fixed.dimension)
    resampler.SetOutputSpacing([1.0] * fixed.dimension)
    resampler.SetTransform(itk_transform(index_to_index))
    resampler.SetDefaultPixelValue(float(fill))
    resampler.SetOutputPixelType(precision)
    source, padding = moving.voxels, extreme_padding(moving.voxels)
    if padding:
        source = np.where(is_measured(source, padding), source, np.array(fill).astype(source.dtype))
    values: Array = sitk.GetArrayFromImage(resampler.Execute(to_sitk(Image(source))))
    if whole_numbers:
        np.rint(values, out=values)  # ITK would cut the fraction off
    else:
        values[~np.isfinite(values)] = fill
    voxels = values.astype(moving.voxels.dtype.newbyteorder("="), copy=False)
    return Image.from_matrix(voxels, fixed.index_to_world, modality=moving.modality)
