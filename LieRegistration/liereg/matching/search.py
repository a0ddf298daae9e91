"""The global start search.

Peaks of translation scans are refined in sweeps on a coarse level, and the best of each sweep are ranked on a finer
one. Sweeps grow wider and finer until one pose leads clearly. If none does, the finest level decides.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from ..images.pyramid import padded_box
from ..lie.groups import Group, group_named
from ..lie.matrices import Array, apply
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL, Candidate
from .level import FEWEST_POINTS, Level, usual_points
from .pair import ImagePair
from .ranking import Ranking, finalist, raced, settled
from .starts import orientations
from .starts.skeleton import skeleton_fits
from .starts.sweep import PEAKS, Sweep, new_poses
from .starts.symmetry import turns_about_symmetries

_SHORTLISTED = 3  # from each sweep
_TOO_CLOSE_TO_DROP = 0.95  # of a sweep's best score
_CLEAR_LEAD = 0.6  # the best rival's share of the winner's score
_STRONG_SCORE = 0.55  # a clear lead among weak matches may only mean that the right one is still missing
_CONCLUSIVE_SCORE = 0.7  # so strong a clear winner of the first sweep needs no finer level
_NEAR = 3.0  # spacings of the coarsest level
_REGION_REACH_MM = 25.0  # that a region's anatomy may have moved against the rest

OnLead = Callable[[Array], None]


class Search:
    """Each kind of search gives the ranking, and the pose to go on from."""

    def __init__(self, pair: ImagePair, metric: str, group: Group) -> None:
        self._pair, self._metric, self._group = pair, metric, group
        # Twelve parameters on few points fit anything, so SA competes as SE on the coarse levels.
        self._rigid_group = group_named("SE", pair.dimension) if group.name == "SA" else group
        self.coarse = self._level(pair.search_spacing)
        # For each set of placed poses: the spacing on which the search ended, its optima, and the best pose.
        self._earlier: dict[bytes, tuple[float, list[Array], Array]]
        self._earlier = pair.kept(pair.sampled, ("searches", metric, group.name), dict)
        self._announced: list[Array] = []
        self._turned_leaders: list[Array] = []
        self._shortlisted_poses: list[Array] = []
        self._shortlist: list[Candidate] = []
        self._finalists: dict[Candidate, Candidate] = {}

    def everywhere(self, placed: Sequence[Array], on_lead: OnLead = lambda pose: None) -> tuple[Ranking, Array]:
        """The `placed` poses always compete. `on_lead` hears of each new leader."""
        key = b"".join(pose.tobytes() for pose in placed)
        if key in self._earlier:
            on_lead(self._earlier[key][-1])
            return self._recalled(*self._earlier[key])
        ranking = self._swept(placed, on_lead)
        best = self._finalists.get(ranking.best(placed), ranking.best(placed)).pose if ranking.candidates else placed[0]
        self._earlier[key] = ranking.level.spacing, [each.pose for each in ranking.candidates], best
        return ranking, best

    def rivals(self, placed: Sequence[Array]) -> tuple[Ranking, Array]:
        """For a start that will be kept. Any earlier search of this pair knows its rivals."""
        return self._recalled(*[*self._earlier.values()][-1]) if self._earlier else self.everywhere(placed)

    def near(self, pose: Array, seed: Array | None) -> tuple[Ranking, Array]:
        """For a region: `pose` and the `seed` against the translations within reach of it."""

        def is_near(other: Array) -> bool:
            return self.coarse.distance(other, pose) <= _REGION_REACH_MM

        if len(self.coarse.points) >= FEWEST_POINTS:
            box = padded_box(apply(pose, self._pair.extent), _REGION_REACH_MM + 2 * self.coarse.spacing)
            sweep, linear = Sweep(self.coarse, self._rigid_group, box), pose[:-1, :-1]
            self._add_to_shortlist(sweep.optima(filter(is_near, sweep.peaks([(linear, [linear])], 4 * PEAKS))), [pose])
            self._shortlist += [] if seed is None else [settled(self.middle, seed, self._group, 10)]
            self._shortlist = [candidate for candidate in self._shortlist if is_near(candidate.pose)]
        ranking = self._on_finest()
        if seed is not None:  # it has the support of the anatomy around, so only a clearly better fit beats it
            own, rivals = ranking.split(seed, self._group)
            if own.rival_share(each for each in rivals if each.similarity > BY_CHANCE[self._metric]) < BETTER_RIVAL:
                return ranking, own.pose
        return ranking, ranking.best_or(pose)

    def _recalled(self, spacing: float, poses: list[Array], best: Array) -> tuple[Ranking, Array]:
        level = self._level(spacing)
        return Ranking(level, map(level.candidate, poses)), best

    def _swept(self, placed: Sequence[Array], on_lead: OnLead) -> Ranking:
        for index, (sweep, turns, is_thorough) in enumerate(self._sweeps()):
            optima = sweep.optima(sweep.peaks(turns))
            if index == 0:
                self._announce(optima, on_lead)
                ranking = Ranking(sweep.level, optima + [sweep.level.candidate(pose) for pose in placed])
                if _is_decided(ranking, _CONCLUSIVE_SCORE):
                    return ranking
            self._add_to_shortlist(optima, () if index else placed)
            ranking = self._with_symmetries() if is_thorough else Ranking(self.middle, self._shortlist)
            self._announce(ranking.candidates, on_lead)
            if _is_decided(ranking, _STRONG_SCORE):
                return ranking
            if ranking.candidates and self._is_believable(ranking, placed, is_thorough):
                if ranking.overall_rival_share < _CLEAR_LEAD:
                    return ranking
                ranking = self._on_finest(placed)
                if self._leads_clearly(ranking, placed):
                    return ranking
        return self._on_finest(placed)

    def _sweeps(self) -> Iterator[tuple[Sweep, orientations.Turns, bool]]:
        """With each sweep, whether it is fine enough to trust a weak winner."""
        if len(self.coarse.points) < FEWEST_POINTS:
            return
        pair, coarse = self._pair, self.coarse_sweep
        if pair.dimension == 2:
            yield coarse, orientations.in_plane(self._rigid_group), False
            return
        upright_or_overturned, tilted, unlikely = orientations.in_space(self._rigid_group)
        yield coarse, upright_or_overturned, False
        # In a real CBCT, shading and gas can hide the anatomy on the coarsest level.
        finer = coarse
        if pair.fine_search_spacing < 0.9 * pair.search_spacing:
            finer = Sweep(self._level(pair.fine_search_spacing), self._rigid_group)
            yield finer, upright_or_overturned, True
        yield coarse, tilted, finer is coarse
        if finer is not coarse:
            yield finer, tilted, True
        yield coarse, unlikely, False

    def _is_believable(self, ranking: Ranking, placed: Sequence[Array], is_thorough: bool) -> bool:
        """Whether there is more to be said for a weak leader than that it leads."""
        leader, chance = ranking.candidates[0], BY_CHANCE[self._metric]
        if not is_thorough:
            is_promising = ranking.overall_rival_share < _CLEAR_LEAD and leader.similarity > chance
            return is_promising and self._metric == "local" and skeleton_fits(self.finest, self._finalist(leader).pose)
        if self._is_near(leader.pose, placed):
            return True
        return leader.similarity > chance and self._finalist(leader).similarity > chance

    def _leads_clearly(self, ranking: Ranking, placed: Sequence[Array]) -> bool:
        """Where the leader lies as it was placed, wider sweeps would not settle a contest with its near variations."""
        if not ranking.candidates:
            return False
        leader, *rivals = ranking.candidates
        if self._is_near(leader.pose, placed):
            rivals = [rival for rival in rivals if not self._is_near(rival.pose, [leader.pose])]
        return leader.rival_share(rivals) < CLOSE_RIVAL

    def _is_near(self, pose: Array, others: Sequence[Array]) -> bool:
        return any(self.coarse.distance(pose, other) < _NEAR * self.coarse.spacing for other in others)

    def _with_symmetries(self) -> Ranking:
        ranking = Ranking(self.middle, self._shortlist)
        while ranking.overall_rival_share > _CLEAR_LEAD and ranking.candidates:
            leader, *rivals = ranking.candidates
            if not new_poses(self.coarse, [leader.pose], self._turned_leaders, 1, 1.0):
                break
            sparse = Level(self._pair, self.middle.spacing, self._metric, len(self.coarse.points))
            starts = turns_about_symmetries(sparse, leader, rivals)[:_SHORTLISTED]
            self._shortlist += raced(self.middle, starts, self._group, 10, self._shortlist)
            ranking = Ranking(self.middle, self._shortlist)
        return ranking

    def _announce(self, candidates: list[Candidate], on_lead: OnLead) -> None:
        if candidates and new_poses(self.coarse, [candidates[0].pose], self._announced, 1, 1.0):
            on_lead(candidates[0].pose)

    def _add_to_shortlist(self, optima: Sequence[Candidate], placed: Sequence[Array]) -> None:
        coarse = self.coarse
        overlapping = [pose for pose in placed if coarse.candidate(pose).overlap > 0.2]
        seeded = [each.pose for each in raced(coarse, overlapping, self._group, 20, optima)]
        count = max(_SHORTLISTED, sum(each.score > _TOO_CLOSE_TO_DROP * optima[0].score for each in optima))
        chosen = new_poses(coarse, (each.pose for each in optima), self._shortlisted_poses, count, 0.5)
        chosen += new_poses(coarse, seeded, self._shortlisted_poses, len(seeded), 1.0)
        self._shortlist += raced(self.middle, chosen, self._group, 10, self._shortlist)

    def _finalist(self, candidate: Candidate) -> Candidate:
        if candidate not in self._finalists:
            self._finalists[candidate] = finalist(self.finest, candidate.pose, self._group, self._finalists.values())
        return self._finalists[candidate]

    def _on_finest(self, placed: Sequence[Array] = ()) -> Ranking:
        return Ranking(self.finest, map(self._finalist, Ranking(self.middle, self._shortlist).leaders(placed)))

    @cached_property
    def coarse_sweep(self) -> Sweep:
        return Sweep(self.coarse, self._rigid_group)

    @cached_property
    def middle(self) -> Level:
        return self._level(max(self._pair.search_spacing / 2, self._pair.finest_spacing))

    @cached_property
    def finest(self) -> Level:
        near = max(self._shortlist, key=lambda each: each.score).pose if self._shortlist else None
        return self._level(self._pair.finest_spacing, near)

    def _level(self, spacing: float, near: Array | None = None) -> Level:
        return Level(self._pair, spacing, self._metric, usual_points(self._pair, self._metric, spacing), near=near)


def _is_decided(ranking: Ranking, least_score: float) -> bool:
    return ranking.overall_rival_share < _CLEAR_LEAD and ranking.candidates[0].score > least_score
