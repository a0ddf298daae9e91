"""The target's offset in each phase of a 4-D scan."""

from collections.abc import Callable
from functools import partial

import numpy as np

import liereg
from liereg import Pyramid, Result
from liereg.lie.matrices import Array, apply, invert

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import transformsAbove
from ..Scene.Shapes import Noted
from ..Scene.Volumes import Source, checkVoxels, phasesOf
from .Worker import Job


async def phaseOffsets(
    alignment: Alignment, fixed: Source, target: Noted, match: Result, onPhase: Callable[[int, int], None]
) -> dict[str, Array | None]:
    """By the phase's name; None where it was not found. All are against the anatomy of this one `match`."""
    anatomy, tissue = np.asarray(match.anatomy_matrix), "markers" if match.markers else "all"
    chain = [node for node in transformsAbove(alignment.moving) if node is not alignment.transform]
    phases = phasesOf(alignment.moving)
    for phase in phases.values():
        checkVoxels(phase)
    sources = {name: Source.ofVolume(phase, chain, alignment.frame) for name, phase in phases.items()}
    shape = await Job(lambda job: target(job.cancelled))

    def measure(source: Source, job: Job[Array | None]) -> Array | None:
        moving = Pyramid(source.image(job.cancelled))  # not the source's own, which would be kept
        result = liereg.register(
            fixed.pyramid(job.cancelled), moving, start=anatomy, target=shape, tissue=tissue, cancel=job.cancelled
        )
        found = result.target
        if found is None or found.matrix is None:
            return None
        return apply(anatomy @ invert(found.matrix), found.centre) - found.centre

    offsets: dict[str, Array | None] = {}
    for name, source in sources.items():
        onPhase(len(offsets), len(sources))
        offsets[name] = await Job(partial(measure, source), check=alignment.check)
    return offsets
