"""How many times faster than elastix liereg is on each kind of pair: python -m benchmarks.speed

It needs `pip install -e ".[benchmark]"` and an otherwise idle machine. Progress goes to standard error.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator

import liereg
from liereg.lie.matrices import apply
from liereg.lie.nudge import nudged
from Testing.scans import DATA, MISSING, Scans

from .cases import Case, catphan_case, pancreas_case, reconstructed_case, simulated_case, thigh_case
from .compare import US, Run, compare
from .tables import markdown

PRESET, BINNED = "elastix-cbct-fixed", "elastix-binned"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--runs", type=int, default=3, help="of each real pair, and twice as many painted (default 3)")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("ask for at least one run")
    if not DATA.is_dir():
        parser.error(MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        print(speed_table(Scans(scratch), options.first_seed, options.runs))


def speed_table(scans: Scans, first: int, count: int) -> str:
    real = {
        "Real pancreas": lambda seed: pancreas_case(scans, seed),
        "Reconstructed pelvis": lambda seed: reconstructed_case(scans, seed=seed),
        "Catphan CT and head CBCT": lambda seed: catphan_case(scans, seed),
        "Thigh PET and CT": lambda seed: thigh_case(scans, "ct", "pet", seed),
    }

    def real_cases() -> Iterator[Case]:
        return (make(seed) for make in real.values() for seed in range(first, first + count))

    def row(name: str, peer: str, ours: list[Run], theirs: list[Run]) -> tuple[str, ...]:
        both = [(own.seconds, other.seconds) for own, other in zip(ours, theirs, strict=True) if not other.aborted]
        if not both:
            return name, f"`{peer}`", "-", "aborted", "-"
        own_time, their_time = (statistics.median(times) for times in zip(*both, strict=True))
        return name, f"`{peer}`", f"{own_time:.2f} s", f"{their_time:.2f} s", f"{their_time / own_time:.1f}"

    runs, rows = compare([US, PRESET], real_cases()), []
    for index, name in enumerate(real):
        part = slice(index * count, (index + 1) * count)
        rows.append(row(name, PRESET, runs[US][part], runs[PRESET][part]))
    runs = compare([US, BINNED], (simulated_case(scans, seed) for seed in range(first, first + 2 * count)))
    rows.append(row("Painted cases", BINNED, runs[US], runs[BINNED]))
    rows.append(_refine_row(pancreas_case(scans, first), count))
    return markdown(("Pair", "Peer", f"{US}, median", "Peer, median", "Times faster"), rows)


def _refine_row(case: Case, count: int) -> tuple[str, ...]:
    """As in the panel: the same two pyramids again, from a pose that was nudged by 2 mm and half a degree."""
    firsts, refines = [], []
    for _ in range(2 * count + 1):
        images = liereg.Pyramid(case.ct), liereg.Pyramid(case.cbct)
        found = liereg.register(*images)
        start = nudged(found.matrix, (1.2, -1.0, 1.2), (0.3, 0.3, -0.3), apply(found.matrix, case.cbct.centre))
        firsts.append(found.seconds)
        refines.append(liereg.register(*images, start=start).seconds)
    own, first = statistics.median(refines), statistics.median(firsts)
    return "Real pancreas, refined", "Our first match", f"{own:.2f} s", f"{first:.2f} s", f"{first / own:.1f}"


if __name__ == "__main__":
    main()
