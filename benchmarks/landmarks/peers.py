"""greedy's deformable mode and elastix's B-spline, started from our rigid match.

They get help that we do not: the fixed image is cut down to the landmarks' box, and masked to the lung or the body.
"""

import hashlib
import io
import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from liereg import Image
from liereg.images.binning import cropped
from liereg.images.image import itk_transform, moved, to_sitk
from liereg.lie.matrices import Array, apply, invert

from ..peers import ELASTIX_PRESET, field_mask
from ..reconstructed.cases import CACHE
from .pairs import Pair

_MARGIN_MM = 35
_B_SPLINE = ELASTIX_PRESET | {
    "Transform": "RecursiveBSplineTransform",
    "Metric": "AdvancedNormalizedCorrelation",
    "FixedImagePyramid": "FixedSmoothingImagePyramid",
    "MovingImagePyramid": "MovingSmoothingImagePyramid",
    "ASGDParameterEstimationMethod": "DisplacementDistribution",
    "MaximumNumberOfIterations": 500,
    "FinalGridSpacingInPhysicalUnits": 16,
}
_MUTUAL = {"Metric": "AdvancedMattesMutualInformation"}
_STIFF = {
    "Registration": "MultiMetricMultiResolutionRegistration",
    "Metric": ("AdvancedMattesMutualInformation", "TransformBendingEnergyPenalty"),
    "Metric0Weight": 1,
    "Metric1Weight": 20,
    "FinalGridSpacingInPhysicalUnits": 12,
    "MaximumNumberOfIterations": 800,
}
SETTINGS: dict[str, dict[str, Any]] = {
    "greedy": {
        "default smoothing": "-m WNCC 2x2x2 -n 100x50x20",
        "smoother": "-m WNCC 2x2x2 -n 100x50x20 -s 3vox 1vox",
        "smoother still": "-m WNCC 2x2x2 -n 100x50x20 -s 4vox 1.5vox",
        "smoothest": "-m WNCC 2x2x2 -n 100x50x20 -s 5vox 2.5vox",
        "smoother steps, loose field": "-m WNCC 2x2x2 -n 100x50x20 -s 4vox 0.5vox",
        "wider window": "-m WNCC 4x4x3 -n 100x50x20 -s 3vox 0.7vox",
    },
    "elastix": {
        "correlation, 16 mm": {},
        "mutual information, 16 mm": _MUTUAL,
        "mutual information, 24 mm": _MUTUAL | {"FinalGridSpacingInPhysicalUnits": 24},
        "mutual information, 12 mm, bending penalty": _STIFF,
        "mutual information, 12 mm, ten times the penalty": _STIFF | {"Metric1Weight": 200},
        "correlation, 12 mm, bending penalty": _STIFF | {"Metric": (_B_SPLINE["Metric"], _STIFF["Metric"][1])},
    },
}


def peer_errors(pair: Pair, rigid: Array, peer: str, setting: str) -> tuple[Array, float]:
    """Each landmark's error, and the seconds of CPU. They are cached, whatever `rigid` is the next time."""
    options = SETTINGS[peer][setting]
    path = CACHE / "landmarks" / f"{pair.name} {peer} {hashlib.sha256(repr(options).encode()).hexdigest()[:8]}.json"
    if not path.exists():
        job = {"greedy": _greedy, "elastix": _elastix}[peer](*_inputs(pair, rigid), options)
        began = time.process_time()
        transform = job()
        seconds = time.process_time() - began
        found = np.array([transform.TransformPoint(point.tolist()) for point in pair.planned])
        errors = np.linalg.norm(found - apply(rigid, pair.today), axis=1)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([errors.tolist(), seconds]))
    errors, seconds = json.loads(path.read_text())
    return np.array(errors), seconds


def _inputs(pair: Pair, rigid: Array) -> tuple[sitk.Image, sitk.Image, sitk.Image]:
    """The fixed image, the moving one in its space, and the mask."""
    ends = np.array([pair.planned.min(axis=0) - _MARGIN_MM, pair.planned.max(axis=0) + _MARGIN_MM])
    low, high = apply(invert(pair.fixed.index_to_world), ends).clip(0).astype(int)
    part = cropped(pair.fixed, low, high)
    fixed = to_sitk(Image.from_matrix(part.voxels.clip(-1000).astype(np.float32), part.index_to_world))
    moving = Image.from_matrix(pair.moving.voxels.clip(-1000).astype(np.float32), pair.moving.index_to_world)

    wanted = part.voxels > -500
    if pair.name.startswith("Lung"):
        labels, _ = ndimage.label(ndimage.binary_erosion(~wanted))
        at = apply(invert(part.index_to_world), pair.planned).round().astype(int).T[::-1]
        near = ndimage.maximum_filter(labels, 5)[tuple(at)]
        wanted = ndimage.binary_dilation(labels == np.bincount(near[near > 0]).argmax(), iterations=3)
    wanted = np.array([ndimage.binary_fill_holes(plane) for plane in wanted])
    if pair.name.endswith("CBCT"):
        seen = sitk.Resample(to_sitk(field_mask(moving)), fixed, itk_transform(rigid), sitk.sitkNearestNeighbor)
        wanted &= sitk.GetArrayFromImage(seen) > 0
    return fixed, to_sitk(moved(moving, rigid)), to_sitk(Image.from_matrix(wanted, part.index_to_world))


def _greedy(fixed: sitk.Image, moving: sitk.Image, mask: sitk.Image, options: str) -> Callable[[], sitk.Transform]:
    from picsl_greedy import Greedy3D

    images = {
        "fixed": fixed,
        "moving": sitk.Resample(moving, fixed, defaultPixelValue=-1000),
        "mask": sitk.Cast(mask, sitk.sitkFloat32),
    }

    def job() -> sitk.Transform:
        greedy = Greedy3D()
        command = f"-V 0 -threads 1 -i fixed moving -gm mask {options} -wp 0 -o warp"
        greedy.execute(command, out=io.StringIO(), err=io.StringIO(), warp=None, **images)
        return sitk.DisplacementFieldTransform(sitk.Cast(greedy["warp"], sitk.sitkVectorFloat64))

    return job


def _elastix(fixed: sitk.Image, moving: sitk.Image, mask: sitk.Image, changes: dict) -> Callable[[], sitk.Transform]:
    import itk

    def converted(image: sitk.Image) -> Any:
        copy = itk.image_from_array(sitk.GetArrayFromImage(image))
        copy.SetSpacing(image.GetSpacing())
        copy.SetOrigin(image.GetOrigin())
        copy.SetDirection(itk.matrix_from_array(np.reshape(image.GetDirection(), (3, 3))))
        return copy

    parameters = itk.ParameterObject.New()
    parameters.AddParameterMap({key: list(map(str, np.ravel(value))) for key, value in (_B_SPLINE | changes).items()})
    method = itk.ElastixRegistrationMethod.New(converted(fixed), converted(moving), parameter_object=parameters)
    method.SetFixedMask(converted(mask))
    method.SetNumberOfThreads(1)

    def job() -> sitk.Transform:
        method.Update()
        found = method.GetTransformParameterObject().GetParameterMap(0)
        spline = sitk.BSplineTransform(3)
        grid = ("GridSize", "GridOrigin", "GridSpacing", "GridDirection")
        spline.SetFixedParameters([float(word) for key in grid for word in found[key]])
        spline.SetParameters([float(word) for word in found["TransformParameters"]])
        return spline

    return job
