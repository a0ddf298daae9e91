"""One level of the pyramid as a problem for Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .affine import Array, apply, mean_distance
from .consensus import Consensus, block_correlations
from .features import Features
from .field import eroded
from .groups import Group
from .image import on_grid
from .methods import Method, QuasiMonteCarlo, SplineBased
from .metrics import BY_NAME, MutualInformation
from .newton import Iterate, Solution, minimise
from .objective import Objective
from .pair import Pair
from .pyramid import Level, padded_box
from .splines import Spline

FEWEST_POINTS = 16
_STALE_CONSENSUS = 0.25  # spacings of motion after which the blocks are weighed anew
_ROUNDS = 4  # of choosing the points anew, after the pose has carried them far


@dataclass(frozen=True, eq=False)
class Match:
    """How well the images agree at a pose."""

    pose: Array
    similarity: float  # a correlation, or its equivalent for mutual information
    overlap: float  # the share of the sample points that lie in both fields

    @property
    def score(self) -> float:
        """Small overlaps, such as skin against the field's rim, are similar by chance."""
        return max(self.similarity, 0.0) * self.overlap**0.5


@dataclass(frozen=True, eq=False)
class _Target:
    """The part of the target image that has been prepared."""

    box: Array | None
    level: Level
    spline: Spline

    def holds(self, points: Array) -> bool:
        return self.box is None or bool(((points >= self.box[0]) & (points <= self.box[-1])).all())


class Stage:
    def __init__(
        self, pair: Pair, spacing: float, metric: str, count: int, method: str = "qmc", precise: bool = False
    ) -> None:
        self.pair, self.spacing, self.metric, self._precise = pair, spacing, metric, precise
        self._oversampling = 2 if method == "spline" else 1  # a projection needs more voxels than knots
        self.sampled = pair.sampled_features(metric, spacing, self._oversampling)
        if spacing > 1.5 * pair.finest_spacing:
            self.sampled = _without_rim(self.sampled)
        sampled, wanted = self._prepared(self.sampled), pair.wanted
        self._method: Method = (
            SplineBased(sampled, spacing, wanted, orthonormal=metric != "difference-entropy")
            if method == "spline"
            else QuasiMonteCarlo(sampled, count, wanted)
        )
        self.points = self._method.points
        self._targets: list[_Target] = []

    def prepare_target(self, box: Array | None) -> Features:
        """Prepare the target within a box from `padded_box`, or all of it."""
        features = self.pair.features(self.pair.target, self.metric, self.spacing, box, self._oversampling)
        prepared = self._prepared(features)
        self._targets.append(_Target(box, prepared.level, self._method.spline(prepared)))
        return features

    def objective(self, pose: Array, group: Group, by_consensus: bool = False) -> Objective | None:
        """The cost on the points that lie in both fields at this pose. They then stay, so that it is smooth."""
        chosen, spline = self._overlap(pose)
        if np.count_nonzero(chosen) < FEWEST_POINTS:
            return None
        points, reference, mixing = self._method.comparison(chosen)

        def values() -> Array:
            return mixing.forward(spline.at(apply(pose, points))[None])[0]

        if by_consensus and self.metric == "local":
            mixing = Consensus(self.points[chosen], values(), reference, mixing)
            reference = reference * mixing.scale
        elif self.metric == "difference-entropy":
            # A difference depends on the two images' units, so they get the same spread where they overlap.
            reference = (reference - reference.mean()) * values().std() / (reference.std() + 1e-30) + 0.5
        return Objective(group, spline, points, BY_NAME[self.metric](reference), mixing, self.pair.checkpoint)

    def refine(
        self,
        pose: Array,
        group: Group,
        tolerance: float,
        max_steps: int = 40,
        rounds: int = _ROUNDS,
        by_consensus: bool = False,
        on_iterate: Callable[[Iterate], None] = lambda iterate: None,
    ) -> Solution | None:
        """Newton's method from `pose`; None if the images do not overlap there."""
        solution = None
        for _ in range(rounds):
            objective = self.objective(pose, group, by_consensus)
            if objective is None:
                break
            solution = minimise(
                objective, pose, radius=self.spacing, tolerance=tolerance, max_steps=max_steps, on_iterate=on_iterate
            )
            if self.distance(pose, solution.pose) < self.spacing * (_STALE_CONSENSUS if by_consensus else 1):
                break
            pose = solution.pose
        return solution

    def match(self, pose: Array) -> Match:
        chosen, spline = self._overlap(pose)
        if np.count_nonzero(chosen) < FEWEST_POINTS:
            return Match(pose, 0.0, 0.0)
        points, reference, _ = self._method.comparison(chosen)
        values = spline.at(apply(pose, points))
        metric = BY_NAME[self.metric](reference)
        similarity = -metric.terms(values).cost
        if isinstance(metric, MutualInformation):
            # Few samples share information by chance: as much as they still do when paired at random.
            by_chance = -metric.terms(np.random.default_rng(0).permutation(values)).cost
            similarity = float(np.sqrt(1 - np.exp(-2 * max(similarity - by_chance, 0))))
        return Match(pose, similarity, float(chosen.mean()))

    def block_agreement(self, pose: Array) -> Array:
        chosen, spline = self._overlap(pose)
        points, reference, _ = self._method.comparison(chosen)
        return block_correlations(points, spline.at(apply(pose, points)), reference)

    def distance(self, first: Array, second: Array) -> float:
        return mean_distance(first, second, self.points[:: max(1, len(self.points) // 200)])

    def _overlap(self, pose: Array) -> tuple[Array, Spline]:
        points = apply(pose, self.points)
        reached = points[:: max(1, len(points) // 2000)] if len(points) else apply(pose, self.pair.extent)
        needed = padded_box(reached, 2 * self.spacing)
        target = next((target for target in self._targets if target.holds(needed)), None)
        if target is None:
            self.prepare_target(padded_box(reached, 4 * self.spacing))
            target = self._targets[-1]
        return target.level.covers(points), target.spline

    def _prepared(self, features: Features) -> Features:
        """Without the outermost voxels, where filters have only one side to go by."""
        image, mask = features.level.image, features.level.mask.copy()
        for axis, length in enumerate(mask.shape):
            border = min(length // 9, 2 if self.spacing <= self.pair.finest_spacing else 1)
            layers = np.moveaxis(mask, axis, 0)
            layers[:border] = layers[length - border :] = False
        if self._precise:
            image = on_grid(image.voxels.astype(float), image.index_to_world)
        return replace(features, level=Level(image, mask))


def _without_rim(features: Features) -> Features:
    """A cone-beam field ends in a bright rim, which on a coarse level looks like skin or a couch."""
    level = features.level
    inner = eroded(level.mask)
    return replace(features, level=Level(level.image, inner)) if 2 * inner.sum() > level.mask.sum() else features
