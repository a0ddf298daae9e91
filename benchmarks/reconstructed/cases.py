"""Seeded pairs with a target. Each takes half a minute to make, so they are cached."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation

import liereg
from liereg import Image
from liereg.images.binning import cropped
from liereg.lie.matrices import Array, apply, homogeneous, invert
from Testing.scans import Scans

from .patient import Motion, phases
from .scanner import scan

SITES = ("prostate", "seeds", "lung", "abdomen", "spine")
CACHE = Path(os.environ.get("LIEREG_CACHE") or Path.home() / ".cache" / "liereg-benchmarks")

# Model-labelled: the scan, a centre in the organ, and the target's radius.
_PLACES = {
    "prostate": [("pelvis-ct.nrrd", (13, 110, 255), 20)],
    "seeds": [("pelvis-ct.nrrd", (13, 110, 255), 20)],
    "abdomen": [("pancreas-ct", (-8, 62, 292), 17), ("pancreas-ct", (-62, 128, 292), 22)],  # pancreas, kidney
    "spine": [("pancreas-ct", (3, 122, 345), 18), ("pelvis-ct.nrrd", (5, 150, 455), 20)],
}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    site: str
    ct: Image
    cbct: Image
    centre: Array  # of the target, in the CT
    radius: float
    target_in_cbct: Array
    bones: Array  # CBCT to CT; for a bent spine, at the hinge
    is_still: bool

    @property
    def mask(self) -> Image:
        steps = np.arange(-self.radius - 1, self.radius + 1.5)
        ball = steps**2 + steps[:, None] ** 2 + steps[:, None, None] ** 2 <= self.radius**2
        return Image(ball, origin=self.centre + steps[0])

    def error(self, cbct_to_ct: Array) -> float:
        """How far from its planned place this pose leaves the target."""
        return float(np.linalg.norm(apply(cbct_to_ct, self.target_in_cbct) - self.centre))


def reconstructed_case(scans: Scans, seed: int, breathing: bool = False) -> Case:
    """The site changes with each seed. Every fourth target is still, and every third scan harsh.

    With `breathing`, every case is an abdomen that breathes as a lung does.
    """
    site, is_still, harshness = SITES[seed % 5], seed % 4 == 0, (0.25, 0.6, 1.0)[seed % 3]
    site, path = "abdomen" if breathing else site, CACHE / f"{seed}{'-breathing' * breathing}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        made = _made(scans, site, is_still, breathing or site == "lung", harshness, np.random.default_rng(seed))
        np.savez(path.with_suffix(".part.npz"), **made)
        path.with_suffix(".part.npz").rename(path)
    with np.load(path) as made:
        ct, cbct = (Image.from_matrix(made[name], made[f"{name}_grid"], modality="CT") for name in ("ct", "cbct"))
        truth = made["centre"], float(made["radius"]), made["target_in_cbct"], made["bones"]
    return Case(f"{seed} {site}", site, ct, cbct, *truth, is_still)


def _made(
    scans: Scans, site: str, is_still: bool, breathes: bool, harshness: float, random: Generator
) -> dict[str, Array | float]:
    ct, centre, radius = _planned(scans, site, random)
    direction = _unit(random.standard_normal(3) * ((0.4, 1, 1) if site in ("prostate", "seeds") else (0.5, 0.5, 1)))
    shift = direction * random.uniform(4, 12 if site != "abdomen" else 18) * (not is_still and site != "spine")
    breath = np.array([0, random.uniform(-0.25, 0.1), -1]) * random.uniform(6, 18) * breathes
    lever = random.uniform(35, 50)
    bend = _unit(random.standard_normal(3) * (1, 1, 0)) * random.uniform(2, 5) / lever**2
    reach = 60 if site == "abdomen" else 25
    motion = Motion(centre, radius, shift, reach, breath, bend * (site == "spine" and not is_still), centre[2] - lever)

    turn = Rotation.from_rotvec(random.normal(0, 1.2, 3), degrees=True).as_matrix()
    isocentre = centre + random.normal(0, 5, 3) - (0, 0, lever * 0.8 * (site == "spine"))
    isocentre[0] -= 0.5 * centre[0] * (site == "lung")  # toward the midline, or the gantry would hit the couch
    bones = homogeneous(turn, isocentre)
    seeds = centre + _seed_pattern(random) if site == "seeds" else np.empty((0, 3))
    patient = phases(ct, bones, motion, harshness, random)
    cbct = scan(patient, apply(invert(bones), seeds + shift), harshness, random)
    for seed in seeds:
        _paint(ct, seed, lambda x, y, z: 5000 * np.exp(-(x**2 + y**2) / (2 * 0.9**2) - z**2 / (2 * 1.7**2)), 6)
    return {
        "ct": ct.voxels.clip(max=3071),
        "ct_grid": ct.index_to_world,
        "cbct": cbct.voxels,
        "cbct_grid": cbct.index_to_world,
        "centre": centre,
        "radius": radius,
        "target_in_cbct": apply(invert(bones), motion.target),
        "bones": bones,
    }


def _planned(scans: Scans, site: str, random: Generator) -> tuple[Image, Array, float]:
    """The CT within 120 mm of the target, with the target's centre and radius."""
    if site == "lung":
        ct = liereg.read_image(scans.path("pancreas-ct"))
        centre, radius = _add_nodule(ct, random)
    else:
        name, place, radius = _PLACES[site][random.integers(len(_PLACES[site]))]
        ct, centre = liereg.read_image(scans.path(name)), place + random.uniform(-2, 2, 3)
    first, last = (centre[2] + np.array([-120, 120]) - ct.origin[2]) / ct.spacing[2]
    part = cropped(ct, np.array([0, 0, max(int(first), 0)]), np.array([*ct.size[:2], int(last)]))
    return Image.from_matrix(part.voxels.copy(), part.index_to_world), centre, radius


