"""How well two images agree at a pose."""

from dataclasses import dataclass

import numpy as np

from ..lie.matrices import Array

# The similarity on the finest level that unrelated anatomy reaches when it is placed at its best.
BY_CHANCE = {"local": 0.18, "mi": 0.35}


@dataclass(frozen=True, eq=False)
class Candidate:
    pose: Array
    similarity: float  # a correlation, or its equivalent for mutual information
    overlap: float  # the share of the sample points that lie in both fields

    @property
    def score(self) -> float:
        """Small overlaps, such as skin against the field's rim, are similar by chance."""
        return max(self.similarity, 0.0) * self.overlap**0.5

    @property
    def strength(self) -> float:
        """The score on Fisher's scale, where 0.95 against 0.75 is the clear lead that 0.4 against 0.2 is."""
        return float(np.arctanh(np.clip(self.similarity, 0, 0.95)) * self.overlap**0.5)

    def rival_share(self, rivals: "list[Candidate]") -> float:
        """The strongest rival's strength over this match's."""
        if self.strength <= 0:
            return 1.0
        return max((rival.strength for rival in rivals), default=0.0) / self.strength
