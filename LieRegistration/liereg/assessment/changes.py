"""Changes of the patient that leave the pose right, and still change the dose."""

import numpy as np
from scipy import ndimage

from ..images.field import dilated, eroded
from ..images.pyramid import look_up, padded_box
from ..images.region import Region
from ..lie.matrices import Array, apply, invert
from .findings import Finding, Verdict
from .measurement import Track
from .motion.body import SOLID_HU
from .motion.lattice import Lattice
from .motion.overlap import Overlap

_DEPTHS_MM = np.arange(-30, 31, 2.0)  # along a normal of the planned skin
_EVERY = 7  # voxels of the skin for one ray
_OPEN_AIR_HU = -750.0  # in a CBCT, with its scatter
_PATCH_MM, _LEAST_RAYS = 50.0, 10  # of skin, about as wide as a beam
_REMARK_MM, _REPLAN_MM = 6.0, 10.0  # a centimetre of tissue changes a photon beam's dose by about 3%
_BEAM_MM = 30.0  # above and below the target: where the outline matters to it
_NEAR_MM, _VOXEL_MM = 30.0, 3.2  # around the target
_CHANGE_HU = 450.0  # between air and tissue. A CBCT's shading, and contrast agent, change less
_LEAST_ML = 12.0  # smaller pockets of gas come and go each day


def judge_outline(overlap: Overlap, target: Region | None) -> list[Finding]:
    """It lowers the verdict only at the height of a target, since otherwise it is not known where the beams enter."""
    if not overlap.is_ct:
        return []
    body = overlap.body.mask
    indices = np.argwhere(body.voxels & ~eroded(body.voxels))[::_EVERY]
    around = np.indices((3, 3, 3)).reshape(3, -1).T * 2 - 2
    is_body = body.voxels[tuple((indices[:, None] + around).clip(0, np.array(body.voxels.shape) - 1).T)].T
    inward = is_body @ around[:, ::-1] @ invert(body.index_to_world)[:3, :3]
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True).clip(1e-6)
    skin = apply(body.index_to_world, indices[:, ::-1])
    rays = skin[:, None] + _DEPTHS_MM[:, None] * normals[:, None]
    planned, today = (_exit_depths(values) for values in overlap.sampled(rays))
    # In the plan it must be the first exit: a later one is from a couch or an arm that touches the body.
    planned, today = planned.min(axis=1), today[np.arange(len(today)), np.abs(today).argmin(axis=1)]
    is_seen = np.isfinite(today) & (np.abs(planned) < body.spacing.max() * 1.5)
    if target:
        heights = target.corners[:, 2]
        is_seen &= (skin[:, 2] > heights.min() - _BEAM_MM) & (skin[:, 2] < heights.max() + _BEAM_MM)
    patches = np.unique(skin[is_seen] // _PATCH_MM, axis=0, return_inverse=True)[1].ravel()
    changes, normals = today[is_seen] - planned[is_seen], normals[is_seen]
    wide = [patches == patch for patch in np.flatnonzero(np.bincount(patches) >= _LEAST_RAYS)]
    worst = max(wide, key=lambda chosen: abs(np.median(changes[chosen])), default=None)
    mm = 0.0 if worst is None else float(np.median(changes[worst]))
    if abs(mm) < _REMARK_MM:
        return []
    figures = {"mm": abs(mm), "outward": normals[worst].mean(axis=0).tolist()}
    verdict: Verdict = "check" if target and abs(mm) >= _REPLAN_MM else "good"
    return [Finding("outline_grown" if mm > 0 else "outline_shrunk", verdict, figures)]


def _exit_depths(values: Array) -> Array:
    """For each step of each ray, the depth at which it drops into the open air there; infinite if it does not.

    A real CBCT also fades towards the edge of its field, but slowly.
    """
    before, inner, outer, after = values[:, :-5], values[:, 2:-3], values[:, 3:-2], values[:, 5:]
    leaves = (inner > SOLID_HU) & (outer <= SOLID_HU) & (before - after > _CHANGE_HU) & (after < _OPEN_AIR_HU)
    with np.errstate(all="ignore"):
        depths = _DEPTHS_MM[2:-3] + (_DEPTHS_MM[1] - _DEPTHS_MM[0]) * (inner - SOLID_HU) / (inner - outer)
    return np.where(leaves, depths, np.inf)


def judge_density(overlap: Overlap, target: Region, track: Track) -> tuple[Finding, ...]:
    """With the target in place. One that is not there, or has another size, has said so itself."""
    if not overlap.is_ct or track.offsets is None or track.absence or track.size != 1:
        return ()
    box = padded_box(target.corners, _NEAR_MM)
    low, high = np.maximum(box.min(axis=0), overlap.box[0]), np.minimum(box.max(axis=0), overlap.box[1])
    lattice = Lattice.over(low, high, max(_VOXEL_MM, np.prod(high - low).clip(0) ** (1 / 3) / 60))
    (planned, today), nodes = overlap.read(lattice, track.offsets[0]), lattice.nodes
    is_near = (
        ndimage.distance_transform_edt(~target.contains(nodes).reshape(lattice.shape), lattice.pitch_mm) < _NEAR_MM
    )
    is_near &= eroded(eroded(look_up(overlap.body.mask, nodes).reshape(lattice.shape)))  # the outline is judged apart
    findings = []
    for code, sign in (("density_risen", 1), ("density_fallen", -1)):
        # One of the two must be airy, or a bone that has moved against the target would count. Thin layers are edges.
        changed = (sign * (today - planned) > _CHANGE_HU) & (np.fmin(planned, today) < SOLID_HU)
        changed = dilated(eroded(changed)) & is_near
        ml = float(changed.sum() * lattice.pitch_mm**3 / 1000)
        if ml > _LEAST_ML:
            place = nodes[changed.ravel()].mean(axis=0) - target.centre
            hu = float(np.median(np.abs(today - planned)[changed]))
            findings.append(Finding(code, "check", {"ml": ml, "hu": hu, "place": place.tolist()}))
    return tuple(findings)
