"""What a registration returns."""

from dataclasses import dataclass, field

import SimpleITK as sitk

from .assessment.findings import Finding, Verdict
from .images.image import itk_transform
from .lie.matrices import Array
from .matching.progress import Step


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
    findings: tuple[Finding, ...] = ()  # the reasons as codes with their figures, in the same order

    @property
    def transform(self) -> sitk.AffineTransform:
        """Fixed points -> moving points: what `SimpleITK.Resample` and .tfm files want."""
        return itk_transform(self.matrix)
