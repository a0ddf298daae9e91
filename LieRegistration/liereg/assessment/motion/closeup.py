"""One compact structure in fine voxels: how it looks today, whether it is there, and Newton's last step on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...cost.consensus import blocks_of
from ...cost.metrics.correlation import Correlation
from ...cost.objective import Objective
from ...cost.sampling import Sampling
from ...images.field import dilated, eroded
from ...images.image import on_grid
from ...images.intensity import BONE_HU
from ...images.pyramid import padded_box
from ...images.region import Region
from ...images.splines import Spline
from ...lie.groups import group_named
from ...lie.matrices import Array, apply, translation
from ...lie.newton import Solution, minimise
from .body import AIR_HU, SOLID_HU, between
from .field import Field
from .lattice import Lattice
from .looks import Look, ShiftScan, Sighting, likeliest
from .overlap import REACH_MM, contrast

_FINEST_MM, _MOST_VOXELS = 1.6, 150_000
_NEAR_MM = 8.0  # around the field's offset: the field may lie at one end of a breath
_MARGIN_MM = 7.0  # around the structure, fading: enough to hold its edge
_WIDE_MARGIN_MM = 11.0  # holds a blur or a grown edge too, and some edge near a point in a plain organ
# The high noise floor lets strong edges, which are the exact ones, have their weight, and a nodule outweigh vessels.
_FLOOR_HU = 200.0
_WINDOW_MM = 20.0  # of local contrast: wide enough to hold a nodule, or a blur
_FINE_WINDOW_MM = 9.0  # for the last step in soft tissue, whose faint edges a CBCT's shading would displace
_IN_LUNG, _DARKEST_LUNG_HU = 0.4, -975.0  # the share of the margin that is lung; and emphysema
_LEAST_KEPT = 0.4  # of a solid lesion's contrast to the lung, for it to be there
_MOST_POINTS, _FEWEST_POINTS = 9000, 100
_CHANCE_MM3 = 1700.0  # in a volume V, unrelated anatomy correlates by up to sqrt(this / V): 0.3 around a point
_EDGE_MM = 0.12  # by which two scanners may place one edge apart
_BLOCK_MM = 9.0  # errors further apart than this are taken as independent
_LAGS = (
    0.02,
    0.04,
    0.06,
    0.08,
)  # shares of the offset that the margin may lose with each millimetre from the structure
_LEAST_LAGGING_MM = 2.0
_SMALLEST_BONE_MM3 = 1500.0  # markers and calcifications are smaller, and move with the structure
_SOME_BONE, _MARROW_HU = 0.2, 100.0  # with this share of bone, what is denser than any plain organ is marrow


@dataclass(frozen=True, eq=False)
class Fix:
    offset: Array
    deviation_mm: float  # the root mean square error that noise explains; infinite if the scans hold no shift
    correlation: float
    look: Look
    doubt_mm: float = 0.0  # how far off it is if it has followed the wrong look, or the wrong tissue
    is_chance: bool = False  # unrelated anatomy would fit as well


@dataclass(frozen=True, eq=False)
class _CloseUp:
    lattice: Lattice
    centre: Array
    offset: Array  # at which today's scan was read
    planned: Array
    today: Array
    outside_mm: Array  # each voxel's distance from the structure
    bone: Array | None  # what is left out as such; None in a bony structure
    is_in_lung: bool
    is_ct: bool

    @cached_property
    def mask(self) -> Array:
        """What counts in both scans."""
        mask = np.isfinite(self.planned + self.today)
        if self.bone is not None:  # it stays where the match has put it, so today it lies back by the offset
            mask &= ~(self.bone | _shifted(self.bone, self.offset / self.lattice.pitch_mm, False))
        return mask & ~_come_or_gone(self.planned, self.today) if self.is_ct and not self.is_in_lung else mask

    def weights(self, margin_mm: float) -> Array:
        # Without the mask's edge, which is the same in both scans and would hold them together.
        return (1 - np.minimum(self.outside_mm / margin_mm, 1) ** 2) * eroded(self.mask)

    def contrast(self, values: Array, window_mm: float = _WINDOW_MM) -> Array:
        return contrast(values, self.mask, max(window_mm / self.lattice.pitch_mm, 5), _FLOOR_HU)

    def picture(self, look: Look) -> Array:
        return look.of(np.nan_to_num(self.planned, nan=AIR_HU * self.is_in_lung), self.lattice, self.centre)

    def scan(self, reach_mm: float, margin_mm: float) -> Callable[[Look], Sighting]:
        scan = ShiftScan(self.contrast(self.today), self.weights(margin_mm), self.lattice.pitch_mm, reach_mm)
        return lambda look: scan.best(look, self.contrast(self.picture(look)))

    def centred_on(self, offset: Array) -> "_CloseUp":
        steps = np.rint((offset - self.offset) / self.lattice.pitch_mm)
        moved = replace(
            self, today=_shifted(self.today, steps, np.nan), offset=self.offset + steps * self.lattice.pitch_mm
        )
        return moved if steps.any() else self


def fixed_closely(field: Field, part: Region, offset: Array, tries_looks: bool = True) -> Fix | None:
    """From the field's offset for it. None if it is a solid lesion in a lung, and neither there nor within reach."""
    view = _close_up(field, part, offset, _NEAR_MM)
    sighted = view.scan(_NEAR_MM, _WIDE_MARGIN_MM)
    seen = likeliest(sighted) if tries_looks and view.bone is not None else sighted(Look())  # bone has one look
    offset = view.offset + seen.shift
    view = view.centred_on(offset)
    if _is_missing(view, seen.look):
        # It can move through vessels that stay, which the field then follows. What was solid in the plan is not it.
        view = _close_up(field, part, np.zeros(3), REACH_MM + 2)
        is_other = eroded(view.planned > SOLID_HU) & (view.outside_mm > 0)
        view = replace(view, today=np.where(is_other, np.float32("nan"), view.today))
        seen = view.scan(REACH_MM + 2, _MARGIN_MM)(Look())
        offset, view = seen.shift, _close_up(field, part, seen.shift, 0)
        if not seen.is_clear or _is_missing(view, seen.look):
            return None
    return replace(_refined(view, seen.look, offset, part.mask is not None), doubt_mm=seen.doubt_mm)


