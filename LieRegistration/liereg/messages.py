"""What the user is told is a stable code with its figures. Programs read the code; people get a sentence."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from .errors import InputError

Translate = Callable[[str], str]


def _(text: str) -> str:
    """Marks a text for Slicer's translation tools. Whoever shows it translates it."""
    return text


SENTENCES = {
    # What a reader mended or left out
    "surplus_data": _(
        "More data follow the voxels that the header announces, such as padding or a phase. They were left out."
    ),
    "no_voxel_size": _("The header gives no voxel size: 1 mm is assumed."),
    "no_geometry": _(
        "The header has 1 mm voxels at the origin, as a file without geometry does. Check the voxel size."
    ),
    "lines_after_header": _("{end} ends the header. The lines after it are not used."),
    "key_outranked": _("The header has both {usual} and {key}, which differ. As in ITK, {usual} is used."),
    "sides_unused": _("The header has no TransformMatrix. Its AnatomicalOrientation, {sides}, is not used."),
    "itk_differs": _("ITK and 3D Slicer read this header differently, and put the scan up to {mm:.3g} mm elsewhere."),
    "picture_stack": _("A TIFF stack has no slice spacing: 1 mm is assumed."),
    "picture_resolution": _("The picture's stored resolution makes a pixel {width:.4g} x {height:.4g} mm."),
    "repeated_slices": _("Repeated slices were left out: {count}."),
    "missing_slices": _("Slices are missing: {count}, by their numbers. They were interpolated from their neighbours."),
    "uneven_slices": _(
        "Slices are {least:.3g} to {most:.3g} mm apart, and their numbers skip none. "
        "They were interpolated onto an even grid."
    ),
    "uneven_or_missing_slices": _(
        "Slices are {least:.3g} to {most:.3g} mm apart: unevenly spaced, or some are missing. "
        "They were interpolated onto an even grid."
    ),
    "reference_pictures": _("Reference pictures in another plane were left out: {count}."),
    "other_images": _("Images that are not slices of a scan, such as scouts, were left out: {count}."),
    "damaged_files": _("Damaged files that are not known to be of this scan were left out: {count}."),
    "not_ct_numbers": _(
        "The scan is labelled CT, but its values are not CT numbers. It may be an MR, and is not matched as a CT."
    ),
    "soft_mask": _("The mask's values run from 0 to {full}. Those from {half:g} up count as inside."),
    "all_labels": _("The mask has several labels or values. The region is all of them together."),
    "reg_unchecked": _("Neither scan is DICOM, so the REG could not be checked against them."),
    "reg_of_other_images": _("The REG lists the images of another scan in the fixed scan's frame of reference."),
    # The scans
    "different_patients": _("The two scans have different patient IDs. Check that they are of the same patient."),
    "fixed_scan": _("Fixed scan: {text}"),
    "moving_scan": _("Moving scan: {text}"),
    "mask_file": _("{option}: {text}"),
    # The start and the region
    "start_file": _("{text}"),
    "turned_about_centre": _("The plan's isocentre is unknown, so the turn was about the centre of the fixed scan."),
    "region_shift": _("In the region, this match is {mm:.1f} mm from the match of the whole image."),
    # Why there is no couch shift
    "shearing_match": _("No couch shift: a volume-preserving (SA) match stretches and shears, which no couch can do."),
    "failed_match": _("No couch shift: the registration failed."),
    "not_rigid": _("No couch shift: the pose is not rigid."),
    "target_not_found": _("No couch shift to the target: it was not found."),
    "no_setup": _("No couch shift."),
    "single_slice": _("It takes two 3-D scans, not a single slice."),
    "plan_isocentre_unknown": _("The plan's isocentre is unknown."),
    "cbct_isocentre_unknown": _("The CBCT's isocentre is unknown."),
    "plan_isocentre_unclear": _("The plan's isocentre in DICOM is ambiguous or unreadable."),
    "cbct_isocentre_unclear": _("The CBCT's isocentre in DICOM is ambiguous or unreadable."),
    "plan_unclear": _("The plan is ambiguous."),
    "position_unknown": _("The patient position is unknown."),
    "positions_differ": _("The fixed scan is {fixed} and the moving scan {moving}."),
    "position_not_as_planned": _("The plan is for {plan} and the moving scan is {moving}."),
    "positions_planned": _("The planned position is {plan}."),
    "position_unsupported": _("The patient position is {position}: not lying, with the head or the feet first."),
    "plan_missing": _("The scan names a plan that was not found with this planning CT."),
    "cbct_isocentre_of_another": _("The isocentre in the CBCT's frame of reference was drawn on another series."),
    "yaw_on_the_side": _("4DOF turns about the patient's front-to-back axis, which is level in {position}. Use SE."),
    # Doubts about a couch shift
    "position_against_fixed": _("The position is taken as {position}, but the fixed scan's header says {stated}."),
    "position_against_moving": _("The position is taken as {position}, but the moving scan's header says {stated}."),
    "position_against_plan": _("The position is taken as {position}, but the plan says {stated}."),
    "plan_isocentre_differs": _("The plan's isocentre as given lies {distance_mm:.1f} mm from the RTPLAN's."),
    "cbct_isocentre_differs": _("The CBCT's isocentre as given lies {distance_mm:.1f} mm from the one in DICOM."),
    "plan_rejected": _("The plan is marked as rejected. Check that it is the one being treated."),
    "plan_isocentre_outside": _(
        "The plan's isocentre lies outside its scan. Check that it is in that scan's LPS millimetres."
    ),
    "cbct_isocentre_outside": _(
        "The CBCT's isocentre lies outside its scan. Check that it is in that scan's LPS millimetres."
    ),
    "couch_turned": _(
        "The couch stood at {degrees:.1f} degrees for the moving scan. "
        "The shift is along the couch's own axes, which were not the room's."
    ),
    "couch_tilted": _(
        "The couch stood at a pitch of {pitch:.1f} and a roll of {roll:.1f} degrees for the moving scan. "
        "The shift comes on top of that."
    ),
    "unlikely_rotation": _("A rotation is over {degrees} degrees. Check the patient's position."),
    "unlikely_shift": _("The shift is over {mm} mm. Check the plan, the isocentres and the patient's set-up."),
    "plan_not_named": _("The scan was taken for another plan than this one."),
    "set_of_another_uid": _("The CBCT's isocentre is from a structure set that gives the scan another series UID."),
    "setup_points_differ": _("The CBCT's isocentre is taken from {name} ({point}), but {other} is at {there}."),
    # What a couch shift follows
    "shift": _("Couch shift"),
    "shift_to_anatomy": _("Couch shift, aligned to the anatomy"),
    "shift_to_region": _("Couch shift, aligned to the region"),
    "shift_to_markers": _("Couch shift, aligned to the markers"),
    "shift_to_target": _("Couch shift, aligned to the target"),
    "shift_to_compromise": _("Couch shift, as a compromise between the structures"),
    "no_target": _("There is no target."),
    "anatomy_instead": _("The target was not found, so the pose is the anatomy's and not the target's."),
    # DICOM REG
    "no_reg_without_target": _("No DICOM REG was written, because the target to align to was not found."),
    "online_unreadable": _("The clinic's REG could not be used, so there is no comparison with it."),
    "online_latest": _("The clinic has {count} REGs for this scan. The comparison is with the latest."),
    "no_reg_after_failure": _("No DICOM REG was written, because the registration failed."),
    "reg_in_one_frame": _(
        "Both scans have the same frame of reference, so the REG names them by their images. "
        "Systems that go by frames alone will not apply it."
    ),
    # What a series is taken for. A code that begins with "guessed" is for what DICOM does not state.
    "chosen": _("You said so."),
    "has_the_plan": _("A plan was made on it."),
    "has_structures": _("It has the structures, and there is no plan."),
    "guessed_in_the_plans_frame": _("The planning CT is a guess: the likeliest scan in the plan's frame."),
    "guessed_earliest": _("No plan or structure set shows which scan is the planning CT. The earliest was taken."),
    "names_a_plan": _("It names the plan that it was taken for."),
    "has_setup_point": _("Its structure set has a treatment machine's isocentre."),
    "guessed_by_name": _("A guess: its scanner or its description is named like a treatment machine's."),
    "guessed_by_match": _("A guess: it has an isocentre, or was matched to the planning CT."),
    "guessed_by_scanner": _("A guess: it is from the scanner of the other fractions."),
    "no_sign": _("Nothing shows that it was taken for a treatment."),
    "single_slice_series": _("It is a single slice."),
    "no_slices": _("It holds no slices: it is a scout, a dose, a planar image or a record."),
    "has_a_given_plan": _("You gave it a plan."),
    "other_modality": _("It is of another modality."),
    "planning_sitting": _("It is a phase or another scan of the planning CT's sitting."),
    "plan_not_in_use": _("It has a plan of its own, which is not in use."),
    "older_than_the_ct": _("The scan is older than the planning CT."),
    "guessed_diagnostic": _(
        "A guess: it is a diagnostic or repeat scan, as no treatment machine seems to have made it."
    ),
    "made_from_another": _("It was made from another scan of the course."),
    "guessed_copy": _("A guess: it is a copy, as it was derived or saved again in the frame of another scan."),
    "guessed_reconstruction": _("A guess: it is a phase, a copy or another reconstruction of a scan of that time."),
    "plan_without_its_ct": _("Its plan was made on none of the export's planning CTs."),
    "matched_to_another_ct": _("The clinic matched the scan to another, which is not in the export."),
    "ct_unclear": _("Nothing shows which planning CT it belongs to."),
    "under_another_plan": _("It is not under the plan or the planning CT that you chose."),
    "not_chosen": _("You chose other scans."),
    "plan_chosen": _("You gave its plan."),
    "tied_to_its_ct": _("A REG or its frame of reference ties it to its planning CT."),
    "older_than_the_replan": _("It is older than the next planning CT."),
    "guessed_ct_by_date": _("The scan's plan is a guess: the latest that had been made by its date."),
    "first_of_the_visit": _("It is the first scan of its fraction."),
    "later_in_the_visit": _("It follows another scan of its fraction, so it shows what the correction left."),
    "no_order": _("The scans of its day have no times that tell which came first."),
    "no_date": _("It has no date of its own."),
    # A course
    "name_spellings": _("The patient's name is spelled in several ways. The files were taken for one patient's."),
    "namesakes": _("Files with one patient ID differ in the name or date of birth. They are kept apart."),
    "left_out": _("Series left out: {count}. {why}"),
    "changed_since_matched": _("Its files have changed since it was matched, and these options are for another scan."),
    "course_unclear": _("The course is unclear, and was left out."),
    "unrelated_regs": _("REGs left out because they cannot be tied to two scans of the export: {count}."),
    "unusable_files": _("Files of the export that could not be used: {count}."),
    "scans_not_counted": _("The statistics leave out {count} of the scans, whose kind or order is unknown."),
    "no_known_fraction": _("No scan is known to be the first of a fraction, so there is no trend and no margin."),
    "no_trend_unnumbered": _("There is no trend, as some scans may be fractions that have no place in the order."),
    "trend_by_plan": _("The trends are given for each plan, since a new plan begins anew."),
    "unusable": _("{text}"),
    "unexpected": _("An unexpected error: {text}"),
    "out_of_memory": _("The scans do not fit in memory. Crop or downsample them."),
    "no_thread": _("The system allows no more threads. Close other programs, or raise its limits."),
    "cancelled": _("Cancelled."),
    "rows_saved_elsewhere": _("{problem} The rows are in {path} instead."),
    "rows_lost": _("{problem} It holds {kept} of this course's {count} rows."),
}
# On the command line, these follow the sentence.
_REMEDIES = {
    "plan_isocentre_unknown": "give --plan-isocentre, or an RTPLAN with --plan",
    "cbct_isocentre_unknown": "give --cbct-isocentre, or an RTSTRUCT with --cbct-rtstruct",
    "plan_isocentre_unclear": "--couch says why",
    "cbct_isocentre_unclear": "--couch says why",
    "plan_unclear": "choose with --plan-label; --couch lists them",
    "plan_missing": "add that plan, or choose another with --plan-label",
    "cbct_isocentre_of_another": "give --cbct-isocentre",
    "scans_not_counted": "say what they are with --role",
    "no_known_fraction": "say what they are with --role",
    "changed_since_matched": "match it with --resume",
    "ct_unclear": "give its plan with --plan-of",
    "position_unknown": "give --position",
    "positions_differ": "give the treatment --position",
    "position_not_as_planned": "give the treatment --position",
    "positions_planned": "give the treatment --position",
    "no_target": "give --target, --target-point, --target-mask or the plan's isocentre",
}


