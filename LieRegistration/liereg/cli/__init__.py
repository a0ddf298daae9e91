"""The `liereg` command: it gathers choices for `treatment` and shows the outcomes.
This file imports nothing slow, so that `main` is in charge from the first moment.
"""

import contextlib
import gc
import importlib
import io
import os
import sys
import traceback
from collections.abc import Iterator, Sequence

from .console import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, interrupts_deferred, message, say, show


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 verdict "failed", 2 bad input or any other error."""
    try:
        return _run(argv)
    except BrokenPipeError:  # as under `| head`
        return BROKEN_PIPE
    except KeyboardInterrupt:
        say("\nliereg: interrupted")
        return INTERRUPTED
    except Exception as error:  # left alone, Python would exit with the 1 that means "failed"
        say(traceback.format_exc() if sys.flags.dev_mode else f"liereg: {message(error)}")
        return BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name need not fit the console's code page
    with interrupts_deferred(), _quick_start() if argv is None else contextlib.nullcontext():
        from .arguments import parser

        try:
            arguments = parser().parse_args(argv)
        except SystemExit as stop:
            if not stop.code:
                show("", end="")  # argparse does not notice if its help cannot be written
            raise
        command = importlib.import_module(f".commands.{arguments.command}", __name__)
    return command.run(arguments)


@contextlib.contextmanager
def _quick_start() -> Iterator[None]:
    """Around the imports, in a process that is the command's own."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin: see lie/products.py
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # modules live to the end, so no collection need visit them
        gc.enable()
