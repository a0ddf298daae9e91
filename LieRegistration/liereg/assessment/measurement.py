"""What the voxels have shown, as plain numbers. It knows no tolerance, and any pose can be judged from it."""

from dataclasses import dataclass, replace
from typing import Literal

from ..lie.matrices import Array, apply
from .findings import Finding

TARGET, BONES = "target", "bones"
Absence = Literal["not_found", "outside", "not_in_outline"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Track:
    """Points of one structure, and where they lie today. The first stands for all of it: it is their mean."""

    name: str
    centre: Array  # as planned; LPS mm in the fixed image
    points: Array | None = None  # in rows, of what both scans show of it; None if it was not found
    offsets: Array | None = None  # of each, under `Measurement.matrix`
    uncertainty_mm: float | None = None  # holds the first offset's error 95 times in 100
    absence: str = ""  # an `Absence`, of the structure or of one of its separate parts
    size: float = 1.0  # its width today over the planned one, if that has clearly changed
    findings: tuple[Finding, ...] = ()  # about what has changed around it

    def moved(self, matrix: Array) -> "Track":
        track = replace(self, centre=apply(matrix, self.centre))
        if self.points is None or self.offsets is None:
            return track
        return replace(track, points=apply(matrix, self.points), offsets=self.offsets @ matrix[:-1, :-1].T)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """All matrices take moving points to fixed points."""

    matrix: Array  # the pose under which the offsets were measured: the skeleton's if there is one
    anatomy_matrix: Array  # the pose that was found, in the chosen group
    anatomy: Track  # the bones; without a skeleton, what was matched
    target: Track | None = None
    watched: tuple[Track, ...] = ()
    findings: tuple[Finding, ...] = ()  # those that hold under any pose
    is_planar: bool = False  # matched in one plane, so a turn is one angle
    same_contrast: bool = True  # in both scans; structures cannot be followed otherwise

    @property
    def tracks(self) -> list[Track]:
        """Those of the table."""
        bones = self.anatomy if self.anatomy.name == BONES else None
        return [track for track in (self.target, bones, *self.watched) if track]

    def moved(self, fixed_side: Array, moving_side: Array) -> "Measurement":
        """The same in other coordinates, in which each pose M becomes fixed_side @ M @ moving_side."""
        return replace(
            self,
            matrix=fixed_side @ self.matrix @ moving_side,
            anatomy_matrix=fixed_side @ self.anatomy_matrix @ moving_side,
            anatomy=self.anatomy.moved(fixed_side),
            target=self.target and self.target.moved(fixed_side),
            watched=tuple(track.moved(fixed_side) for track in self.watched),
        )
