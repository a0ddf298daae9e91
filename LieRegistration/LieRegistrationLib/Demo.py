"""The phantom pair as volume nodes."""

import slicer
from slicer.i18n import tr as _

from liereg.phantom import PhantomPair

from .Pair import Pair
from .Settings import Settings
from .Setup import PATIENT_POSITION, PLAN_ISOCENTRE, SCAN_ISOCENTRE, Entry, writeEntry
from .Volumes import addVolume


def addDemo(phantom: PhantomPair, settings: Settings) -> Pair:
    """Add both scans with their isocentres, and choose them in the panel."""
    ct, cbct = addVolume(phantom.ct, _("Demo CT")), addVolume(phantom.cbct, _("Demo CBCT"))
    source = _("from the demo phantom")
    writeEntry(ct, PLAN_ISOCENTRE, Entry("0, 0, 0", source))
    writeEntry(cbct, SCAN_ISOCENTRE, Entry("0, 0, 0", source))
    writeEntry(cbct, PATIENT_POSITION, Entry("HFS", source))
    slicer.util.setSliceViewerLayers(background=ct, fit=True)
    with slicer.util.NodeModify(settings.node):
        settings.fixed, settings.moving, settings.transform = ct, cbct, None
        settings.viewMode = "blend"
    return Pair(ct, cbct)
