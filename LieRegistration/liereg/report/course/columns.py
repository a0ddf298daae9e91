"""The values that a course page plots and lists, in groups that share a heading and a meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...treatment.couch import ROTATIONS, TRANSLATIONS
from ...treatment.outcome import Outcome, Refusal
from ...treatment.statistics import DIRECTIONS, TURNS, Spread, course_values, spread
from .attention import ONLINE_DEGREES, ONLINE_MM

NOTABLE_CHANGE = {"mm": 1.5, "deg": 1.0}
OPPOSITES = {"Left": "right", "Posterior": "anterior", "Superior": "inferior"}
_POSE = (
    "The pose is the shift of each scan's centre and the rotation vector, in the patient's directions. It includes any "
    "difference between the scans' origins, so it is neither a couch shift nor a set-up error."
)
_TARGET = (
    "The target's offset is where it lies after the match of the {}, less where it was planned. The tolerance "
    "applies to the distance."
)
_ONLINE = "The clinic's own match, from its DICOM REG, is compared with ours at {}. It may follow other anatomy."


@dataclass(frozen=True)
class Column:
    label: str
    unit: str
    values: dict[int, float]  # by the fraction's number, from 1
    tolerance: float | None
    signed: bool = True

    @property
    def title(self) -> str:
        opposite = OPPOSITES.get(self.label)
        return f"{self.label} (+) or {opposite}, {self.unit}" if opposite else f"{self.label}, {self.unit}"

    @property
    def spread(self) -> Spread:
        return spread(self.values)

    @property
    def change(self) -> float | None:
        """How far the fitted line moves during the course, if that is beyond chance and enough to matter."""
        figures = self.spread
        if figures.drift is None or figures.drift_margin is None or abs(figures.drift) <= figures.drift_margin:
            return None
        change = figures.drift * (max(self.values) - min(self.values))
        return change if abs(change) > NOTABLE_CHANGE[self.unit] else None


@dataclass(frozen=True)
class Group:
    title: str
    meaning: str
    columns: list[Column]


def groups_of(rows: Sequence[Outcome | Refusal]) -> list[Group]:
    """Only those for which some fraction has a value."""
    usable = {n: row for n, row in enumerate(rows, 1) if isinstance(row, Outcome) and row.verdict != "failed"}
    if not usable:
        return []
    first, values = next(iter(usable.values())), dict(enumerate(course_values(rows), 1))

    def columns(quantity: str, axes: Sequence[str], unit: str, tolerance: float | None = None) -> list[Column]:
        found = (
            {n: each[quantity][axis] for n, each in values.items() if axis in each.get(quantity, ())} for axis in axes
        )
        labels = (axis.replace("_", " ").capitalize() for axis in axes)
        return [Column(label, unit, each, tolerance) for label, each in zip(labels, found, strict=True)]

    follows_target = any(row.align == "target" for row in usable.values())
    onto = f" to the {first.named('target' if follows_target else 'anatomy')}" if first.target else ""
    couch = columns("couch", TRANSLATIONS, "mm", first.protocol.tolerance_mm)
    couch += columns("couch", ROTATIONS, "deg", first.protocol.tolerance_degrees)
    pose = columns("pose", DIRECTIONS, "mm") + columns("pose", TURNS, "deg")

    tolerance = next((row.target.tolerance_mm for row in usable.values() if row.target), None)
    distances = {n: math.hypot(*row.target_offset) for n, row in usable.items() if row.target_offset is not None}
    target = [
        *columns("target_offset", DIRECTIONS, "mm", tolerance),
        Column("Distance", "mm", distances, tolerance, False),
    ]

    apart = {n: difference for n, row in usable.items() if (difference := row.online_difference)}
    place = "the isocentre" if all(each.at_isocentre for each in apart.values()) else "the scan's centre"
    online = [
        Column("Distance", "mm", {n: each.distance_mm for n, each in apart.items()}, ONLINE_MM, False),
        Column("Angle", "deg", {n: each.degrees for n, each in apart.items()}, ONLINE_DEGREES, False),
    ]
    groups = (
        (f"Couch shift{onto}", f"{first.convention} The set-up error has the opposite sign.", couch),
        (f"Pose{onto}", _POSE, pose),
        ("Target's offset", _TARGET.format(first.named("anatomy")), target),
        ("Against the REG", _ONLINE.format(place), online),
    )
    return [Group(title, meaning, kept) for title, meaning, each in groups if (kept := [c for c in each if c.values])]
