"""Matching on implanted markers, and the doubts about it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..images.field import eroded
from ..images.image import on_grid
from ..images.pyramid import look_up, padded_box
from ..images.region import Region, around_point
from ..lie.groups import Group, turn_degrees
from ..lie.matrices import Array, apply, invert, translation
from .findings import Finding
from .motion.field import Field
from .motion.overlap import REACH_MM, Overlap
from .motion.pairing import STRAY_MM, correction, pairings, with_migrated
from .motion.spots import Spot, spots
from .tracking import offset_under
from .turns import judge_region_turn

_NEAR_TARGET_MM = 25.0
_METAL_HU, _DENSE_HU = 800.0, 200.0  # the least contrast of a marker in the CT, and of its blurred picture in a CBCT
_TISSUE_HU = 200.0  # a spot amid anything denser is part of a bone
_SURELY_METAL_HU, _SURELY_METAL = 2000.0, 0.5  # a contrast, or a share of the brightest spot's
_IMPLANT_MM = 50.0  # the furthest that a marker lies from the next in its organ
_LEAST_KEPT = 0.06  # of its planned contrast: the least that a marker keeps in a CBCT
_BRIGHTNESS_POWER = 0.3  # so low that three faint partners outweigh one bright one
_CLOSE_RIVAL = 0.75
_CONFIRMED_MM = 3.0
_MOST = 200  # of the markers; the seeds of a brachytherapy implant are fewer


@dataclass(frozen=True, eq=False)
class Markers:
    planned: Array  # (n, 3); LPS mm in the fixed image
    residuals_mm: Array  # each one's distance from its planned place after the match; NaN if it was not found

    @property
    def paired(self) -> int:
        return int(np.isfinite(self.residuals_mm).sum())


@dataclass(frozen=True, eq=False)
class MarkerMatch:
    markers: Markers
    matrix: Array  # moving to fixed
    findings: list[Finding]
    rival_matrix: Array | None = None


def match_markers(
    overlap: Overlap, field: Callable[[], Field], region: Region | None, target: Region | None, group: Group
) -> MarkerMatch:
    """Those in the region; without one, those near the target, or else all."""
    own = _planned(overlap, region, target)
    planned, matrix = np.array([spot.centre for spot in own]), overlap.moving_to_fixed
    treated, likeness = _treated(overlap, own)
    # A fainter spot is a marker that falls between the slices, or a calcification. It counts only if it moves along.
    is_metal = np.array([spot.contrast > min(_SURELY_METAL_HU, _SURELY_METAL * own[0].contrast) for spot in own])
    likeness[~is_metal] /= 2
    ranked = [each for each in pairings(planned, treated, likeness) if (each.partners[is_metal] >= 0).any()]
    if not ranked:
        lost = Finding("markers_not_found", "failed", {"planned": int(is_metal.sum())})
        return MarkerMatch(Markers(planned[is_metal], np.full(is_metal.sum(), np.nan)), matrix, [lost])

    best, doubts = ranked[0], []
    close = [each for each in ranked if each.score > _CLOSE_RIVAL * best.score]
    if len(close) > 1 or np.count_nonzero(best.partners >= 0) < 3:
        # One or two spots may be anything dense, so the anatomy around them must agree.
        context = offset_under(around_point(planned[best.partners >= 0].mean(axis=0)), field(), matrix)
        if context is not None:
            best = min(close, key=lambda each: float(np.linalg.norm(each.shift - context)))
        if context is None or np.linalg.norm(best.shift - context) > _CONFIRMED_MM:
            doubts.append(Finding("markers_unconfirmed", "check"))
    rival = next((each for each in close if each is not best), None)
    if rival:
        doubts.append(Finding("close_markers", "check", {"rival_mm": float(np.linalg.norm(rival.shift - best.shift))}))

    misses = np.linalg.norm(treated[best.partners] - planned - best.shift, axis=1)
    is_paired = (best.partners >= 0) & (is_metal | (misses < STRAY_MM / 2))
    motion = correction(planned[is_paired], treated[best.partners[is_paired]], group)
    partners = with_migrated(best, planned, treated, likeness)
    residuals = np.where(partners >= 0, np.linalg.norm(apply(motion, treated[partners]) - planned, axis=1), np.nan)
    markers = Markers(planned[is_metal | is_paired], residuals[is_metal | is_paired])
    findings = doubts + _judged(markers) + judge_region_turn(turn_degrees(motion, np.eye(4)))
    rival_matrix = translation(-rival.shift) @ matrix if rival else None
    return MarkerMatch(markers, motion @ matrix, findings, rival_matrix)


def _judged(markers: Markers) -> list[Finding]:
    paired, worst = markers.paired, float(np.nanmax(markers.residuals_mm))
    figures = {"paired": paired, "planned": len(markers.planned), "worst_mm": worst}
    findings = [Finding("markers_missing", "check", figures)] if paired < len(markers.planned) else []
    findings += [Finding("marker_strayed", "check", figures)] if worst > STRAY_MM else []
    return findings or [Finding("markers_matched", "good", figures)]


def _planned(overlap: Overlap, region: Region | None, target: Region | None) -> list[Spot]:
    air, body = overlap.fixed.overview(overlap.checkpoint).air or 0.0, overlap.body.mask
    inner = on_grid(eroded(body.voxels), body.index_to_world)  # markers on the skin are not implanted
    boxes = [region.corners] if region else [padded_box(target.corners, _NEAR_TARGET_MM)] if target else []
    for box in boxes if region else [*boxes, padded_box(overlap.box, 0)]:
        found = [
            spot
            for spot in spots(overlap.fixed, box, air + 1000 + _METAL_HU, _METAL_HU, overlap.checkpoint)
            if spot.background < air + 1000 + _TISSUE_HU
            and look_up(inner, spot.centre[None])[0]
            and (region is None or region.contains(spot.centre[None])[0])
        ]
        if found:
            return found[:_MOST] if region else _densest_cluster(found[:_MOST])
    where = "in the region" if region else "where the scans overlap"
    raise InputError(f'The fixed scan shows no implanted marker {where}. Use tissue "all", with a target.')


def _densest_cluster(found: list[Spot]) -> list[Spot]:
    """Clips and stones elsewhere in the body do not move with the implant."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    centres = np.array([spot.centre for spot in found])
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
    clusters = connected_components(distances < _IMPLANT_MM)[1]
    best = np.bincount(clusters, [spot.contrast for spot in found]).argmax()
    return [spot for spot, cluster in zip(found, clusters, strict=True) if cluster == best]


