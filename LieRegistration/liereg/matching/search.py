"""The global start search.

Peaks of translation scans are refined in sweeps on a coarse level, and the best of each sweep are ranked on a finer
one. Sweeps grow wider and finer until one pose leads clearly. If none does, the finest level decides.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from ..images.pyramid import padded_box
from ..lie.groups import Group, group_named
from ..lie.matrices import Array, apply
from .bone_points import has_bones, on_bones
from .candidate import BETTER_RIVAL, BY_CHANCE, CLOSE_RIVAL, WELL_FITTED, Candidate
from .level import FEWEST_POINTS, Level
from .outline import with_outlines
from .pair import ImagePair
from .ranking import Ranking, finalist, optimum_near, raced, ranked
from .starts import orientations
from .starts.sweep import PEAKS, Sweep, new_poses
from .starts.symmetry import turns_about_symmetries

_SHORTLISTED = 3  # from each sweep
_CLEAR_LEAD = 0.6  # the best rival's share: enough below CLOSE_RIVAL that a finer level would not reach that
_STRONG_SCORE = 0.55  # a clear lead among weak matches may only mean that the right one is still missing
_NEAR = 3.0  # spacings of the coarsest level: a variation of a pose, and not another place
_HARDLY_FINER = 1.3  # such a level, as a PET has, ranks no better
_REGION_REACH_MM = 25.0  # that a region's anatomy may have moved against the rest


class Search:
    def __init__(self, pair: ImagePair, metric: str, group: Group) -> None:
        self._pair, self._metric, self._group = pair, metric, group
        # Twelve parameters on few points fit anything, so SA competes as SE on the coarse levels.
        self._rigid_group = group_named("SE", pair.dimension) if group.name == "SA" else group
        self.coarse, self.middle = (Level(pair, each, metric) for each in (pair.search_spacing, pair.middle_spacing))
        # For each set of placed poses: the spacing on which the search ended, its optima, and the best pose.
        self._earlier: dict[bytes, tuple[float, list[Array], Array]]
        self._earlier = pair.kept(pair.sampled, ("searches", metric, group.name), dict)
        self._announced: list[Array] = []
        self._turned_leaders: list[Array] = []
        self._shortlisted_poses: list[Array] = []
        self._shortlist: list[Candidate] = []
        self._finalists: dict[Candidate, Candidate] = {}

    def everywhere(self, placed: Sequence[Array], on_lead: Callable[[Array], None] = lambda pose: None) -> Ranking:
        """The `placed` poses always compete. `on_lead` hears of each new leader."""
        key = b"".join(pose.tobytes() for pose in placed)
        if key in self._earlier:
            on_lead(self._earlier[key][-1])
            return self._recalled(*self._earlier[key])
        ranking = self._swept(placed, on_lead)
        if ranking.candidates and ranking.candidates[0] in self._finalists:
            ranking.best_pose = self._finalists[ranking.candidates[0]].pose
        self.remember(ranking, ranking.best_pose, key)
        return ranking

    def remember(self, ranking: Ranking, best_pose: Array, key: bytes = b"") -> None:
        """For later matches of this pair: under the `key` of a search, or as the pose that the last one led to."""
        self._earlier[key] = ranking.level.spacing, [each.pose for each in ranking.candidates], best_pose

    def rivals(self, placed: Sequence[Array]) -> Ranking:
        """For a start that will be kept. Any earlier search of this pair knows its rivals."""
        known = self._earlier.get(b"") or next(iter(self._earlier.values()), None)
        return self._recalled(*known) if known else self.everywhere(placed)

    def near(self, pose: Array, seed: Array | None) -> Ranking:
        """For a region: `pose` and the `seed` against the translations within reach of it."""

        def is_near(other: Array) -> bool:
            return self.coarse.distance(other, pose) <= _REGION_REACH_MM

        if len(self.coarse.points) >= FEWEST_POINTS:
            box = padded_box(apply(pose, self._pair.extent), _REGION_REACH_MM + 2 * self.coarse.spacing)
            sweep, linear = Sweep(self.coarse, self._rigid_group, box), pose[:-1, :-1]
            self._add_to_shortlist(sweep.optima(filter(is_near, sweep.peaks([(linear, [linear])], 4 * PEAKS))), [pose])
            self._shortlist += [] if seed is None else [optimum_near(self.middle, seed, self._group)]
            self._shortlist = [candidate for candidate in self._shortlist if is_near(candidate.pose)]
        ranking = self._on_finest([pose])
        if seed is not None:  # it has the support of the anatomy around, so only a clearly better fit beats it
            own, rivals = ranking.split(seed, self._group)
            if own.rival_share(each for each in rivals if each.similarity > BY_CHANCE[self._metric]) < BETTER_RIVAL:
                ranking.best_pose = own.pose
        return ranking

    def _recalled(self, spacing: float, poses: list[Array], best_pose: Array) -> Ranking:
        level = self.middle if spacing > self._pair.finest_spacing else self._finest_near(best_pose)
        ranking = Ranking(level, map(level.candidate, poses), [best_pose])
        ranking.best_pose = best_pose
        return ranking

    def _swept(self, placed: Sequence[Array], on_lead: Callable[[Array], None]) -> Ranking:
        for index, (sweep, turns, is_thorough) in enumerate(self._sweeps()):
            self._add_to_shortlist(sweep.optima(sweep.peaks(turns)), () if index else placed)
            ranking = self._with_symmetries(placed) if is_thorough else Ranking(self.middle, self._shortlist, placed)
            if not ranking.candidates:
                continue
            leader = ranking.candidates[0]
            if new_poses(self.coarse, [leader.pose], self._announced):
                on_lead(leader.pose)
            is_clear = ranking.overall_rival_share < _CLEAR_LEAD
            if is_clear and (leader.score > _STRONG_SCORE or self._is_believable(leader, placed, is_thorough)):
                return ranking
            if is_thorough and self._is_believable(leader, placed, is_thorough):
                ranking = self._on_finest(placed)
                # Wider sweeps would not settle a contest between the pose as it was placed and its near variations.
                rivals = [each for each in ranking.candidates[1:] if not self._are_all_near(ranking, each, placed)]
                if ranking.candidates and ranking.candidates[0].rival_share(rivals) < CLOSE_RIVAL:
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
        has_finer = pair.fine_search_spacing < 0.9 * pair.search_spacing
        if has_finer:
            finer = Sweep(Level(pair, pair.fine_search_spacing, self._metric), self._rigid_group)
            yield finer, upright_or_overturned, True
        yield coarse, tilted, not has_finer
        if has_finer:
            yield finer, tilted, True
        yield coarse, unlikely, False

    def _is_believable(self, leader: Candidate, placed: Sequence[Array], is_thorough: bool) -> bool:
        """Whether there is more to be said for a weak leader than that it leads."""
        chance = BY_CHANCE[self._metric]
        if is_thorough:
            return self._is_near(leader.pose, placed) or leader.similarity > chance < self._finalist(leader).similarity
        if leader.similarity < chance or not has_bones(self.middle, leader.pose):
            return False
        pose = self._finalist(leader).pose
        return on_bones(self.finest, pose).candidate(pose).similarity > WELL_FITTED[self._metric]

    def _are_all_near(self, ranking: Ranking, rival: Candidate, placed: Sequence[Array]) -> bool:
        return self._is_near(ranking.best_pose, placed) and self._is_near(ranking.best_pose, [rival.pose])

    def _is_near(self, pose: Array, others: Sequence[Array]) -> bool:
        return any(self.coarse.distance(pose, other) < _NEAR * self.coarse.spacing for other in others)

    def _add_to_shortlist(self, optima: Sequence[Candidate], placed: Sequence[Array]) -> None:
        seeded = raced(self.coarse, placed, self._group, 20, optima)
        chosen = new_poses(self.coarse, (each.pose for each in optima), self._shortlisted_poses, _SHORTLISTED, 0.5)
        chosen += new_poses(self.coarse, (each.pose for each in seeded), self._shortlisted_poses, len(seeded))
        self._shortlist += raced(self.middle, chosen, self._group, ahead=self._shortlist)

    def _with_symmetries(self, placed: Sequence[Array]) -> Ranking:
        while True:
            ranking = Ranking(self.middle, self._shortlist, placed)
            leaders = [each.pose for each in ranking.candidates[:1]]
            if ranking.overall_rival_share < _CLEAR_LEAD or not new_poses(self.coarse, leaders, self._turned_leaders):
                return ranking
            starts = turns_about_symmetries(ranking)[:_SHORTLISTED]
            self._shortlist += raced(self.middle, starts, self._group, ahead=self._shortlist)

    def _finalist(self, candidate: Candidate) -> Candidate:
        if candidate not in self._finalists:
            self._finalists[candidate] = finalist(self.finest, candidate.pose, self._group, self._finalists.values())
        return self._finalists[candidate]

    def _on_finest(self, placed: Sequence[Array]) -> Ranking:
        leaders = Ranking(self.middle, self._shortlist, placed).leaders()
        return Ranking(self.finest, map(self._finalist, leaders), placed)

    @cached_property
    def coarse_sweep(self) -> Sweep:
        return Sweep(self.coarse, self._rigid_group)

    @cached_property
    def finest(self) -> Level:
        if self._pair.finest_spacing < self.middle.spacing < _HARDLY_FINER * self._pair.finest_spacing:
            return self.middle
        return self._finest_near(ranked(self._shortlist)[0].pose if self._shortlist else None)

    def _finest_near(self, pose: Array | None) -> Level:
        pair = self._pair if pose is None else with_outlines(self._pair, pose)
        return Level(pair, self._pair.finest_spacing, self._metric, near=pose)
