"""How far each part of the anatomy lies from its planned place, in the pose that is shown, as a coloured volume."""

import numpy as np
import slicer
from slicer.i18n import tr as _

import liereg
from liereg import Image
from liereg.lie.matrices import apply, invert

from ..Scene.Alignment import Alignment
from ..Scene.Geometry import Node
from ..Scene.Record import readRecord
from ..Scene.Volumes import addVolume, stateOf
from ..Work.Registrar import Registrar
from ..Work.Worker import Job
from .Scratch import Scratch

SCALE_MM = 20
COLOURS = ((40, 90, 220), (0, 190, 160), (250, 230, 40), (250, 140, 20), (220, 20, 30))  # evenly from 0 to SCALE_MM
NOT_MEASURED = -1.0


class MotionMap(Scratch):
    def __init__(self, registrar: Registrar) -> None:
        super().__init__(registrar.worker)
        self._registrar = registrar

    def of(self, alignment: Alignment) -> Node:
        """The map, or None until it is made. There is none for a pose that is on its way."""
        key = [(volume, stateOf(volume, None)) for volume in (alignment.fixed, alignment.moving)]
        if self._registrar.worker.isBusy and not self.has(tuple(key)):
            self.drop()
            return None
        return self.want(tuple(key), lambda: self._make(alignment))

    async def _make(self, alignment: Alignment) -> Node:
        (fixed, moving), matrix, frame = self._registrar.sourcesOf(alignment), alignment.matrix, alignment.frame
        # Like the table, it is measured with the bones in place: in another pose one vertebra may pass for the next.
        record = readRecord(alignment)
        measurement = record.result.measurement if record and record.sameImages else None
        onBones = measurement.matrix if measurement and measurement.same_contrast else matrix

        def measure(job: Job[Image]) -> Image:
            pyramids = fixed.pyramid(job.cancelled), moving.pyramid(job.cancelled)
            found = liereg.motion_map(*pyramids, onBones, cancel=job.cancelled)
            grid = found.distances
            planned = apply(grid.index_to_world, np.indices(grid.size).T)
            today = apply(matrix @ invert(onBones), planned + found.at(planned))
            distances = np.nan_to_num(np.linalg.norm(today - planned, axis=-1), nan=NOT_MEASURED)
            return Image.from_matrix(distances.astype(np.float32), frame @ grid.index_to_world)

        image = await Job(measure)
        colours = self.add(_colourTable())
        volume = self.own(addVolume(image, _("Motion (mm)"), window=(0, SCALE_MM), isScratch=True))
        display = volume.GetDisplayNode()
        display.SetAndObserveColorNodeID(colours.GetID())
        display.SetInterpolate(False)  # the edge of what was measured would fade to "has not moved"
        display.SetThreshold(NOT_MEASURED / 2, 1e6)
        display.SetApplyThreshold(True)
        return volume


def _colourTable() -> Node:
    table = slicer.vtkMRMLColorTableNode()
    table.SetTypeToUser()
    table.SetNumberOfColors(256)
    stops = np.linspace(0, 255, len(COLOURS))
    for index in range(256):
        table.SetColor(index, *(np.interp(index, stops, channel) / 255 for channel in np.transpose(COLOURS)), 1.0)
    table.GetLookupTable().SetTableRange(0, 255)
    return table
