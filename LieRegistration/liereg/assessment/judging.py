"""From a measurement and a pose to a table and its findings. No voxel is read, so one pose has one verdict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..lie.matrices import Array, invert, translation
from ..options import Tolerances
from .findings import Finding
from .measurement import BONES, TARGET, Measurement, Track
from .structures import Structure, structure_under
from .target import Target
from .turns import judge_remaining_turn, judge_tilt, turn_between


def row_under(measurement: Measurement, track: Track, pose: Array, tolerances: Tolerances) -> Structure:
    return structure_under(track, pose @ invert(measurement.matrix), tolerances.of(track.name))


def target_of(measurement: Measurement, tolerances: Tolerances) -> Target | None:
    if measurement.target is None:
        return None
    row = row_under(measurement, measurement.target, measurement.anatomy_matrix, tolerances)
    target = Target(centre=row.centre, tolerance_mm=row.tolerance_mm)
    if row.offset is None:
        return target
    matrix = translation(-row.offset) @ measurement.anatomy_matrix
    return replace(target, offset=row.offset, uncertainty_mm=row.uncertainty_mm, matrix=matrix)


def findings_under(
    measurement: Measurement, pose: Array, tolerances: Tolerances, align: str, group: str
) -> Iterator[Finding]:
    """`align` says what the pose follows. That chooses the words, and never the verdict."""
    anatomy = row_under(measurement, measurement.anatomy, pose, tolerances)
    turn = turn_between(pose, measurement.matrix)
    watched = [row_under(measurement, track, pose, tolerances) for track in measurement.watched]
    target = measurement.target and row_under(measurement, measurement.target, pose, tolerances)
    if align == "compromise":
        yield _of_compromise([row for row in (target, anatomy, *watched) if row])
    if target and align == "target":
        yield from _of_followed_target(target, anatomy, turn)
    else:
        yield from _of_target(target, turn) if target else ()
        if anatomy.state != "in_place":
            yield Finding("bones_moved" if anatomy.name == BONES else "anatomy_moved", "check", _figures(anatomy))
    yield from (Finding(f"structure_{_code(row)}", "check", _figures(row)) for row in watched if row.verdict != "good")
    yield from measurement.target.findings if measurement.target else ()
    remaining = judge_remaining_turn(turn, tolerances.tilt_degrees, measurement.is_planar)
    if remaining.verdict != "good" or group in ("4DOF", "translation"):
        yield remaining
    yield from measurement.findings


def _of_target(target: Structure, turn: Array) -> Iterator[Finding]:
    code, points = _code(target), target._track.points
    if target.offset is None:  # programs know this one code, so its cause is a figure
        yield Finding("target_not_found", "check", _figures(target) | {"cause": code})
        return
    tilt = [] if points is None else judge_tilt("tilted_target", turn, points, target.tolerance_mm)
    if code != "part_moved" or not tilt:
        yield Finding(f"target_{code}", target.verdict, _figures(target))
    yield from tilt


def _of_followed_target(target: Structure, anatomy: Structure, turn: Array) -> Iterator[Finding]:
    figures = _figures(anatomy) | {"name": TARGET, "uncertainty_mm": target.uncertainty_mm}
    if anatomy.state != "in_place":
        yield Finding("target_followed_far", "check", figures)
    elif target.state == "uncertain":
        yield Finding("target_followed_unsurely", "check", figures)
    else:
        yield Finding("target_followed", "good", figures)
    yield from (each for each in _of_target(target, turn) if each.code not in ("target_in_place", "target_uncertain"))


def _of_compromise(rows: list[Structure]) -> Finding:
    excess = {row.name: row.worst_mm - row.tolerance_mm for row in rows if row.worst_mm is not None}
    over = {name: mm for name, mm in excess.items() if mm > 0}
    if not over:
        return Finding("compromise", "good")
    return Finding("tolerances_conflict", "check", {"names": list(over), "excess_mm": list(over.values())})


def _code(row: Structure) -> str:
    is_partly = row.state == "moved" and row.offset is not None and np.linalg.norm(row.offset) <= row.tolerance_mm
    is_lesion_lost = row.name == TARGET and row.state == "not_found" and row.offset is not None
    return f"part_{row.state}" if is_partly or is_lesion_lost else row.state


def _figures(row: Structure) -> dict[str, object]:
    figures: dict[str, object] = {"name": row.name, "tolerance_mm": row.tolerance_mm}
    if row.offset is not None:
        figures |= {"offset": row.offset.tolist(), "worst_mm": row.worst_mm, "uncertainty_mm": row.uncertainty_mm}
    return figures | ({"percent": 100 * row._track.size} if row._track.size != 1 else {})
