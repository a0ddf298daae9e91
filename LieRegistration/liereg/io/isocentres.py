"""Isocentres from DICOM: the plan's from an RTPLAN, the CBCT's from its structure set or its headers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..errors import InputError
from ..lie.matrices import Array
from ..messages import Note, Refused
from .choices import Ambiguous, Choice
from .dicom.headers import read_header
from .export import Patient, patient_around
from .export.patient import SETUP_POINTS
from .plans import Plan, Point, distinct, in_use, point_words
from .scan import PathLike, Series
from .structures import DRAWN_ON, StructureSet, structures_in

SOURCES_AGREE_MM = 1.0  # a structure's point may be moved onto a slice
_HEADER = "the Isocenter Position in the CBCT's headers"


@dataclass(frozen=True, eq=False)
class Isocentre:
    point: Array  # LPS mm, in its own scan's frame
    source: str  # a phrase that identifies no patient
    notes: tuple[Note, ...] = ()  # doubts about it


def find_isocentre(
    series: Series, role: Literal["plan", "cbct"], extra_paths: Iterable[PathLike] = (), *, in_folder: bool = True
) -> Isocentre | None:
    """Look in `extra_paths` (files or folders) and, if they hold nothing for this scan, in its folder and headers.

    Only objects in the series' frame of reference count. Several different points are an error.
    """
    if role not in ("plan", "cbct"):
        raise InputError(f'The role of an isocentre is "plan" or "cbct", not {role!r}.')
    around = patient_around([series], extra_paths, beside=in_folder)
    named = patient_around([series], extra_paths, beside=False)
    if role == "plan":
        for patient in (replace(named, structure_sets=around.structure_sets), around):
            patient.check_whole("RTPLAN", series)
            if plans := patient.plans_of(series, or_in_its_frame=True):
                return plan_isocentre(*in_use(plans))
        return None
    has_points = _points(series, named.structure_sets_of(series))
    try:
        return cbct_isocentre(named if has_points else around, series, with_header=in_folder)
    except Refused:  # the points that are there are another scan's
        return None


def plan_isocentre(*plans: Plan) -> Isocentre | None:
    """The one point at which the treatment beams aim."""
    listed = sorted(plans, key=lambda plan: (plan.date, plan.time, plan.path))
    found = [(point, f"in {plan.path.name} ({plan.description})") for plan in listed for point in plan.isocentres]
    return Isocentre(np.array(_only(found, "plan")), "the RTPLAN's beams") if found else None


def cbct_isocentre(patient: Patient, series: Series, *, with_header: bool = True) -> Isocentre | None:
    """The first of `SETUP_POINTS` that the scan's structure sets hold, or else its headers' point."""
    stated = series.isocentre if with_header else None
    points, notes = _points(series, patient.structure_sets_of(series)), []
    if not points:
        # An anonymiser may give a scan a new UID and leave the old one in its set. But so looks another day's set.
        strays = [each for each in patient.structure_sets_in_frame(series) if not patient.drawn_on(each)]
        is_alone = len(patient.in_frame(series.frame_of_reference_uid)) == 1
        likely = [each for each in strays if _lists(each, series) or (is_alone and each.date == series.date != "")]
        points, notes = _points(series, likely), [Note("set_of_another_uid")]
        if not (points or stated) and _points(series, strays):
            raise Refused(Note("cbct_isocentre_of_another"))
    if not points:
        patient.check_whole("RTSTRUCT", series)
        return Isocentre(np.array(stated), _HEADER) if stated else None
    name = next(iter(points))
    point, source = _only(points[name], "CBCT"), f"the {name} structure"
    others = {other: found[0][0] for other, found in points.items()}
    if stated and min(math.dist(stated, each) for each in others.values()) > SOURCES_AGREE_MM:
        _only([(point, f"in {source}"), (stated, f"in {_HEADER}")], "CBCT")
    for other, there in others.items():
        if math.dist(point, there) > SOURCES_AGREE_MM:
            figures = {"name": name, "point": point_words(point), "other": other, "there": point_words(there)}
            notes += [Note("setup_points_differ", figures)]
    return Isocentre(np.array(point), source, tuple(notes))


def _points(series: Series, sets: Iterable[StructureSet]) -> dict[str, list[tuple[Point, str]]]:
    """By name, in the order of `SETUP_POINTS`, each with the file that holds it."""
    found: dict[str, list[tuple[Point, str]]] = {name.lower(): [] for name in SETUP_POINTS}
    for each in (each for each in sets if found.keys() & set(map(str.lower, each.names))):
        if not each.series_uids and each.has_volumes and "acqisocenter" not in map(str.lower, each.names):
            continue  # the planning CT's, in a frame that the two share
        for structure in structures_in(read_header(each.path)):
            if structure.name.lower() in found and structure.frame == series.frame_of_reference_uid != "":
                points = structure.contours("POINT")
                found[structure.name.lower()] += [(tuple(point[0]), f"in {each.path.name}") for point in points]
    return {name: found[name.lower()] for name in SETUP_POINTS if found[name.lower()]}


def _lists(structures: StructureSet, series: Series) -> bool:
    images = read_header(structures.path).items(*DRAWN_ON, "ContourImageSequence")
    return bool({image.text("ReferencedSOPInstanceUID") for image in images} & series.instance_uids - {""})


def _only(found: list[tuple[Point, str]], whose: str) -> Point:
    if len(distinct(point for point, _ in found)) > 1:
        raise Ambiguous(
            f"There is more than one {whose} isocentre for this scan.",
            "isocentre",
            dict.fromkeys(Choice(point_words(point), f"{point_words(point)} {where}") for point, where in found),
            "Name the file to use, or type the point",
        )
    return found[0][0]
