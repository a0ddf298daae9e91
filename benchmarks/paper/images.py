"""Images shaped like the paper's: unit pixels, zero outside the patient."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import liereg
from liereg import Image
from liereg.images.image import to_sitk
from liereg.lie.matrices import Array, about, homogeneous
from liereg.phantom.anatomy import AIR, draw
from Testing.scans import Scans

GREY_RANGE = 932.0


@dataclass(frozen=True)
class Images:
    slice: Image  # 250 x 250
    volume: Image  # 250 x 250 x 20
    contrasts: tuple[Image, Image]  # one slice in two contrasts, aligned


def from_phantom() -> Images:
    density = draw((250, 250, 20), homogeneous(np.diag([2.2, 2.2, 2.2]), [-274, -274, -10])).astype(float) - AIR
    plane = density[10]
    other = np.interp(plane, [0, 300, 900, 1000, 1060, 1200, 2000], [0, 60, 900, 350, 550, 700, 80])  # MR-like
    return Images(_grey(plane), _grey(density), (_grey(plane), _grey(other)))


def from_scans(scans: Scans) -> Images:
    head = liereg.read_image(scans.path("slices/head-ct.dcm")).voxels[0]
    skull = liereg.read_image(scans.path("skull-phantom.nrrd")).voxels[40:80:2, 3:253, 3:253]
    shrunk = np.pad(head[:510, :510].reshape(170, 3, 170, 3).mean(axis=(1, 3)), 40, constant_values=AIR)
    t1, pd = (liereg.read_image(scans.path(f"slices/Brain{name}SliceBorder20.png")) for name in ("T1", "ProtonDensity"))
    return Images(_grey(shrunk - AIR), _grey(skull - AIR), (t1, pd))


def _grey(density: Array) -> Image:
    return Image(np.maximum(density, 0) * (GREY_RANGE / density.max()))


def turn(image: Image, degrees: float) -> Array:
    """About the image's centre, in the plane of its slices."""
    n = image.dimension
    return about(image.centre, Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:n, :n])


def seen_from(image: Image, pose: Array) -> Image:
    """A copy that `pose` carries onto `image`. SimpleITK resamples, so the engine is not judged by its own splines."""
    transform = sitk.AffineTransform(pose[:-1, :-1].ravel().tolist(), pose[:-1, -1].tolist())
    resampled = sitk.Resample(to_sitk(image), transform, sitk.sitkBSpline, outputPixelType=sitk.sitkFloat64)
    return Image(sitk.GetArrayFromImage(resampled))
