"""The last step for a compact structure: its look and place by FFT, and then its shift by Newton's method."""

from dataclasses import dataclass, replace

import numpy as np

from ...cost.consensus import blocks_of
from ...cost.metrics.correlation import Correlation
from ...cost.objective import Mixing, Objective
from ...cost.sampling import Sampling
from ...images.field import eroded
from ...images.image import on_grid
from ...images.region import Region
from ...images.splines import Spline
from ...lie.groups import group_named
from ...lie.matrices import Array, apply, translation
from ...lie.newton import Solution, minimise
from .body import SOLID_HU
from .closeup import MARGIN_MM, WIDE_MARGIN_MM, WINDOW_MM, CloseUp, close_up, is_missing
from .field import Field
from .looks import Look, likeliest
from .overlap import REACH_MM

_NEAR_MM = 8.0  # around the field's offset: the field may lie at one end of a breath
_FINE_WINDOW_MM = 9.0  # for the last step in soft tissue, whose faint edges a CBCT's shading would displace
_MOST_POINTS, _FEWEST_POINTS = 9000, 100
_CHANCE_MM3 = 1700.0  # in a volume V, unrelated anatomy correlates by up to sqrt(this / V): 0.3 around a point
_EDGE_MM = 0.12  # by which two scanners may place one edge apart
_BLOCK_MM = 9.0  # errors further apart than this are taken as independent
_LAGS = (0.02, 0.04, 0.06, 0.08)  # shares of the offset that the margin may lose with each millimetre
_LEAST_LAGGING_MM = 2.0


@dataclass(frozen=True, eq=False)
class Fix:
    offset: Array
    deviation_mm: float  # the root mean square error that noise explains; infinite if the scans hold no shift
    correlation: float
    look: Look
    doubt_mm: float = 0.0  # how far off it is if it has followed the wrong look, or the wrong tissue
    is_chance: bool = False  # unrelated anatomy would fit as well


def fixed_closely(field: Field, part: Region, offset: Array, tries_looks: bool = True) -> Fix | None:
    """From the field's offset for it. None if it is a solid lesion in a lung, and neither there nor within reach."""
    view = close_up(field, part, offset, _NEAR_MM)
    sighted = view.scan(_NEAR_MM, WIDE_MARGIN_MM)
    seen = likeliest(sighted) if tries_looks and view.bone is not None else sighted(Look())  # bone has one look
    offset = view.offset + seen.shift
    view = view.centred_on(offset)
    if is_missing(view, seen.look):
        # It can move through vessels that stay, which the field then follows. What was solid in the plan is not it.
        view = close_up(field, part, np.zeros(3), REACH_MM + 2)
        is_other = eroded(view.planned > SOLID_HU) & (view.outside_mm > 0)
        view = replace(view, today=np.where(is_other, np.float32("nan"), view.today))
        seen = view.scan(REACH_MM + 2, MARGIN_MM)(Look())
        offset, view = seen.shift, close_up(field, part, seen.shift, 0)
        if not seen.is_clear or is_missing(view, seen.look):
            return None
    return replace(_refined(view, seen.look, offset, part.mask is not None), doubt_mm=seen.doubt_mm)


@dataclass(frozen=True, eq=False)
class _Weighted(Mixing):
    scale: Array

    def forward(self, rows: Array) -> Array:
        return rows * self.scale

    def backward(self, weights: Array) -> Array:
        return weights * self.scale


def _refined(view: CloseUp, look: Look, offset: Array, is_outlined: bool) -> Fix:
    lattice, is_plain, random = view.lattice, look == Look(), np.random.default_rng(0)
    weights = view.weights(MARGIN_MM if is_plain and (is_outlined or view.is_in_lung) else WIDE_MARGIN_MM)
    pose = translation(offset - view.offset)
    indices = np.argwhere(weights > 0.05)
    indices = indices[random.random(len(indices)) * len(indices) < _MOST_POINTS]
    unfixed = Fix(offset, np.inf, 0.0, look)
    if len(indices) < _FEWEST_POINTS:
        return unfixed
    # Between the voxels, so that the spline smooths the noise alike at every shift.
    points = lattice.origin + lattice.pitch_mm * (indices[:, ::-1] + random.uniform(-0.5, 0.5, indices.shape))
    scale, outside_mm = np.sqrt(weights[tuple(indices.T)]), view.outside_mm[tuple(indices.T)]
    window_mm = _FINE_WINDOW_MM if is_plain and not view.is_in_lung else WINDOW_MM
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
    may_lag = is_outlined and look.size == 1 and view.bone is not None and np.linalg.norm(offset) > _LEAST_LAGGING_MM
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
