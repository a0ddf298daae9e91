"""Notes and errors in words, with the options that mend them."""

from ..io.choices import Ambiguous
from ..treatment.notes import Note, note_of, sentence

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
_OPTIONS = {"patient": "--patient", "ct": "--fixed-series", "plan": "--plan-label", "structure set": "--rtstruct"}


def words(note: Note) -> str:
    text = sentence(note)
    return f"{text.removesuffix('.')}: {_REMEDIES[note.code]}." if note.code in _REMEDIES else text


def message(error: Exception) -> str:
    if isinstance(error, Ambiguous) and error.subject in _OPTIONS and error.candidates:
        error = error.naming(_OPTIONS[error.subject])
    return words(note_of(error))
