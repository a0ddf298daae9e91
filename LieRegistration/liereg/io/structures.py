"""Finding RTSTRUCTs and DICOM segmentations, and the structures in them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..images.image import Image
from ..lie.matrices import Array
from .choices import Ambiguous, Choice, called
from .dicom.folders import modality_of, path_list
from .dicom.headers import Header, read_header
from .dicom.objects import RtObject
from .dicom.series import slice_corners
from .dicom.slices import FURTHEST_MM
from .scan import PathLike, Scan, Series
from .shapes.contours import mask_of
from .shapes.labels import label_mask, label_names, told_apart
from .shapes.segments import segment_mask
from .volumes import is_image_file

DRAWN_ON = ("ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence", "RTReferencedSeriesSequence")
_CLOSED, _EXCLUSIVE = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"

Places = PathLike | Iterable[PathLike]


@dataclass(frozen=True, kw_only=True)
class StructureSet(RtObject):
    """An RTSTRUCT or a SEG."""

    series_uids: tuple[str, ...]  # of the scans that it was drawn on
    frames: tuple[str, ...]
    names: tuple[str, ...]  # of the structures that are not empty
    has_volumes: bool  # and not just points


@dataclass(frozen=True, eq=False)
class DrawnStructure:
    name: str
    frame: str
    file: Header
    outlines: list[Header]
    segment: int | None = None  # its number, in a segmentation

    @property
    def is_volume(self) -> bool:
        return self.segment is not None or bool(self.of_kind(_CLOSED, _EXCLUSIVE))

    def of_kind(self, *kinds: str) -> list[Header]:
        return [item for item in self.outlines if item.text("ContourGeometricType").upper() in kinds]

    def contours(self, *kinds: str) -> list[Array]:
        """The points, in rows, of each contour of these geometric types."""
        values = [item.numbers("ContourData") for item in self.of_kind(*kinds)]
        if any(len(numbers) % 3 or abs(numbers).max(initial=0) > FURTHEST_MM for numbers in values):
            raise InputError(f"A contour of {self.name!r} in {self.file.path} is no list of points. Export it again.")
        return [numbers.reshape(-1, 3) for numbers in values if len(numbers)]


def structures_in(header: Header) -> list[DrawnStructure]:
    if modality_of(header) == "SEG":
        numbered = [(int(item.binary("SegmentNumber")), item) for item in header.items("SegmentSequence")]
        frame = header.text("FrameOfReferenceUID")
        return [DrawnStructure(item.text("SegmentLabel") or str(n), frame, header, [], n) for n, item in numbered if n]
    outlines: dict[float, list[Header]] = {}
    for roi in header.items("ROIContourSequence"):
        drawn = [item for item in roi.items("ContourSequence") if "ContourData" in item]
        outlines.setdefault(roi.number("ReferencedROINumber", -1), []).extend(drawn)
    frames = {item.text("FrameOfReferenceUID") for item in header.items("ReferencedFrameOfReferenceSequence")}
    usual = frames.pop() if len(frames) == 1 else ""
    return [
        DrawnStructure(
            roi.text("ROIName") or roi.text("ROINumber"),
            roi.text("ReferencedFrameOfReferenceUID") or usual,
            header,
            outlines.get(roi.number("ROINumber", -2), []),
        )
        for roi in header.items("StructureSetROISequence")
    ]


def _choices(structures: list[DrawnStructure]) -> list[DrawnStructure]:
    """Those that are not empty, each under a name of its own."""
    drawn = [structure for structure in structures if structure.is_volume or structure.of_kind("POINT")]
    names = told_apart([structure.name for structure in drawn])
    return [replace(structure, name=name) for structure, name in zip(drawn, names, strict=True)]


def structure_set_of(header: Header) -> StructureSet:
    structures, drawn_on = structures_in(header), header.items(*DRAWN_ON) or header.items("ReferencedSeriesSequence")
    return StructureSet.of(
        header,
        "StructureSet",
        label=header.text("StructureSetLabel") or header.text("ContentLabel"),
        series_uids=tuple(sorted({item.text("SeriesInstanceUID") for item in drawn_on} - {""})),
        frames=tuple(sorted({structure.frame for structure in structures} - {""})),
        names=tuple(structure.name for structure in _choices(structures)),
        has_volumes=any(structure.is_volume for structure in structures),
    )


def structure_names(series: Series | None, paths: Places = ()) -> list[str]:
    """In `paths` or else the scan's folder: of the sets drawn on it or, failing that, of those in its frame."""
    sets, own, _ = _sets_in(path_list(paths), series)
    in_files = [name for path in path_list(paths) if is_image_file(path) for name in label_names(path)]
    return list(dict.fromkeys([*in_files, *(name for each in own or sets for name in each.names)]))


