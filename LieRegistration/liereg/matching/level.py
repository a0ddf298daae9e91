"""One level of the pyramid as a problem for Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..cost.consensus import Consensus, block_correlations
from ..cost.differences import telling_points
from ..cost.methods import QuasiMonteCarlo, SplineBased, quartic
from ..cost.metrics import BY_NAME, MutualInformation
from ..cost.objective import Mixing, Objective
from ..cost.sampling import PointFilter, Sampling
from ..images.features import Features, from_histogram_scale
from ..images.field import eroded
from ..images.pyramid import LevelImage, Pyramid, padded_box
from ..images.splines import Spline
from ..lie.groups import Group
from ..lie.matrices import Array, apply, mean_distance, rows_where
from ..lie.newton import Iterate, Solution, minimise
from ..parallel import together
from .candidate import Candidate
from .pair import ImagePair

FEWEST_POINTS = 16  # a pose has up to twelve parameters
_COARSEST_POINTS = 1000  # enough to rank starts
_FINEST_POINTS = 12_000  # two halves of a real CBCT then agree within a millimetre
_MORE_FOR_MI = 2.5  # times as many, to fill its histogram, if the scans have the voxels for them
_VOXELS_PER_POINT = 8  # a spline smooths over as many, so closer points would tell nothing new
_STALE_CONSENSUS = 0.25  # spacings of motion after which the blocks are weighed anew
_FEW_VOXELS = 500_000  # an image of no more is prepared whole
_ROUNDS = 4  # of choosing the points anew, after the pose has carried them far


@dataclass(frozen=True, eq=False)
class _Prepared:
    """The part of the interpolated image that has been prepared."""

    box: Array | None
    untrimmed: LevelImage
    level: LevelImage
    spline: Spline

    def holds(self, points: Array) -> bool:
        return self.box is None or bool(((points >= self.box[0]) & (points <= self.box[-1])).all())


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The points that lie in both fields at a pose, and how they are compared."""

    pose: Array
    points: Array
    sampling: Sampling
    reference: Array
    mixing: Mixing

    def values(self, order: int = 0) -> Array:
        """Ask for the `order` that the next reading will need, and that one is free."""
        return self.mixing.forward(self.sampling.at(self.pose, order)[:1])[0].astype(float)


