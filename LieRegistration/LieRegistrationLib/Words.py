"""The engine's findings and notes in the user's language."""

import re

from slicer.i18n import translate

from liereg import Result, messages
from liereg.assessment import sentences
from liereg.lie.matrices import Array

# Slicer's tools file each text under the folder and the name of the file that marks it.
CONTEXTS = ("assessment.sentences", "liereg.messages", "treatment.couch", "treatment.dicom_setup")
PLACEHOLDER = re.compile(r"{[^{}]*}")


def translated(text: str) -> str:
    """Like `slicer.i18n.tr`, it ignores a translation whose placeholders differ."""
    for context in CONTEXTS:
        words = translate(context, text)
        if words != text and {*PLACEHOLDER.findall(words)} == {*PLACEHOLDER.findall(text)}:
            return words
    return text


def worded(note: messages.Note) -> str:
    return note.sentence(translated)


def errorText(error: Exception) -> str:
    return worded(error.note) if isinstance(error, messages.Refused) else str(error)


def reasons(result: Result) -> list[str]:
    """A stored result without findings, or with those of a later release, keeps the sentences that it came with."""
    try:
        return [worded(finding) for finding in result.findings] or list(result.reasons)
    except (KeyError, TypeError, ValueError):
        return list(result.reasons)


def offsetWords(offset: Array) -> str:
    return sentences.offset_words(offset, translated)
