"""The fractions of a clinic's export, read one at a time."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..io.export import CourseFiles, FractionFiles
from ..io.isocentres import cbct_isocentre
from ..io.scan import Scan
from ..io.volumes import read_series
from .setup import Role
from .stated import Stated


@dataclass(frozen=True, eq=False)
class Fraction:
    """A moving scan with all that DICOM states about it."""

    scan: Scan
    stated: Stated
    registrations: tuple[Path, ...] = ()  # the clinic's own, oldest first


def read_fraction(course: CourseFiles, files: FractionFiles) -> Fraction:
    """The scan is named by its headers, so that the layout of the export makes no difference."""
    unreadable: dict[Role, InputError] = {}
    try:
        cbct = cbct_isocentre(files.cbct, files.structure_sets)
    except InputError as error:
        cbct, unreadable = None, {"cbct": error}
    return Fraction(
        replace(read_series(files.cbct), name=files.cbct.label),
        Stated(course.ct, files.cbct, [course.plan] if course.plan else [], cbct, unreadable),
        tuple(each.path for each in files.registrations),
    )
