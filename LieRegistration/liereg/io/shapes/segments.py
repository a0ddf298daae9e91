"""From the frames of a DICOM Segmentation (PS3.3, C.8.20) to the mask of one segment."""

import numpy as np

from ...errors import InputError
from ...images.image import Image, check_size
from ...lie.matrices import homogeneous
from ..dicom.headers import Header
from ..dicom.pixels import stored_frames
from ..dicom.slices import Slice, frames_of, slices_of
from ..dicom.stack import ROUNDING_MM, along_normal, check_parallel


def segment_mask(header: Header, number: int, name: str) -> Image:
    """On the segmentation's own grid. Empty frames are usually left out, so a gap is empty and not interpolated."""
    frames, slices, values = frames_of(header), slices_of(header), stored_frames(header)
    kind = header.text("SegmentationType")
    if kind == "LABELMAP":
        inside = values == number
    else:
        inside = values >= (header.binary("MaximumFractionalValue") / 2 or 1 if kind == "FRACTIONAL" else 1)
        inside[[(frame.binary("ReferencedSegmentNumber") or 1) != number for frame in frames[: len(slices)]]] = False

    def height(piece: Slice) -> float:
        return float(piece.position @ slices[0].normal)

    own = sorted((piece for piece in slices if inside[piece.frame].any()), key=height)
    if not own:
        raise InputError(f"{name!r} is empty. Choose another structure.")
    check_parallel(own, str(header.path))
    heights, along = along_normal(own, 0.0, str(header.path))
    gaps = np.diff(np.unique([height(piece) for piece in slices]))
    finest = min(gaps[gaps > ROUNDING_MM / 10], default=np.inf)
    stated = abs(frames[0].number("SpacingBetweenSlices", 0.0)) or own[0].thickness or finest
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
