"""Moved to `liereg.messages`."""

from ..messages import SENTENCES, Note, Refused, Words, note_of, sentence

__all__ = ["SENTENCES", "Note", "Refused", "Words", "note_of", "sentence"]
