"""The HTML report of an alignment as it now lies in the scene."""

from dataclasses import replace

import numpy as np

from liereg.io.scan import Scan
from liereg.report import write_fraction_report
from liereg.treatment.outcome import Outcome

from ..Scene.Alignment import Alignment, scanToWorld
from ..Scene.Geometry import acquisitionTransforms
from ..Scene.Record import Basis
from ..Scene.Shapes import Noted
from ..Scene.Volumes import Source
from .Worker import Job


async def writeReport(
    path: str, alignment: Alignment, outcome: Outcome, basis: Basis | None, target: Noted, identifiers: bool
) -> None:
    """All of it is in the scans' own coordinates. Shapes are drawn only if those are the engine's frame."""
    volumes = alignment.fixed, alignment.moving
    sources = [Source.ofVolume(volume, acquisitionTransforms(volume), np.eye(4)) for volume in volumes]
    hasShapes = np.allclose(scanToWorld(alignment.fixed), alignment.frame)

    def write(job: Job[None]) -> None:
        fixed, moving = (
            Scan(source.image(job.cancelled), header.name, header.series, header.notes)
            for source, header in zip(sources, (outcome.fixed, outcome.moving), strict=True)
        )
        protocol = outcome.protocol
        if basis and hasShapes:
            protocol = replace(protocol, region=basis.clipbox, target=target(job.cancelled))
        write_fraction_report(
            path, replace(outcome, protocol=protocol), fixed, moving, identifiers=identifiers, cancel=job.cancelled
        )

    await Job(write)
