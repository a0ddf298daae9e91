"""From what a file or SimpleITK holds to one grey image."""

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...images.image import Image
from ...lie.matrices import Array, homogeneous


def from_sitk(source: sitk.Image, name: str) -> Image:
    """Without copying the voxels."""
    if source.GetNumberOfPixels() == 0:
        raise InputError(f"{name} is empty: it has no voxels. Load it again.")
    if "label" in source.GetPixelIDTypeAsString():
        raise InputError(f"{name} is a run-length label map. Convert it with SimpleITK.LabelMapToLabel.")
    voxels = np.asarray(_Voxels(source))
    if voxels.ndim > source.GetDimension():
        voxels = grey(voxels, name)
    check_one_volume(source.GetSize(), name)
    kept = min(source.GetDimension(), 3)
    axes = np.reshape(source.GetDirection(), (source.GetDimension(), -1))[:kept, :kept]
    if np.abs(axes.T @ axes - np.eye(kept)).max() < 0.02:
        axes = axes / np.linalg.norm(axes, axis=0)  # rounded cosines must not rescale the patient
    index_to_world = homogeneous(axes * source.GetSpacing()[:kept], source.GetOrigin()[:kept])
    modality = source.GetMetaData("0008|0060").strip() if source.HasMetaDataKey("0008|0060") else None
    return Image.from_matrix(voxels.reshape(voxels.shape[-kept:]), index_to_world, modality=modality)


def check_one_volume(size: tuple[int, ...], name: str) -> None:
    if any(length != 1 for length in size[3:]):
        raise InputError(f"{name} holds {np.prod(size[3:])} volumes (phases or components). Save one on its own.")


def grey(channels: Array, name: str) -> Array:
    """The one value of a grey picture saved as RGB or RGBA. The channels are the last axis."""
    count = channels.shape[-1]
    first = channels[..., 0]
    equal = count in (3, 4) and all(np.array_equal(first, channels[..., c], equal_nan=True) for c in (1, 2))
    if not (count == 1 or equal):
        raise InputError(f"{name} is a colour or vector image, with {count} values per voxel. Convert it to grey.")
    return np.ascontiguousarray(first)


def rescaled(stored: Array, slope: float, intercept: float) -> Array:
    """slope * stored + intercept: as int16 where that loses nothing, otherwise as floats."""
    if not np.isfinite([slope, intercept]).all() or slope == 0:
        raise ValueError("unusable rescale")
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
