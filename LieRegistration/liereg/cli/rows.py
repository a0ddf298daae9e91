"""Running a course, and printing its rows however it ends."""

from collections.abc import Callable

from ..messages import with_remedy
from ..treatment.course import Course
from ..treatment.outcome import Outcome, Skipped
from .console import BAD_INPUT, say, show, status_of


def run_course(course: Course, match: Callable[[int], Outcome], printed: Callable[[], str]) -> int:
    """Returns the exit status."""
    try:
        course.run(match, say_problems)
    except BaseException:
        if course.outcomes:
            show(printed())
        raise
    show(printed())
    return max(map(status_of_row, course.rows))


def say_problems(row: Outcome | Skipped) -> None:
    if isinstance(row, Skipped):
        say(f"liereg: skipped {row.name}: {with_remedy(row.note)}")
    else:
        for note in row.unwritten:
            say(f"liereg: {with_remedy(note)}")


def status_of_row(row: Outcome | Skipped) -> int:
    return BAD_INPUT if isinstance(row, Outcome) and row.unwritten else status_of(row.verdict)
