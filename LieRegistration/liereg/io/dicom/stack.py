"""From slices to a volume, trusting nothing but each slice's own position."""

import functools
from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import Array, homogeneous
from ..files import reading
from ..formats.arrays import rescaled
from .pixels import stored_frames
from .slices import Slice

SAME_PLACE_MM = 0.01
ROUNDING_MM = 0.1  # some scanners write positions with one decimal
WIDEST_HOLE_MM = 10.0  # or one slice, if that is more

Reader = Callable[[Slice], Array]


def stack(slices: list[Slice], name: str) -> tuple[Image, list[str]]:
    """The volume, and notes on what was mended. A tilted gantry gives sheared axes, and is not resampled."""
    first = slices[0]
    _check_parallel(slices, name)
    check_size((*first.shape, len(slices)), name)
    frames_of = functools.lru_cache(maxsize=1)(stored_frames)

    def values(piece: Slice) -> Array:
        with reading(piece.file.path, "a DICOM image"):
            return rescaled(frames_of(piece.file.path)[piece.frame], piece.slope, piece.intercept)

    normal = np.cross(*first.steps.T)
    normal /= np.linalg.norm(normal)
    ordered = _without_copies(sorted(slices, key=lambda piece: piece.position @ normal), normal, values, name)
    notes = [f"Repeated slices were left out: {len(slices) - len(ordered)}."] if len(ordered) < len(slices) else []
    if len(ordered) == 1:
        index_to_world = homogeneous(np.column_stack([first.steps, first.thickness * normal]), first.position)
        return Image.from_matrix(values(first)[None], index_to_world), notes

    positions = np.array([piece.position for piece in ordered])
    heights = (positions - positions[0]) @ normal
    along = (positions[-1] - positions[0]) / heights[-1]
    if np.linalg.norm(positions[0] + np.outer(heights, along) - positions, axis=1).max() > 3 * ROUNDING_MM:
        raise InputError(f"The slices of {name} are shifted sideways against each other. Export a regular series.")
    voxels = _read_all(ordered, values)
    step = heights[-1] / (len(heights) - 1)
    if np.abs(heights - step * np.arange(len(heights))).max() > min(ROUNDING_MM, step / 5) + 1e-6:
        notes.append(_explain_gaps(ordered, np.diff(heights), name))
        voxels, step = _evened(voxels, heights, name)
    return Image.from_matrix(voxels, homogeneous(np.column_stack([first.steps, step * along]), positions[0])), notes


def _check_parallel(slices: list[Slice], name: str) -> None:
    first = slices[0]
    for piece in slices:
        if piece.shape != first.shape or np.abs(piece.steps - first.steps).max() * max(first.shape) > ROUNDING_MM:
            raise InputError(
                f"The slices of {name} differ in size, pixel spacing or orientation ({first.file.path.name} and "
                f"{piece.file.path.name}). Put one stack in a folder of its own."
            )


def _without_copies(ordered: list[Slice], normal: Array, values: Reader, name: str) -> list[Slice]:
    kept = ordered[:1]
    for piece in ordered[1:]:
        apart = piece.position - kept[-1].position
        if apart @ normal > SAME_PLACE_MM:
            kept.append(piece)
        elif np.linalg.norm(apart) > SAME_PLACE_MM or not np.array_equal(values(piece), values(kept[-1])):
            raise InputError(
                f"{name} has different images at the same position ({kept[-1].file.path.name} and "
                f"{piece.file.path.name}): several phases, echoes or scans. Put one in a folder of its own."
            )
    return kept


def _read_all(ordered: list[Slice], values: Reader) -> Array:
    first = values(ordered[0])  # proves the header's size before the volume is allocated
    voxels = np.empty((len(ordered), *first.shape), first.dtype)
    for k, piece in enumerate(ordered):
        plane = values(piece) if k else first
        voxels = voxels.astype(np.result_type(voxels, plane), copy=False)
        voxels[k] = plane
    return voxels


def _explain_gaps(ordered: list[Slice], gaps: Array, name: str) -> str:
    """Say whether slices are missing or just unevenly spaced, and refuse a hole too wide to fill."""
    usual = np.quantile(gaps, 0.5, method="lower")
    if gaps.max() > max(WIDEST_HOLE_MM, 2 * usual) + ROUNDING_MM:
        before, after = (piece.file.path.name for piece in ordered[gaps.argmax() :][:2])
        raise InputError(
            f"Slices are missing from {name}: there is a gap of {gaps.max():.3g} mm between {before} and {after}, "
            f"where {usual:.3g} mm is usual. Export the whole series again."
        )
    numbers = [piece.number for piece in ordered if piece.number is not None]
    counts = np.diff(numbers)
    spread = f"Slices are {gaps.min():.3g} to {gaps.max():.3g} mm apart"
    if len(numbers) < len(ordered) or not ((counts > 0).all() or (counts < 0).all()):
        return f"{spread}: unevenly spaced, or some are missing. They were interpolated onto an even grid."
    missing = int((np.abs(counts) // np.abs(counts).min() - 1).sum())
    if missing:
        return f"Slices are missing: {missing}, by their numbers. They were interpolated from their neighbours."
    return f"{spread}, and their numbers skip none. They were interpolated onto an even grid."


def _evened(voxels: Array, heights: Array, name: str) -> tuple[Array, float]:
    """Interpolate linearly at the finest spacing that occurs, making at most four times as many slices."""
    count = min(round(heights[-1] / np.diff(heights).min()) + 1, 4 * len(heights))
    check_size((*voxels.shape[1:], count), name)
    even = np.empty((count, *voxels.shape[1:]), voxels.dtype)
    for k, place in enumerate(np.interp(np.linspace(0, heights[-1], count), heights, np.arange(len(heights)))):
        below = min(int(place), len(heights) - 2)
        plane = (below + 1 - place) * voxels[below] + (place - below) * voxels[below + 1]
        even[k] = plane if voxels.dtype.kind == "f" else np.rint(plane)
    return even, heights[-1] / (count - 1)
