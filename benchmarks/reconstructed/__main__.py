"""How well the target is found, beside elastix in a box around it."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import liereg
from liereg.images.binning import cropped
from liereg.images.image import moved
from liereg.io.structures import read_structure
from liereg.io.volumes import read_scan
from liereg.lie.matrices import apply, box_corners, invert
from Testing.scans import Scans

from ..landmarks.contours import ORGANS
from ..peers import Elastix
from ..tables import markdown
from .cases import SITES, Case, reconstructed_case

TOLERANCE_MM = 3.0
MARKER_BOXES_MM = (20, 40, 80, None)  # from the target's centre to a face; None is no box
_IN_A_BOX = Elastix(
    cbct_fixed=False,
    spacings=(3, 0),
    changes={
        "Metric": "AdvancedNormalizedCorrelation",
        "AutomaticTransformInitialization": "false",
    },
)


@dataclass(frozen=True)
class Row:
    site: str
    is_still: bool
    similarity: float
    true_mm: float  # how far off the anatomy's match leaves the target
    verdict: str
    error_mm: float  # infinite if it was not found
    uncertainty_mm: float
    seconds: float
    elastix_mm: float
    elastix_seconds: float
    marker_mm: list[float]


def measured(case: Case, as_point: bool, with_elastix: bool) -> Row:
    images = liereg.Pyramid(case.ct), liereg.Pyramid(case.cbct)
    result = liereg.register(*images, target=case.centre if as_point else case.mask)
    target = result.target
    peer = _elastix(case, result.matrix) if with_elastix else (np.nan, np.nan)
    boxes = [size and liereg.Box(case.centre - size, case.centre + size) for size in MARKER_BOXES_MM]
    by_markers = [liereg.register(*images, tissue="markers", region=box) for box in boxes * (case.site == "seeds")]
    return Row(
        case.site,
        case.is_still,
        result.evidence["similarity"],
        case.error(result.matrix),
        result.verdict,
        np.inf if target.matrix is None else case.error(target.matrix),
        np.nan if target.matrix is None else target.uncertainty_mm,
        result.seconds,
        *peer,
        [case.error(each.matrix) for each in by_markers],
    )


def _elastix(case: Case, bones: np.ndarray) -> tuple[float, float]:
    """In a box 5 mm beyond the target, started from our match of the bones, which is not in its time."""

    def around(image: liereg.Image, reach: float) -> liereg.Image:
        indices = apply(invert(image.index_to_world), box_corners(case.centre - reach, case.centre + reach))
        return cropped(image, indices.min(axis=0).clip(0).astype(int), np.ceil(indices.max(axis=0)).astype(int) + 1)

    job = _IN_A_BOX.prepare(around(case.ct, case.radius + 5), around(moved(case.cbct, bones), case.radius + 35))
    began = time.perf_counter()
    try:
        error = case.error(job() @ bones)
    except RuntimeError:
        error = np.inf
    return error, time.perf_counter() - began


def summary(rows: list[Row]) -> str:
    def count(chosen: list[Row], holds: Callable[[Row], bool]) -> str:
        return f"{sum(map(holds, chosen))} of {len(chosen)}"

    def line(name: str, chosen: list[Row]) -> list[str]:
        found = [row for row in chosen if np.isfinite(row.error_mm)]
        return [
            name,
            count(chosen, lambda row: row.error_mm <= 1),
            f"{np.median([row.error_mm for row in chosen]):.2f} / {max(row.error_mm for row in found):.1f}",
            str(len(chosen) - len(found)),
            count(found, lambda row: row.error_mm <= row.uncertainty_mm),
            f"{np.median([row.uncertainty_mm for row in found]):.1f}",
            count(chosen, lambda row: row.elastix_mm <= 1),
            "{:.2f} / {:.1f}".format(*(f([row.elastix_mm for row in chosen]) for f in (np.median, max))),
        ]

    header = ["Site", "Within 1 mm", "Error, median / worst (mm)", "Not found", "Within the uncertainty"]
    header += ["Median uncertainty (mm)", "elastix within 1 mm", "elastix, median / worst (mm)"]
    used = {row.site for row in rows}
    sites = [line(site, [row for row in rows if row.site == site]) for site in SITES if site in used]
    beyond = [row for row in rows if row.true_mm > TOLERANCE_MM + 2]
    markers, similarities = [mm for row in rows for mm in row.marker_mm], [row.similarity for row in rows]
    by_markers = f"{sum(mm <= 0.5 for mm in markers)} of {len(markers)}; worst {max(markers, default=0):.2f} mm"
    shown = len(header) - 2 * np.isnan(rows[0].elastix_mm)  # without the peer, if it did not run
    return "\n".join([
        markdown(header[:shown], [cells[:shown] for cells in (*sites, line("All", rows))]),
        f"Good, of those over 2 mm beyond the tolerance: {count(beyond, lambda row: row.verdict == 'good')}",
        f"Good, of the unmoved: {count([row for row in rows if row.is_still], lambda row: row.verdict == 'good')}",
        f"Markers within 0.5 mm: {by_markers if markers else 'no case has any'}",
        f"Similarity of the whole images: {min(similarities):.2f} to {max(similarities):.2f}",
        f"Median seconds: {np.median([row.seconds for row in rows]):.2f} for bones and target; "
        f"elastix {np.median([row.elastix_seconds for row in rows]):.2f} for its box",
    ])  # fmt: skip


def real_pair(scans: Scans) -> str:
    planned = read_scan(scans.path("pancreas-ct"))
    ct, cbct = planned.image, liereg.read_image(scans.path("pancreas-cbct"))
    marker = np.array(scans.pancreas_reference["marker"])
    result = liereg.register(ct, cbct, target=marker)
    case = Case("real", "abdomen", ct, cbct, marker, 10.0, marker, result.matrix, False)
    places = marker + (0, 30, -5) + np.random.default_rng(0).uniform(-1, 1, (8, 3)) * (60, 40, 20)
    watch: dict[str, object] = {str(place): liereg.Box(place - 15, place + 15) for place in places}
    watch |= {name: read_structure(f"{name}_planCT", planned, scans.path("pancreas-ct")) for name in ORGANS}
    watched = liereg.register(ct, cbct, target=marker, watch=watch)
    jobs = {
        "match": lambda: liereg.register(ct, cbct),
        "match and target": lambda: liereg.register(ct, cbct, target=marker),
        "and ten watched": lambda: liereg.register(ct, cbct, target=marker, watch=watch),
        "judging another pose": lambda: watched.judged(np.eye(4)).structures,
        "map": lambda: liereg.motion_map(ct, cbct, result.matrix),
    }
    lines = [
        *result.reasons,
        f"From the archive's: {result.target.matrix is not None and case.error(result.target.matrix):.1f} mm",
    ]
    lines += [f"elastix, from the archive's: {_elastix(case, result.matrix)[0]:.1f} mm"]
    for name, job in jobs.items():
        times = []
        for _ in range(5):
            began = time.perf_counter()
            job()
            times.append(time.perf_counter() - began)
        tracemalloc.start()
        job()
        share = tracemalloc.get_traced_memory()[1] / (4 * (ct.voxels.size + cbct.voxels.size))
        tracemalloc.stop()
        lines += [f"{name}: {np.median(times):.3f} s; peak of arrays {share:.2f} of the inputs as float32"]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=420, help="those below 420 were used for tuning")
    parser.add_argument("--point", action="store_true", help="give the target's centre alone, and run no peer")
    parser.add_argument("--breathing", action="store_true", help="only abdomens, and they breathe")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scans, rows = Scans(scratch), []
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.cases):
            case = reconstructed_case(scans, seed, arguments.breathing)
            rows.append(measured(case, arguments.point, not arguments.point))
            print(seed, rows[-1], flush=True)
        print(summary(rows), "" if arguments.point else real_pair(scans), sep="\n\n")


if __name__ == "__main__":
    main()
