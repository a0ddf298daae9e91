"""`liereg register`: one moving scan, or a course of them."""

import json
from argparse import Namespace

from ..errors import InputError
from ..io.output import atomic_write
from .destinations import plan_destinations
from .matcher import Matcher
from .outcome import OUT_OF_MEMORY, Outcome, Refusal, csv_text
from .progress import say


def run_register(arguments: Namespace) -> int:
    planned = plan_destinations(arguments)
    matcher = Matcher(arguments)
    is_course = len(arguments.moving) > 1
    outcomes: list[Outcome | Refusal] = []
    for path, destinations in zip(arguments.moving, planned, strict=True):
        try:
            outcomes.append(matcher.match(path, destinations))
        except (InputError, MemoryError) as error:
            if not is_course:
                raise
            message = str(error) if isinstance(error, InputError) else OUT_OF_MEMORY
            say(f"liereg: skipped {path}: {message}")
            outcomes.append(Refusal(path, message))

    if arguments.csv is not None:
        with atomic_write(arguments.csv) as draft:
            # Without the byte-order mark, Excel misreads names that are not ASCII.
            draft.write_text(csv_text(outcomes), encoding="utf-8-sig", errors="replace")
    if arguments.json:
        records = [outcome.as_json() for outcome in outcomes]
        print(json.dumps({"scans": records} if is_course else records[0]))
    elif is_course and arguments.csv is None:
        print(csv_text(outcomes), end="")
    else:
        for outcome in outcomes:
            if isinstance(outcome, Outcome):
                print(f"{outcome.moving}\n{outcome.as_text()}\n" if is_course else outcome.as_text())
    return max(outcome.status for outcome in outcomes)
