"""The `liereg` command."""

import io
import sys
from collections.abc import Sequence

from ..errors import InputError
from .arguments import parser
from .course import run_register
from .demo import run_demo
from .outcome import BAD_INPUT, OUT_OF_MEMORY

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 verdict "failed", 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name need not fit the console's code page
    arguments = parser().parse_args(argv)
    try:
        return run_demo(arguments) if arguments.command == "demo" else run_register(arguments)
    except (InputError, MemoryError) as error:
        print(f"liereg: {error if isinstance(error, InputError) else OUT_OF_MEMORY}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nliereg: interrupted", file=sys.stderr)
        return INTERRUPTED
