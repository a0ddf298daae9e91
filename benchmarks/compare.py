"""Runs liereg, elastix and greedy on the same cases, one at a time, and prints Markdown tables.

    pip install -e ".[benchmark]"
    python -m benchmarks.compare

Progress goes to standard error. Times mean something only on an otherwise idle machine.
"""

import argparse
import contextlib
import ctypes
import gc
import math
import multiprocessing
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import liereg
from liereg import Image, Result
from Testing.scans import DATA, MISSING, Scans

from .cases import KINDS, Case, pancreas_case, simulated_case
from .peers import PEERS, Elastix, Greedy
from .tables import markdown

CLOSE_MM = 0.5
NEAR_MM = 2.0
REAL_MM = 3.0  # the real pair's reference is a bone match, itself uncertain
US = "liereg"


class LieReg:
    def prepare(self, ct: Image, cbct: Image) -> Callable[[], Result]:
        return lambda: liereg.register(ct, cbct)


TOOLS: dict[str, LieReg | Elastix | Greedy] = {US: LieReg(), **PEERS}


@dataclass(frozen=True)
class Run:
    """One tool on one case. An aborted run has no time or memory, so that giving up never counts as fast."""

    kind: str
    error: float = math.inf
    seconds: float = math.nan
    megabytes: float = math.nan
    verdict: str = ""
    input_megabytes: float = math.nan  # as float32
    aborted: str = ""  # why

    @property
    def real(self) -> bool:
        return self.kind == "real"

    @property
    def right(self) -> bool:
        return self.error <= (REAL_MM if self.real else NEAR_MM)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=24, help="simulated cases (default 24; 30 cover all pairings)")
    parser.add_argument("--real", type=int, default=2, help="starts of the real pair, first as archived (default 2)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS), metavar="TOOL", help=", ".join(TOOLS))
    options = parser.parse_args(arguments)
    if min(options.cases, options.real, options.first_seed) < 0 or options.cases + options.real == 0:
        parser.error("ask for at least one case, and give no negative numbers")
    if not DATA.is_dir():
        parser.error(MISSING)

    with tempfile.TemporaryDirectory() as scratch:
        cases = _cases(Scans(scratch), options.first_seed, options.cases, options.real)
        try:
            runs = compare(options.tools, cases)
        except ModuleNotFoundError as error:
            parser.error(f'{error}: pip install -e ".[benchmark]", or choose other --tools')
    print(f"{options.cases} simulated cases from seed {options.first_seed}; {options.real} starts of the real pair.")
    for table in (summary_table(runs), kinds_table(runs), verdict_table(runs.get(US, []))):
        if table:
            print(f"\n{table}")


def _cases(scans: Scans, first_seed: int, simulated: int, real: int) -> Iterator[Case]:
    for seed in range(first_seed, first_seed + simulated):
        yield simulated_case(scans, seed)
    for number in range(real):
        yield pancreas_case(scans, first_seed + number if number else None)


def compare(names: Sequence[str], cases: Iterable[Case]) -> dict[str, list[Run]]:
    """Tools take turns on each case, so that a change in the machine's load meets them all.

    Each package has its own process: a crash is one failed run, and no tool inherits another's heap or threads.
    """
    runs: dict[str, list[Run]] = {name: [] for name in names}
    workers: dict[type, ProcessPoolExecutor] = {}
    with contextlib.ExitStack() as stack:
        for case in cases:
            for name in runs:
                package = type(TOOLS[name])
                if package not in workers:
                    spawn = multiprocessing.get_context("spawn")
                    workers[package] = stack.enter_context(ProcessPoolExecutor(1, spawn, _silence))
                try:
                    run = workers[package].submit(_measure, name, case).result()
                except BrokenProcessPool:
                    del workers[package]
                    run = Run(case.kind, aborted="the process died")
                runs[name].append(run)
                outcome = run.aborted or f"{run.error:7.2f} mm {run.seconds:6.2f} s {run.verdict}"
                print(f"{case.name:<40}{name:<26}{outcome}", file=sys.stderr)
    return runs


def _silence() -> None:
    """Greedy's optimiser prints from C, into the tables."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


_warmed: set[str] = set()


def _measure(name: str, case: Case) -> Run:
    tool = TOOLS[name]
    if name not in _warmed:
        # ITK loads its modules on first use, which takes seconds.
        job = tool.prepare(_thinned(case.ct), _thinned(case.cbct))
        with contextlib.suppress(RuntimeError, liereg.InputError):
            job()
        _warmed.add(name)

    job = tool.prepare(case.ct, case.cbct)
    resting = _reset_peak_memory()
    started = time.perf_counter()
    try:
        found = job()
    except (RuntimeError, liereg.InputError) as error:
        return Run(case.kind, aborted=f"aborted: {' '.join(str(error).split())[-100:]}")
    seconds = time.perf_counter() - started
    megabytes = _peak_memory() - resting
    matrix, verdict = (found.matrix, found.verdict) if isinstance(found, Result) else (found, "")
    return Run(
        case.kind, case.error(matrix), seconds, megabytes, verdict, 4e-6 * (case.ct.voxels.size + case.cbct.voxels.size)
    )


def _thinned(image: Image) -> Image:
    return Image.from_matrix(image.voxels[::2, ::4, ::4].copy(), image.index_to_world @ np.diag([4, 4, 2, 1]))


def _reset_peak_memory() -> float:
    """Lowers the peak to what is in use now, and returns it. Needs Linux and glibc: elsewhere NaN."""
    gc.collect()
    if sys.platform != "linux":
        return math.nan
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # or a job could reuse freed pages without raising the peak
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return math.nan
    return _peak_memory()


def _peak_memory() -> float:
    """Resident megabytes."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else math.nan


def summary_table(runs: dict[str, list[Run]]) -> str:
    header = (
        "Tool",
        f"Simulated, within {CLOSE_MM:g} mm",
        f"Within {NEAR_MM:g} mm",
        f"Median error of those within {NEAR_MM:g} mm",
        f"Real, within {REAL_MM:g} mm",
        "Real, median error",
        "Aborted",
        "Median time",
        f"Time / {US}",
        "Peak memory beyond the inputs, median",
        "Largest, over the inputs as float32",
    )
    our_time = _median(run.seconds for run in runs.get(US, []))
    rows = []
    for name, all_runs in runs.items():
        simulated, real = [run for run in all_runs if not run.real], [run for run in all_runs if run.real]
        seconds = _median(run.seconds for run in all_runs)
        megabytes = [run.megabytes for run in all_runs if not run.aborted]
        shares = [run.megabytes / run.input_megabytes for run in all_runs if not run.aborted]
        rows.append(
            (
                name,
                _share([run.error <= CLOSE_MM for run in simulated]),
                _share([run.right for run in simulated]),
                _figure("{:.3f} mm", _median(run.error for run in simulated if run.right)),
                _share([run.right for run in real]),
                _figure("{:.1f} mm", _median(run.error for run in real)),
                str(sum(bool(run.aborted) for run in all_runs)),
                _figure("{:.2f} s", seconds),
                _figure("{:.1f}", seconds / our_time),
                _figure("{:.0f} MB", _median(megabytes)),
                _figure("{:.2f}", max(shares, default=math.nan)),
            )
        )
    return markdown(header, rows)


def kinds_table(runs: dict[str, list[Run]]) -> str:
    rows = [
        (name, *(_share([run.error <= CLOSE_MM for run in all_runs if run.kind == kind]) for kind in KINDS))
        for name, all_runs in runs.items()
        if not all(run.real for run in all_runs)
    ]
    return markdown((f"Within {CLOSE_MM:g} mm", *KINDS), rows)


def verdict_table(runs: list[Run]) -> str:
    verdicts = ("good", "check", "failed")
    labels = {True: f"Within {NEAR_MM:g} mm (real: {REAL_MM:g} mm)", False: "Further off"}
    rows = [
        (label, *(str(sum(run.right == right and run.verdict == verdict for run in runs)) for verdict in verdicts))
        for right, label in labels.items()
        if runs
    ]
    return markdown((f"{US}'s verdict", *verdicts), rows)


def _median(values: Iterable[float]) -> float:
    return statistics.median([value for value in values if not math.isnan(value)] or [math.nan])


def _share(successes: list[bool]) -> str:
    return f"{sum(successes)} of {len(successes)}" if successes else "-"


def _figure(template: str, value: float) -> str:
    return template.format(value) if math.isfinite(value) else "-"


if __name__ == "__main__":
    main()
