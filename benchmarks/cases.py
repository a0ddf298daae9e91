"""Seeded pairs of a CT and a cone-beam CT, each with its right answer."""

import functools
import json
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation

import liereg
from liereg import Image, Result
from liereg.images.image import corners, moved, to_sitk
from liereg.images.pyramid import grid_points
from liereg.lie.matrices import Array, about, apply, invert, mean_distance, translation, turn_about
from Testing.scans import Scans

from . import phantoms
from .simulate import AIR, TISSUE, Field, simulate, with_another_couch

# The two counts share no factor, so any 30 consecutive seeds meet every combination.
SOURCES = ("pancreas-ct", "pelvis-ct.nrrd", "abdomen-feet-first", "skull-phantom.nrrd", "thigh-ct.nrrd")
KINDS = ("daily", "far", "small", "turned", "wrong position", "changed")
CATPHANS = ("catphan-ct.nrrd", "catphan-thorax-cbct", "catphan-cbct")
POINT_COUNT = 2000


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    kind: str  # one of KINDS, "real" or "drawn"
    ct: Image
    cbct: Image
    cbct_to_ct: Array
    points: Array  # in the CBCT's space, spread over the anatomy that both scans show

    def error(self, cbct_to_ct: Array) -> float:
        """Mean millimetres between where this matrix and the right one put the points."""
        return mean_distance(cbct_to_ct, self.cbct_to_ct, self.points)


def simulated_case(scans: Scans, seed: int) -> Case:
    source, kind = SOURCES[seed % len(SOURCES)], KINDS[seed % len(KINDS)]
    random = np.random.default_rng(seed)
    ct, anatomy = _scan(scans, source)

    diameter, length = (160.0, 100.0) if kind == "small" else (260.0, 160.0)
    target = _target(anatomy, length, 0.8 if kind in ("far", "small") else 0.35, random)
    patient = ct
    back = float(np.percentile(anatomy[:, 1], 99))
    shows_couch = back < corners(ct)[:, 1].max() - 10  # not if it was cropped through the patient
    if kind == "changed" and shows_couch:
        patient = with_another_couch(ct, back, random)
        target[1] = max(target[1], back - 0.35 * diameter)  # or the new couch would be out of view

    cbct_to_ct = _setup_error(kind, target, random)
    ct_to_cbct = invert(cbct_to_ct)
    field = Field(apply(ct_to_cbct, target), diameter, length, padding=-3024 if kind == "far" else AIR)
    cbct = simulate(patient, field, cbct_to_ct, random, changed=kind == "changed")

    points = apply(ct_to_cbct, anatomy)
    name = f"{seed} {source.removesuffix('.nrrd')} {kind}"
    return Case(name, kind, ct, cbct, cbct_to_ct, _some(points[field.contains(points)]))


def pancreas_case(scans: Scans, seed: int | None = None) -> Case:
    """The real pair. A seed moves the CBCT's header by up to 5 degrees and 1 m; None leaves it as archived."""
    ct, _ = _scan(scans, "pancreas-ct")
    cbct, anatomy = _scan(scans, "pancreas-cbct")
    bone_match = np.array(scans.pancreas_reference["bone_match"])
    indices = apply(invert(ct.index_to_world) @ bone_match, anatomy)
    points = _some(anatomy[((indices >= 0) & (indices <= np.array(ct.size) - 1)).all(axis=1)])

    start = np.eye(4)
    if seed is not None:
        random = np.random.default_rng(seed)
        # As many starts within 100 mm, where a local method has a chance, as beyond.
        start = _motion(points.mean(axis=0), random.uniform(0, 5), 10 ** random.uniform(1, 3), random)
    name = f"{'archived' if seed is None else seed} pancreas real"
    return Case(name, "real", ct, moved(cbct, start), bone_match @ invert(start), apply(start, points))


def cropped_pancreas_case(scans: Scans, seed: int) -> Case:
    """Other real CBCTs, as far as one can supply them: 90 to 150 mm of it, often narrower, turned up to 20 degrees."""
    whole, random = pancreas_case(scans), np.random.default_rng(seed)
    indices = apply(invert(whole.cbct.index_to_world), whole.points)
    last = int(random.uniform(indices[:, 2].min() + 20, indices[:, 2].max()))
    first, radius = last - random.integers(30, 50), random.choice([75, 95, 200])
    column, row = indices[:, :2].mean(axis=0) + random.uniform(-30, 30, 2)

    def is_kept(i: Array, j: Array, k: Array) -> Array:
        return (np.hypot(i - column, j - row) <= radius) & (k >= first) & (k <= last)

    voxels = np.where(is_kept(*np.indices(whole.cbct.voxels.shape, sparse=True)[::-1]), whole.cbct.voxels, AIR)
    points = whole.points[is_kept(*indices.T)]
    start = _motion(points.mean(axis=0), random.choice([3, 5, 12, 20]), 200, random)
    cbct = Image.from_matrix(voxels, start @ whole.cbct.index_to_world)
    return Case(
        f"{seed} pancreas cropped", "real", whole.ct, cbct, whole.cbct_to_ct @ invert(start), apply(start, points)
    )


def thigh_case(scans: Scans, fixed: str, moving: str, seed: int) -> Case:
    """Two scans from one sitting, in the roles of CT and CBCT; the second is moved by 10 degrees and 20 mm."""
    first, second = (liereg.read_image(scans.path(f"thigh-{name}.nrrd")) for name in (fixed, moving))
    points = _some(grid_points(second)[(second.voxels > second.voxels.mean() / 2).ravel()])
    start = _motion(second.centre, 10, 20, np.random.default_rng(seed))
    return Case(f"{seed} {moving} to {fixed}", "real", first, moved(second, start), invert(start), apply(start, points))


