"""The plan's stomach and bowel, carried onto a real CBCT, against those that the archive drew on it."""

import numpy as np

import liereg
from liereg import Image
from liereg.images.pyramid import look_up
from liereg.io.structures import read_structure
from liereg.io.volumes import read_scan
from liereg.lie.matrices import Array, apply, invert
from Testing.scans import Scans

from ..tables import markdown

ORGANS = ("Stomach_duo", "Bowel_sm")


def pancreas_contours(scans: Scans) -> str:
    """Both sets were drawn only inside the structure ROI, so they are compared there."""
    ct, cbct = (read_scan(scans.path(f"pancreas-{name}")) for name in ("ct", "cbct"))
    planned = {name: read_structure(f"{name}_planCT", ct, scans.path("pancreas-ct")) for name in ORGANS}
    drawn = {name: read_structure(f"{name}_CBCT", cbct, scans.path("pancreas-cbct-structures.dcm")) for name in ORGANS}
    roi = read_structure("ROI", ct, scans.path("pancreas-ct"))
    marker = np.array(scans.pancreas_reference["marker"])
    result = liereg.register(ct.image, cbct.image, target=marker, watch=planned)

    points = apply(roi.index_to_world, np.argwhere(roi.voxels)[:, ::-1])
    to_cbct, motion = invert(result.matrix), liereg.motion_map(ct.image, cbct.image, result.matrix)
    mapped = np.nan_to_num(motion.at(points))  # what is not measured stays where it is

    def dice(name: str, in_cbct: Array) -> float:
        ours, theirs = _inside(planned[name], points), _inside(drawn[name], in_cbct)
        return 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum())

    scores = {
        "Under the default match": [dice(name, apply(to_cbct, points)) for name in ORGANS],
        "Under the archive's match of the marker": [dice(name, points) for name in ORGANS],
        "Carried by the motion map": [dice(name, apply(to_cbct, points + mapped)) for name in ORGANS],
        "As the table draws them": [
            dice(name, apply(to_cbct, result.structures[name].carried(points))) for name in ORGANS
        ],
    }
    lines = [[label, *(f"{value:.2f}" for value in (*values, np.mean(values)))] for label, values in scores.items()]
    true = apply(result.matrix, marker) - marker
    offsets = result.structures["target"].offset, motion.at(marker)
    as_target, in_map = (np.nan if offset is None else np.linalg.norm(offset - true) for offset in offsets)
    return (
        f"{markdown(['Dice', *ORGANS, 'Mean'], lines)}\n\n"
        f"The marker, from the archive's: {as_target:.1f} mm as the target, {in_map:.1f} mm in the map"
    )


def _inside(mask: Image, points: Array) -> Array:
    return look_up(mask, points) > 0
