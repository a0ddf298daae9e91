"""What a registration returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import SimpleITK as sitk

from .assessment.findings import Finding, Verdict, gravest_first
from .assessment.markers import Markers
from .assessment.sentences import sentence
from .assessment.target import Target, judge_target
from .errors import InputError
from .images.image import itk_transform
from .lie.matrices import Array
from .matching.progress import Step
from .options import ALIGNMENTS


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
    target: Target | None = None  # None if none was given
    align: str = "anatomy"  # what `matrix` follows; "target" only if that was asked for and found
    anatomy_matrix: Array | None = None  # with a target: the pose before any shift onto it
    markers: Markers | None = None  # with tissue "markers"
    rival_matrix: Array | None = None  # the other pose that a finding names

    @property
    def transform(self) -> sitk.AffineTransform:
        """Fixed points -> moving points: what `SimpleITK.Resample` and .tfm files want."""
        return itk_transform(self.matrix)

    def aligned_to(self, align: str) -> "Result":
        """The same measurement with the pose on the "anatomy" or on the "target", and the reasons to match."""
        if align not in ALIGNMENTS:
            raise InputError(f"align must be one of {', '.join(ALIGNMENTS)}, not {align!r}.")
        if self.target is None or self.anatomy_matrix is None:
            raise InputError("This result has no target. Register again with one.")
        matrix = self.anatomy_matrix if align == "anatomy" else self.target.matrix
        if matrix is None:
            raise InputError("The target was not found, so no pose follows it. Place it by hand.")
        others = [finding for finding in self.findings if not finding.code.startswith("target_")]
        bones = self.anatomy_matrix if self.whole_image_matrix is None else self.whole_image_matrix
        finding = judge_target(self.target, bones if align == "target" else None)
        return replace(self, matrix=matrix, align=align, **worded([finding, *others]))


def worded(findings: Iterable[Finding]) -> dict[str, Any]:
    """The fields of a result that follow from its findings."""
    ordered = gravest_first(findings)
    return {"verdict": ordered[0].verdict, "reasons": tuple(map(sentence, ordered)), "findings": ordered}
