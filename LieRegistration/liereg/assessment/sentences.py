"""Findings in words that tell a clinician what to look at."""

from collections.abc import Iterable
from typing import Any

from ..messages import Translate, _

SENTENCES = {
    "clear_match": _(
        "No other position fits nearly as well, and independent halves of the image agree within {halves_mm:.1f} mm. "
        "Organs can move against the bones: confirm the target in the overlay."
    ),
    "no_overlap": _("The images do not overlap at this pose. Use the automatic start, or move them together by hand."),
    "better_rival": _(
        "A clearly better match lies {rival_mm:.0f} mm from this one. "
        "Register again with the automatic start and metric, and compare."
    ),
    "no_clear_match": _(
        "No position fits clearly better than others. Check that both scans show the same patient and body part, "
        "or place the image by hand and refine."
    ),
    "close_rival": _(
        "Another position, {rival_mm:.0f} mm away, fits almost as well. "
        "Check the match on a landmark that occurs only once."
    ),
    "next_vertebra": _(
        "Another position, {rival_mm:.0f} mm along the spine, fits almost as well. Count the vertebrae."
    ),
    "turned_rival": _(
        "Another position, turned by {degrees:.0f} degrees and {rival_mm:.0f} mm away, fits almost as well. "
        "Check left against right and head against feet, on a landmark that is not symmetric."
    ),
    "soft_tissue_moved": _(
        "This match follows the bones. The soft tissue fits best {rival_mm:.0f} mm from it: look at the target."
    ),
    "bones_ambiguous": _("The bones fit almost as well {rival_mm:.0f} mm away. Check that each bone lies on itself."),
    "bones_disagree": _("The bones have moved against each other. Those {place} of the target lie {offset}."),
    "bones_disagree_in_scan": _(
        "The bones have moved against each other. Those {place} of the scan's middle lie {offset}."
    ),
    "outline_grown": _("The body's outline lies up to {mm:.0f} mm further out than planned, on the {side} side."),
    "outline_shrunk": _("The body's outline lies up to {mm:.0f} mm further in than planned, on the {side} side."),
    "density_risen": _(
        "{ml:.0f} ml near the target are {hu:.0f} HU denser than planned, as with fluid or a collapsed lung. "
        "They lie {place} of it."
    ),
    "density_fallen": _(
        "{ml:.0f} ml near the target are {hu:.0f} HU less dense than planned, as with gas or a lung that has opened. "
        "They lie {place} of it."
    ),
    "mirrored": _("A mirror image of the scan fits clearly better. Check how the scans were exported."),
    "mirrored_left_right": _(
        "Left and right seem swapped: the mirror image fits clearly better. Check how the scans were exported."
    ),
    "mirrored_front_back": _(
        "Front and back seem swapped: the mirror image fits clearly better. Check how the scans were exported."
    ),
    "mirrored_head_feet": _(
        "Head and feet seem swapped: the mirror image fits clearly better. Check the order of the slices in both scans."
    ),
    "stretched": _(
        "In one direction, the moving scan seems to have {percent:.0f}% of the fixed scan's size. "
        "Check the voxel size and the gantry tilt of both scans."
    ),
    "stretched_left_right": _(
        "From left to right, the moving scan seems to have {percent:.0f}% of the fixed scan's size. "
        "Check the pixel size of both scans."
    ),
    "stretched_front_back": _(
        "From front to back, the moving scan seems to have {percent:.0f}% of the fixed scan's size. "
        "Check the pixel size of both scans."
    ),
    "stretched_head_feet": _(
        "From head to feet, the moving scan seems to have {percent:.0f}% of the fixed scan's size. "
        "Check the slice spacing of both scans."
    ),
    "close_neighbour": _(
        "Another position, {rival_mm:.0f} mm away, fits almost as well. "
        "Check that the intended structure is matched, and not a neighbour."
    ),
    "weak_similarity": _(
        "Little of the fine detail agrees, no more than unrelated anatomy can. Compare outlines closely."
    ),
    "small_overlap": _(
        "Only {overlap:.0%} of the smaller scan or region lies within the other scan. "
        "Check that they show the same anatomy there."
    ),
    "undetermined_turn": _(
        "The images barely determine a turn, as with the roll of a cylinder. "
        "Check it on a landmark in all three planes."
    ),
    "undetermined_shift": _(
        "The images barely determine a shift in one direction. Check it on a landmark in all three planes."
    ),
    "halves_disagree": _(
        "Independent halves of the image disagree by about {halves_mm:.1f} mm. The anatomy may have changed: "
        "look at the target and at the bones, or match on a smaller or firmer region."
    ),
    "remaining_tilt": _(
        "The patient stays turned by more than {tolerance_degrees:g} degrees: pitch {pitch_degrees:.1f}, "
        "roll {roll_degrees:.1f}, yaw {yaw_degrees:.1f}. Reposition them, or compare the match with all rotations free."
    ),
    "tolerated_remaining_tilt": _(
        "Left uncorrected, in degrees: pitch {pitch_degrees:.1f}, roll {roll_degrees:.1f}, yaw {yaw_degrees:.1f}."
    ),
    "remaining_turn": _(
        "The image stays turned by {degrees:.1f} degrees, more than {tolerance_degrees:g}. "
        "Compare the match with all rotations free."
    ),
    "tolerated_remaining_turn": _("A turn of {degrees:.1f} degrees is left uncorrected."),
    "region_tilted": _(
        "The turn that is left uncorrected moves the edge by {edge_mm:.1f} mm, more than {tolerance_mm:g} mm. "
        "Check the coverage there, or reposition the patient."
    ),
    "half_turn": _(
        "The match turns the scan over, by {degrees:.0f} degrees. "
        "Check the patient's position in both scans: head or feet first, supine or prone."
    ),
    "default_disagrees": _(
        "The match moves by {second_opinion_mm:.1f} mm with the default method, metric and levels. "
        "Compare the two in the overlay."
    ),
    "not_converged": _("The pose had not settled when the refinement ended. Look at edges in all three planes."),
    "region_turned": _(
        "This match is turned by {degrees:.0f} degrees against the whole image's. "
        "Look at the anatomy outside the region before turning the couch."
    ),
    "in_plane_only": _("The images were matched in their plane only: they are too thin to show motion out of it."),
    "region_centre_moved": _(
        "Its parts have moved differently: after this match its centre lies {offset}. "
        "Match on the part that matters, or choose it as the target."
    ),
    "region_parts_moved": _(
        "Its parts have moved differently: after this match {share:.0%} of it lies about {mm:.0f} mm off. "
        "Look at the motion map, and match on the part that matters."
    ),
    "target_in_place": _("The target lies {offset}, ±{uncertainty_mm:.1f} mm: within the tolerance."),
    "target_moved": _("The target lies {offset}, ±{uncertainty_mm:.1f} mm: over the tolerance of {tolerance_mm:g} mm."),
    "target_part_moved": _("Part of the target lies {worst_mm:.1f} mm off, over the tolerance of {tolerance_mm:g} mm."),
    "target_outside": _("A separate part of the target is outside the scan. The rest lies {offset}."),
    "target_not_in_outline": _("A separate part of the target is not in its outline. The rest lies {offset}."),
    "target_grown": _("The target has grown to {percent:.0f}% of its planned width. It lies {offset}."),
    "target_shrunk": _("The target has shrunk to {percent:.0f}% of its planned width. It lies {offset}."),
    "structure_moved": _("{name} lies {offset}, ±{uncertainty_mm:.1f} mm: over the tolerance of {tolerance_mm:g} mm."),
    "structure_part_moved": _("Part of {name} lies {worst_mm:.1f} mm off, over the tolerance of {tolerance_mm:g} mm."),
    "structure_uncertain": _("{name} lies {offset}, but only to ±{uncertainty_mm:.1f} mm. Look at it."),
    "structure_not_found": _("{name} was not found. Find it by eye."),
    "structure_outside": _("{name} is outside the scan."),
    "structure_not_in_outline": _("{name} is not in its outline: it has moved far, or cleared. Look at it."),
    "structure_grown": _("{name} has grown to {percent:.0f}% of its planned width. It lies {offset}."),
    "structure_shrunk": _("{name} has shrunk to {percent:.0f}% of its planned width. It lies {offset}."),
    "bones_moved": _(
        "The bones lie {offset}, and in part {worst_mm:.1f} mm off: over the tolerance of {tolerance_mm:g} mm."
    ),
    "anatomy_moved": _(
        "This pose lies up to {worst_mm:.1f} mm from the match: over the tolerance of {tolerance_mm:g} mm."
    ),
    "compromise": _(
        "This pose keeps each structure that was found within its tolerance, and otherwise favours the target."
    ),
    "tolerances_conflict": _("No pose keeps every structure within its tolerance. This one misses: {names}."),
    "target_uncertain": _(
        "The target lies {offset}, but only to ±{uncertainty_mm:.1f} mm, so it may be over the tolerance of "
        "{tolerance_mm:g} mm. Look at it in all three planes."
    ),
    "target_followed": _("This pose follows the target, to ±{uncertainty_mm:.1f} mm. The bones then lie {offset}."),
    "target_followed_far": _(
        "This pose follows the target, to ±{uncertainty_mm:.1f} mm. The bones then lie {offset}. "
        "That is over their tolerance of {tolerance_mm:g} mm: confirm the target, and look at the organs at risk."
    ),
    "target_followed_unsurely": _(
        "This pose follows the target, but only to ±{uncertainty_mm:.1f} mm. The bones then lie {offset}. "
        "Look at the target in all three planes."
    ),
    "target_not_found": "{cause}",
    "target_part_not_found": _("A separate part of the target was not found. The rest lies {offset}."),
    "tilted_target": _(
        "The tilt that remains moves the target's edge by {edge_mm:.1f} mm, over the tolerance of {tolerance_mm:g} mm. "
        "Reposition the patient, or use a couch that tilts."
    ),
    "markers_matched": _("Markers paired: {paired} of {planned}, each within {worst_mm:.1f} mm of its planned place."),
    "markers_missing": _(
        "Markers paired: only {paired} of {planned}. The others may be lost, far from their place, or hidden in "
        "streaks. Look for each in the overlay."
    ),
    "marker_strayed": _(
        "Markers paired: {paired} of {planned}, but one lies {worst_mm:.1f} mm from its planned place. "
        "It may have migrated, or the organ has changed shape."
    ),
    "markers_not_found": _(
        "No marker was paired, of {planned} in the plan. Markers can touch a stent or be lost in streaks. "
        "Match on all tissue with a target, or by hand."
    ),
    "markers_unconfirmed": _(
        "The anatomy around the markers does not confirm their match. "
        "Check that no stent, clip or calcification was taken for a marker."
    ),
    "close_markers": _("Other dense spots, {rival_mm:.0f} mm away, fit the markers almost as well. Compare the two."),
}
_DIRECTIONS = (
    (_("{mm} mm left"), _("{mm} mm right")),
    (_("{mm} mm posterior"), _("{mm} mm anterior")),
    (_("{mm} mm superior"), _("{mm} mm inferior")),
)
_CAUSES = {
    "not_found": _("The target was not found, so this pose says nothing of it. Find it by eye."),
    "outside": _("The target is outside the scan. Check that the right side and level were scanned."),
    "not_in_outline": _("The target is not in its outline: it has moved far, or cleared. Look at it."),
}
_SIDES = ((_("left"), _("right")), (_("posterior"), _("anterior")), (_("superior"), _("inferior")))
SCOPES = {"region": _("Region: {sentence}"), "whole_image": _("Whole image: {sentence}")}


