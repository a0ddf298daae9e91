"""DICOM values and sequence items."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydicom import Dataset


def reference(sop_class: str, instance: str, **values: Any) -> Dataset:
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=instance, **values)


def decimals(values: ArrayLike, digits: int = 4) -> list[str]:
    """Within the 16 characters that DICOM allows."""
    return [f"{value:.{digits}f}" for value in np.ravel(values)]


def item(**values: Any) -> Dataset:
    dataset = Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset
