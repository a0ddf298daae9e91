"""The process's streams, signals and exit status. Results go to standard output, all else to standard error."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TextIO

from ..errors import InputError
from ..io.choices import Ambiguous
from ..messages import note_of, with_remedy

DONE, FAILED, BAD_INPUT = 0, 1, 2
INTERRUPTED, BROKEN_PIPE = 130, 141  # as shells report these signals
_BAR = 30
_OPTIONS = {"patient": "--patient", "ct": "--fixed-series", "plan": "--plan-label", "structure set": "--rtstruct"}


def status_of(verdict: str | None) -> int:
    return {"failed": FAILED, "error": BAD_INPUT}.get(verdict or "", DONE)


def message(error: Exception) -> str:
    if isinstance(error, Ambiguous) and error.subject in _OPTIONS and error.candidates:
        error = error.naming(_OPTIONS[error.subject])
    return with_remedy(note_of(error))


def show(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        _abandon(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"Standard output cannot be written: {error.strerror or error}.") from error


def say(message: str, end: str = "\n") -> None:
    """The work goes on even if nobody can hear this."""
    try:
        if sys.stderr is not None:
            print(message, end=end, file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    """Python would try the stream again on leaving, and change the exit status."""
    with contextlib.suppress(OSError, AttributeError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def progress(label: str, quiet: bool = False) -> Iterator[Callable[[float, str], None]]:
    """Yield a function of the share done and the stage: a bar in a terminal, a line per stage in a log."""
    terminal, stages = sys.stderr is not None and sys.stderr.isatty(), set()

    def advance(share: float, stage: str) -> None:
        if quiet:
            return
        if terminal:
            say(f"\r[{'#' * round(_BAR * share):{_BAR}}] {share:4.0%}, {stage}", end="")
        elif stage not in stages:
            say(f"{share:4.0%}, {stage}")
        stages.add(stage)

    if not quiet:
        say(label)
    try:
        yield advance
    finally:
        if terminal and stages:
            say(f"\r{' ' * (_BAR + 40)}\r", end="")


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Ctrl-C takes effect after the block. Libraries that are being imported turn it into other errors, or lose it."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (is_ours and threading.current_thread() is threading.main_thread()):
        yield
        return
    heard = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if heard:
            raise KeyboardInterrupt
