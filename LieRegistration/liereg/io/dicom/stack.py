"""From slices to a volume, trusting nothing but each slice's own position."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import Array, homogeneous
from ...messages import Note
from ...parallel import parallel_map
from ..formats.arrays import rescaled
from .pixels import stored_frames, surplus_of
from .slices import Slice

# At a patient's scale. Each shrinks with the voxels, down to those of a micro-CT.
SAME_SLICE_MM = 0.01  # copies of a slice differ by their rounding at most
ROUNDING_MM = 0.1  # some scanners write positions with one decimal
WIDEST_HOLE_MM = 10.0  # or one slice, if that is more. Interpolating a wider one would invent anatomy
_OTHER_PLANE_DEGREES = 5.0  # a reference picture stands across the slices
_MOST_REFERENCE_PICTURES = 3  # one for each plane; more are a second stack
_MOST_GROWTH = 4  # of the number of slices, when uneven ones are interpolated

SliceValues = Callable[[Slice], Array]


def without_reference_pictures(slices: list[Slice]) -> list[Slice]:
    """A reformatted series may hold a picture in another plane that shows where its slices lie."""
    steps = np.array([piece.steps for piece in slices])
    normals = np.cross(steps[..., 0], steps[..., 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    tried = normals[:: max(len(slices) // 8, 1)]
    in_plane = max(np.abs(tried @ normals.T) > np.cos(np.radians(_OTHER_PLANE_DEGREES)), key=np.sum)
    if (~in_plane).sum() > min(_MOST_REFERENCE_PICTURES, in_plane.sum() // 2):
        return slices
    return [piece for piece, kept in zip(slices, in_plane, strict=True) if kept]


def stack(slices: list[Slice], name: str) -> tuple[Image, list[Note]]:
    """The volume, and notes on what was mended. A tilted gantry gives sheared axes, and is not resampled."""
    first, normal = slices[0], slices[0].normal
    check_parallel(slices, name)
    check_size((*first.shape, len(slices)), name)
    decoded = functools.lru_cache(maxsize=1)(stored_frames)

    def values(piece: Slice) -> Array:
        return rescaled(decoded(piece.header)[piece.frame], piece.slope, piece.intercept, str(piece.header.path))

    printed = _last_digit(np.array([piece.position[np.abs(normal).argmax()] for piece in slices]))
    ordered = sorted(_unrounded(slices, printed), key=lambda piece: piece.position @ normal)
    mean_gap = (ordered[-1].position - ordered[0].position) @ normal / len(ordered)
    ordered = _without_copies(ordered, min(SAME_SLICE_MM, max(mean_gap / 10, first.pixel / 500)), values, name)
    notes = [Note("repeated_slices", {"count": len(slices) - len(ordered)})] if len(ordered) < len(slices) else []
    heights, along = along_normal(ordered, printed, name)
    voxels = _read_all(ordered, values)
    if any(surplus_of(header) for header in {piece.header for piece in ordered}):
        notes.append(Note("surplus_data"))
    step = heights[-1] / (len(heights) - 1) if len(heights) > 1 else first.thickness or 1.0
    if np.abs(heights - step * np.arange(len(heights))).max() > 1.00001 * min(ROUNDING_MM, step / 5):
        notes.append(_explain_gaps(ordered, np.diff(heights), name))
        voxels, step = _evened(voxels, heights, name)
    index_to_world = homogeneous(np.column_stack([first.steps, step * along]), ordered[0].position)
    return Image.from_matrix(voxels, index_to_world), notes


def along_normal(ordered: list[Slice], printed: float, name: str) -> tuple[Array, Array]:
    """Each slice's height over the first, and the move for 1 mm of height. `printed` is the positions' last digit."""
    moves = np.array([piece.position - ordered[0].position for piece in ordered])
    heights = moves @ ordered[0].normal
    along = moves[-1] / heights[-1] if heights[-1] else ordered[0].normal
    sideways = np.linalg.norm(np.outer(heights, along) - moves, axis=1).max()
    if sideways > min(3 * ROUNDING_MM, max(2 * ordered[0].pixel, 3 * printed)):
        raise InputError(f"The slices of {name} are shifted sideways against each other. Export a regular series.")
    return heights, along


def check_parallel(slices: list[Slice], name: str) -> None:
    first, tolerance = slices[0], min(ROUNDING_MM, slices[0].pixel)
    for piece in slices:
        if piece.shape != first.shape or np.abs(piece.steps - first.steps).max() * max(first.shape) > tolerance:
            raise InputError(
                f"The slices of {name} differ in size, pixel spacing or orientation ({first.header.path.name} and "
                f"{piece.header.path.name}). Put one stack in a folder of its own."
            )


def _last_digit(values: Array) -> float:
    """The unit to which these coordinates were rounded, if it is 0.1 mm or less."""
    return next((10.0**-n for n in range(1, 7) if np.abs(values - values.round(n)).max() < 1e-9), 0.0)


def _unrounded(slices: list[Slice], printed: float) -> list[Slice]:
    """Slices so thin that rounding their positions hides their even spacing are placed by their numbers."""
    numbered = sorted(slices, key=lambda piece: piece.number or 0)
    first = numbered[0].number
    if first is None or len(slices) < 3 or any(piece.number != first + k for k, piece in enumerate(numbered)):
        return slices
    stated, counts = np.array([piece.position for piece in numbered]), np.arange(len(slices))
    step, origin = np.polyfit(counts, stated, 1)
    even, spacing = origin + np.outer(counts, step), np.linalg.norm(step)
    if spacing >= 5 * printed or np.abs(even - stated).max() > 0.75 * printed:
        return slices
    if not np.diff(stated, axis=0).any(axis=1).all() and abs(spacing - slices[0].thickness) >= spacing / 5:
        return slices  # images at one position are phases, unless their thickness says otherwise
    return [replace(piece, position=position) for piece, position in zip(numbered, even, strict=True)]


def _without_copies(ordered: list[Slice], tolerance: float, values: SliceValues, name: str) -> list[Slice]:
    kept, normal = ordered[:1], ordered[0].normal
    for piece in ordered[1:]:
        apart = piece.position - kept[-1].position
        if abs(apart @ normal) > tolerance:
            kept.append(piece)
        elif np.linalg.norm(apart) > tolerance or not np.array_equal(values(piece), values(kept[-1])):
            raise InputError(
                f"{name} has different images at the same position ({kept[-1].header.path.name} and "
                f"{piece.header.path.name}): several phases, echoes or scans. Put one in a folder of its own."
            )
    return kept


def _read_all(ordered: list[Slice], values: SliceValues) -> Array:
    first = values(ordered[0])  # proves the header's size before the volume is allocated
    voxels = np.empty((len(ordered), *first.shape), first.dtype)
    voxels[0] = first

    def stored(k: int) -> bool:
        plane = values(ordered[k])
        if fits := np.can_cast(plane.dtype, voxels.dtype):
            voxels[k] = plane
        return fits

    left = list(range(1, len(ordered)))
    in_threads = all(piece.frame == 0 for piece in ordered)  # the frames of one file are decoded together
    while left:
        done = parallel_map(stored, left) if in_threads else [stored(k) for k in left]
        if left := [k for k, fits in zip(left, done, strict=True) if not fits]:
            voxels = voxels.astype(np.result_type(voxels, values(ordered[left[0]])))
    return voxels


def _explain_gaps(ordered: list[Slice], gaps: Array, name: str) -> Note:
    """Say whether slices are missing or just unevenly spaced, and refuse a hole too wide to fill."""
    usual = np.quantile(gaps, 0.5, method="lower")
    if gaps.max() > max(min(WIDEST_HOLE_MM, 50 * usual), 2 * usual) + ROUNDING_MM:
        before, after = (piece.header.path.name for piece in ordered[gaps.argmax() :][:2])
        raise InputError(
            f"Slices are missing from {name}: there is a gap of {gaps.max():.3g} mm between {before} and {after}, "
            f"where {usual:.3g} mm is usual. Export the whole series again."
        )
    numbers = [piece.number for piece in ordered if piece.number is not None]
    counts = np.diff(numbers)
    spread = {"least": float(gaps.min()), "most": float(gaps.max())}
    if len(numbers) < len(ordered) or not ((counts > 0).all() or (counts < 0).all()):
        return Note("uneven_or_missing_slices", spread)
    missing = int((np.abs(counts) // np.abs(counts).min() - 1).sum())
    return Note("missing_slices", {"count": missing}) if missing else Note("uneven_slices", spread)


def _evened(voxels: Array, heights: Array, name: str) -> tuple[Array, float]:
    """Interpolate linearly at the finest spacing that occurs."""
    count = min(round(heights[-1] / np.diff(heights).min()) + 1, _MOST_GROWTH * len(heights))
    check_size((*voxels.shape[1:], count), name)
    even = np.empty((count, *voxels.shape[1:]), voxels.dtype)
    for k, place in enumerate(np.interp(np.linspace(0, heights[-1], count), heights, np.arange(len(heights)))):
        below = min(int(place), len(heights) - 2)
        plane = (below + 1 - place) * voxels[below] + (place - below) * voxels[below + 1]
        even[k] = plane if voxels.dtype.kind == "f" else np.rint(plane)
    return even, heights[-1] / (count - 1)
