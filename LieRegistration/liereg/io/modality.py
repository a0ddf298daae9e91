"""Whether a scan that is labelled CT is one. Clinics that plan on MR relabel it, for systems that take only CT."""

from dataclasses import replace

import numpy as np

from ..images.image import Image
from ..images.intensity import air_value, measured_sample
from ..messages import Note
from .scan import Scan

_LEAST_VALUES = 1000  # to tell anything from their spread
_LEAST_LEVELS = 50  # with fewer different values, it is a label map or a drawing
_LEAST_BACKGROUND = 0.05  # of the voxels. With less, the field may lie within an organ or a bone
_WIDEST_CT_SPREAD = 0.4  # of the tissue's quartiles, over its median: 0.3 in a shaded CBCT, 0.9 and more in a body MR
_DARKEST_CT_TISSUE = 500.0  # where air is 0, water is 1000


def by_its_values(scan: Scan) -> Scan:
    """The scan itself or, if its values belie the label CT, one whose image says so, with a note."""
    modality = true_modality(scan.image)
    if modality == scan.image.modality:
        return scan
    image = Image.from_matrix(scan.image.voxels, scan.image.index_to_world, modality=modality)
    return replace(scan, image=image).noting(Note("not_ct_numbers"))


def true_modality(image: Image) -> str | None:
    """An MR has a background of 0. So have some CBCTs, but in a CT nearly all tissue is much like water."""
    values = measured_sample(image, 30_000) if image.modality == "CT" else np.array([])
    if values.size < _LEAST_VALUES or np.percentile(values, 1) < 0 or len(np.unique(values)) < _LEAST_LEVELS:
        return image.modality
    low, middle, high = np.percentile(values[values >= values.mean()], [25, 50, 75])
    if (values < middle / 5).mean() < _LEAST_BACKGROUND or air_value(Image(image.voxels)) is not None:
        return "CT"
    return "MR" if high - low > _WIDEST_CT_SPREAD * middle else None if middle < _DARKEST_CT_TISSUE else "CT"
