"""Isocentres from DICOM: the plan's from an RTPLAN, the CBCT's from its AcqIsocenter structure or its headers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..lie.matrices import Array
from .choices import Ambiguous, Candidate
from .dicom.headers import Header, read_header
from .dicom.index import objects_for, searches
from .plans import Plan, Point, distinct, find_plans, in_use, point_words
from .scan import PathLike, Series
from .structures import ACQUISITION_POINT, StructureSet, structure_set_of, structures_in

_BEAMS, _STRUCTURE = "the RTPLAN's beams", "the AcqIsocenter structure"
_HEADER = "the Isocenter Position in the CBCT's headers"
_SOURCES_AGREE_MM = 1.0  # a structure's point may be moved onto a slice


@dataclass(frozen=True, eq=False)
class Isocentre:
    point: Array  # LPS mm, in its own scan's frame
    source: str  # a phrase that identifies no patient


def find_isocentre(
    series: Series, role: Literal["plan", "cbct"], extra_paths: Iterable[PathLike] = (), *, in_folder: bool = True
) -> Isocentre | None:
    """Look in `extra_paths` (files or folders) and, if they hold nothing for this scan, in its folder and headers.

    Only objects in the series' frame of reference count. Several different points are an error.
    """
    if role not in ("plan", "cbct"):
        raise InputError(f'The role of an isocentre is "plan" or "cbct", not {role!r}.')
    if role == "plan":
        return plan_isocentre(*in_use(find_plans(series, extra_paths, in_folder=in_folder)))
    found = None
    for places, depth in searches(extra_paths, series.folders if in_folder else ()):
        if found := _acquired(series, objects_for(series, "RTSTRUCT", places, depth)):
            break
    return _or_stated(series, found) if in_folder else found


def plan_isocentre(*plans: Plan) -> Isocentre | None:
    """The one point at which the treatment beams aim."""
    found = [(point, f"in {plan.path.name} ({plan.description})") for plan in plans for point in plan.isocentres]
    return _only(found, "plan", _BEAMS)


def cbct_isocentre(series: Series, structure_sets: Iterable[StructureSet]) -> Isocentre | None:
    """As `find_isocentre`, where the scan's structure sets are already known."""
    return _or_stated(series, _acquired(series, (read_header(structures.path) for structures in structure_sets)))


def _acquired(series: Series, headers: Iterable[Header]) -> Isocentre | None:
    own: list[tuple[Point, str]] = []
    for header in headers:
        drawn_on = structure_set_of(header).series_uids
        if drawn_on and series.series_uid not in drawn_on:  # another day's scan may share the frame
            continue
        for structure in structures_in(header):
            if structure.name.lower() == ACQUISITION_POINT and structure.frame == series.frame_of_reference_uid != "":
                own += [(tuple(points[0]), f"in {header.path.name}") for points in structure.contours("POINT")]
    return _only(own, "CBCT", _STRUCTURE)


def _or_stated(series: Series, found: Isocentre | None) -> Isocentre | None:
    if series.isocentre is None:
        return found
    if found is None:
        return Isocentre(np.array(series.isocentre), _HEADER)
    if np.linalg.norm(found.point - series.isocentre) > _SOURCES_AGREE_MM:
        _only([(tuple(found.point), f"in {_STRUCTURE}"), (series.isocentre, f"in {_HEADER}")], "CBCT", "")
    return found


def _only(found: list[tuple[Point, str]], whose: str, source: str) -> Isocentre | None:
    if len(distinct(point for point, _ in found)) > 1:
        raise Ambiguous(
            f"There is more than one {whose} isocentre for this scan.",
            "isocentre",
            dict.fromkeys(Candidate(point_words(point), f"{point_words(point)} {where}") for point, where in found),
            "Name the file to use, or type the point",
        )
    return Isocentre(np.array(found[0][0]), source) if found else None