@dataclass(frozen=True)
class Note:
    """A subclass may bring its own `sentences`, and extend `sentence`."""

    code: str
    figures: dict[str, Any] = field(default_factory=dict)  # plain numbers, strings, lists of them, or notes
    sentences: ClassVar[Mapping[str, str]] = SENTENCES

    @property
    def detail(self) -> str:
        """A reader's own message. It may name files, so no sentence holds it."""
        return self.figures.get("detail", "")

    def sentence(self, translate: Translate = str) -> str:
        inner = {name: each.sentence(translate) for name, each in self.figures.items() if isinstance(each, Note)}
        return translate(self.sentences[self.code]).format(**self.figures | inner)

    def __str__(self) -> str:
        return self.sentence()


Words = Callable[[Note], str]  # `str`, `with_remedy`, or the panel's translation


def with_remedy(note: Note) -> str:
    """The sentence, and the command line's option that mends it."""
    return f"{str(note).removesuffix('.')}: {_REMEDIES[note.code]}." if note.code in _REMEDIES else str(note)


class Refused(InputError):
    """Bad input that has a code."""

    def __init__(self, note: Note) -> None:
        super().__init__(str(note))
        self.note = note


def note_of(error: Exception) -> Note:
    if isinstance(error, Refused):
        return error.note
    if isinstance(error, InputError):
        return Note("unusable", {"text": str(error)})
    if isinstance(error, MemoryError):
        return Note("out_of_memory")
    if isinstance(error, RuntimeError) and "start new thread" in str(error):
        return Note("no_thread")
    return Note("unexpected", {"text": " ".join(f"{type(error).__name__}: {error}".split())})
