"""Progress on standard error: a bar in a terminal, a line per level in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..matching.progress import Step

_BAR = 30


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, quiet: bool = False) -> Iterator[Callable[[Step], None]]:
    """Yield the `on_step` of one registration."""
    terminal, levels = sys.stderr.isatty(), set()

    def show(step: Step) -> None:
        if quiet:
            return
        state = f"{step.progress:4.0%}, level {step.level + 1}"
        if terminal:
            print(f"\r[{'#' * round(_BAR * step.progress):{_BAR}}] {state}", end="", file=sys.stderr, flush=True)
        elif step.level not in levels:
            say(state)
        levels.add(step.level)

    if not quiet:
        say(label)
    try:
        yield show
    finally:
        if terminal and levels:
            print(f"\r{' ' * (_BAR + 20)}\r", end="", file=sys.stderr, flush=True)
