"""The target after the anatomy's match. Pickled results name this module, so it keeps its place."""

from dataclasses import dataclass

from ..lie.matrices import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """`offset`, `uncertainty_mm` and `matrix` are None if it was not found."""

    centre: Array  # where it was planned; LPS mm in the fixed image
    tolerance_mm: float
    offset: Array | None = None  # where it lies after the anatomy's match, less where it was planned
    uncertainty_mm: float | None = None  # holds the offset's error 95 times in 100
    matrix: Array | None = None  # the anatomy's match, shifted so that the target lies as planned
