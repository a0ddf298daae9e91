"""From a structure's contours to its mask."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...images.image import Image
from ...lie.matrices import Array, apply, invert

SAME_PLANE_MM = 0.4  # planning systems round heights, and not always alike
THICKEST_SLICE_MM = 10.1  # planes further apart have empty slices between them
LONE_SLICE_MM = 5.1  # two planes this close are neighbours, where nothing else shows how thick the slices were
_HOLE_SHARE = 0.9  # of a contour, within another. Not all of it, as a hole may touch the outline


def mask_of(
    name: str,
    grid: Image,
    contours: Sequence[Array],
    points: Sequence[Array] = (),
    *,
    exclusive: bool = False,
    slices: Array | None = None,
    drawn_at: Sequence[Array] = (),
) -> Image:
    """Fill closed contours, and mark points. All are rows of LPS coordinates.

    A contour fills the thickness of the slice that it was drawn on. `slices` has a point on each of those. Without
    it they are inferred from the contours, and from points `drawn_at` on those of other structures.
    A contour within another is a hole; `exclusive` ones also cancel where they merely overlap.
    """
    if grid.dimension != 3:
        raise InputError("A structure needs a 3-D fixed image. Give a mask file instead.")
    world_to_index = invert(grid.index_to_world)
    polygons = [apply(world_to_index, contour) for contour in contours if len(contour) > 2]
    if any(np.ptp(polygon[:, 2]) > 1 for polygon in polygons):
        raise InputError(f"{name!r} was not drawn on the fixed scan's slices. Give a mask file instead.")
    mask = np.zeros(grid.voxels.shape, bool)
    if polygons:
        per_mm = float(np.linalg.norm(world_to_index[2, :3]))  # heights are counted in the grid's slices
        same = min(SAME_PLANE_MM * per_mm, 0.45)
        heights = np.array([polygon[:, 2].mean() for polygon in polygons])
        if slices is None:
            others = apply(world_to_index, np.reshape([point for point in drawn_at if len(point) == 3], (-1, 3)))
            sources = _inferred_slices(np.append(heights, others[:, 2]), same, per_mm)
        else:
            sources = np.unique(apply(world_to_index, slices)[:, 2])
        sources = np.concatenate([[min(sources[0], 0) - 1], sources, [max(sources[-1], len(mask) - 1) + 1]])
        borders = (sources[1:] + sources[:-1]) / 2 + 1e-6
        cells = np.searchsorted(borders, heights)
        for k in range(len(mask)):
            distances = np.abs(heights - k)
            distances[(distances > 0.51) & (cells != np.searchsorted(borders, k))] = np.inf
            if np.isfinite(distances.min()):
                in_plane = np.flatnonzero(np.abs(heights - heights[distances.argmin()]) <= same)
                _fill(mask[k], [polygons[index][:, :2] for index in in_plane], exclusive)
    # A seed or a clip may be so small that its contours enclose no voxel's centre.
    for point in points if mask.any() else [*points, *(contour.mean(axis=0) for contour in contours)]:
        index = np.rint(apply(world_to_index, point))
        if ((index >= 0) & (index < grid.size)).all():
            mask[tuple(index.astype(int)[::-1])] = True
    if not mask.any():
        raise InputError(f"{name!r} is empty or lies outside the fixed scan. Choose another structure.")
    return Image.from_matrix(mask.view(np.uint8), grid.index_to_world)


def inside_edges(starts: Array, ends: Array, shape: Sequence[int]) -> Array:
    """Pixel centres with an odd number of edges to their left. The edges, as (column, row), may be in any order."""
    (x0, y0), (x1, y1) = starts.T, ends.T
    rows = np.arange(shape[0])[:, None]
    row, edge = np.nonzero((y0 <= rows) != (y1 <= rows))
    x = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    crossings = np.zeros((shape[0], shape[1] + 1), bool)
    np.logical_xor.at(crossings, (row, np.clip(np.ceil(x), 0, shape[1]).astype(int)), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _inferred_slices(heights: Array, same: float, per_mm: float) -> Array:
    """The planes that have contours, and an empty one on each side of a run of neighbours."""
    ordered = np.sort(heights)
    planes = ordered[np.diff(ordered, prepend=-np.inf) > same]
    gaps = np.diff(planes, prepend=-np.inf, append=np.inf)
    possible = np.pad(np.where(gaps <= THICKEST_SLICE_MM * per_mm, gaps, 0), 1)
    beside = np.maximum(possible[:-2], possible[2:])
    bridged = gaps <= np.where(beside > 0, 1.1 * beside, LONE_SLICE_MM * per_mm)
    steps = np.where(bridged, gaps, 1.0)
    below = (planes - np.minimum(steps[1:], gaps[:-1] / 2))[~bridged[:-1]]
    above = (planes + np.minimum(steps[:-1], gaps[1:] / 2))[~bridged[1:]]
    return np.unique(np.concatenate([planes, below, above]))


def _fill(plane: Array, polygons: list[Array], exclusive: bool) -> None:
    """Largest first, so that each contour is a hole in what is there, or an addition to it."""
    patches: dict[int | bytes, tuple[Array, Array]] = {}
    for polygon in polygons:
        low, high = (
            np.clip(np.ceil(bound), 0, plane.shape[::-1]).astype(int)
            for bound in (polygon.min(axis=0), polygon.max(axis=0))
        )
        inside = inside_edges(polygon - low, np.roll(polygon, -1, axis=0) - low, (high - low)[::-1])
        outline = np.unique(polygon.round(3), axis=0).tobytes()  # a contour may be exported twice
        patches[len(patches) if exclusive else outline] = inside, plane[low[1] : high[1], low[0] : high[0]]
    for inside, patch in sorted(patches.values(), key=lambda pair: -pair[0].sum()):
        if exclusive:
            patch ^= inside
        else:
            patch[inside] = patch[inside].sum() < _HOLE_SHARE * inside.sum()
