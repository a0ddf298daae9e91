"""How well two images agree at a pose, and how two poses compare."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..cost.differences import rival_share_in_differences
from ..lie.matrices import Array

# The similarity on the finest level that unrelated anatomy reaches when it is placed at its best.
BY_CHANCE = {"local": 0.18, "mi": 0.35}
# And what only the right pose reaches: on bone the next vertebra has about 0.6, and T1 against T2 has 0.62.
WELL_FITTED = {"local": 0.75, "mi": 0.55}

# A rival's share of a pose's strength.
OUTCLASSED = 0.5  # not worth a closer look
CLOSE_RIVAL = 0.7  # the pose has no clear lead; the next vertebra stays below this in a full field
NEARLY_TIED = 0.85  # a few inserts or markers may yet decide for the rival
BETTER_RIVAL = 1.15  # more than another choice of points would give it
_PROOF = 1.4  # where they differ, two wrong poses differ by chance, so the lead there must be this much clearer


@dataclass(frozen=True, eq=False)
class Candidate:
    pose: Array
    similarity: float  # a correlation, or its equivalent for mutual information
    overlap: float  # the share of the sample points that lie in both fields
    # Both images at many more points, in two rows. Only a close contest needs them.
    read_detail: Callable[[], Array] | None = None
    _shares: dict["Candidate", float] = field(default_factory=dict)

    @cached_property
    def _detail(self) -> Array | None:
        return None if self.read_detail is None else self.read_detail()

    @property
    def score(self) -> float:
        """Small overlaps, such as skin against the field's rim, are similar by chance."""
        return max(self.similarity, 0.0) * self.overlap**0.5

    @property
    def strength(self) -> float:
        """The score on Fisher's scale, where 0.95 against 0.75 is the clear lead that 0.4 against 0.2 is."""
        return float(np.arctanh(np.clip(self.similarity, 0, 0.95)) * self.overlap**0.5)

    def overall_share(self, rival: "Candidate") -> float:
        """The rival's strength over this pose's."""
        return rival.strength / self.strength if self.strength > 0 else 1.0

    def share(self, rival: "Candidate") -> float:
        """The same, unless the places where the two poses differ decide more clearly.

        Most points of a nearly symmetric object fit both poses, and say nothing about which is right.
        """
        overall = self.overall_share(rival)
        if not OUTCLASSED < overall < BETTER_RIVAL:
            return overall
        local = self.share_where_they_differ(rival)
        if local * _PROOF < CLOSE_RIVAL:
            return min(overall, local * _PROOF)
        return local / _PROOF if overall > NEARLY_TIED and local / _PROOF > 1 / CLOSE_RIVAL else overall

    def rival_share(self, rivals: Iterable["Candidate"]) -> float:
        return max(map(self.share, rivals), default=0.0) if self.strength > 0 else 1.0

    def share_where_they_differ(self, rival: "Candidate") -> float:
        """Above 1 if the rival fits better in the places where the two poses show different things."""
        if self._detail is None or rival._detail is None:
            return 1.0
        if rival not in self._shares:
            self._shares[rival] = rival_share_in_differences(self._detail[0], self._detail[1], rival._detail[1])
        return self._shares[rival]
