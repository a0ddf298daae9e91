"""Structures of an RTSTRUCT, and their masks."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

from ..errors import InputError
from ..images.image import Image
from ..lie.matrices import Array, apply, invert
from .dicom.datasets import DicomFile, items, objects_of, text
from .files import reading
from .scan import PathLike, Scan

WIDEST_BRIDGE_MM = 5.1  # contours this close are neighbours, even if the grid has slices between them


@dataclass(frozen=True, eq=False)
class Structure:
    name: str
    frame: str
    file: DicomFile
    outlines: list[Dataset]

    def contours(self, *kinds: str) -> list[Array]:
        """The points, in rows, of each contour of these geometric types."""
        with reading(self.file.path, "an RTSTRUCT"):
            chosen = (item for item in self.outlines if text(item, "ContourGeometricType") in kinds)
            return [np.asarray_chkfinite(list(item.ContourData), float).reshape(-1, 3) for item in chosen]


def structures_in(file: DicomFile) -> list[Structure]:
    with reading(file.path, "an RTSTRUCT"):
        drawn = items(file.header, "ROIContourSequence")
        outlines = {int(roi.ReferencedROINumber): items(roi, "ContourSequence") for roi in drawn}
        return [
            Structure(
                text(roi, "ROIName"),
                text(roi, "ReferencedFrameOfReferenceUID"),
                file,
                outlines.get(int(roi.ROINumber), []),
            )
            for roi in items(file.header, "StructureSetROISequence")
        ]


def referenced_series(file: DicomFile) -> set[str]:
    chain = ("ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence", "RTReferencedSeriesSequence")
    with reading(file.path, "an RTSTRUCT"):
        return {text(item, "SeriesInstanceUID") for item in items(file.header, *chain)}


def read_structure(name: str, scan: Scan, paths: Iterable[PathLike] = ()) -> Image:
    """The mask of a structure on the scan's grid. It is looked for in `paths`, or else in the scan's folder."""
    places = list(paths) or list(scan.series.folders if scan.series else ())
    files = {text(file.header, "SOPInstanceUID"): file for file in objects_of(("RTSTRUCT",), places)}
    if not files:
        raise InputError(f"No RTSTRUCT was found to look for {name!r} in. Give the RTSTRUCT file.")
    known = [structure for file in files.values() for structure in structures_in(file)]
    if scan.series:
        known = [structure for structure in known if structure.frame == scan.series.frame_of_reference_uid]
        if not known:
            raise InputError("The RTSTRUCT is not in the fixed scan's frame of reference. Give the one drawn on it.")
    matches = [s for s in known if s.name == name] or [s for s in known if s.name.casefold() == name.casefold()]
    if not matches:
        raise InputError(f"There is no structure {name!r}. Choose from: {', '.join(s.name for s in known)}.")
    if len(matches) > 1:
        where = ", ".join(structure.file.path.name for structure in matches)
        raise InputError(f"{len(matches)} structures are called {name!r} (in {where}). Give one file, or rename one.")
    return _mask(matches[0], scan.image)


def _mask(structure: Structure, grid: Image) -> Image:
    if grid.dimension != 3:
        raise InputError("A structure needs a 3-D fixed image. Give a mask file instead.")
    world_to_index = invert(grid.index_to_world)
    planes: dict[float, list[Array]] = {}
    for points in structure.contours("CLOSED_PLANAR", "CLOSEDPLANAR_XOR"):
        indices = apply(world_to_index, points)
        if np.ptp(indices[:, 2]) > 1:
            raise InputError(f"{structure.name!r} was not drawn on the fixed scan's slices. Give a mask file instead.")
        planes.setdefault(round(indices[:, 2].mean(), 1), []).append(indices[:, :2])

    mask = np.zeros(grid.voxels.shape, bool)
    slices = np.arange(len(mask))
    heights = np.array(sorted(planes))
    cuts = np.column_stack([heights - 0.5, heights + 0.5])  # the range of slices that each plane fills
    for below, above in itertools.pairwise(range(len(heights))):
        if (heights[above] - heights[below]) * grid.spacing[2] <= WIDEST_BRIDGE_MM:
            cuts[below, 1] = cuts[above, 0] = (heights[below] + heights[above]) / 2
    for height, (low, high) in zip(heights, cuts, strict=True):
        mask[(low <= slices) & (slices < high)] = _inside(planes[height], mask.shape[1:])
    for point in structure.contours("POINT"):
        index = np.rint(apply(world_to_index, point[0])).astype(int)
        if ((index >= 0) & (index < grid.size)).all():
            mask[tuple(index[::-1])] = True
    if not mask.any():
        raise InputError(f"{structure.name!r} is empty or lies outside the fixed scan. Choose another structure.")
    return Image.from_matrix(mask.view(np.uint8), grid.index_to_world)


def _inside(polygons: list[Array], shape: tuple[int, ...]) -> Array:
    """Pixel centres with an odd number of edges to their left, so that a contour within a contour is a hole."""
    x0, y0 = np.concatenate(polygons).T
    x1, y1 = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in polygons]).T
    rows = np.arange(shape[0])[:, None]
    row, edge = np.nonzero((y0 <= rows) != (y1 <= rows))
    x = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    crossings = np.zeros((shape[0], shape[1] + 1), int)
    np.add.at(crossings, (row, np.clip(np.ceil(x), 0, shape[1]).astype(int)), 1)
    return crossings.cumsum(axis=1)[:, :-1] % 2 == 1