def reconstructed_case(scans: Scans, name: str = "prostate", seed: int | None = None) -> Case:
    """A pelvis that was reconstructed from projections. A seed moves its header by 3 degrees and 15 mm."""
    answer = json.loads(scans.path("reconstructed/answers.json").read_text())[name]
    ct, _ = _scan(scans, f"reconstructed/{answer['ct']}")
    cbct, anatomy = _scan(scans, f"reconstructed/{answer['cbct']}")
    start = np.eye(4) if seed is None else _motion(cbct.centre, 3, 15, np.random.default_rng(seed))
    bones = np.array(answer["bones"]) @ invert(start)
    return Case(f"{seed} {name}", "real", ct, moved(cbct, start), bones, apply(start, _some(anatomy)))


def phantom_case(shape: phantoms.Shape, seed: int, *, pet: bool = False) -> Case:
    """Set up within 3 degrees for even seeds, and turned by 30, 90 or 180 degrees about an axis for odd ones."""
    random = np.random.default_rng(seed)
    turn = turn_about(seed % 2 * random.choice([30, 90, 180]) * np.eye(3)[random.integers(3)])
    truth = about(np.zeros(3), turn) @ _motion(np.zeros(3), 3, 6, random)
    ct, cbct = phantoms.scan(shape, np.eye(4), 0, width=160), phantoms.scan(shape, truth, seed + 1, pet=pet)
    return Case(f"{seed} {shape.__name__}", "drawn", ct, cbct, truth, random.uniform(-30, 30, (200, 3)))


def catphan_case(scans: Scans, seed: int) -> Case:
    """The head CBCT, centred on the CT and moved by 3 degrees and 15 mm. For timing: its "answer" is 25 mm off."""
    (ct, _), (cbct, points) = (_scan(scans, CATPHANS[index]) for index in (0, 2))
    away = _motion(ct.centre, 3, 15, np.random.default_rng(seed))
    start = away @ translation(ct.centre - cbct.centre)
    return Case(f"{seed} catphan", "real", ct, moved(cbct, start), invert(away), apply(start, _some(points)))


def catphan_loop(scans: Scans) -> tuple[list[Result], float]:
    """CT to head CBCT, CT to thorax CBCT, and that to the head CBCT; and how far the two ways end apart, in mm."""
    (ct, _), (thorax, _), (head, points) = (_scan(scans, name) for name in CATPHANS)
    results = [liereg.register(*pair) for pair in ((ct, head), (ct, thorax), (thorax, head))]
    return results, mean_distance(results[0].matrix, results[1].matrix @ results[2].matrix, _some(points))


def scaled(image: Image, axis: int, factor: float) -> Image:
    """With a wrong header: stretched along one of the patient's axes, or mirrored by a factor of -1."""
    return moved(image, about(image.centre, np.diag(np.where(np.arange(3) == axis, factor, 1.0))))


def _setup_error(kind: str, target: Array, random: Generator) -> Array:
    if kind == "turned":
        return _motion(target, 20, 30, random)
    daily = _motion(target, 3, 15, random)
    if kind == "far":
        return daily @ translation(random.uniform(200, 1000) * _direction(random))
    if kind == "wrong position":
        return about(target, np.diag(np.roll([1.0, -1.0, -1.0], random.integers(3)))) @ daily
    return daily


def _motion(centre: Array, degrees: float, millimetres: float, random: Generator) -> Array:
    """A turn about `centre` and a shift, of exactly these sizes, in random directions."""
    turn = Rotation.from_rotvec(degrees * _direction(random), degrees=True).as_matrix()
    return translation(millimetres * _direction(random)) @ about(centre, turn)


def _direction(random: Generator) -> Array:
    vector = random.standard_normal(3)
    return vector / np.linalg.norm(vector)


def _target(anatomy: Array, length: float, off_centre: float, random: Generator) -> Array:
    """Where the field is aimed: part of the way from the body's axis to a random point of the anatomy.

    Up to a fifth of the field's length may reach past the anatomy's ends.
    """
    heights = anatomy[:, 2]
    height = random.uniform(heights.min() + 0.3 * length, heights.max() - 0.3 * length)
    section = anatomy[np.abs(heights - height) < 10]
    middle = section.mean(axis=0)
    return middle + off_centre * (random.choice(section) - middle)


def _some(points: Array) -> Array:
    return np.random.default_rng(0).choice(points, min(POINT_COUNT, len(points)), replace=False)


@functools.cache
def _scan(scans: Scans, name: str) -> tuple[Image, Array]:
    read = liereg.read_image(scans.path(name))
    image = Image.from_matrix(read.voxels, read.index_to_world)  # without the modality, as the peers get it
    image.voxels.flags.writeable = False  # many cases share it
    return image, _anatomy(image)


def _anatomy(image: Image) -> Array:
    """Points all over the largest dense object. Averaging over a few millimetres fades a couch's thin shell."""
    coarse = sitk.BinShrink(to_sitk(image), [max(1, round(4 / step)) for step in image.spacing])
    labels, _ = ndimage.label(ndimage.uniform_filter(sitk.GetArrayFromImage(coarse), (1, 2, 2)) > TISSUE)
    largest = np.bincount(labels[labels > 0]).argmax()
    grid = Image(labels, coarse.GetSpacing(), coarse.GetOrigin(), coarse.GetDirection())
    return apply(grid.index_to_world, np.argwhere(labels == largest)[:, ::-1])