def _add_nodule(ct: Image, random: Generator) -> tuple[Array, float]:
    coarse = ndimage.uniform_filter(ct.voxels[:, ::3, ::3].astype(np.float32), 2) < -550
    labels, _ = ndimage.label(coarse, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))
    lung = coarse & ~np.isin(labels, labels[:, 0, 0])
    depth = ndimage.distance_transform_edt(lung, ct.spacing[::-1] * (1, 3, 3))
    depth[-10:] = 0
    radius = random.uniform(5, 11)
    centre = apply(ct.index_to_world, random.choice(np.argwhere(depth > radius + 5))[::-1] * (3, 3, 1))
    a, b, c = radius * random.uniform(0.85, 1.15, 3)

    def nodule(x: Array, y: Array, z: Array) -> Array:
        return np.clip((1 - np.sqrt((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2)) * radius / 2.5 + 0.5, 0, 1)

    _paint(ct, centre, lambda *place: 880 * nodule(*place), 1.5 * radius, most=40)
    return centre, float(round(radius + 1))


def _paint(ct: Image, centre: Array, added, reach: float, most: float = 30_000) -> None:
    index = apply(invert(ct.index_to_world), centre)
    box = tuple(
        slice(int(at - reach / step), int(at + reach / step) + 2) for at, step in zip(index, ct.spacing, strict=True)
    )
    offsets = [
        (along - at) * step for along, at, step in zip(np.ogrid[box[::-1]][::-1], index, ct.spacing, strict=True)
    ]
    block = ct.voxels[box[::-1]]
    block[:] = np.maximum(block, np.minimum(block + added(*offsets), most))


def _seed_pattern(random: Generator) -> Array:
    while True:
        seeds = random.uniform(-11, 11, (3, 3))
        if np.linalg.norm(seeds - np.roll(seeds, 1, axis=0), axis=1).min() > 12:
            return seeds


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
