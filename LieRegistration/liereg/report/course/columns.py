"""The values that a course page plots and lists, in groups that share a heading and a meaning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...assessment.measurement import TARGET
from ...treatment.couch import ROTATIONS, TRANSLATIONS
from ...treatment.outcome import Outcome, Skipped
from ...treatment.statistics import DIRECTIONS, TURNS, Spread, course_statistics, fraction_numbers, scan_values
from ..markup import label
from .attention import ONLINE_DEGREES, ONLINE_MM

NOTABLE_CHANGE = {"mm": 1.5, "deg": 1.0}
OPPOSITES = {"Left": "right", "Posterior": "anterior", "Superior": "inferior"}
_POSE = (
    "The pose is the shift of each scan's centre and the rotation vector, in the patient's directions. It includes any "
    "difference between the scans' origins, so it is neither a couch shift nor a set-up error."
)
_TARGET = "The target's offset is where it lies after the match of the {}, less where it was planned."
_ONLINE = "The clinic's own match, from its DICOM REG, is compared with ours at {}. It may follow other anatomy."


@dataclass(frozen=True)
class Column:
    quantity: str
    axis: str
    unit: str = "mm"
    tolerance: float | None = None

    @property
    def label(self) -> str:
        return self.axis.replace("_", " ").capitalize()

    @property
    def signed(self) -> bool:
        return self.axis not in ("distance", "angle", "worst_part")

    @property
    def title(self) -> str:
        opposite = OPPOSITES.get(self.label)
        return f"{self.label} (+) or {opposite}, {self.unit}" if opposite else f"{self.label}, {self.unit}"


class Group(NamedTuple):
    title: str
    meaning: str  # empty for a structure: they share one
    columns: list[Column]


class Trend(NamedTuple):
    plan: int | None  # None in a course with one plan
    fractions: list[int]
    spread: Spread
    change: float  # of the fitted line, from the first fraction to the last


class Review:
    """One patient's scans, with their values by quantity and axis."""

    def __init__(self, rows: Sequence[Outcome | Skipped]) -> None:
        self.rows, self.numbers, self.values = rows, fraction_numbers(rows), scan_values(rows)
        self.titles = [row.place.title if row.place else f"Fraction {n}" for n, row in enumerate(rows, 1)]
        self.plans = [row.place.plan_number if row.place else None for row in rows]
        self.usable = [row for row in rows if isinstance(row, Outcome) and row.verdict != "failed"]
        for row, values in zip(rows, self.values, strict=True):
            if isinstance(row, Outcome) and row.verdict != "failed":
                _add_lengths(row, values)
        self.statistics = course_statistics(rows, self.values)

    def value(self, column: Column, index: int) -> float | None:
        return self.values[index].get(column.quantity, {}).get(column.axis)

    def by_fraction(self, column: Column, plan: int | None = None) -> dict[int, float]:
        counted = ((index, n) for index, n in enumerate(self.numbers) if n and plan in (None, self.plans[index]))
        return {n: value for index, n in counted if (value := self.value(column, index)) is not None}

    def trends(self, column: Column) -> list[Trend]:
        """The drifts that are beyond chance, and large enough to matter."""
        found = []
        for plan, spreads in [(None, self.statistics.spreads), *self.statistics.plans.items()]:
            spread = spreads.get(column.quantity, {}).get(column.axis)
            if spread and spread.drift and abs(spread.drift) > (spread.drift_margin or 0):
                fractions = sorted(self.by_fraction(column, plan))
                found += [Trend(plan, fractions, spread, spread.change or 0)]
        return [trend for trend in found if abs(trend.change) > NOTABLE_CHANGE[column.unit]]

    def groups(self) -> list[Group]:
        """Only the columns in which some scan has a value."""
        groups = self._of_the_pose() + self._of_structures() if self.usable else []
        for group in groups:
            group.columns[:] = [c for c in group.columns if any(c.axis in v.get(c.quantity, ()) for v in self.values)]
        return [group for group in groups if group.columns]

    def _of_the_pose(self) -> list[Group]:
        first = self.usable[0]
        followed = next((row.align for row in self.usable if row.align in ("target", "compromise")), first.align)
        onto = f" to the {first.named(followed)}" if followed else ""
        couch = _columns("couch", TRANSLATIONS, "mm", first.protocol.tolerance_mm)
        couch += _columns("couch", ROTATIONS, "deg", first.protocol.tolerance_degrees)
        tolerance = next((row.target.tolerance_mm for row in self.usable if row.target), None)
        target = _columns("target_offset", (*DIRECTIONS, "distance"), "mm", tolerance)
        at_isocentre = all(each.at_isocentre for row in self.usable if (each := row.online_difference))
        online = [Column("clinic", "distance", "mm", ONLINE_MM), Column("clinic", "angle", "deg", ONLINE_DEGREES)]
        return [
            Group(f"Couch shift{onto}", f"{first.convention} The set-up error has the opposite sign.", couch),
            Group(f"Pose{onto}", _POSE, _columns("pose", DIRECTIONS, "mm") + _columns("pose", TURNS, "deg")),
            Group("Target's offset", _TARGET.format(first.named("anatomy")), target),
            Group("Against the REG", _ONLINE.format("the isocentre" if at_isocentre else "the scan's centre"), online),
        ]

    def _of_structures(self) -> list[Group]:
        groups = []
        for name, tolerance in {n: s.tolerance_mm for row in self.usable for n, s in row.structures.items()}.items():
            for kind, words in (("structure", "our pose"), ("online", "the clinic's match")):
                columns = _columns(f"{kind}:{name}", (*DIRECTIONS, "worst_part"), "mm", tolerance)
                groups += [Group(f"{label(name)}, after {words}", "", columns)]
        return groups

    def says_nothing_new(self, column: Column) -> bool:
        """Our pose leaves nothing of what it follows, and of the target just its offset if it follows the anatomy."""
        values = self.by_fraction(column)
        offsets = self.by_fraction(Column("target_offset", column.axis))
        repeats = column.quantity == f"structure:{TARGET}" and all(
            abs(value - offsets.get(n, math.inf)) < 0.05 for n, value in values.items()
        )
        return repeats or all(abs(value) < 0.05 for value in values.values())


def _columns(quantity: str, axes: Sequence[str], unit: str, tolerance: float | None = None) -> list[Column]:
    return [Column(quantity, axis, unit, tolerance) for axis in axes]


def _add_lengths(row: Outcome, values: dict[str, dict[str, float]]) -> None:
    if row.target_offset is not None:
        values["target_offset"]["distance"] = math.hypot(*row.target_offset)
    if apart := row.online_difference:
        values["clinic"] = {"distance": apart.distance_mm, "angle": apart.degrees}
    for kind, structures in (("structure", row.structures), ("online", row.online_structures)):
        for name, structure in structures.items():
            if structure.worst_mm is not None:
                values[f"{kind}:{name}"]["worst_part"] = structure.worst_mm
