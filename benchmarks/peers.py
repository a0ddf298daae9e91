"""Runs elastix and greedy on a CT and a cone-beam CT in memory.

A peer has a `prepare` method. It does what is not timed, which is converting the images and drawing any mask,
and returns the job that is. The job returns the matrix from CBCT points to CT points.
"""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from liereg import Image
from liereg.images.image import to_sitk
from liereg.lie.matrices import Array, apply, homogeneous, invert

Job = Callable[[], Array]

RIM_MM = 8.0
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

# SlicerElastix's rigid preset, less the resampled image that nobody here asks for.
ELASTIX_PRESET = {
    "Registration": "MultiResolutionRegistration",
    "Transform": "EulerTransform",
    "Metric": "AdvancedMattesMutualInformation",
    "NumberOfHistogramBins": 32,
    "Optimizer": "AdaptiveStochasticGradientDescent",
    "AutomaticScalesEstimation": "true",
    "FixedImagePyramid": "FixedRecursiveImagePyramid",
    "MovingImagePyramid": "MovingRecursiveImagePyramid",
    "NumberOfResolutions": 4,
    "MaximumNumberOfIterations": 250,
    "ImageSampler": "RandomCoordinate",
    "NumberOfSpatialSamples": 2048,
    "NewSamplesEveryIteration": "true",
    "Interpolator": "LinearInterpolator",
    "Resampler": "DefaultResampler",
    "ResampleInterpolator": "FinalLinearInterpolator",
    "WriteResultImage": "false",
    "ErodeMask": "false",
    # The default of a quarter aborts whenever the CT is fixed, since the CBCT covers so little of it.
    "RequiredRatioOfValidSamples": 0.01,
}


@dataclass(frozen=True)
class Elastix:
    cbct_fixed: bool = True
    masked: bool = False
    spacings: tuple[float, ...] = ()  # of the levels, in mm (0: the image's own); else the preset's factors 8, 4, 2, 1
    binned_to: float = 0.0  # mm; ITK averages blocks of voxels first, within the time
    changes: Mapping[str, Any] = field(default_factory=dict)  # to the preset

    def prepare(self, ct: Image, cbct: Image) -> Job:
        import itk  # here, so that the other tools neither need nor load it

        pair = (cbct, ct) if self.cbct_fixed else (ct, cbct)
        # Binning reads integers faster. Elastix itself computes on floats, and would convert within the time.
        inputs = [_to_itk(image, np.int16 if self.binned_to else np.float32) for image in pair]
        mask = _to_itk(field_mask(cbct), np.uint8) if self.masked else None
        settings = ELASTIX_PRESET | {"AutomaticTransformInitialization": str(not _headers_overlap(ct, cbct)).lower()}

        def job() -> Array:
            fixed, moving = (self._binned(image) for image in inputs)
            parameters = itk.ParameterObject.New()
            chosen = settings | self._schedules(fixed, moving) | dict(self.changes)
            parameters.AddParameterMap({key: [str(word) for word in np.ravel(value)] for key, value in chosen.items()})
            method = itk.ElastixRegistrationMethod.New(fixed, moving, parameter_object=parameters, log_to_console=False)
            if mask is not None:
                (method.SetFixedMask if self.cbct_fixed else method.SetMovingMask)(mask)
            method.Update()
            fixed_to_moving = _euler_matrix(method.GetTransformParameterObject().GetParameterMap(0))
            return fixed_to_moving if self.cbct_fixed else invert(fixed_to_moving)

        return job

    def _binned(self, image: Any) -> Any:
        import itk

        if not self.binned_to:
            return image
        binned = itk.bin_shrink_image_filter(image, shrink_factors=_factors(image.GetSpacing(), self.binned_to))
        return binned.astype(itk.F)

    def _schedules(self, fixed: Any, moving: Any) -> dict[str, Any]:
        if not self.spacings:
            return {}
        return {
            "NumberOfResolutions": len(self.spacings),
            "FixedImagePyramidSchedule": [_factors(fixed.GetSpacing(), step) for step in self.spacings],
            "MovingImagePyramidSchedule": [_factors(moving.GetSpacing(), step) for step in self.spacings],
        }


