"""How well real landmarks are found, beside greedy's deformable mode and elastix's B-spline."""

import argparse
import tempfile
import time
from dataclasses import dataclass

import numpy as np

import liereg
from liereg.lie.matrices import Array, apply, invert, mean_distance, translation
from Testing.scans import Scans

from ..tables import markdown
from .contours import pancreas_contours
from .pairs import Pair, real_pairs
from .peers import SETTINGS, peer_errors


@dataclass(frozen=True)
class Found:
    """Landmarks, in mm."""

    errors: Array  # NaN where there is no answer
    excess: Array | None = None  # beyond the uncertainty and half a slice
    uncertainties: Array | None = None


def ours(pair: Pair, targets: int) -> tuple[liereg.Result, dict[str, Found]]:
    images = liereg.Pyramid(pair.fixed), liereg.Pyramid(pair.moving)
    began = time.process_time()
    result = liereg.register(*images, watch={str(number): point for number, point in enumerate(pair.planned)})
    print(f"{pair.name}: {result.verdict}, in {time.process_time() - began:.1f} s of CPU", flush=True)
    true = pair.offsets(result.matrix)
    watched = [(result.structures[str(number)], offset) for number, offset in enumerate(true)]
    found = {"watched": _judged(watched, pair)}
    if targets:
        chosen = np.linspace(0, len(true) - 1, targets).astype(int)
        each = [(n, liereg.register(*images, target=pair.planned[n])) for n in chosen]
        found["as the target"] = _judged(
            [(one.structures["target"], pair.offsets(one.matrix)[n]) for n, one in each], pair
        )
    mapped = liereg.motion_map(*images, result.matrix).at(pair.planned)
    return result, found | {"in the map": Found(np.linalg.norm(mapped - true, axis=1))}


def _judged(rows: list[tuple["liereg.Structure", Array]], pair: Pair) -> Found:
    errors = np.array([np.nan if row.offset is None else np.linalg.norm(row.offset - true) for row, true in rows])
    uncertainties = np.array([row.uncertainty_mm for row, _ in rows], float)
    return Found(errors, errors - uncertainties - pair.slice_mm / 2, uncertainties)


def line(label: str, parts: list[Found]) -> list[str]:
    errors = np.concatenate([part.errors for part in parts])
    known = np.isfinite(errors)
    cells = [label, f"{known.sum()} of {len(errors)}", f"{np.median(errors[known]):.2f}", f"{errors[known].mean():.2f}"]
    if parts[0].excess is None:
        return [*cells, "", "", ""]
    excess = np.concatenate([part.excess for part in parts])[known]
    uncertainty = np.nanmedian(np.concatenate([part.uncertainties for part in parts]))
    return [*cells, f"{uncertainty:.1f}", f"{np.mean(excess <= 0):.0%}", f"{excess.max(initial=0):.1f}"]


def spine_line(pair: Pair, result: liereg.Result) -> list[str]:
    """The bones' offset is tried under the default match, and under one that follows a landmark."""
    in_moving = apply(invert(pair.spine), pair.spine_points)
    errors = []
    for pose in (result.matrix, translation(-pair.offsets(result.matrix)[0]) @ result.matrix):
        bones = result.judged(pose).structures["bones"]
        true = apply(pose @ invert(pair.spine), bones.centre) - bones.centre
        errors.append(np.nan if bones.offset is None else np.linalg.norm(bones.offset - true))
    return [pair.name, *(f"{mm:.1f}" for mm in (mean_distance(result.matrix, pair.spine, in_moving), *errors))]


def peers(pairs: list[Pair], starts: list[Array]) -> tuple[dict[str, list[Found]], str]:
    """Each peer's one best setting over all pairs, and a table of all that were tried."""
    best, lines = {}, []
    for peer, settings in SETTINGS.items():
        runs = {name: [peer_errors(*job, peer, name) for job in zip(pairs, starts, strict=True)] for name in settings}
        means = {name: [errors.mean() for errors, _ in each] for name, each in runs.items()}
        best[peer] = [Found(errors) for errors, _ in runs[min(means, key=lambda name: np.mean(means[name]))]]
        for name, each in runs.items():
            seconds = np.mean([seconds for _, seconds in each])
            lines.append([f"{peer}, {name}", *(f"{mean:.2f}" for mean in means[name]), f"{seconds:.0f}"])
    return best, markdown(["Mean error (mm)", *(pair.name for pair in pairs), "CPU (s)"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, default=10, help="landmarks of each pair to give as the target, too")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--no-contours", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scans = Scans(scratch)
        pairs = real_pairs(scans)
        results, found = zip(*(ours(pair, arguments.targets) for pair in pairs), strict=True)
        ways = {f"LieRegistration, {way}": [each[way] for each in found] for way in found[0]}
        best, tried = ({}, "") if arguments.no_peers else peers(pairs, [result.matrix for result in results])
        ways |= best
        lines = [line(f"{pair.name}: {way}", [each[n]]) for n, pair in enumerate(pairs) for way, each in ways.items()]
        lines += [line(f"All: {way}", each) for way, each in ways.items()]
        header = ["Landmarks", "Found", "Median error (mm)", "Mean", "Median uncertainty", "Covered", "Worst excess"]
        spines = [spine_line(*each) for each in zip(pairs, results, strict=True) if each[0].spine is not None]
        spine_header = ["Pair", "Default match from the spine (mm)", "Error of the bones' offset", "Under another pose"]
        print(markdown(header, lines), tried, markdown(spine_header, spines), sep="\n\n", flush=True)
        if not arguments.no_contours:
            print(f"\n{pancreas_contours(scans)}")


if __name__ == "__main__":
    main()