def _close_up(field: Field, part: Region, offset: Array, reach_mm: float) -> _CloseUp:
    box = padded_box(part.corners, _WIDE_MARGIN_MM + reach_mm)
    low, high, is_ct = box.min(axis=0), box.max(axis=0), field.overlap.is_ct
    coarse = Lattice.over(low, high, 2 * max(_FINEST_MM, float(np.prod(high - low) / _MOST_VOXELS) ** (1 / 3)))
    lattice, nodes = coarse.divided(2), coarse.nodes  # the distances need not be fine
    inside = part.contains(nodes) | (np.linalg.norm(nodes - part.centre, axis=1) < 1.25 * coarse.pitch_mm)
    outside_mm = ndimage.distance_transform_edt(~inside.reshape(coarse.shape), coarse.pitch_mm).astype(np.float32)
    outside_mm = coarse.resampled(outside_mm, lattice)
    outside_mm -= outside_mm.min()
    planned, today = field.overlap.read(lattice, offset)
    margin, bone = planned[(outside_mm > 0) & (outside_mm < _WIDE_MARGIN_MM)], _bone(planned, lattice) & is_ct
    is_in_lung = is_ct and np.mean((margin < SOLID_HU) & (margin > _DARKEST_LUNG_HU)) > _IN_LUNG
    # Marrow and the spinal cord move with the bone around them, though they are as soft as an organ.
    walled, inside = between(bone, 1) & between(bone, 2), outside_mm == 0
    is_bony = walled[inside].mean() > _SOME_BONE and (walled | (planned > _MARROW_HU))[inside].mean() > 0.5
    return _CloseUp(
        lattice, part.centre, offset, planned, today, outside_mm, None if is_bony else bone, bool(is_in_lung), is_ct
    )


def _shifted(values: Array, steps: Array, fill: float) -> Array:
    """Back by whole voxels (i, j, k)."""
    whole = np.rint(steps[::-1]).astype(int)
    padded = np.pad(values, [(max(-step, 0), max(step, 0)) for step in whole], constant_values=fill)
    return padded[
        tuple(slice(max(step, 0), max(step, 0) + count) for step, count in zip(whole, values.shape, strict=True))
    ]


def _bone(planned: Array, lattice: Lattice) -> Array:
    labels, _ = ndimage.label(planned > BONE_HU, np.ones((3, 3, 3)))
    is_large = np.bincount(labels.ravel()) * lattice.pitch_mm**3 > _SMALLEST_BONE_MM3
    for axis in range(3):  # and what the lattice cuts off may be large
        is_large[labels.take([0, -1], axis)] = True
    return dilated(dilated(is_large[labels] & (labels > 0)))