@dataclass(frozen=True)
class Greedy:
    cbct_fixed: bool = True
    masked: bool = False
    binned_to: float = 0.0  # mm; SimpleITK averages blocks of voxels first, within the time
    options: str = "-m NMI -n 100x50x20x0"

    def prepare(self, ct: Image, cbct: Image) -> Job:
        from picsl_greedy import Greedy3D

        images = {"ct": ct, "cbct": cbct} | ({"mask": field_mask(cbct)} if self.masked else {})
        inputs = {name: sitk.Cast(to_sitk(image), sitk.sitkFloat32) for name, image in images.items()}
        pair, mask_option = ("cbct ct", "-gm mask") if self.cbct_fixed else ("ct cbct", "-mm mask")
        start = "-ia-identity" if _headers_overlap(ct, cbct) else "-ia-image-centers"
        command = f"-a -dof 6 -V 0 -i {pair} {mask_option if self.masked else ''} {start} {self.options} -o matrix"

        def job() -> Array:
            binned = {name: self._binned(image) for name, image in inputs.items()}
            greedy = Greedy3D()
            greedy.execute(command, out=io.StringIO(), err=io.StringIO(), matrix=None, **binned)
            fixed_to_moving = LPS_TO_RAS @ np.array(greedy["matrix"]) @ LPS_TO_RAS
            return fixed_to_moving if self.cbct_fixed else invert(fixed_to_moving)

        return job

    def _binned(self, image: sitk.Image) -> sitk.Image:
        return sitk.BinShrink(image, _factors(image.GetSpacing(), self.binned_to)) if self.binned_to else image


# Long first steps reach turned patients in few iterations, and sampling on the grid spares an interpolation.
_QUICK = {"ImageSampler": "Random", "MaximumStepLength": (10, 1)}

PEERS: dict[str, Elastix | Greedy] = {
    "elastix-cbct-fixed": Elastix(),
    "elastix-cbct-fixed-mask": Elastix(masked=True),
    "elastix-ct-fixed": Elastix(cbct_fixed=False),
    "elastix-ct-fixed-mask": Elastix(cbct_fixed=False, masked=True),
    # Its own parameters only. Most of the preset's time goes into smoothing, which these pyramids skip. The last
    # level is at full resolution, since ending on a shrunken one is less accurate.
    "elastix-tuned": Elastix(
        spacings=(6, 0),
        changes=_QUICK
        | {
            "FixedImagePyramid": "FixedShrinkingImagePyramid",
            "MovingImagePyramid": "MovingShrinkingImagePyramid",
            "MaximumNumberOfIterations": (200, 100),
            "NumberOfSpatialSamples": 1024,
        },
    ),
    # Faster still, with a step outside elastix. Fewer iterations lose cases.
    "elastix-binned": Elastix(
        binned_to=3,
        spacings=(9, 3),
        changes=_QUICK | {"MaximumNumberOfIterations": (150, 80), "NumberOfSpatialSamples": (512, 2048)},
    ),
    # Local correlation copes with shading better than its NMI does, and binning makes it several times faster.
    "greedy": Greedy(masked=True, binned_to=2, options="-m WNCC 2x2x2 -n 100x50x10"),
}


def field_mask(cbct: Image) -> Image:
    """The cylinder that holds data, without its bright rim and its blank slices."""
    differs = cbct.voxels != cbct.voxels[0, 0, 0]
    disc = np.pad(ndimage.binary_fill_holes(differs.any(axis=0)), 1)
    core = ndimage.distance_transform_edt(disc, sampling=cbct.spacing[1::-1])[1:-1, 1:-1] > RIM_MM
    return Image.from_matrix(core & differs.any(axis=(1, 2), keepdims=True), cbct.index_to_world)


def _headers_overlap(ct: Image, cbct: Image) -> bool:
    """A peer gets the better of its two starts: the headers if they put the CBCT in the CT, else the centres."""
    index = apply(invert(ct.index_to_world), cbct.centre)
    return bool(((index >= 0) & (index <= ct.size)).all())


def _factors(spacing: Any, millimetres: float) -> list[int]:
    return [max(1, round(millimetres / step)) for step in spacing]


def _to_itk(image: Image, dtype: type) -> Any:
    import itk

    converted = itk.image_from_array(image.voxels.astype(dtype))
    converted.SetSpacing(image.spacing.tolist())
    converted.SetOrigin(image.origin.tolist())
    converted.SetDirection(itk.matrix_from_array(np.ascontiguousarray(image.direction)))
    return converted


def _euler_matrix(found: Any) -> Array:
    """Fixed points -> moving points, from elastix's transform parameters."""
    euler = sitk.Euler3DTransform()
    euler.SetCenter([float(word) for word in found["CenterOfRotationPoint"]])
    euler.SetParameters([float(word) for word in found["TransformParameters"]])
    return homogeneous(np.reshape(euler.GetMatrix(), (3, 3)), euler.TransformPoint((0.0, 0.0, 0.0)))
