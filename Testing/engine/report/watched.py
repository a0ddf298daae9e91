"""Rows of a course with a table of structures, made from known answers."""

from dataclasses import replace

import numpy as np

from liereg.assessment.measurement import Measurement, Track
from liereg.options import Tolerances
from liereg.result import measured
from Testing.engine.rows import PLAN


def watching(outcome, **offsets):
    """The same row with still bones and these structures, all planned at the isocentre. An offset may be a state."""

    def track(name, offset):
        if isinstance(offset, str):
            return Track(name=name, centre=PLAN, absence=offset)
        return Track(name=name, centre=PLAN, points=PLAN[None], offsets=np.array([offset], float), uncertainty_mm=0.4)

    measurement = Measurement(
        matrix=outcome.matrix,
        anatomy_matrix=outcome.matrix,
        anatomy=track("bones", (0, 0, 0)),
        target=outcome.target and track("target", outcome.target.offset),
        watched=tuple(track(*each) for each in offsets.items()),
    )
    return replace(outcome, result=measured(outcome.result, measurement, Tolerances()).judged(outcome.matrix))