def _come_or_gone(planned: Array, today: Array) -> Array:
    """Gas that only one scan has, and a stent or other metal that is new."""
    was_gas, is_gas = planned < SOLID_HU + 100, today < SOLID_HU + 100
    changed = (was_gas & ~dilated(dilated(is_gas))) | (is_gas & ~dilated(dilated(was_gas)))
    implanted = dilated(today > BONE_HU + 200) & ~dilated(dilated(planned > BONE_HU))
    return (dilated(dilated(dilated(changed))) & dilated(was_gas | is_gas)) | implanted


def _is_missing(view: _CloseUp, look: Look) -> bool:
    if not view.is_in_lung:
        return False
    picture, is_seen = view.picture(look), np.isfinite(view.planned + view.today)
    core = eroded(view.planned > SOLID_HU + 200) & (view.outside_mm == 0) & is_seen  # vessels are too thin for this
    lung = (picture < SOLID_HU) & (view.outside_mm < _WIDE_MARGIN_MM) & is_seen
    if not (core.any() and lung.any()):
        return False
    core &= picture >= np.median(picture[core])  # what stays dense in a blur, or a smaller lesion
    planned_hu, today_hu = (np.median(each[core]) - np.percentile(each[lung], 25) for each in (picture, view.today))
    return bool(today_hu < _LEAST_KEPT * planned_hu)


@dataclass(frozen=True, eq=False)
class _Weighted:
    scale: Array

    def forward(self, rows: Array) -> Array:
        return rows * self.scale

    backward = forward


def _refined(view: _CloseUp, look: Look, offset: Array, is_outlined: bool) -> Fix:
    lattice, is_plain, random = view.lattice, look == Look(), np.random.default_rng(0)
    weights = view.weights(_MARGIN_MM if is_plain and (is_outlined or view.is_in_lung) else _WIDE_MARGIN_MM)
    pose = translation(offset - view.offset)
    indices = np.argwhere(weights > 0.05)
    indices = indices[random.random(len(indices)) * len(indices) < _MOST_POINTS]
    unfixed = Fix(offset, np.inf, 0.0, look)
    if len(indices) < _FEWEST_POINTS:
        return unfixed
    # Between the voxels, so that the spline smooths the noise alike at every shift.
    points = lattice.origin + lattice.pitch_mm * (indices[:, ::-1] + random.uniform(-0.5, 0.5, indices.shape))
    scale, outside_mm = np.sqrt(weights[tuple(indices.T)]), view.outside_mm[tuple(indices.T)]
    window_mm = _FINE_WINDOW_MM if is_plain and not view.is_in_lung else _WINDOW_MM
    planned, spline = (
        Spline(on_grid(view.contrast(each, window_mm), lattice.index_to_world), 3)
        for each in (view.picture(look), view.today)
    )
    metric = Correlation(planned.at(points) * scale)

    def settled(start: Array, lag: float = 0.0, group: str = "translation") -> tuple[Objective, Solution]:
        lagging = points - np.minimum(lag * outside_mm, 1)[:, None] * (view.offset + start[:3, 3])
        objective = Objective(group_named(group, 3), Sampling(spline, lagging), metric, _Weighted(scale))
        return objective, minimise(objective, start, radius=lattice.pitch_mm, tolerance=0.05, max_steps=10)

    # Bone turns as one piece, and soft tissue drags its surroundings along. Either would misplace the centre.
    objective, solution = settled(settled(pose, group="SE")[1].pose if view.bone is None else pose)
    may_lag = is_outlined and is_plain and view.bone is not None and np.linalg.norm(offset) > _LEAST_LAGGING_MM
    for lag in _LAGS if may_lag else ():
        other = settled(solution.pose, lag)
        if other[1].path[-1].cost >= solution.path[-1].cost:
            break
        objective, solution = other
    here = objective.expand(solution.pose)
    loosest, _, firmest = np.linalg.eigvalsh(here.hessian)
    if -here.cost < np.sqrt(_CHANCE_MM3 / (weights.sum() * lattice.pitch_mm**3)).clip(max=0.5):
        return replace(unfixed, is_chance=True)
    if solution.stopped != "converged" or loosest <= 0:
        return unfixed
    blocks = blocks_of(points, max(27, round(np.ptp(points, axis=0).prod() / _BLOCK_MM**3)))
    slopes = np.array([np.bincount(blocks, shares) for shares in objective.gradient_shares(solution.pose)])
    # Along a vessel or a smooth wall, a slight misplacement of its edge buys a long slide.
    variance = (np.linalg.solve(here.hessian, slopes) ** 2).sum() + _EDGE_MM**2 * firmest / loosest
    shift = apply(solution.pose, view.centre) - view.centre
    return Fix(view.offset + shift, float(np.sqrt(variance)), -here.cost, look)
