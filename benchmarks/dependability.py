"""Hard cases, wrong pairs and invariants, for liereg alone: python -m benchmarks.dependability"""

import argparse
import statistics
import tempfile
import tracemalloc
from collections.abc import Iterable, Iterator
from unittest import mock

import numpy as np

import liereg
from liereg import Image
from liereg.lie.matrices import apply, invert, mean_distance
from Testing.scans import DATA, MISSING, Scans

from .cases import SOURCES, Case, cropped_pancreas_case, pancreas_case, simulated_case, thigh_case
from .tables import markdown

VERDICTS = ("good", "check", "failed")
SAME_PATIENT_SCANS = (
    ("pancreas-ct", "pancreas-cbct"),
    ("pelvis-ct.nrrd",),
    ("abdomen-feet-first",),
    ("skull-phantom.nrrd",),
    ("catphan-cbct",),
    ("thigh-ct.nrrd", "thigh-t1.nrrd", "thigh-t2.nrrd", "thigh-pet.nrrd"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    first = parser.parse_args().first_seed
    if not DATA.is_dir():
        parser.error(MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        scans = Scans(scratch)
        for table in (real_pairs, clipboxes, wrong_pairs, invariants, growth):
            print(table(scans, first), end="\n\n", flush=True)


def real_pairs(scans: Scans, first: int) -> str:
    def row(name: str, within: float, cases: Iterable[Case]) -> tuple[str, ...]:
        runs = [
            (case.error(result.matrix), result) for case in cases for result in [liereg.register(case.ct, case.cbct)]
        ]
        errors, seconds = [error for error, _ in runs], [result.seconds for _, result in runs]
        return (
            name,
            f"{sum(error <= within for error in errors)} of {len(runs)} within {within:g} mm",
            f"{statistics.median(errors):.2f} / {max(errors):.2f}",
            " / ".join(str(sum(result.verdict == verdict for _, result in runs)) for verdict in VERDICTS),
            str(sum(result.verdict == "good" and error > 2 for error, result in runs)),
            f"{statistics.median(seconds):.2f} / {max(seconds):.2f}",
        )

    def seeds(count: int) -> range:
        return range(first, first + count)

    rows = [
        row("Pancreas CBCT to CT", 3, (pancreas_case(scans, seed) for seed in seeds(20))),
        row("The same, cropped and turned", 3, (cropped_pancreas_case(scans, seed) for seed in seeds(40))),
        *(
            row(f"Thigh {moving} to {fixed}", within, (thigh_case(scans, fixed, moving, seed) for seed in seeds(10)))
            for fixed, moving, within in (("t1", "t2", 1.5), ("ct", "pet", 6), ("ct", "t1-cropped", 6))
        ),
    ]
    header = ("Real pair", "Right", "Error, median / worst (mm)", " / ".join(VERDICTS), "good but over 2 mm")
    return markdown((*header, "Time, median / worst (s)"), rows)


def clipboxes(scans: Scans, first: int) -> str:
    case, reference = pancreas_case(scans), scans.pancreas_reference
    in_spine = np.random.default_rng(first).uniform(*reference["spine_box"], (1000, 3))
    spine = (reference["spine_box"], case.cbct_to_ct, apply(invert(case.cbct_to_ct), in_spine))
    marker = (reference["marker_box"], np.eye(4), np.array([reference["marker"]]))
    rows = []
    for name, (box, expected, points) in {"Spine": spine, "Marker": marker}.items():
        boxes = (liereg.Box(*np.add(box, [[-grown], [grown]])) for grown in (0, 5, -5))
        results = (liereg.register(case.ct, case.cbct, region=region) for region in boxes)
        rows.append((name, *(f"{mean_distance(r.matrix, expected, points):.1f} mm, {r.verdict}" for r in results)))
    return markdown(("Pancreas clipbox", "Reference box", "Each face 5 mm out", "5 mm in"), rows)


def wrong_pairs(scans: Scans, first: int) -> str:
    patients = [[liereg.Pyramid(liereg.read_image(scans.path(name))) for name in names] for names in SAME_PATIENT_SCANS]

    def real() -> Iterator[str]:
        for index, patient in enumerate(patients):
            for other in patients[index + 1 :]:
                yield from (liereg.register(fixed, moving).verdict for fixed in patient for moving in other)

    def simulated() -> Iterator[str]:
        cts = {names[0]: patient[0] for names, patient in zip(SAME_PATIENT_SCANS, patients, strict=True)}
        for seed in range(first, first + 15):
            cbct = liereg.Pyramid(simulated_case(scans, seed).cbct)
            yield from (liereg.register(cts[ct], cbct).verdict for ct in SOURCES if ct != SOURCES[seed % len(SOURCES)])

    found = {"Real scans": list(real()), "A simulated CBCT and another CT": list(simulated())}
    rows = [(name, *(str(verdicts.count(verdict)) for verdict in VERDICTS)) for name, verdicts in found.items()]
    return markdown(("Different patients", *VERDICTS), rows)


def invariants(scans: Scans, first: int) -> str:
    swapped, one_thread = [], []
    for seed in range(first, first + 30):
        case = simulated_case(scans, seed)
        matrix = liereg.register(case.ct, case.cbct).matrix
        swapped.append(mean_distance(matrix, invert(liereg.register(case.cbct, case.ct).matrix), case.points))
        with mock.patch("liereg.parallel.thread_count", return_value=1):
            one_thread.append(mean_distance(matrix, liereg.register(case.ct, case.cbct).matrix, case.points))
    rows = [("Fixed and moving swapped", f"{max(swapped):.0e}"), ("One thread", f"{max(one_thread):.0e}")]
    return markdown(("30 simulated cases", "Largest change (mm)"), rows)


def growth(scans: Scans, first: int) -> str:
    case, rows = simulated_case(scans, first), []
    for repeats in ((1, 1, 1), (2, 1, 5)):
        images = [_finer(image, repeats) for image in (case.ct, case.cbct)]
        seconds = statistics.median(liereg.register(*images).seconds for _ in range(5))
        tracemalloc.start()
        liereg.register(*images)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        voxels = sum(image.voxels.size for image in images)
        rows.append(
            (f"{voxels / 1e6:.0f} million", f"{seconds:.2f} s", f"{peak / 1e6:.0f} MB", f"{4 * voxels / 1e6:.0f} MB")
        )
    return markdown(("Voxels in both", "Time", "Peak of arrays", "Inputs as float32"), rows)


def _finer(image: Image, repeats: tuple[int, int, int]) -> Image:
    voxels = image.voxels
    for axis, count in enumerate(repeats[::-1]):
        voxels = voxels.repeat(count, axis)
    return Image(voxels, image.spacing / repeats, image.origin, image.direction)


if __name__ == "__main__":
    main()
