"""Finding RTSTRUCTs, and the structures in them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..images.image import Image
from ..lie.matrices import Array
from .choices import Ambiguous, Candidate, called
from .dicom.contours import mask_of
from .dicom.headers import Header, read_header
from .dicom.index import moment, objects_for, searches
from .dicom.series import slice_corners
from .scan import PathLike, Scan, Series, labelled

ACQUISITION_POINT = "acqisocenter"
_CLOSED, _EXCLUSIVE = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"


@dataclass(frozen=True, kw_only=True)
class StructureSet:
    path: Path = field(compare=False)  # copies of a set are equal
    uid: str
    label: str
    date: str
    time: str
    series_uids: tuple[str, ...]  # of the scans that it was drawn on
    frames: tuple[str, ...]
    names: tuple[str, ...]  # of the structures that are not empty
    has_volumes: bool  # and not just points

    @property
    def description(self) -> str:
        return labelled("RTSTRUCT", self.label, self.date, self.time)


@dataclass(frozen=True, eq=False)
class Structure:
    name: str
    frame: str
    file: Header
    outlines: list[Header]

    def of_kind(self, *kinds: str) -> list[Header]:
        return [item for item in self.outlines if item.text("ContourGeometricType").upper() in kinds]

    def contours(self, *kinds: str) -> list[Array]:
        """The points, in rows, of each contour of these geometric types."""
        values = [item.numbers("ContourData") for item in self.of_kind(*kinds)]
        if any(len(numbers) % 3 or abs(numbers).max(initial=0) > 1e9 for numbers in values):
            raise InputError(f"A contour of {self.name!r} in {self.file.path} is no list of points. Export it again.")
        return [numbers.reshape(-1, 3) for numbers in values if len(numbers)]


def structures_in(header: Header) -> list[Structure]:
    outlines: dict[float, list[Header]] = {}
    for roi in header.items("ROIContourSequence"):
        drawn = [item for item in roi.items("ContourSequence") if "ContourData" in item]
        outlines.setdefault(roi.number("ReferencedROINumber", -1), []).extend(drawn)
    frames = {item.text("FrameOfReferenceUID") for item in header.items("ReferencedFrameOfReferenceSequence")}
    usual = frames.pop() if len(frames) == 1 else ""
    return [
        Structure(
            roi.text("ROIName"),
            roi.text("ReferencedFrameOfReferenceUID") or usual,
            header,
            outlines.get(roi.number("ROINumber", -2), []),
        )
        for roi in header.items("StructureSetROISequence")
    ]


def structure_set_of(header: Header) -> StructureSet:
    chain = ("ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence", "RTReferencedSeriesSequence")
    structures = structures_in(header)
    date, time = moment(header, "StructureSet", "InstanceCreation", "Series")
    return StructureSet(
        path=header.path,
        uid=header.text("SOPInstanceUID"),
        label=header.text("StructureSetLabel"),
        date=date,
        time=time,
        series_uids=tuple(sorted({item.text("SeriesInstanceUID") for item in header.items(*chain)} - {""})),
        frames=tuple(sorted({structure.frame for structure in structures} - {""})),
        names=tuple(structure.name for structure in structures if structure.of_kind(_CLOSED, _EXCLUSIVE, "POINT")),
        has_volumes=any(structure.of_kind(_CLOSED, _EXCLUSIVE) for structure in structures),
    )


def sets_on(series: Series, sets: Iterable[StructureSet]) -> list[StructureSet]:
    """Those in this scan's frame that were drawn on it, or do not say on what."""
    in_frame = (each for each in sets if series.frame_of_reference_uid in each.frames)
    return [each for each in in_frame if not each.series_uids or series.series_uid in each.series_uids]


def find_structure_sets(series: Series | None, paths: Iterable[PathLike] = ()) -> list[StructureSet]:
    """In `paths` or else the scan's folder: those drawn on it or, failing that, those in its frame. Oldest first."""
    sets = _in_frame(series, paths)[0]
    return (sets_on(series, sets) or sets) if series else sets


def structure_names(series: Series | None, paths: Iterable[PathLike] = ()) -> list[str]:
    return list(dict.fromkeys(name for each in find_structure_sets(series, paths) for name in each.names))


def read_structure(name: str, scan: Scan, paths: Iterable[PathLike] = ()) -> Image:
    """The mask of a structure on the scan's grid. It is looked for in `paths`, or else in the scan's folder."""
    series = scan.series
    sets, any_at_all = _in_frame(series, paths)
    if not any_at_all:
        raise InputError(f"No RTSTRUCT was found to look for {name!r} in. Give the RTSTRUCT file.")
    if not sets:
        raise InputError("The RTSTRUCT is not in the fixed scan's frame of reference. Give the one drawn on it.")
    frame = series.frame_of_reference_uid if series else None
    known = [(s, each) for each in sets for s in structures_in(read_header(each.path)) if frame in (None, s.frame)]
    own_sets = sets_on(series, sets) if series else []
    own = [pair for pair in known if pair[1] in own_sets]
    matches = called(name, own, lambda pair: [pair[0].name]) or called(name, known, lambda pair: [pair[0].name])
    if not matches:
        names = ", ".join(dict.fromkeys(structure.name for structure, _ in known))
        raise InputError(f"There is no structure {name!r}. Choose from: {names}.")
    if len(matches) > 1:
        listing = [Candidate(str(each.path), f"in {each.path.name} ({each.description})") for _, each in matches]
        problem = f"{len(matches)} structures are called {name!r}."
        raise Ambiguous(problem, "structure set", listing, "Give one file, or rename one")
    structure, holder = matches[0]
    if series and series.series_uid in holder.series_uids and series.paths:
        slices, others = slice_corners(series.paths)[:, 0], []
    else:
        slices, others = None, [s for s, each in known if each is holder and s is not structure]
    return mask_of(
        structure.name,
        scan.image,
        structure.contours(_CLOSED, _EXCLUSIVE),
        [points[0] for points in structure.contours("POINT")],
        exclusive=bool(structure.of_kind(_EXCLUSIVE)),
        slices=slices,
        drawn_at=[item.numbers("ContourData", 3) for other in others for item in other.of_kind(_CLOSED, _EXCLUSIVE)],
    )


def _in_frame(series: Series | None, paths: Iterable[PathLike]) -> tuple[list[StructureSet], bool]:
    """The structure sets in the scan's frame, oldest first, and whether there were any in any frame."""
    named, any_at_all = list(paths), False
    for places, depth in searches(named, series.folders if series and not named else ()):
        sets = dict.fromkeys(structure_set_of(header) for header in objects_for(series, "RTSTRUCT", places, depth))
        any_at_all |= bool(sets)
        if found := [each for each in sets if not series or series.frame_of_reference_uid in each.frames]:
            return sorted(found, key=lambda each: (each.date, each.time)), True
    return [], any_at_all
