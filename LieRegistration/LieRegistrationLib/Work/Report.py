"""The HTML report of an alignment as it now lies in the scene."""

from dataclasses import replace

import numpy as np

from liereg.io.scan import Scan
from liereg.report import write_fraction_report
from liereg.treatment.outcome import Outcome

from ..Scene.Alignment import Alignment, scanToWorld
from ..Scene.Geometry import acquisitionTransforms
from ..Scene.Record import readRecord
from ..Scene.Shapes import Shape
from ..Scene.Volumes import Source
from .Lookup import Headers
from .Registrar import Registrar
from .Worker import Job


async def writeReport(
    path: str,
    registrar: Registrar,
    alignment: Alignment,
    outcome: Outcome,
    headers: Headers,
    watched: dict[str, Shape],
    identifiers: bool,
) -> None:
    """All of it is in the scans' own coordinates. Shapes are drawn only if those are the engine's frame."""
    volumes, record = (alignment.fixed, alignment.moving), readRecord(alignment)
    sources = [Source.ofVolume(volume, acquisitionTransforms(volume), np.eye(4)) for volume in volumes]
    hasShapes = record and record.sameTarget and np.allclose(scanToWorld(alignment.fixed), alignment.frame)
    basis = record.basis if record and hasShapes else None
    shapes = registrar.note({"target": basis.target, "watch": watched} if basis else {}, alignment.fixed, headers)

    def write(job: Job[None]) -> None:
        cancel, region = job.cancelled, basis.clipbox if basis else None
        fixed, moving = (
            Scan(source.image(cancel), header.name, header.series, header.notes)
            for source, header in zip(sources, (outcome.fixed, outcome.moving), strict=True)
        )
        drawn = replace(outcome, protocol=replace(outcome.protocol, region=region, **shapes(cancel)))
        write_fraction_report(path, drawn, fixed, moving, identifiers=identifiers, cancel=cancel)

    await Job(write)
