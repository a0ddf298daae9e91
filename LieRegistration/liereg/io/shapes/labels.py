"""What the values of an image file mean as a mask: inside and outside, a share of each voxel, or labels."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...images.image import Image
from ...lie.matrices import Array
from ..choices import Ambiguous, Candidate, called
from ..files import suffix_of
from ..formats.nrrd import own_keys, read_nrrd
from ..scan import Scan
from ..volumes import read_scan

ALL = "all"  # chooses every label
_MOST_LABELS = 500  # atlases have up to 300, and scans thousands of values
_SMOOTH_EDGE_VALUES = 32  # a mask of 0 and 255 with more values than this was smoothed or resampled


class _Segment(NamedTuple):
    name: str
    layer: int
    label: str


def label_names(path: Path) -> list[str]:
    """The names in a `.seg.nrrd`, or the labels of another file."""
    names = [segment.name for segment in _segments(path)]
    return names or [f"{label:.0f}" for label in _labels(read_scan(path).image.voxels, path.name)]


def label_mask(path: Path, name: str | None) -> Scan:
    segments = _segments(path)
    if not segments:
        return chosen_labels(read_scan(path), name)
    matches = segments if name is None else called(name, segments, lambda segment: [segment.name])
    matches = matches or called(name, segments, lambda segment: [segment.label])
    if len(matches) != 1:
        raise which_segment(path.name, name, [segment.name for segment in segments], len(matches))
    image, notes = read_nrrd(path, matches[0].layer)
    return chosen_labels(Scan(image, path.name, notes=tuple(notes)), matches[0].label)


def which_segment(source: str, name: str | None, names: list[str], matches: int) -> Ambiguous:
    problem = f"{source} holds {matches} structures" + ("." if name is None else f" called {name!r}.")
    return Ambiguous(problem, "segment", [Candidate(each, each) for each in names])


def chosen_labels(scan: Scan, choice: str | None) -> Scan:
    """The voxels with one label, with several as in "1+2", or with `ALL`. Without a choice there must be no doubt."""
    voxels, notes, words = scan.image.voxels, scan.notes, str(choice).strip().lower()
    if words == ALL:
        inside = (voxels > 0) | (voxels < 0)  # not NaN
    elif re.fullmatch(r"-?\d+( *\+ *-?\d+)*", words):
        inside = _with_labels(scan, [int(word) for word in words.split("+")])
    elif choice is not None:
        raise _which_label(scan, f"{scan.name} has no names, only labels, so there is no {choice!r}.")
    elif full := _full_share(voxels):
        inside = voxels >= full / 2
        notes += (f"The mask's values run from 0 to {full}. Those from {full / 2:g} up count as inside.",)
    else:
        labels = _labels(voxels, scan.name)
        inside = np.isin(voxels, labels)
        in_all_corners = inside[np.ix_(*[[0, -1]] * inside.ndim)].all() and not inside.all()
        if len(labels) > 1 or (in_all_corners and labels[0] < 0):
            raise _which_label(scan, f"{scan.name} is not plainly 0 outside and 1 inside.")
    return Scan(Image.from_matrix(inside.view(np.uint8), scan.image.index_to_world), scan.name, notes=notes)


def _with_labels(scan: Scan, labels: list[int]) -> Array:
    for label in labels:
        if not (scan.image.voxels == label).any():
            raise _which_label(scan, f"{scan.name} has no voxel with the label {label}.")
    return np.isin(scan.image.voxels, labels)


def _which_label(scan: Scan, problem: str) -> Ambiguous:
    voxels, voxel_ml = scan.image.voxels, abs(np.linalg.det(scan.image.index_to_world)) / 1000
    labels = _labels(voxels, scan.name)
    counts = np.unique(voxels[np.isin(voxels, labels)], return_counts=True)[1]
    listing = [
        Candidate(f"{n:.0f}", f"label {n:.0f}, {c * voxel_ml:.4g} ml") for n, c in zip(labels, counts, strict=True)
    ]
    if len(labels) and labels[0] < 0 and (voxels == 0).any():
        listing.append(Candidate("0", "label 0"))
    return Ambiguous(problem, "segment", [*listing, Candidate(ALL, f"{ALL}: whatever is not 0")])


def _labels(voxels: Array, name: str) -> Array:
    """The values other than 0 and NaN."""
    labels = np.unique(voxels[(voxels > 0) | (voxels < 0)])
    if len(labels) > 1 and _full_share(voxels):
        return np.array([])
    if len(labels) > _MOST_LABELS or (len(labels) > 1 and (labels % 1).any()):
        raise InputError(
            f"{name} is no mask: it has {len(labels):,} values from {labels[0]:g} to {labels[-1]:g}, as a scan, a dose "
            "or an interpolated label map has. Give one that is 0 outside and 1 inside."
        )
    return labels


def _full_share(voxels: Array) -> int:
    """1 or 255 for a mask whose values say how much of each voxel is inside, and 0 for any other."""
    values, counts = np.unique(voxels[(voxels > 0) | (voxels < 0)], return_counts=True)
    if len(values) > 1 and values[0] > -0.5 and 0.5 < values[-1] < 1.5:  # splines overshoot
        return 1
    is_smoothed = len(values) > _SMOOTH_EDGE_VALUES and values[0] > 0 and values[counts.argmax()] == values[-1] == 255
    return 255 if is_smoothed else 0


def _segments(path: Path) -> list[_Segment]:
    """As 3D Slicer lists them. Before 4.11 each had a layer of its own, and no label."""
    keys = own_keys(path) if suffix_of(path) in (".nrrd", ".nhdr") else {}
    numbers = sorted({int(match[1]) for key in keys if (match := re.fullmatch(r"Segment(\d{1,6})_(Name|ID)", key))})

    def segment(number: int) -> _Segment:
        name, layer, label = (keys.get(f"Segment{number}_{key}", "") for key in ("Name", "Layer", "LabelValue"))
        own_layer = 0 if label else number
        return _Segment(name or f"Segment {number + 1}", int(layer) if layer.isdecimal() else own_layer, label or ALL)

    return [segment(number) for number in numbers if keys.get(f"Segment{number}_Extent") != "0 -1 0 -1 0 -1"]
