"""From what a file or SimpleITK holds to one grey image."""

import math

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ...errors import InputError
from ...images.image import Image
from ...lie.matrices import Array, homogeneous

MODALITY_KEY = "0008|0060"  # as ITK keeps it from DICOM
ROUNDED_COSINES = 0.02  # how far from square two decimals leave the axes
_SMOOTHER = 0.7  # true neighbours differ by less than this share of what a wrong size's neighbours do
_LEAST_PAIRS = 2000  # of voxels, so that noise does not decide how rough an image is


def from_sitk(source: sitk.Image, name: str) -> Image:
    """Without copying the voxels."""
    if source.GetNumberOfPixels() == 0:
        raise InputError(f"{name} is empty: it has no voxels. Load it again.")
    if "label" in source.GetPixelIDTypeAsString():
        raise InputError(f"{name} is a run-length label map. Convert it with SimpleITK.LabelMapToLabel.")
    voxels = np.asarray(_Voxels(source))
    if voxels.ndim > source.GetDimension():
        voxels = grey(voxels, name)
    axes = np.reshape(source.GetDirection(), (source.GetDimension(), -1))
    modality = source.GetMetaData(MODALITY_KEY).strip() if source.HasMetaDataKey(MODALITY_KEY) else None
    return placed(voxels, axes, source.GetSpacing(), source.GetOrigin(), modality, name)


def placed(voxels: Array, axes: Array, spacing: ArrayLike, origin: ArrayLike, modality: str | None, name: str) -> Image:
    """An image of at most three axes. `axes` has their directions in its columns."""
    check_one_volume(voxels.shape[::-1], name)
    kept = min(voxels.ndim, 3)
    axes = axes[:kept, :kept]
    if are_square(axes, ROUNDED_COSINES):
        axes = axes / np.linalg.norm(axes, axis=0)  # rounded cosines must not rescale the patient
    index_to_world = homogeneous(axes * np.asarray(spacing)[:kept], np.asarray(origin)[:kept])
    return Image.from_matrix(voxels.reshape(voxels.shape[-kept:]), index_to_world, modality=modality or None)


def are_square(axes: Array, tolerance: float = 1e-4) -> bool:
    """Whether the columns have unit length and stand at right angles: by default, as nearly as floats allow."""
    return bool(np.abs(axes.T @ axes - np.eye(axes.shape[1])).max() < tolerance)


def check_one_volume(size: tuple[int, ...], name: str) -> None:
    if any(length != 1 for length in size[3:]):
        raise InputError(f"{name} holds {np.prod(size[3:])} volumes (phases or layers). Save one on its own.")


def check_surplus(values: Array, surplus: int, has_content: bool, refusal: str) -> None:
    """Padding or further volumes may follow the voxels. Refuse `surplus` bytes that a wrong size or type left over.

    The last axis of `values` is that of the channels.
    """
    flat = values.reshape(-1)

    def roughness(stride: int) -> float:
        places = np.arange(0, flat.size - stride, flat.size // 50_000 | 1)
        return float(np.abs(flat[places] - flat[places + stride].astype(float)).mean())

    for axis, length in enumerate(values.shape):
        more, rest = divmod(surplus * length, values.nbytes)
        if rest or not more:
            continue
        if has_content and surplus % values.nbytes:
            raise InputError(refusal)
        # With rows of the wrong length, the true neighbours of a voxel lie further on.
        stride = math.prod(values.shape[axis:])
        true_stride = stride + stride * more // length
        if true_stride + _LEAST_PAIRS < flat.size and roughness(true_stride) < _SMOOTHER * roughness(stride):
            raise InputError(refusal)


def grey(channels: Array, name: str) -> Array:
    """The one value of a grey picture saved as RGB or RGBA. The channels are the last axis."""
    count = channels.shape[-1]
    first = channels[..., 0]
    equal = count in (3, 4) and all(np.array_equal(first, channels[..., c], equal_nan=True) for c in (1, 2))
    if not (count == 1 or equal):
        raise InputError(f"{name} is a colour or vector image, with {count} values per voxel. Convert it to grey.")
    return np.ascontiguousarray(first)


def rescaled(stored: Array, slope: float, intercept: float, name: str) -> Array:
    """slope * stored + intercept: as int16 where that loses nothing, otherwise as floats."""
    if not np.isfinite([slope, intercept]).all() or slope == 0:
        raise InputError(f"{name} has a rescale slope of {slope:g} and an intercept of {intercept:g}. Export it again.")
    if slope == 1 and intercept % 1 == 0 and stored.dtype in (np.int16, np.uint16) and abs(intercept) < 2**15:
        low, high = int(stored.min()) + intercept, int(stored.max()) + intercept
        if low >= -(2**15) and high < 2**15:
            return stored.view(np.int16) + np.int16(intercept)  # what wraps in the view wraps back in the sum
    values = stored.astype(np.result_type(stored.dtype, np.float32))
    values *= slope
    values += intercept
    whole = stored.dtype.kind in "iu" and slope % 1 == 0 and intercept % 1 == 0
    return values.astype(np.int16) if whole and values.min() >= -(2**15) and values.max() < 2**15 else values


class _Voxels:
    """Lends NumPy a SimpleITK image's buffer, which a bare view would not keep alive."""

    def __init__(self, image: sitk.Image) -> None:
        self.__array_interface__ = sitk.GetArrayViewFromImage(image).__array_interface__
        self._owner = sitk.Image(image)  # shares the buffer until either is written to