def read_structure(name: str, scan: Scan, paths: Places = ()) -> Image:
    """The mask of a structure. It is looked for in one path or several, or else in the scan's folder.

    That of an RTSTRUCT is on the scan's grid. A DICOM segmentation, a `.seg.nrrd` or a label map keeps its own.
    """
    series, places = scan.series, path_list(paths)
    files = [path for path in places if is_image_file(path)]
    holders = files if len(places) == 1 else [file for file in files if called(name, label_names(file), lambda n: [n])]
    if len(holders) > 1:
        listing = [Choice(str(file), f"in {file.name}") for file in holders]
        raise Ambiguous(f"{len(holders)} files have a {name!r}.", "structure set", listing, "Give one file")
    if holders:
        return label_mask(holders[0], name).image
    sets, own_sets, any_at_all = _sets_in(places, series)
    if files and not sets:
        raise InputError(f"There is no structure {name!r}. Choose from: {', '.join(structure_names(series, files))}.")
    if not any_at_all:
        raise InputError(f"No RTSTRUCT or segmentation was found to look for {name!r} in. Give its file.")
    if not sets:
        raise InputError("The structures are not in the fixed scan's frame of reference. Give those drawn on it.")
    frame = series.frame_of_reference_uid if series else None
    contents = {each: structures_in(read_header(each.path)) for each in sets}
    known = [(s, each) for each in sets for s in _choices(contents[each]) if frame in (None, s.frame)]
    own = [pair for pair in known if pair[1] in own_sets]
    matches = called(name, own, lambda pair: [pair[0].name]) or called(name, known, lambda pair: [pair[0].name])
    if not matches:
        names = ", ".join(dict.fromkeys(structure.name for structure, _ in known))
        namesakes = called(name, [s for each in sets for s in contents[each]], lambda structure: [structure.name])
        problem = f"{len(namesakes)} structures are called {name!r}" if namesakes else f"There is no structure {name!r}"
        problem = f"{name!r} is empty" if namesakes and not _choices(namesakes) else problem
        raise InputError(f"{problem}. Choose from: {names}.")
    # Systems that export a structure in both forms plan with its contours.
    matches = [pair for pair in matches if pair[1].modality == "RTSTRUCT"] or matches
    if len(matches) > 1:
        listing = [Choice(str(each.path), f"in {each.path.name} ({each.description})") for _, each in matches]
        problem = f"{len(matches)} structures are called {name!r}."
        raise Ambiguous(problem, "structure set", listing, "Give one file, or rename one")
    structure, holder = matches[0]
    if structure.segment is not None:
        return segment_mask(structure.file, structure.segment, structure.name)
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


def _sets_in(named: list[Path], series: Series | None) -> tuple[list[StructureSet], list[StructureSet], bool]:
    """The sets in the scan's frame, oldest first; those that were drawn on it; and whether any frame has one."""
    from .export import patient_around  # which reads its structure sets with this module

    patient = patient_around([series], [path for path in named if not is_image_file(path)], beside=not named)
    sets = list(patient.structure_sets_in_frame(series) if series else patient.structure_sets)
    for modality in ("RTSTRUCT",) if sets else ("RTSTRUCT", "SEG"):
        patient.check_whole(modality, series)
    return sets, list(patient.structure_sets_of(series) if series else ()), bool(patient.structure_sets)
