"""The couch shift for a pair as it now lies in the scene."""

from slicer.i18n import tr as _

from liereg import InputError
from liereg.lie.matrices import apply, invert
from liereg.treatment.couch import UNLIKELY_DEGREES, CouchShift, couch_shift, why_no_shift

from .Geometry import worldCorners
from .Pair import RECORD_ATTRIBUTE, Pair, scanToWorld
from .Record import readRecord
from .Setup import PATIENT_POSITION, PLAN_ISOCENTRE, SCAN_ISOCENTRE, isocentre, readEntry


def checkPose(pair: Pair) -> None:
    """Refuse a pose that nobody has set for these two scans."""
    if not pair.isAttached:
        raise InputError(_("Register first, or set the pose by hand."))
    record = readRecord(pair)
    isUnreadable = record is None and pair.transform.GetAttribute(RECORD_ATTRIBUTE)
    if pair.wasMadeForOthers or isUnreadable or (record and not record.sameImages):
        raise InputError(_("The output transform was not made for these two scans as they are now. Register again."))


def couchShift(pair: Pair) -> CouchShift:
    """Raises InputError with the reason if there is none. Nudging a failed match does not make it usable."""
    checkPose(pair)
    record = readRecord(pair)
    if record and (reason := why_no_shift(record.result.group, record.result.verdict)):
        raise InputError(reason)
    plan, scan = isocentre(pair.fixed, PLAN_ISOCENTRE), isocentre(pair.moving, SCAN_ISOCENTRE)
    position = readEntry(pair.moving, PATIENT_POSITION).text
    if plan is None or scan is None or not position:
        given = {_("plan isocentre"): plan, _("CBCT isocentre"): scan, _("patient position"): position or None}
        missing = ", ".join(name for name, value in given.items() if value is None)
        raise InputError(_("No couch shift yet. Still needed: {missing}.").format(missing=missing))
    return couch_shift(pair.movingToFixed, plan, scan, position)


def doubtsAbout(shift: CouchShift, pair: Pair) -> list[str]:
    """Signs of a slip in the set-up, such as an isocentre typed in RAS."""
    doubts = []
    for volume, attribute, name in (
        (pair.fixed, PLAN_ISOCENTRE, _("plan isocentre")),
        (pair.moving, SCAN_ISOCENTRE, _("CBCT isocentre")),
    ):
        corners = apply(invert(scanToWorld(volume)), worldCorners(volume))
        point = isocentre(volume, attribute)
        if point is not None and ((point < corners.min(axis=0)) | (point > corners.max(axis=0))).any():
            doubts.append(_("The {name} lies outside its scan. Check that it is in LPS millimetres.").format(name=name))
    if shift.exceeding(None, UNLIKELY_DEGREES):
        doubts.append(_("A turn is over {limit} degrees. Check the patient's position.").format(limit=UNLIKELY_DEGREES))
    return doubts
