"""What the values of an image file mean as a mask: inside and outside, a share of each voxel, or labels."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...images.image import Image
from ...lie.matrices import Array
from ...messages import Note
from ..choices import Ambiguous, Choice, called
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
    return names or [f"{label:.0f}" for label in _labels(read_scan(path))[0]]


def told_apart(names: list[str]) -> list[str]:
    """Names that one file repeats get a count, as in "PTV (2)", so that each can be chosen."""
    return [f"{name} ({names[:k].count(name) + 1})" if names.count(name) > 1 else name for k, name in enumerate(names)]


def label_mask(path: Path, name: str | None) -> Scan:
    segments = _segments(path)
    if not segments:
        return chosen_labels(read_scan(path), name)
    matches = segments if name is None else called(name, segments, lambda segment: [segment.name])
    matches = matches or called(name, segments, lambda segment: [segment.label])
    if len(matches) != 1:
        raise which_segment(path.name, name, [segment.name for segment in segments], len(matches))
    image, notes = read_nrrd(path, matches[0].layer)
    return chosen_labels(Scan(image, path.name).noting(*notes), matches[0].label)


def which_segment(source: str, name: str | None, names: list[str], matches: int) -> Ambiguous:
    problem = f"{source} holds {matches} structures" + ("." if name is None else f" called {name!r}.")
    return Ambiguous(problem, "segment", [Choice(each, each) for each in names])


def chosen_labels(scan: Scan, choice: str | None) -> Scan:
    """The voxels with one label, with several as in "1+2", or with `ALL`. Without a choice there must be no doubt."""
    voxels, words = scan.image.voxels, str(choice).strip().lower()
    inside = (voxels > 0) | (voxels < 0)  # not NaN
    if re.fullmatch(r"-?\d{1,18}( *\+ *-?\d{1,18})*", words):
        each = [voxels == int(word) for word in words.split("+")]
        if not all(part.any() for part in each):
            raise _which_label(scan, f"{scan.name} does not have the label {choice}.")
        inside = np.logical_or.reduce(each)
    elif choice is not None and words != ALL:
        raise _which_label(scan, f"{scan.name} has no names, only labels, so there is no {choice!r}.")
    elif choice is None:
        labels, _, full = _labels(scan)
        if full:
            inside = voxels >= full / 2
            scan = scan.noting(Note("soft_mask", {"full": full, "half": full / 2}))
        elif len(labels) > 1 or (_surrounds(inside) and labels[0] != 1):
            raise _which_label(scan, f"{scan.name} is not plainly 0 outside and 1 inside.")
    return Scan(Image.from_matrix(inside.view(np.uint8), scan.image.index_to_world), scan.name, notes=scan.notes)


def all_labels(scan: Scan) -> Scan | None:
    """Whatever is not 0, with a note if that is several values. None if the background may be another value."""
    mask = chosen_labels(scan, ALL)
    inside = mask.image.voxels.view(bool)
    if _corners(inside).all():
        return None
    values = scan.image.voxels[inside]
    return mask.noting(Note("all_labels")) if (values != values[:1]).any() else mask


def _corners(voxels: Array) -> Array:
    return voxels[np.ix_(*[[0, -1]] * voxels.ndim)]


def _surrounds(inside: Array) -> bool:
    """Whether it fills the image's corners but not all of it, as a background does."""
    return bool(_corners(inside).all() and not inside.all())


def _which_label(scan: Scan, problem: str) -> Ambiguous:
    (labels, counts, _), voxel_ml = _labels(scan), abs(np.linalg.det(scan.image.index_to_world)) / 1000
    volumes = dict(zip(labels.tolist(), counts * voxel_ml, strict=True))
    if _surrounds(scan.image.voxels != 0):
        volumes[0] = (scan.image.voxels == 0).sum() * voxel_ml
    listing = [Choice(f"{label:.0f}", f"label {label:.0f}, {ml:.4g} ml") for label, ml in volumes.items()]
    return Ambiguous(problem, "segment", [*listing, Choice(ALL, f"{ALL}: whatever is not 0")])


def _labels(scan: Scan) -> tuple[Array, Array, int]:
    """The values other than 0 and NaN, their counts, and 0.

    Values that say how much of each voxel is inside are no labels. Then the last is that of a full voxel, 1 or 255.
    """
    values = scan.image.voxels[(scan.image.voxels > 0) | (scan.image.voxels < 0)]
    if values.size == 0 or values.min() == values.max():  # spares a large mask the sorting
        return values[:1], np.full(len(values[:1]), values.size), 0
    labels, counts = np.unique(values, return_counts=True)
    if labels[0] > -0.5 and 0.5 < labels[-1] < 1.5:  # splines overshoot
        return labels[:0], counts[:0], 1
    if len(labels) > _SMOOTH_EDGE_VALUES and labels[0] > 0 and labels[counts.argmax()] == labels[-1] == 255:
        return labels[:0], counts[:0], 255
    if len(labels) > _MOST_LABELS or (labels % 1).any():
        raise InputError(
            f"{scan.name} is no mask: it has {len(labels):,} values from {labels[0]:g} to {labels[-1]:g}, as a scan, a "
            "dose or an interpolated label map has. Give one that is 0 outside and 1 inside."
        )
    return labels, counts, 0


def _segments(path: Path) -> list[_Segment]:
    """As 3D Slicer lists them. Before 4.11 each had a layer of its own, and no label."""
    keys = own_keys(path) if suffix_of(path) in (".nrrd", ".nhdr") else {}
    numbers = sorted({int(match[1]) for key in keys if (match := re.fullmatch(r"Segment(\d{1,6})_(Name|ID)", key))})

    def segment(number: int) -> _Segment:
        name, layer, label = (keys.get(f"Segment{number}_{key}", "") for key in ("Name", "Layer", "LabelValue"))
        own_layer = 0 if label else number
        return _Segment(name or f"Segment {number + 1}", int(layer) if layer.isdecimal() else own_layer, label or ALL)

    found = [segment(number) for number in numbers if keys.get(f"Segment{number}_Extent") != "0 -1 0 -1 0 -1"]
    names = told_apart([each.name for each in found])
    return [each._replace(name=name) for each, name in zip(found, names, strict=True)]
