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
    # The scans
    "different_patients": _("The two scans have different patient IDs. Check that they are of the same patient."),
    "fixed_scan": _("Fixed scan: {text}"),
    "moving_scan": _("Moving scan: {text}"),
    # The start
    "start_file": _("{text}"),
    "turned_about_centre": _("The plan's isocentre is unknown, so the turn was about the centre of the fixed scan."),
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
    "position_unsupported": _("The patient position is {position}, and only HFS, HFP, FFS, FFP are supported."),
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
    # What a couch shift follows
    "shift": _("Couch shift"),
    "shift_to_anatomy": _("Couch shift, aligned to the anatomy"),
    "shift_to_region": _("Couch shift, aligned to the region"),
    "shift_to_markers": _("Couch shift, aligned to the markers"),
    "shift_to_target": _("Couch shift, aligned to the target"),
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
    # A course
    "unusable": _("{text}"),
    "unexpected": _("An unexpected error: {text}"),
    "out_of_memory": _("The scans do not fit in memory. Crop or downsample them."),
    "no_thread": _("The system allows no more threads. Close other programs, or raise its limits."),
    "cancelled": _("Cancelled."),
    "rows_saved_elsewhere": _("{problem} The rows are in {path} instead."),
}
# On the command line, these follow the sentence.
_REMEDIES = {
    "plan_isocentre_unknown": "give --plan-isocentre, or an RTPLAN with --plan",
    "cbct_isocentre_unknown": "give --cbct-isocentre, or an RTSTRUCT with --cbct-rtstruct",
    "plan_isocentre_unclear": "--couch says why",
    "cbct_isocentre_unclear": "--couch says why",
    "plan_unclear": "choose with --plan-label; --couch lists them",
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
    figures: dict[str, Any] = field(default_factory=dict)  # plain numbers and strings, or lists of them
    sentences: ClassVar[Mapping[str, str]] = SENTENCES

    @property
    def detail(self) -> str:
        """A reader's own message. It may name files, so no sentence holds it."""
        return self.figures.get("detail", "")

    def sentence(self, translate: Translate = str) -> str:
        return translate(self.sentences[self.code]).format(**self.figures)


Words = Callable[[Note], str]


def sentence(note: Note, translate: Translate = str) -> str:
    return note.sentence(translate)


def with_remedy(note: Note) -> str:
    """The sentence, and the command line's option that mends it."""
    text = note.sentence()
    return f"{text.removesuffix('.')}: {_REMEDIES[note.code]}." if note.code in _REMEDIES else text


class Refused(InputError):
    """Bad input that has a code."""

    def __init__(self, note: Note) -> None:
        super().__init__(sentence(note))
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
