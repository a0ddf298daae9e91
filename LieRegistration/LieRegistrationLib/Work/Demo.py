"""The phantom as volume nodes."""

import numpy as np
import slicer
from slicer.i18n import tr as _

from liereg import Image
from liereg.lie.matrices import Array
from liereg.phantom import demo_pair, target_pair

from ..Scene.Alignment import Alignment
from ..Scene.Entries import PATIENT_POSITION, PLAN_ISOCENTRE, SCAN_ISOCENTRE, Entry, writeEntry
from ..Scene.Settings import Settings
from ..Scene.Volumes import addVolume


def phantomScans(withTarget: bool) -> tuple[Image, Image, Array]:
    """The planning CT, the cone-beam CT, and the isocentre of both."""
    if withTarget:
        phantom = target_pair()
        return phantom.ct, phantom.cbct, phantom.isocentre
    plain = demo_pair()
    return plain.ct, plain.cbct, np.zeros(3)


def addDemo(planned: Image, treated: Image, isocentre: Array, settings: Settings) -> Alignment:
    """Add both scans with their isocentres, and choose them in the panel."""
    ct, cbct = addVolume(planned, _("Demo CT")), addVolume(treated, _("Demo CBCT"))
    source = _("from the demo phantom")
    point = ", ".join(f"{value:g}" for value in isocentre)
    writeEntry(ct, PLAN_ISOCENTRE, Entry(point, source))
    writeEntry(cbct, SCAN_ISOCENTRE, Entry(point, source))
    writeEntry(cbct, PATIENT_POSITION, Entry("HFS", source))
    slicer.util.setSliceViewerLayers(background=ct, fit=True)
    alignment = Alignment(ct, cbct)
    settings.choose(alignment)
    return alignment
