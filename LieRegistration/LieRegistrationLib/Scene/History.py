"""Moves the pose by hand, and keeps the earlier ones for Undo."""

from dataclasses import dataclass

from liereg.lie.matrices import Array

from .Alignment import RECORD_ATTRIBUTE, Alignment
from .Geometry import Node, isInScene
from .Record import TARGET_ROLE
from .Settings import Settings


@dataclass(frozen=True)
class Moment:
    """A pose together with its verdict, if it has one, and the node of that verdict's target."""

    pose: Array
    record: str | None = None
    target: Node = None

    @classmethod
    def of(cls, alignment: Alignment) -> "Moment":
        if not alignment.isAttached or alignment.wasMadeForOthers:
            return cls(alignment.pose)
        transform = alignment.transform
        return cls(alignment.pose, transform.GetAttribute(RECORD_ATTRIBUTE), transform.GetNodeReference(TARGET_ROLE))

    def applyTo(self, alignment: Alignment) -> None:
        alignment.attach()
        alignment.transform.SetAttribute(RECORD_ATTRIBUTE, self.record)
        alignment.transform.SetNodeReferenceID(TARGET_ROLE, self.target.GetID() if isInScene(self.target) else None)
        alignment.pose = self.pose


class History:
    """Holds the poses of one alignment. Another starts it afresh."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._alignment: Alignment | None = None
        self._moments: list[Moment] = []

    def move(self, alignment: Alignment, pose: Array, *, keepVerdict: bool = False) -> None:
        """A verdict that is kept no longer applies, but a failed one goes on withholding the couch shift."""
        before = Moment.of(alignment)
        (Moment(pose, before.record, before.target) if keepVerdict else Moment(pose)).applyTo(alignment)
        self.add(alignment, before)
        self._settings.choose(alignment)

    def add(self, alignment: Alignment, moment: Moment) -> None:
        if alignment != self._alignment:
            self._alignment, self._moments = alignment, []
        self._moments.append(moment)

    def canUndo(self, alignment: Alignment | None) -> bool:
        return alignment == self._alignment and bool(self._moments)

    def undo(self, alignment: Alignment) -> None:
        if self.canUndo(alignment):
            self._moments.pop().applyTo(alignment)

    def clear(self) -> None:
        self._alignment, self._moments = None, []
