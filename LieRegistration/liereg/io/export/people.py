"""Telling an export's patients apart. References between objects outrank the spelling of a name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import NamedTuple

from ..dicom.reg_reader import Registration
from ..plans import Plan
from ..scan import Series
from .patient import DicomObject


class Identity(NamedTuple):
    id: str
    name: str
    born: str

    @classmethod
    def of(cls, text: Callable[[str], str | None]) -> "Identity":
        """`text` takes a DICOM keyword."""
        born = re.sub(r"\D", "", text("PatientBirthDate") or "")
        return cls(text("PatientID") or "", text("PatientName") or "", born)

    def contradicts(self, other: "Identity") -> bool:
        return len({self.id, other.id} - {""}) > 1 or len({self.born, other.born} - {""}) > 1

    def resembles(self, other: "Identity") -> bool:
        """The ID alone does not do, since anonymisers give many people the same."""
        fewer, more = sorted((_words(self.name), _words(other.name)), key=len)
        if self.id != other.id or not self.id:
            return self.id == other.id and fewer == more
        return all(any(_may_spell(word, each) or _may_spell(each, word) for each in more) for word in fewer)


@dataclass(eq=False)
class _Person:
    identities: set[Identity]
    records: list[DicomObject]
    uids: set[str]  # of the records, and of all that they refer to


def people_among(records: Iterable[tuple[Identity, DicomObject]]) -> list[tuple[set[Identity], list[DicomObject]]]:
    spellings: dict[object, _Person] = {}
    for number, (identity, record) in enumerate(records):
        is_nobodys = not (identity.id or identity.name or isinstance(record, Series))
        person = spellings.setdefault(number if is_nobodys else identity, _Person({identity}, [], set()))
        person.records.append(record)
        person.uids |= _uids(record) - {""}

    # The fullest first, so that a short name which fits two people joins neither.
    people = sorted(spellings.values(), key=lambda each: max((i.id, len(i.name), i) for i in each.identities))[::-1]
    people = _joined(people, lambda person: person.uids, lambda person, others: others)
    people = _joined(people, lambda person: {max(each.id for each in person.identities)}, _namesakes)
    return [(person.identities, person.records) for person in people]


def _joined(
    people: list[_Person],
    keys: Callable[[_Person], set[str]],
    chosen: Callable[[_Person, list[_Person]], list[_Person]],
) -> list[_Person]:
    """Each is joined to those `chosen` from the earlier ones who share a key, unless any of them contradict."""
    holders: dict[str, set[_Person]] = defaultdict(set)
    kept: dict[_Person, None] = {}
    for person in people:
        sharing = {other for key in keys(person) for other in holders[key] if other in kept}
        others = chosen(person, [other for other in sharing if not _contradict([person, other])])
        home, *joining = sorted([person, *([] if _contradict(others) else others)], key=lambda each: -len(each.uids))
        for each in {person, *joining}:
            for key in keys(each):
                holders[key].add(home)
        for each in joining:
            kept.pop(each, None)
            home.identities |= each.identities
            home.records += each.records
            home.uids |= each.uids
        kept[home] = None
    return list(kept)


def _namesakes(person: _Person, others: list[_Person]) -> list[_Person]:
    def are_alike(other: _Person) -> bool:
        mine, theirs = ({each for each in one.identities if each.name} or one.identities for one in (person, other))
        return any(first.resembles(second) for first in mine for second in theirs)

    alike = list(filter(are_alike, others))
    return alike if len(alike) == 1 else []


def _contradict(people: list[_Person]) -> bool:
    identities = {identity for person in people for identity in person.identities}
    return any(first.contradicts(second) for first in identities for second in identities)


def _uids(record: DicomObject) -> set[str]:
    if isinstance(record, Series):
        return {record.frame_of_reference_uid, record.series_uid, *record.plan_uids, *record.instance_uids}
    if isinstance(record, Registration):
        return {uid for entry in record.entries for uid in (entry.frame, *entry.images)}
    if isinstance(record, Plan):
        return {record.uid, record.frame, record.structure_set_uid}
    return {record.uid, *record.frames, *record.series_uids}


def _words(name: str) -> list[str]:
    """Without case or accents. An umlaut may be written with an e, and a letter that a system lacks as "?"."""
    letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    plain = re.sub(r"(?<=[aou])e", "", letters.casefold().replace("æ", "a").replace("ø", "o"))
    return sorted(re.findall(r"(?:[^\W_]|\?)+", plain.replace("\N{REPLACEMENT CHARACTER}", "?")))


def _may_spell(short: str, full: str) -> bool:
    is_initial = len(short) == 1 and short.isalpha() and full.startswith(short)
    return is_initial or fnmatchcase(full, re.sub(r"\?+", "*", short))
