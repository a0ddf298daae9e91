"""Exports as clinics make them, of scans too small to match. Under `--no-refine` a scan's lateral couch shift is the
x of its isocentre less that of its plan's, so a wrong plan or point shows in that one number."""

import numpy as np

from Testing.engine import inputs
from Testing.engine.inputs import dataset, save_series

IMAGE = inputs.ramp_image(spacing=(60, 4, 3), shape=(2, 2, 4))
LINAC = {"Manufacturer": "Varian Medical Systems", "ManufacturerModelName": "Patient Verification"}
SIMULATOR = {"Manufacturer": "Simulator"}


def point(x):
    return (x, 13, 31)


def scan(number, when, **changes):
    """`when` is as in "0304 0915", of 2024. The time or both may be missing."""
    day, _, time = when.partition(" ")
    stated = {"SeriesNumber": number, "SeriesDate": day and f"2024{day}", "SeriesTime": time, "StudyDate": ""}
    return inputs.ct_slices(IMAGE, **stated | changes)


def planned(ct, label="First", x=0, day=None, **outlines):
    structures = inputs.structure_set(ct[0], **outlines or {"PTV": [inputs.rectangle((-30, 50), (10, 18), 30)]})
    plan = inputs.plan(ct[0], point(x))
    plan.update(dataset(RTPlanLabel=label, RTPlanDate=f"2024{day}" if day else ct[0].SeriesDate))
    plan.ReferencedStructureSetSequence = [dataset(ReferencedSOPInstanceUID=structures.SOPInstanceUID)]
    return [structures, plan]


def cbct(number, when, x=0, plan=None, **changes):
    """Its slices, and last its structure set. As on a TrueBeam, it may name its `plan`."""
    if plan:
        named = dataset(ReferencedSOPClassUID=inputs.RTPLAN, ReferencedSOPInstanceUID=plan[-1].SOPInstanceUID)
        changes["ReferencedInstanceSequence"] = [named]
    slices = scan(number, when, **LINAC | changes)
    return [*slices, inputs.structure_set(slices[0], AcqIsocenter=[[point(x)]])]


def match(ct, moving, x=0, **changes):
    matrix = np.eye(4)
    matrix[0, 3] = x
    return [inputs.registration(ct, moving[:2], matrix, **changes)]


def frame_of(group):
    return {"FrameOfReferenceUID": group[0].FrameOfReferenceUID}


def export(folder, *groups):
    for number, group in enumerate(groups):
        save_series(group, folder / f"SE{number}", f"F{number}_")
    return folder


CT = scan(1, "0201 0800", **SIMULATOR)
FIRST = planned(CT)
