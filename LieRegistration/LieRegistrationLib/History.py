"""Earlier poses, for Undo."""

from dataclasses import dataclass

from liereg.lie.matrices import Array

from .Pair import RECORD_ATTRIBUTE, Pair


@dataclass(frozen=True)
class Moment:
    """A pose together with its verdict, if it has one."""

    pose: Array
    record: str | None

    @classmethod
    def of(cls, pair: Pair) -> "Moment":
        hasOwnRecord = pair.isAttached and not pair.wasMadeForOthers
        return cls(pair.pose, pair.transform.GetAttribute(RECORD_ATTRIBUTE) if hasOwnRecord else None)

    def applyTo(self, pair: Pair) -> None:
        pair.attach()
        pair.transform.SetAttribute(RECORD_ATTRIBUTE, self.record)
        pair.pose = self.pose


class History:
    """Holds the poses of one pair. Another pair starts it afresh."""

    def __init__(self) -> None:
        self._pair: Pair | None = None
        self._moments: list[Moment] = []

    def add(self, pair: Pair, moment: Moment) -> None:
        if pair != self._pair:
            self._pair, self._moments = pair, []
        self._moments.append(moment)

    def canUndo(self, pair: Pair | None) -> bool:
        return pair == self._pair and bool(self._moments)

    def undo(self, pair: Pair) -> None:
        if self.canUndo(pair):
            self._moments.pop().applyTo(pair)

    def clear(self) -> None:
        self._pair, self._moments = None, []
