"""Moves the pose by hand, and keeps the earlier ones for Undo."""

from dataclasses import dataclass, replace

from liereg.lie.matrices import Array

from .Alignment import RECORD_ATTRIBUTE, Alignment
from .Geometry import Node, isInScene
from .Record import TARGET_ROLE, readRecord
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

    def move(self, alignment: Alignment, pose: Array, *, startAfresh: bool = False) -> None:
        """What was measured stays, and judges the new pose. A failed match goes on withholding the couch shift,
        unless the pose starts afresh: then a record that cannot judge it is dropped.
        """
        record = readRecord(alignment) if startAfresh else None
        isUseful = record and record.applies and record.result.structures and record.result.verdict != "failed"
        before = Moment.of(alignment)
        (Moment(pose) if startAfresh and not isUseful else replace(before, pose=pose)).applyTo(alignment)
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
