"""What can happen to a patient between the plan and a fraction. Each change is a function of a `Scene`."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from liereg.lie.matrices import Array

from .patient import Patient, Shape


@dataclass(frozen=True)
class Site:
    """Model-labelled places in a public CT."""

    scan: str
    low: tuple[int, int, int]  # the corners of the part that is used
    high: tuple[int, int, int]
    target: Shape | None = None  # in a lung, any place will do
    lesion_hu: float | None = None  # if the target is to be painted in
    watched: dict[str, Shape] = field(default_factory=dict)


_around = Shape.around
_PANCREAS_CT = ("pancreas-ct", (-215, -40, 250), (205, 230, 490))
_LIVER_CT = ("repeat/liver-ct.nrrd", (-200, -200, -240), (215, 170, -10))
_CHEST_CORD, _LIVER_CORD = _around((4, 155, 390), 5, (5, 158, 450)), _around((4, 76, -160), 5, (5, 88, -100))
SITES = {
    "lung": Site(
        "repeat/lung-ct.nrrd", (-160, -160, -1400), (10, 70, -1130), None, 30, {"Hilum": _around((-45, -35, -1262), 12)}
    ),
    "chest": Site(*_PANCREAS_CT, None, 30, {"Cord": _CHEST_CORD, "Aorta": _around((27, 125, 420), 12, (27, 125, 450))}),
    "liver": Site(
        *_LIVER_CT,
        _around((-100, -15, -110), 15),
        -40,
        {"Cord": _LIVER_CORD, "Aorta": _around((22, 30, -130), 13, (22, 32, -100))},
    ),
    "kidney": Site(*_PANCREAS_CT, _around((-62, 128, 300), 22), None, {"Pancreas": _around((-8, 62, 295), 17)}),
    "abdomen": Site(
        "abdomen-feet-first", (-190, -110, -380), (190, 190, -170), _around((-70, 10, -265), 15), 20
    ),
    "prostate": Site(
        "pelvis-ct.nrrd",
        (-220, -15, 130),
        (225, 260, 450),
        _around((13, 110, 255), 20),
        None,
        {"Right hip": _around((-78, 118, 282), 22), "Left hip": _around((100, 118, 282), 22)},
    ),
    "thigh": Site("pelvis-ct.nrrd", (-220, 10, 55), (235, 260, 290), _around((-85, 160, 135), 18), 130),
    "sarcoma": Site("thigh-ct.nrrd", (-30, -90, -890), (175, 115, -685), _around((85, 15, -775), 20), 130),
    "thoracic spine": Site(*_PANCREAS_CT, _around((3, 127, 325), 18, (4, 135, 419)), None, {"Cord": _CHEST_CORD}),
    "lumbar spine": Site(*_LIVER_CT, _around((4, 42, -175), 18, (5, 68, -85)), None, {"Cord": _LIVER_CORD}),
}  # fmt: skip


class Scene(Patient):
    """A patient with a target, and the scan that will be taken."""

    def plan(self, site: Site) -> None:
        self.site = site
        self.parts: list[tuple[Shape, Array]] = []  # of the target: each with its own shift through the tissue
        self.aim = np.zeros(3)  # of the scan, from the target's centre
        self.is_wide = bool(self.random.random() < 0.4)
        self.has_metal = False

    def place(self, radius: float, *others: tuple[Array, float]) -> Array:
        """For a lesion. In a lung there is also room for `others`: each an offset from it and a radius."""
        if self.site.target:
            return self.site.target.centre + self.random.uniform(-2, 2, 3)
        body, ct = self.anatomy, self.planned
        places = body.points[body.in_lung > 8]
        balls = [(np.zeros(3), radius), *others]
        for offset, size in balls:
            places = places[(np.abs(places + offset - ct.centre) < ct.spacing * ct.size / 2 - size - 15).all(axis=1)]
        room = np.min([body.at(body.in_lung, places + offset) - size for offset, size in balls], axis=0)
        return self.random.choice(places[room >= min(5, room.max() - 2)]) + self.random.uniform(-2, 2, 3)

    def lesion(self, centre: Array, radius: float, today: float | None = None, shift: Array | None = None) -> None:
        """Its outline is drawn 1 mm outside it. `today` is its radius then."""
        shift, today = np.zeros(3) if shift is None else shift, radius if today is None else today
        self.paint(self.planned, _around(centre, radius), self.site.lesion_hu)
        if today:
            self.paint(self.today, _around(centre + shift, today), self.site.lesion_hu)
        self.parts.append((_around(centre, radius + 1), shift))

    def usual_target(self) -> Shape:
        target = self.site.target
        if self.site.lesion_hu is None:
            self.parts.append((target, np.zeros(3)))
        else:
            radius = target.radius if target else self.random.uniform(7, 18)
            self.lesion(self.place(radius), radius)
        return self.parts[0][0]

    def move(self, weights: Array, by: Array) -> None:
        self.motion = self.motion + weights[..., None] * by

    def turn(self, weights: Array, degrees: Array, centre: Array) -> None:
        arms = self.anatomy.points - centre
        self.move(weights, arms - arms @ Rotation.from_rotvec(degrees, degrees=True).as_matrix())

    def swell(self, mm: float) -> None:
        """The skin moves outward, except where the patient lies on it."""
        body = self.anatomy
        outward = np.stack(np.gradient(ndimage.gaussian_filter(body.to_skin, 2))[::-1], axis=-1)
        outward /= np.linalg.norm(outward, axis=-1, keepdims=True).clip(2)
        weights = np.exp(-((body.to_skin.clip(max=0) / 35) ** 2)) * _ramp(0.8 - outward[..., 1], 0.6)
        self.move(weights * (body.to_bone / 25).clip(0, 1) * _ramp(45 - body.to_skin, 20), mm * outward)

    def direction(self, weights: tuple[float, float, float]) -> Array:
        vector = self.random.standard_normal(3) * weights
        return vector / np.linalg.norm(vector)


def unchanged(scene: Scene) -> None:
    scene.usual_target()


def no_tumour(scene: Scene) -> None:
    """The outline holds ordinary tissue, as after surgery."""
    scene.parts.append((_around(scene.place(15), 15), np.zeros(3)))


def cleared(scene: Scene) -> None:
    scene.lesion(scene.place(20), 20, today=0)


def nodule_higher(scene: Scene, mm: float) -> None:
    shift = np.array([0, 0, mm])
    scene.lesion(scene.place(8, (shift, 8)), 8, shift=shift)


def two_lesions(scene: Scene) -> None:
    apart = np.array([0, 0, 88] if scene.planned.size[0] < 200 else [0, -86, 18])
    shift = 12 * scene.direction((1, 1, 1))
    centre = scene.place(14, (apart, 8), (apart + shift, 8))
    scene.lesion(centre, 14)
    scene.lesion(centre + apart, 8, shift=shift)


def resized(scene: Scene, planned_mm: float, today_mm: float) -> None:
    scene.lesion(scene.place(max(planned_mm, today_mm) / 2), planned_mm / 2, today_mm / 2)


def bent(scene: Scene) -> None:
    """The body above a hinge, a little over the middle of a long target, has turned by 8 to 12 degrees."""
    hinge = scene.usual_target().centre + np.array([0, 0, 10])
    degrees = scene.direction((1, 1, 0)) * scene.random.uniform(8, 12)
    scene.turn(_ramp(scene.anatomy.points[..., 2] - hinge[2] + 12, 24), degrees, hinge)
    scene.aim[2] = -8


def moved(scene: Scene, mm: float = 7) -> None:
    """The target drags the soft tissue around it along."""
    target, shift = scene.usual_target(), mm * scene.direction((0.4, 1, 0.7))
    outside = (-target.depth(scene.anatomy.points - shift)).clip(0)
    to_bone = scene.anatomy.to_bone
    scene.move((to_bone + 1e-3) / (to_bone + outside.clip(max=20) + 1e-3) * np.exp(-((outside / 25) ** 2)), shift)


def prostheses(scene: Scene) -> None:
    """Both scans have the streaks, which stay with the metal while the prostate moves."""
    moved(scene)
    for hip in scene.site.watched.values():
        outward = np.sign(hip.centre[0])
        neck, shaft = hip.centre + np.array([(34 * outward, 6, -36), (36 * outward, 4, -130)])
        for image in (scene.planned, scene.today):
            for shape in (_around(hip.centre, 24), _around(hip.centre, 10, neck), _around(neck, 7, shaft)):
                scene.paint(image, shape, 9000)
    scene.has_metal = scene.is_wide = True


def other_leg(scene: Scene) -> None:
    scene.aim[0], scene.is_wide = 125 - scene.usual_target().centre[0], False


def too_high(scene: Scene) -> None:
    scene.usual_target()
    scene.aim[2] = 100


def deeper_breath(scene: Scene) -> None:
    """The diaphragm comes down by 15 to 25 mm, and the front of the chest rises. The spine stays."""
    scene.lesion(min((scene.place(12, (np.array([0, 0, -10]), 12)) for _ in range(6)), key=lambda place: place[2]), 12)
    body = scene.anatomy
    _, y, z = np.moveaxis(body.points, -1, 0)
    lung = body.in_lung > 8
    dome, back = np.percentile(z[lung], 15), np.percentile(y[lung], 95)
    inner = (body.to_bone / 20).clip(0, 1) * _ramp(-body.to_skin - 10, 30)
    depth = scene.random.uniform(15, 25)
    scene.move(ndimage.gaussian_filter(inner, 1.5) * scene.free * _ramp(dome + 170 - z, 170), np.array([0, 0, -depth]))
    scene.move(_ramp(back - 60 - y, 110), np.array([0, -0.3 * depth, 0]))


def swollen(scene: Scene) -> None:
    scene.usual_target()
    scene.swell(scene.random.uniform(8, 12))


def weight_loss(scene: Scene) -> None:
    scene.usual_target()
    scene.swell(-scene.random.uniform(10, 15))
    scene.is_wide = True


def effusion(scene: Scene) -> None:
    """Fluid fills the back of the lung, to 8 mm behind the tumour."""
    behind = np.array([0, 30, 0])
    centre = max((scene.place(10, (behind, 10)) for _ in range(6)), key=lambda place: place[1])
    scene.lesion(centre, 10)
    _fill_lung(scene, _around(centre + 2 * behind, 90), lambda points: points[..., 1] > centre[1] + 18)


def collapse(scene: Scene) -> None:
    """A wedge of lung, from the tumour's edge outward, has lost its air."""
    centre = scene.place(12)
    scene.lesion(centre, 12)
    axes = np.array([scene.direction((1, 1, 0.5)) for _ in range(12)])
    axis = axes[scene.anatomy.at(scene.anatomy.in_lung, centre + 40 * axes).argmax()]

    def in_wedge(points: Array) -> Array:
        along = (points - centre) @ axis
        return (along > 8) & (along > 0.7 * np.linalg.norm(points - centre, axis=-1))

    _fill_lung(scene, _around(centre, 70), in_wedge)


def leg_turned(scene: Scene) -> None:
    """One femur has turned by 10 degrees in its socket."""
    scene.usual_target()
    hip = list(scene.site.watched.values())[scene.random.integers(2)].centre
    arms = scene.anatomy.points - hip
    leg = _ramp(arms[..., 0] * np.sign(hip[0]) + 6, 14) * _ramp(15 - arms[..., 2], 15) * _ramp(95 - arms[..., 1], 20)
    scene.turn(leg, 10 * scene.direction((1, 0.5, 0)), hip)
    scene.is_wide = True


def _fill_lung(scene: Scene, within: Shape, where) -> None:
    body = scene.anatomy

    def airy(points: Array, voxels: Array) -> Array:
        inside = body.at(body.to_skin, points.reshape(-1, 3)).reshape(voxels.shape) < -8
        same_side = np.sign(points[..., 0]) == np.sign(within.centre[0])
        return inside & same_side & (voxels < 0) & where(points)

    scene.paint(scene.today, within, 10, airy)


def _ramp(values: Array, width: float) -> Array:
    """Smoothly from 0 at 0 to 1 at `width`."""
    share = (values / width).clip(0, 1)
    return share**2 * (3 - 2 * share)
