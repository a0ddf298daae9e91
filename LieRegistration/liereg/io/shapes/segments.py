"""From the frames of a DICOM Segmentation (PS3.3, C.8.20) to the mask of one segment."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import Array, homogeneous
from ..dicom.headers import EXPLICIT, IMPLICIT, Header
from ..dicom.pixels import stored_frames
from ..dicom.slices import Slice, slices_of
from ..dicom.stack import ROUNDING_MM, along_normal, check_parallel
from ..files import reading
from ..formats.archives import open_file


def segment_mask(header: Header, number: int, name: str) -> Image:
    """On the segmentation's own grid. Empty frames are usually left out, so a gap is empty and not interpolated."""
    slices, kind = slices_of(header), header.text("SegmentationType")
    numbers = [number if kind == "LABELMAP" else piece.attributes.binary("ReferencedSegmentNumber") for piece in slices]
    frames = [frame for frame, each in enumerate(numbers) if (each or 1) == number]
    half = header.binary("MaximumFractionalValue") / 2 if kind == "FRACTIONAL" else 0
    inside = {
        frame: values == number if kind == "LABELMAP" else values >= (half or 1)
        for frame, values in zip(frames, _values(header, frames), strict=True)
    }

    def height(piece: Slice) -> float:
        return float(piece.position @ slices[0].normal)

    own = sorted((slices[frame] for frame in frames if inside[frame].any()), key=height)
    if not own:
        raise InputError(f"{name!r} is empty. Choose another structure.")
    check_parallel(own, str(header.path))
    heights, along = along_normal(own, 0.0, str(header.path))
    gaps = np.diff(np.unique([height(piece) for piece in slices]))
    finest = min(gaps[gaps > ROUNDING_MM / 10], default=np.inf)
    stated = abs(slices[0].attributes.number("SpacingBetweenSlices", 0.0)) or own[0].thickness or finest
    # A stated spacing may be a thickness, of slices that overlap or leave room between them.
    thickness = finest if finest < 1.9 * stated else min(stated, finest) if stated < np.inf else 1.0
    count = round(heights[-1] / thickness) + 1
    step = heights[-1] / (count - 1) if count > 1 else thickness
    check_size((*own[0].shape, count), str(header.path))
    mask = np.zeros((count, *own[0].shape), np.uint8)
    for piece, rise in zip(own, heights, strict=True):
        # Uneven slices fall between the planes of the grid, and then fill both.
        mask[np.abs(step * np.arange(count) - rise) < 0.75 * step] |= inside[piece.frame]
    return Image.from_matrix(mask, homogeneous(np.column_stack([own[0].steps, step * along]), own[0].position))


def _values(header: Header, frames: list[int]) -> Iterator[Array]:
    """Of these frames. A file of a hundred organs holds the bits of thousands more, which are too many to unpack."""
    if header.binary("BitsAllocated") != 1 or header.syntax not in (IMPLICIT, EXPLICIT) or not header.pixels:
        yield from map(stored_frames(header).__getitem__, frames)
        return
    rows, columns = int(header.binary("Rows")), int(header.binary("Columns"))
    with reading(header.path, "a DICOM segmentation"), open_file(header.path) as (file, _):
        for frame in frames:
            start, spare = divmod(frame * rows * columns, 8)
            file.seek(header.pixels.start + start)
            packed = file.read(max(min(rows * columns // 8 + 2, header.pixels.length - start), 0))
            bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
            yield bits[spare : spare + rows * columns].reshape(rows, columns)
