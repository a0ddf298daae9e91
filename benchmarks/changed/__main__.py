"""Whether the right thing is said of patients who have changed, and nothing of those who have not."""

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass

import numpy as np

import liereg
from liereg.lie.matrices import apply, invert, mean_distance
from Testing.scans import Scans

from ..tables import markdown
from .cases import KINDS, Case, changed_case
from .rules import CONTROLS, error_mm, is_right, wrongly_good

CONTROLS_FOR_A_CASE = {"unchanged": 10, "no tumour": 2}


@dataclass(frozen=True)
class Row:
    kind: str
    is_right: bool
    is_wrongly_good: bool
    verdict: str
    state: str
    codes: set[str]
    error_mm: float
    bones_mm: float  # the pose's error around the target


def measured(case: Case) -> Row:
    result = liereg.register(case.ct, case.cbct, target=case.target, watch=case.watch)
    row = Row(
        case.kind,
        is_right(case, result),
        bool(wrongly_good(case, result)),
        result.verdict,
        result.structures["target"].state,
        {finding.code for finding in result.findings},
        error_mm(case, result),
        mean_distance(result.matrix, case.bones, apply(invert(case.bones), case.structures["target"].planned)),
    )
    codes = " ".join(finding.code for finding in result.findings if finding.verdict != "good")
    print(f"{'right' if row.is_right else 'WRONG'} {case.name}: {row.verdict}, pose {row.bones_mm:.1f} mm; {codes}")
    for name, truth in case.structures.items():
        found = result.structures[name]
        print(
            f"      {name}: {found.state}, error {error_mm(case, result, name):.1f}"
            f" ±{found.uncertainty_mm or np.nan:.1f},"
            f" worst {found.worst_mm or np.nan:.1f} for {truth.worst_mm(result.matrix):.1f}",
            flush=True,
        )
    return row


def summary(rows: list[Row]) -> str:
    def line(kind: str) -> list[str]:
        chosen = [row for row in rows if row.kind == kind]
        errors = [row.error_mm for row in chosen if np.isfinite(row.error_mm)]
        return [
            kind,
            f"{sum(row.is_right for row in chosen)} of {len(chosen)}",
            str(sum(row.is_wrongly_good for row in chosen)),
            ", ".join(f"{count} {state}" for state, count in Counter(row.state for row in chosen).most_common()),
            f"{np.median(errors):.1f} / {max(errors):.1f}" if errors else "",
            f"{np.median([row.bones_mm for row in chosen]):.1f}",
        ]

    header = ["Change", "Right", "Wrongly good", "The target", "Its error, median / worst (mm)", "Pose's error (mm)"]
    controls = [row for row in rows if row.kind in CONTROLS]
    rates = Counter(code for row in controls for code in row.codes).most_common()
    return "\n\n".join([
        markdown(header, [line(kind) for kind in dict.fromkeys(row.kind for row in rows)]),
        markdown(["Finding", "Of the unchanged"], [[code, f"{count} of {len(controls)}"] for code, count in rates]),
    ])  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"of {', '.join(KINDS)}; all, unless given")
    parser.add_argument("--cases", type=int, default=3, help="of each change; there are twelve controls for each")
    parser.add_argument("--first-seed", type=int, default=200, help="those below 200 were used for tuning")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(KINDS):
        parser.error(f"no such change: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        scans, first = Scans(scratch), arguments.first_seed
        rows = [
            measured(changed_case(scans, kind, seed))
            for kind in arguments.kinds or KINDS
            for seed in range(first, first + arguments.cases * CONTROLS_FOR_A_CASE.get(kind, 1))
        ]
    print(summary(rows))


if __name__ == "__main__":
    main()
