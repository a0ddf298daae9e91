"""Seeded pairs with their truth. Each takes a few seconds to make, and is cached."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from liereg import Image
from liereg.lie.matrices import Array, apply, homogeneous, invert, translation
from Testing.scans import Scans

from ..reconstructed.cases import CACHE
from . import changes
from .changes import SITES, Scene
from .patient import Shape, anatomy
from .scanner import scan

_LUNGS = ("lung", "chest")
# The change, and the sites that its seeds take in turn.
KINDS: dict[str, tuple[Callable[[Scene], None], tuple[str, ...]]] = {
    "unchanged": (changes.unchanged, tuple(SITES)),
    "no tumour": (changes.no_tumour, (*_LUNGS, "liver", "thigh")),
    "moved": (changes.moved, ("prostate", "liver", "chest", "kidney")),
    "cleared": (changes.cleared, _LUNGS),
    "nodule 20": (partial(changes.nodule_higher, mm=20), _LUNGS),
    "nodule 32": (partial(changes.nodule_higher, mm=32), _LUNGS),
    "two lesions": (changes.two_lesions, _LUNGS),
    "bent": (changes.bent, ("thoracic spine", "lumbar spine")),
    "grown 38": (partial(changes.resized, planned_mm=30, today_mm=38), (*_LUNGS, "liver")),
    "grown 42": (partial(changes.resized, planned_mm=30, today_mm=42), (*_LUNGS, "liver")),
    "shrunk": (partial(changes.resized, planned_mm=40, today_mm=30), (*_LUNGS, "liver")),
    "prostheses": (changes.prostheses, ("prostate",)),
    "other leg": (changes.other_leg, ("thigh",)),
    "too high": (changes.too_high, ("prostate", "kidney")),
    "deeper breath": (changes.deeper_breath, _LUNGS),
    "swollen": (changes.swollen, ("thigh", "sarcoma")),
    "weight loss": (changes.weight_loss, ("prostate", "liver")),
    "effusion": (changes.effusion, _LUNGS),
    "collapse": (changes.collapse, _LUNGS),
    "leg turned": (changes.leg_turned, ("prostate",)),
}


@dataclass(frozen=True, eq=False)
class Truth:
    """A structure as planned, and where its points are today."""

    mask: Image
    planned: Array  # points that fill it, in the CT
    today: Array  # the same in the CBCT

    def offset(self, cbct_to_ct: Array) -> Array:
        return (apply(cbct_to_ct, self.today) - self.planned).mean(axis=0)

    def worst_mm(self, cbct_to_ct: Array) -> float:
        return float(np.linalg.norm(apply(cbct_to_ct, self.today) - self.planned, axis=1).max())


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    kind: str
    ct: Image
    cbct: Image
    bones: Array  # CBCT to CT; where bones have moved against each other, for those that stayed
    structures: dict[str, Truth]  # "target" first

    @property
    def target(self) -> Image:
        return self.structures["target"].mask

    @property
    def watch(self) -> dict[str, Image]:
        return {name: truth.mask for name, truth in self.structures.items() if name != "target"}


def changed_case(scans: Scans, kind: str, seed: int) -> Case:
    path = CACHE / "changed" / f"{kind} {seed}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps(made_case(scans, kind, seed)))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def made_case(scans: Scans, kind: str, seed: int) -> Case:
    change, sites = KINDS[kind]
    name, random = sites[seed % len(sites)], np.random.default_rng([seed, *kind.encode()])
    site = SITES[name]
    scene = Scene(anatomy(scans, site.scan, site.low, site.high), random)
    scene.plan(site)
    change(scene)

    shapes = [shape for shape, _ in scene.parts]
    isocentre = np.mean([shape.centre for shape in shapes], axis=0) + scene.aim + random.normal(0, 3, 3)
    if not scene.aim.any():  # toward the midline, or the gantry would hit the couch
        isocentre[0] += (0.9 if scene.is_wide else 0.4) * (scene.planned.centre[0] - isocentre[0])
    bones = homogeneous(Rotation.from_rotvec(random.normal(0, 1.2, 3), degrees=True).as_matrix(), isocentre)
    harshness, (diameter, pixels) = random.uniform(0.1, 0.6), (450, 256) if scene.is_wide else (260, 192)
    today = scene.on_the_couch(bones, harshness, [*shapes, *site.watched.values()])
    cbct = scan(today, diameter, pixels, harshness, random)

    structures = {"target": _truth(scene, scene.parts, bones)}
    for label, shape in site.watched.items():
        truth = _truth(scene, [(shape, np.zeros(3))], bones)
        x, y, z = truth.today.T
        if np.hypot(x, y).max() < diameter / 2 - 10 and np.abs(z).max() < -cbct.origin[2] - 5:
            structures[label] = truth
    ct = _with_streaks(scene.planned, random) if scene.has_metal else scene.planned
    return Case(f"{kind} {seed} ({name})", kind, ct, cbct, bones, structures)


def _truth(scene: Scene, parts: list[tuple[Shape, Array]], bones: Array) -> Truth:
    step = 1.5
    low = np.min([np.minimum(shape.start, shape.end) - shape.radius for shape, _ in parts], axis=0) - step
    high = np.max([np.maximum(shape.start, shape.end) + shape.radius for shape, _ in parts], axis=0) + step
    points = low + step * np.moveaxis(np.indices(((high - low) / step + 1).astype(int)[::-1])[::-1], 0, -1)
    insides = [shape.depth(points) >= 0 for shape, _ in parts]
    planned = [points[::2, ::2, ::2][inside[::2, ::2, ::2]] for inside in insides]
    today = scene.carried(np.vstack([some + shift for some, (_, shift) in zip(planned, parts, strict=True)]))
    return Truth(Image(np.any(insides, axis=0), [step] * 3, low), np.vstack(planned), apply(invert(bones), today))


def _with_streaks(ct: Image, random: Generator) -> Image:
    """A CT scanner's own picture of the metal."""
    centred = translation(ct.centre * (1, 1, 0))
    made = scan(Image.from_matrix(ct.voxels, invert(centred) @ ct.index_to_world), 450, 300, 0, random)
    return Image.from_matrix(made.voxels.clip(max=3071), centred @ made.index_to_world, modality="CT")
