"""The `liereg` command."""

import io
import os
import sys
from collections.abc import Sequence

from ..errors import InputError
from ..treatment.notes import note_of, sentence
from .arguments import parser
from .demo import run_demo
from .register import run_register
from .status import BAD_INPUT, BROKEN_PIPE, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 verdict "failed", 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name need not fit the console's code page
    arguments = parser().parse_args(argv)
    try:
        status = run_demo(arguments) if arguments.command == "demo" else run_register(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as under `| head`; left alone, Python would exit with the 1 that means "failed"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (InputError, MemoryError) as error:
        print(f"liereg: {sentence(note_of(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nliereg: interrupted", file=sys.stderr)
        return INTERRUPTED
