"""Isocentres from DICOM: the plan's from an RTPLAN, the CBCT's from its AcqIsocenter structure."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from ..lie.matrices import Array
from .dicom.datasets import DicomFile, items, objects_of, text
from .files import reading
from .scan import PathLike, Series
from .structures import referenced_series, structures_in

SAME_POINT_MM = 0.1


@dataclass(frozen=True, eq=False)
class Isocentre:
    point: Array  # LPS mm, in its own scan's frame
    source: str  # a phrase that identifies no patient


def find_isocentre(
    series: Series, role: Literal["plan", "cbct"], extra_paths: Iterable[PathLike] = (), *, in_folder: bool = True
) -> Isocentre | None:
    """Look in `extra_paths` (files or folders) and, if they hold nothing for this scan, in the series' folder.

    Only objects in the series' frame of reference count. Several different points are an error.
    """
    if role not in ("plan", "cbct"):
        raise InputError(f'The role of an isocentre is "plan" or "cbct", not {role!r}.')
    if not series.frame_of_reference_uid:
        return None
    search, source = (_planned, "the RTPLAN's beams") if role == "plan" else (_acquired, "the AcqIsocenter structure")
    for places in (list(extra_paths), series.folders if in_folder else ()):
        found = list(search(series, places))
        if not found:
            continue
        points = np.array([point for point, _ in found])
        if not np.ptp(points, axis=0).max() <= SAME_POINT_MM:
            listing = dict.fromkeys("\n  {:.1f} {:.1f} {:.1f} in ".format(*p) + f.path.name for p, f in found)
            raise InputError(
                f"There is more than one {'plan' if role == 'plan' else 'CBCT'} isocentre for this scan. "
                f"Name the file to use, or type the point:{''.join(listing)}"
            )
        return Isocentre(points[0], source)
    return None


def _planned(series: Series, places: Iterable[PathLike]) -> Iterator[tuple[Array, DicomFile]]:
    places = list(places)
    for plan in objects_of(("RTPLAN",), places):
        with reading(plan.path, "an RTPLAN"):
            if series.frame_of_reference_uid not in _frames_of(plan, [*places, *series.folders]):
                continue
            photons = items(plan.header, "BeamSequence", "ControlPointSequence")
            for control in photons + items(plan.header, "IonBeamSequence", "IonControlPointSequence"):
                if control.get("IsocenterPosition"):
                    yield np.array(control.IsocenterPosition, float).reshape(3), plan


def _frames_of(plan: DicomFile, places: list[PathLike]) -> set[str]:
    """A plan need not state its frame of reference: it is then that of its structure set."""
    if own := text(plan.header, "FrameOfReferenceUID"):
        return {own}
    uids = {text(item, "ReferencedSOPInstanceUID") for item in items(plan.header, "ReferencedStructureSetSequence")}
    sets = (file for file in objects_of(("RTSTRUCT",), places) if text(file.header, "SOPInstanceUID") in uids)
    return {structure.frame for file in sets for structure in structures_in(file)}


def _acquired(series: Series, places: Iterable[PathLike]) -> Iterator[tuple[Array, DicomFile]]:
    for file in objects_of(("RTSTRUCT",), places):
        drawn_on = referenced_series(file)
        if drawn_on and series.series_uid not in drawn_on:  # another day's scan may share the frame
            continue
        for structure in structures_in(file):
            if structure.name.lower() == "acqisocenter" and structure.frame == series.frame_of_reference_uid:
                yield from ((points[0], file) for points in structure.contours("POINT"))