def _treated(overlap: Overlap, planned: list[Spot]) -> tuple[Array, Array]:
    """Spots within reach, in the fixed image's space, and how like each marker they are."""
    box = padded_box(np.array([spot.centre for spot in planned]), REACH_MM + 4)
    around = apply(invert(overlap.moving_to_fixed), box)
    # A CBCT's units are unreliable, so its tissue tells their size.
    level, overview = overlap.moving.level(5.0, around, overlap.checkpoint), overlap.moving.overview()
    if not level.mask.any():
        return np.empty((0, 3)), np.empty((len(planned), 0))
    values = level.image.voxels[level.mask] * (overview.high - overview.low) + overview.low
    air = overlap.moving.overview(overlap.checkpoint).air
    unit = 1.0 if air is not None else (np.percentile(values, 75) - overview.low) / 1000
    least = _DENSE_HU * unit
    found = spots(overlap.moving, around, np.median(values) + least, least, overlap.checkpoint)[: 3 * _MOST]
    kept = np.array([spot.contrast / unit for spot in found]) / np.array([[spot.contrast] for spot in planned])
    likeness = (kept > _LEAST_KEPT) * kept.clip(0, 1) ** _BRIGHTNESS_POWER
    return apply(overlap.moving_to_fixed, np.reshape([spot.centre for spot in found], (-1, 3))), likeness