class Level:
    def __init__(
        self,
        pair: ImagePair,
        spacing: float,
        metric: str,
        count: int | None = None,
        method: str = "qmc",
        precise: bool = False,
        near: Array | None = None,
        wanted: PointFilter | None = None,
    ) -> None:
        """`count` is the number of Halton points. Given the pose it will be used `near`, both images are prepared at
        the same time.
        """
        self.pair, self.spacing, self.metric, self._precise = pair, spacing, metric, precise
        self._method_name, self._wanted = method, wanted or pair.wanted
        # Quadratic splines read less than half as much, and are smooth enough to rank poses.
        self._degree = 3 if spacing <= pair.finest_spacing else 2
        self._key = (spacing, metric, method, precise)
        # Levels that differ only in their points share the prepared images.
        self._parts: list[_Prepared] = pair.kept(pair.interpolated, ("parts", *self._key), list)
        self._bounds = pair.interpolated_bounds(metric)
        self._last_comparison: _Comparison | None = None
        if near is not None and not self._parts:
            box = self._worth_preparing(padded_box(apply(near, pair.extent), 3 * spacing))
            together(lambda: self.sampled, lambda: self.prepared(box))
        count = count or self._usual_count
        draw = partial(self._drawn, count)
        self._method = draw() if wanted else pair.kept(pair.sampled, ("points", count, *self._key), draw)
        self.points = self._method.points

    @property
    def _usual_count(self) -> int:
        """It rises from the search's first level to the finest: about threefold when the spacing is halved."""
        pair, spacing = self.pair, self.spacing
        count: float = _FINEST_POINTS
        if spacing > pair.finest_spacing:
            count = min(_COARSEST_POINTS * max(pair.search_spacing / spacing, 1) ** 1.5, count)
        most = max((pair.spacing_for(1) / spacing) ** pair.dimension / _VOXELS_PER_POINT, _FINEST_POINTS)
        return round(min(_MORE_FOR_MI * count, most) if self.metric == "mi" else count)

    def within(self, wanted: PointFilter | None, count: int) -> "Level":
        """The same images, with new points where `wanted` is true in the sampled one."""
        return Level(self.pair, self.spacing, self.metric, count, wanted=wanted)

    @property
    def sampled(self) -> Features:
        return self.pair.kept(self.pair.sampled, ("features", *self._key), self._sampled_features)

    def _sampled_features(self) -> Features:
        around = None if self.pair.region is None else padded_box(self.pair.extent, 4 * self.spacing)
        features = self._features(self.pair.sampled, around)
        return _without_rim(features) if self.spacing > 1.5 * self.pair.finest_spacing else features

    def _features(self, pyramid: Pyramid, box: Array | None) -> Features:
        oversampling = 2 if self._method_name == "spline" else 1  # a projection needs more voxels than knots
        return self.pair.features(pyramid, self.metric, self.spacing, box, oversampling)

    def _drawn(self, count: int) -> QuasiMonteCarlo | SplineBased:
        sampled = replace(self.sampled, level=self._trimmed(self.sampled.level))
        if self._method_name == "spline":
            return SplineBased(sampled, self.spacing, self._wanted, orthonormal=self.metric != "difference-entropy")
        return QuasiMonteCarlo(sampled, count, self._wanted, self._degree)

    def prepared(self, box: Array | None) -> _Prepared:
        """The interpolated image within a box from `padded_box`, or all of it."""
        if not (self._parts and self._parts[-1].box is None):
            untrimmed = self._features(self.pair.interpolated, box).level
            level = self._trimmed(untrimmed)
            is_projected = self._method_name == "spline"
            spline = quartic(level.image, self.spacing) if is_projected else Spline(level.image, self._degree)
            self._parts.append(_Prepared(box, untrimmed, level, spline))
        return self._parts[-1]

    def _worth_preparing(self, box: Array) -> Array | None:
        """None where all of the image costs little more than this box, or than the boxes that may follow it."""
        whole, part = (np.ptp(each, axis=0).prod() for each in (self._bounds, box.clip(*self._bounds)))
        is_small = whole < _FEW_VOXELS * self.spacing**self.pair.dimension
        return None if is_small or whole < (3 if self._parts else 1.4) * part else box

    def objective(self, pose: Array, group: Group, by_consensus: bool = False) -> Objective | None:
        """The cost on the points that lie in both fields at this pose. They then stay, so that it is smooth."""
        compared = self._compared(pose)
        if compared is None:
            return None
        reference, mixing = compared.reference, compared.mixing
        if by_consensus and self.metric == "local":
            mixing = Consensus(compared.points, compared.values(order=2), reference, mixing)
            reference = reference * mixing.scale
        elif self.metric == "difference-entropy":
            # A difference depends on the two images' units, so they get the same spread where they overlap.
            gain = compared.values(order=2).std() / (reference.std() + 1e-30)
            reference = (reference - reference.mean()) * gain + 0.5
        return Objective(group, compared.sampling, BY_NAME[self.metric](reference), mixing)

    def refine(
        self,
        pose: Array,
        group: Group,
        tolerance: float,
        max_steps: int = 40,
        rounds: int = _ROUNDS,
        by_consensus: bool = False,
        to_beat: float = 0.0,
        on_iterate: Callable[[Iterate], None] = lambda iterate: None,
    ) -> Solution | None:
        """Newton's method from `pose`; None if the images do not overlap there."""
        solution = None
        for _ in range(rounds):
            objective = self.objective(pose, group, by_consensus)
            if objective is None:
                break
            solution = minimise(
                objective,
                pose,
                radius=self.spacing,
                tolerance=tolerance,
                max_steps=max_steps,
                leading_cost=self._cost_of(to_beat, objective) if to_beat else np.inf,
                on_iterate=on_iterate,
            )
            stale_mm = self.spacing * (_STALE_CONSENSUS if isinstance(objective.mixing, Consensus) else 1)
            if solution.stopped == "outrun" or self.distance(pose, solution.pose) < stale_mm:
                break
            pose = solution.pose
        return solution

    def _cost_of(self, score: float, objective: Objective) -> float:
        """The cost at which this overlap would have that `Candidate.score`."""
        similarity = min(score * (len(self.points) / len(objective.points)) ** 0.5, 0.99)
        return float(np.log(1 - similarity**2) / 2 if self.metric == "mi" else -similarity)

    def candidate(self, pose: Array) -> Candidate:
        compared = self._compared(pose)
        if compared is None:
            return Candidate(pose, 0.0, 0.0)
        values, metric = compared.values(), BY_NAME[self.metric](compared.reference)
        similarity = -metric.terms(values).cost
        if isinstance(metric, MutualInformation):
            # Few samples share information by chance: as much as they still do when paired at random.
            by_chance = -metric.terms(np.random.default_rng(0).permutation(values)).cost
            similarity = float(np.sqrt(1 - np.exp(-2 * max(similarity - by_chance, 0))))
        return Candidate(pose, similarity, len(compared.points) / len(self.points), partial(self._detail, pose))

    def _detail(self, pose: Array) -> Array:
        points, reference = self._detail_points
        moved, part = apply(pose, points), self._part_for(apply(pose, self.points))
        values = np.where(part.level.covers(moved), self._as_contrast(part.spline.at(moved)), np.nan)
        return np.array([reference, values])

    def _telling_points(self) -> tuple[Array, Array]:
        level = self._trimmed(self.sampled.level)
        return telling_points(level.with_values(self._as_contrast(level.image.voxels)), self._degree)

    @cached_property
    def _detail_points(self) -> tuple[Array, Array]:
        points, contrast = self.pair.kept(self.pair.sampled, ("detail", *self._key), self._telling_points)
        wanted = np.ones(len(points), bool) if self._wanted is None else self._wanted(points)
        return rows_where(points, wanted), contrast[wanted]

    def _as_contrast(self, values: Array) -> Array:
        return from_histogram_scale(values) if self.metric == "mi" else values

    def block_agreement(self, pose: Array) -> tuple[Array, Array]:
        """The points of the overlap, each with the correlation in its block."""
        compared = self._compared(pose)
        if compared is None:
            return self.points, np.zeros(len(self.points))
        return compared.points, block_correlations(compared.points, compared.values(), compared.reference)

    def distance(self, first: Array, second: Array) -> float:
        return mean_distance(first, second, self.points[:: max(1, len(self.points) // 200)])

    def _compared(self, pose: Array) -> _Comparison | None:
        if self._last_comparison is not None and self._last_comparison.pose is pose:
            return self._last_comparison
        if len(self.points) < FEWEST_POINTS:
            return None
        moved = apply(pose, self.points)
        interpolated = self._part_for(moved)
        chosen = interpolated.level.covers(moved)
        if np.count_nonzero(chosen) < FEWEST_POINTS:
            return None
        read_at, reference, mixing = self._method.comparison(chosen)
        sampling = Sampling(interpolated.spline, read_at, self.pair.checkpoint)
        self._last_comparison = _Comparison(pose, rows_where(self.points, chosen), sampling, reference, mixing)
        return self._last_comparison

    def _part_for(self, moved: Array) -> _Prepared:
        needed = padded_box(moved, 2 * self.spacing)[[0, -1]].clip(*self._bounds)
        part = next((part for part in self._parts if part.holds(needed)), None)
        return part or self.prepared(self._worth_preparing(padded_box(moved, 4 * self.spacing)))

    def _trimmed(self, level: LevelImage) -> LevelImage:
        """Without the outermost voxels, where filters have only one side, and two scans' ends would look alike."""
        mask = level.mask.copy()
        for axis, length in enumerate(mask.shape):
            border = min(length // 9, 2 if self.spacing <= self.pair.finest_spacing else 1)
            layers = np.moveaxis(mask, axis, 0)
            layers[:border] = layers[length - border :] = False
        trimmed = LevelImage(level.image, mask)
        return trimmed.with_values(level.image.voxels.astype(float)) if self._precise else trimmed


def _without_rim(features: Features) -> Features:
    """A cone-beam field ends in a bright rim, which on a coarse level looks like skin or a couch."""
    level = features.level
    inner = eroded(level.mask)
    return replace(features, level=LevelImage(level.image, inner)) if 2 * inner.sum() > level.mask.sum() else features