def offset_words(offset: Iterable[float], translate: Translate = str) -> str:
    """LPS millimetres in the patient's directions, the largest first: "17 mm inferior, 4.3 mm right"."""
    parts = [
        translate(words[bool(mm < 0)]).format(mm=f"{abs(mm):.{0 if abs(mm) >= 9.95 else 1}f}")
        for mm, words in sorted(zip(offset, _DIRECTIONS, strict=True), key=lambda part: -abs(part[0]))
        if abs(mm) >= 0.5
    ]
    return ", ".join(parts) or translate(_("as planned"))


def in_words(figures: dict[str, Any], translate: Translate) -> dict[str, Any]:
    """The figures that are no single number."""
    words: dict[str, str] = {
        name: offset_words(figures[name], translate) for name in ("offset", "place") if name in figures
    }
    words["cause"] = translate(_CAUSES[figures.get("cause", "not_found")])
    if "outward" in figures:
        axis = max(range(3), key=lambda axis: abs(figures["outward"][axis]))
        words["side"] = translate(_SIDES[axis][figures["outward"][axis] < 0])
    if "names" in figures:
        excesses = zip(figures["names"], figures["excess_mm"], strict=True)
        words["names"] = ", ".join(translate(_("{name} by {mm:.1f} mm")).format(name=n, mm=mm) for n, mm in excesses)
    return figures | words
