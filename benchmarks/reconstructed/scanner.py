"""A cone-beam scanner: RTK's projector and FDK, with the physics in between that spoils a real scan."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from liereg import Image
from liereg.lie.matrices import Array

SOURCE_MM, DETECTOR_MM, VIEWS = 1000.0, 1500.0, 192
DIAMETER_MM, LENGTH_MM = 260.0, 140.0
WATER = 0.02  # attenuation per mm
_DETECTOR, _PIXEL_MM = (208, 104), (1.9, 2.25)
_GRID, _VOXEL_MM = (208, 208, 70), (1.25, 1.25, 2.0)
_SEED_SIGMA_MM, _SEED_STRENGTH = 0.75, 3.0  # a gold seed's shadow at the isocentre, blurred by the detector


def scan(phases: Sequence[Image], seeds: Array, harshness: float, random: Generator) -> Image:
    """The reconstruction of a patient who cycles through `phases`, in HU on grids centred on the isocentre.

    `seeds` are projected apart from the volume, whose voxels are too coarse for them. `harshness` runs from 0 to 1.
    """
    import itk
    from itk import RTK as rtk

    angles = np.arange(VIEWS) * 360 / VIEWS
    shadows = np.empty((VIEWS, *_DETECTOR[::-1]), np.float32)
    phase_of = np.arange(VIEWS) // 2 % len(phases)
    for number, phase in enumerate(phases):
        chosen = phase_of == number
        projector = rtk.JosephForwardProjectionImageFilter[itk.Image[itk.F, 3], itk.Image[itk.F, 3]].New()
        projector.SetInput(0, _centred(np.zeros_like(shadows[chosen]), (*_PIXEL_MM, 1)))
        projector.SetInput(1, _centred(_swapped(WATER * (1 + phase.voxels / 1000)), phase.spacing[[0, 2, 1]]))
        projector.SetGeometry(_geometry(angles[chosen]))
        projector.Update()
        shadows[chosen] = itk.array_from_image(projector.GetOutput())
    geometry = _geometry(angles)
    for view, shadow in enumerate(shadows):
        for seed in seeds:
            shadow += _seed_shadow(itk.array_from_matrix(geometry.GetMatrix(view)), seed)

    fdk = rtk.FDKConeBeamReconstructionFilter[itk.Image[itk.F, 3]].New()
    fdk.SetInput(0, _centred(_swapped(np.zeros(_GRID[::-1])), np.take(_VOXEL_MM, [0, 2, 1])))
    fdk.SetInput(1, _centred(measured(shadows, harshness, random), (*_PIXEL_MM, 1)))
    fdk.SetGeometry(geometry)
    fdk.GetRampFilter().SetTruncationCorrection(0.3)
    fdk.GetRampFilter().SetHannCutFrequency(1.0)
    fdk.Update()
    hounsfield = 1000 * (_swapped(itk.array_from_image(fdk.GetOutput())) / WATER - 1)
    x = (np.arange(_GRID[0]) - (_GRID[0] - 1) / 2) * _VOXEL_MM[0]
    hounsfield[:, np.hypot(x, x[:, None]) > DIAMETER_MM / 2 - 2] = -1000
    voxels = np.rint(hounsfield.clip(-1000, 7000)).astype(np.int16)
    return Image(voxels, _VOXEL_MM, -np.multiply(_VOXEL_MM, np.array(_GRID) - 1) / 2, modality="CT")


def measured(shadows: Array, harshness: float, random: Generator) -> Array:
    """Beam hardening, scatter and photon noise."""
    primary = np.exp(-shadows * (1 - 0.012 * shadows))
    scatter = ndimage.uniform_filter(primary * shadows, (0, 45, 61)) * (0.02 + 0.07 * harshness)
    photons = 400_000 * 0.2**harshness
    counts = random.poisson(photons * (primary + scatter))
    return -np.log(np.maximum(counts, 1) / photons)


def _seed_shadow(projection: Array, seed: Array) -> Array:
    u, v, depth = projection @ (seed[0], seed[2], seed[1], 1)
    sigma = _SEED_SIGMA_MM * DETECTOR_MM / SOURCE_MM
    across, along = (
        np.exp(-(((np.arange(count) - (count - 1) / 2) * pixel - centre / depth) ** 2) / (2 * width**2))
        for count, pixel, centre, width in zip(_DETECTOR, _PIXEL_MM, (u, v), (sigma, 1.5 * sigma), strict=True)
    )
    return _SEED_STRENGTH / 4 * along[:, None] * across


def _geometry(angles: Array):
    from itk import RTK as rtk

    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    for angle in angles:
        geometry.AddProjection(SOURCE_MM, DETECTOR_MM, float(angle))
    return geometry


def _swapped(voxels: Array) -> Array:
    """RTK's gantry turns about y, and ours about z."""
    return np.swapaxes(voxels, 0, 1)


def _centred(voxels: Array, spacing: Sequence[float]):
    import itk

    image = itk.image_from_array(np.ascontiguousarray(voxels, np.float32))
    image.SetSpacing([float(step) for step in spacing])
    image.SetOrigin((-np.multiply(spacing, np.array(voxels.shape[::-1]) - 1) / 2).tolist())
    return image
