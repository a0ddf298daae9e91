"""The values that a course page plots and lists, by topic."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ...treatment.couch import ROTATIONS, TRANSLATIONS
from ...treatment.outcome import Outcome, Skipped
from ...treatment.statistics import DIRECTIONS, TURNS, course_statistics, fraction_numbers, scan_values
from ..markup import label
from .attention import ONLINE_DEGREES, ONLINE_MM

NOTABLE_CHANGE = {"mm": 1.5, "deg": 1.0}  # over a course. A precise match also proves drifts that no one would act on
OPPOSITES = {"left": "right", "posterior": "anterior", "superior": "inferior"}
OURS, CLINICS = "our pose", "the clinic's match"
_POSE = (
    "The pose is the shift of each scan's centre and the rotation vector, in the patient's directions. It includes any "
    "difference between the scans' origins, so it is neither a couch shift nor a set-up error."
)
_OFFSET = "Target's offset"
_TARGET = "The target's offset is where it lies after the match of the {}, less where it was planned."
_ONLINE = "The clinic's own match, from its DICOM REG, is compared with ours at {}. It may follow other anatomy."


class Column(NamedTuple):
    """One value of every scan."""

    quantity: str
    axis: str
    unit: str = "mm"
    tolerance: float | None = None
    after: str = ""  # for a structure: `OURS` or `CLINICS`

    @property
    def label(self) -> str:
        return self.axis.replace("_", " ").capitalize()

    @property
    def is_signed(self) -> bool:
        return self.axis not in ("distance", "angle", "worst_part")


class Topic(NamedTuple):
    """Columns that share a heading."""

    title: str
    columns: list[Column]
    meaning: str = ""


class Trend(NamedTuple):
    plan: int | None  # None in a course with one plan
    span: tuple[int, int]  # its first and last fraction
    start: float  # of the fitted line
    change: float


class CourseValues:
    """One patient's scans, with their values by quantity and axis."""

    def __init__(self, rows: Sequence[Outcome | Skipped]) -> None:
        self.rows, self.numbers = rows, fraction_numbers(rows)
        self.titles = [row.place.title if row.place else f"Fraction {n}" for n, row in enumerate(rows, 1)]
        self.plans = [row.place.plan_number if row.place else None for row in rows]
        self.usable = [row for row in rows if isinstance(row, Outcome) and row.verdict != "failed"]
        self._values = scan_values(rows)
        for row, values in zip(rows, self._values, strict=True):
            if isinstance(row, Outcome) and row.verdict != "failed":
                _add_lengths(row, values)
        self.statistics = course_statistics(rows, self._values)
        self.corrections = self._measured(_corrections(self.usable) if self.usable else [])
        self.structures = self._measured(_structures(self.usable))
        is_twice = all(row.align == "anatomy" for row in self.usable)  # the target's offset is among the structures
        self.plotted = [each for each in self.corrections if not (is_twice and each.title == _OFFSET)]

    def value(self, column: Column, index: int) -> float | None:
        return self._values[index].get(column.quantity, {}).get(column.axis)

    def by_fraction(self, column: Column, plan: int | None = None) -> dict[int, float]:
        counted = ((index, n) for index, n in enumerate(self.numbers) if n and plan in (None, self.plans[index]))
        return {n: value for index, n in counted if (value := self.value(column, index)) is not None}

    def trends(self, column: Column) -> list[Trend]:
        """The drifts that are beyond chance, and large enough to matter."""
        found = []
        for plan, spreads in [(None, self.statistics.spreads), *self.statistics.plans.items()]:
            spread = spreads.get(column.quantity, {}).get(column.axis)
            if spread and spread.change and abs(spread.drift or 0) > (spread.drift_margin or 0):
                numbers = sorted(self.by_fraction(column, plan))
                first, last = numbers[0], numbers[-1]
                start = spread.mean - spread.change * (sum(numbers) / len(numbers) - first) / (last - first)
                found += [Trend(plan, (first, last), start, spread.change)]
        return [trend for trend in found if abs(trend.change) > NOTABLE_CHANGE[column.unit]]

    def _measured(self, topics: list[Topic]) -> list[Topic]:
        """Only the columns in which some scan has a value."""
        known = {(quantity, axis) for values in self._values for quantity, axes in values.items() for axis in axes}
        kept = (each._replace(columns=[c for c in each.columns if (c.quantity, c.axis) in known]) for each in topics)
        return [topic for topic in kept if topic.columns]


def _corrections(rows: Sequence[Outcome]) -> list[Topic]:
    first, protocol = rows[0], rows[0].protocol
    followed = next((row.align for row in rows if row.align in ("target", "compromise")), first.align)
    onto = f" to the {first.named(followed)}" if followed else ""
    couch = [Column("couch", axis, "mm", protocol.tolerance_mm) for axis in TRANSLATIONS]
    couch += [Column("couch", axis, "deg", protocol.tolerance_degrees) for axis in ROTATIONS]
    pose = [Column("pose", axis) for axis in DIRECTIONS] + [Column("pose", axis, "deg") for axis in TURNS]
    target = [Column("target_offset", axis) for axis in DIRECTIONS]
    at_isocentre = all(each.at_isocentre for row in rows if (each := row.online_difference))
    online = [Column("clinic", "distance", "mm", ONLINE_MM), Column("clinic", "angle", "deg", ONLINE_DEGREES)]
    return [
        Topic(f"Couch shift{onto}", couch, f"{first.convention} The set-up error has the opposite sign."),
        Topic(f"Pose{onto}", pose, _POSE),
        Topic(_OFFSET, target, _TARGET.format(first.named("anatomy"))),
        Topic("Against the REG", online, _ONLINE.format("the isocentre" if at_isocentre else "the scan's centre")),
    ]


def _structures(rows: Sequence[Outcome]) -> list[Topic]:
    tolerances = {name: each.tolerance_mm for row in rows for name, each in row.structures.items()}
    kinds = list(itertools.product((*DIRECTIONS, "worst_part"), (("structure", OURS), ("online", CLINICS))))
    return [
        Topic(label(name), [Column(f"{kind}:{name}", axis, "mm", tolerance, after) for axis, (kind, after) in kinds])
        for name, tolerance in tolerances.items()
    ]


def _add_lengths(row: Outcome, values: dict[str, dict[str, float]]) -> None:
    if apart := row.online_difference:
        values["clinic"] = {"distance": apart.distance_mm, "angle": apart.degrees}
    for kind, structures in (("structure", row.structures), ("online", row.online_structures)):
        for name, structure in structures.items():
            if structure.worst_mm is not None:
                values[f"{kind}:{name}"]["worst_part"] = structure.worst_mm
