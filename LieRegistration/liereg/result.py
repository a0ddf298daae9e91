"""What a registration returns."""

from dataclasses import dataclass, field
from typing import Literal

import SimpleITK as sitk

from .affine import Array
from .image import itk_transform

Verdict = Literal["good", "check", "failed"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One pose on the way to the result."""

    level: int  # an index into `Result.levels`; costs compare within a level only
    matrix: Array  # moving points -> fixed points
    cost: float
    gradient_norm: float
    step_mm: float  # how far this step moved the sample points (root mean square)
    progress: float  # 0 to 1, never decreasing


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The pose that was found, and how far to trust it."""

    matrix: Array  # homogeneous; moving points -> fixed points; LPS mm
    verdict: Verdict
    reasons: tuple[str, ...]  # sentences for a clinician
    steps: tuple[Step, ...]
    group: str
    method: str
    metric: str  # the one that was used, never "auto"
    levels: tuple[float, ...]  # spacings in mm, coarsest first; a region's levels follow the whole image's
    seconds: float
    evidence: dict[str, float] = field(default_factory=dict)  # the figures behind the verdict
    whole_image_matrix: Array | None = None  # with a region or tissue: the pose before refining there
    region_shift_mm: float | None = None  # the mean distance between the two poses inside the region

    @property
    def transform(self) -> sitk.AffineTransform:
        """Fixed points -> moving points: what `SimpleITK.Resample` and .tfm files want."""
        return itk_transform(self.matrix)
