"""A real CT as it was planned and as it is today, with tools to change either."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import ndimage

import liereg
from liereg import Image
from liereg.images.image import corners, to_sitk
from liereg.lie.matrices import Array, apply, invert, translation
from Testing.scans import Scans

from ..reconstructed.patient import add_gas, retextured, skeleton, smooth_noise

LATTICE_MM = 4.0
TODAY_MM = (1.5, 1.5, 2.0)
SCAN_LENGTH_MM = 160


@dataclass(frozen=True)
class Shape:
    """All within `radius` of the line from `start` to `end`: a ball, if they are the same."""

    start: Array
    end: Array
    radius: float

    @classmethod
    def around(cls, start: ArrayLike, radius: float, end: ArrayLike | None = None) -> "Shape":
        return cls(np.array(start, float), np.array(start if end is None else end, float), radius)

    @property
    def centre(self) -> Array:
        return (self.start + self.end) / 2

    def depth(self, points: Array) -> Array:
        """Millimetres inside the surface."""
        arms, axis = points - self.start, self.end - self.start
        along = (arms @ axis / max(axis @ axis, 1e-9)).clip(0, 1)
        return self.radius - np.linalg.norm(arms - along[..., None] * axis, axis=-1)

    def box(self, image: Image, margin: float) -> tuple[tuple[slice, ...], Array]:
        """The voxels of an upright image that lie near it, and their places."""
        ends, reach = np.array([self.start, self.end]), self.radius + margin
        low = ((ends.min(axis=0) - reach - image.origin) / image.spacing).clip(0, image.size).astype(int)
        high = ((ends.max(axis=0) + reach - image.origin) / image.spacing + 2).clip(0, image.size).astype(int)
        box = tuple(map(slice, low, high))[::-1]
        return box, image.origin + np.moveaxis(np.mgrid[box][::-1], 0, -1) * image.spacing


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A CT, with distances in mm on a lattice that reaches beyond it."""

    ct: Image
    lattice: Image  # its voxels are HU
    points: Array
    to_bone: Array
    to_skin: Array  # negative inside the body
    in_lung: Array  # the depth

    def at(self, values: Array, points: Array) -> Array:
        indices = apply(invert(self.lattice.index_to_world), np.atleast_2d(points))
        return ndimage.map_coordinates(values, indices.T[::-1], order=1, mode="nearest")


@functools.lru_cache(maxsize=8)
def anatomy(scans: Scans, name: str, low: tuple[int, ...], high: tuple[int, ...]) -> Anatomy:
    """The part of a public CT between two corners."""
    whole = liereg.read_image(scans.path(name))
    first, last = (((np.array(corner) - whole.origin) / whole.spacing).clip(0).astype(int) for corner in (low, high))
    voxels = whole.voxels[tuple(map(slice, first, last))[::-1]].clip(-1000).astype(np.int16)
    ct = Image.from_matrix(voxels, whole.index_to_world @ translation(first), modality="CT")
    shape = (np.array(ct.size) * ct.spacing / LATTICE_MM).astype(int)[::-1] + 20
    origin = ct.origin - 10 * LATTICE_MM
    points = origin + np.moveaxis(np.indices(shape)[::-1], 0, -1) * LATTICE_MM
    indices = np.moveaxis(((points - ct.origin) / ct.spacing)[..., ::-1], -1, 0)
    coarse, bone = (
        ndimage.map_coordinates(each, indices, order=0, mode="mirror")
        for each in (ndimage.uniform_filter(voxels, (1, 3, 3)), skeleton(voxels))
    )
    labels, _ = ndimage.label(ndimage.binary_opening(coarse > -400))
    body = labels == np.bincount(labels[labels > 0]).argmax()
    # A lung may be open to the side of a cropped CT, but not to its front or back.
    gaps, _ = ndimage.label(~body, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))
    body |= ~np.isin(gaps, gaps[:, [0, -1]])
    body |= ndimage.binary_closing(body, np.ones((11, 1, 1)))
    lung = body & (ndimage.uniform_filter(coarse, 3) < -500)

    def depth(inside: Array) -> Array:
        return ndimage.distance_transform_edt(inside, LATTICE_MM).astype(np.float32)

    lattice = Image(coarse, [LATTICE_MM] * 3, origin)
    return Anatomy(ct, lattice, points, depth(~bone), depth(~body) - depth(body), depth(lung))


class Patient:
    """`planned` and `today` are painted in the plan's space. Today's is then deformed by `motion`."""

    def __init__(self, anatomy: Anatomy, random: Generator) -> None:
        self.anatomy, self.random = anatomy, random
        ct = anatomy.ct
        self.planned, self.today = (
            Image.from_matrix(ct.voxels.copy(), ct.index_to_world, modality="CT") for _ in range(2)
        )
        self.free = ((anatomy.to_bone - LATTICE_MM) / 12).clip(0, 1)  # how far soft tissue can slide on the bones
        wander = np.stack([smooth_noise(self.free.shape, 10, random) for _ in range(3)], axis=-1)
        # At each place of the lattice: how far what lies there today has come. Nobody lies quite still.
        self.motion = 0.4 * wander * self.free[..., None]

    def paint(self, image: Image, shape: Shape, value: float, only: Callable[[Array, Array], Array] | None = None):
        """With a lobed, soft edge. `only` takes places and their HU, and says which of them change."""
        box, points = shape.box(image, 4)
        block = image.voxels[box]
        arms = points - shape.centre
        lobes = np.sin(4 * arms / np.linalg.norm(arms, axis=-1, keepdims=True).clip(1) + (1, 2, 3)).prod(axis=-1)
        share = ((shape.depth(points) + 0.1 * min(shape.radius, 15) * lobes) / 2.5 + 0.5).clip(0, 1)
        if only:
            share *= only(points, block)
        block[:] = block + share * (value + self.random.normal(0, 12, block.shape) - block)

    def carried(self, points: Array) -> Array:
        """Where planned points lie today, in the plan's space."""
        places = points
        for _ in range(40):
            moved = np.column_stack([self.anatomy.at(self.motion[..., axis], places) for axis in range(3)])
            places = (places + points + moved) / 2
        return places

    def on_the_couch(self, cbct_to_ct: Array, harshness: float, clear_of: list[Shape]) -> Image:
        """Today's patient in the scanner's space, without the CT's grain, and with gas that is new."""
        ct = self.today
        outer = apply(invert(cbct_to_ct), corners(ct))
        low, high = outer.min(axis=0) - 20, outer.max(axis=0) + 20
        low[2], high[2] = (TODAY_MM[2] - SCAN_LENGTH_MM) / 2, (TODAY_MM[2] + SCAN_LENGTH_MM) / 2
        size = ((high - low) / TODAY_MM).astype(int).tolist()

        # The patient goes on, mirrored, where the CT ends. Air there would draw an edge that marks the true pose.
        beyond = (np.array([40, 40, 90]) / ct.spacing).astype(int)
        voxels = np.pad(self.anatomy.ct.voxels, [(count, count) for count in beyond[::-1]], "reflect")
        voxels[tuple(map(slice, beyond, -beyond))[::-1]] = ct.voxels
        source = to_sitk(Image.from_matrix(voxels, ct.index_to_world @ translation(-beyond)))
        field = sitk.GetImageFromArray(-self.motion.astype(float), isVector=True)
        field.CopyInformation(to_sitk(self.anatomy.lattice))
        rigid = sitk.AffineTransform(cbct_to_ct[:3, :3].ravel().tolist(), cbct_to_ct[:3, 3].tolist())
        transform = sitk.CompositeTransform([sitk.DisplacementFieldTransform(field), rigid])
        grid = {"outputOrigin": low.tolist(), "outputSpacing": TODAY_MM, "defaultPixelValue": -1000}
        voxels = sitk.GetArrayFromImage(sitk.Resample(source, size, transform, **grid))

        near_bone = ndimage.maximum_filter(voxels > 300, (3, 7, 7))
        voxels = np.where(near_bone, voxels, retextured(voxels, np.array(TODAY_MM), harshness, self.random))
        for place in self._gas(clear_of, harshness):
            index = (apply(invert(cbct_to_ct), place) - low) / TODAY_MM
            add_gas(voxels, index[::-1], self.random.uniform(5, 12, 3) / TODAY_MM[::-1])
        return Image(voxels, TODAY_MM, low)

    def _gas(self, clear_of: list[Shape], harshness: float) -> list[Array]:
        """Gas comes and goes near the gas that the CT has, which is where the bowel is."""
        body = self.anatomy
        gas = (body.lattice.voxels < -400) & (body.to_skin < -20) & ~ndimage.maximum_filter(body.in_lung > 12, 13)
        places = body.points[ndimage.maximum_filter(gas, 7) & (body.to_bone > 16) & (body.to_skin < -30)]
        for shape in clear_of:
            places = places[shape.depth(places) < -25]
        return list(self.random.choice(places, round(8 * harshness))) if len(places) else []
