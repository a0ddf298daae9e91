"""Running a course, and printing its rows however it ends."""

from collections.abc import Callable

from ..treatment.course import Course
from ..treatment.outcome import Outcome, Refusal
from .console import BAD_INPUT, say, show, status_of
from .remedies import words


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


def say_problems(row: Outcome | Refusal) -> None:
    if isinstance(row, Refusal):
        say(f"liereg: skipped {row.name}: {words(row.note)}")
    else:
        for note in row.unwritten:
            say(f"liereg: {words(note)}")


def status_of_row(row: Outcome | Refusal) -> int:
    return BAD_INPUT if isinstance(row, Outcome) and row.unwritten else status_of(row.verdict)
