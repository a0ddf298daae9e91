"""Hard cases, wrong pairs and invariants, for liereg alone: python -m benchmarks.dependability

Progress goes to standard error.
"""

import argparse
import statistics
import sys
import tempfile
import tracemalloc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from unittest import mock

import numpy as np

import liereg
from liereg import Image
from liereg.lie.matrices import apply, invert, mean_distance
from Testing.scans import DATA, MISSING, Scans

from .cases import (
    SOURCES,
    Case,
    catphan_loop,
    cropped_pancreas_case,
    pancreas_case,
    phantom_case,
    reconstructed_case,
    scaled,
    simulated_case,
    thigh_case,
)
from .phantoms import cube, cylinder, sphere_and_arrows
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
WRONG_MM = 2.0  # or a pair's own limit, if its reference is less certain than that

Outcome = tuple[bool, str]  # whether the pose is right, and its verdict
_outcomes: list[Outcome] = []  # of all tables, for the error rates


def main() -> None:
    tables = (real_pairs, phantoms, catphans, wrong_headers, clipboxes, wrong_pairs, invariants, growth)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=[table.__name__ for table in tables])
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.error(MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        scans = Scans(scratch)
        for table in tables:
            if options.only is None or table.__name__ in options.only:
                print(table(scans, options.first_seed), end="\n\n", flush=True)
    print(error_rates())


def _counts(verdicts: Sequence[str]) -> list[str]:
    return [str(verdicts.count(verdict)) for verdict in VERDICTS]


def _matches(title: str, rows: Iterable[tuple[str, float, Iterable[Case]]]) -> str:
    """Each row has a name, the error up to which a pose is right, and its cases."""

    def row(name: str, within: float, cases: Iterable[Case]) -> tuple[str, ...]:
        runs = [(case.error(result.matrix), result.verdict) for case in cases for result in [_register(case)]]
        errors = [error for error, _ in runs]
        _outcomes.extend((error <= max(within, WRONG_MM), verdict) for error, verdict in runs)
        return (
            name,
            f"{sum(error <= within for error in errors)} of {len(runs)} within {within:g} mm",
            f"{statistics.median(errors):.2f} / {max(errors):.2f}",
            " / ".join(_counts([verdict for _, verdict in runs])),
            str(sum(verdict == "good" and error > WRONG_MM for error, verdict in runs)),
        )

    header = (title, "Right", "Error, median / worst (mm)", " / ".join(VERDICTS), f"good but over {WRONG_MM:g} mm")
    return markdown(header, [row(*each) for each in rows])


def _register(case: Case) -> liereg.Result:
    result = liereg.register(case.ct, case.cbct)
    codes = " ".join(finding.code for finding in result.findings)
    print(f"{case.name:<32}{case.error(result.matrix):7.2f} mm {result.verdict:<7}{codes}", file=sys.stderr)
    return result


def real_pairs(scans: Scans, first: int) -> str:
    def seeds(count: int) -> range:
        return range(first, first + count)

    thighs = (("t1", "t2", 1.5), ("ct", "pet", 6), ("ct", "t1-cropped", 6))
    rows = [
        ("Pancreas CBCT to CT", 3, (pancreas_case(scans, seed) for seed in seeds(10))),
        ("The same, cropped and turned", 3, (cropped_pancreas_case(scans, seed) for seed in seeds(40))),
        *(
            (f"Thigh {moving} to {fixed}", within, [thigh_case(scans, fixed, moving, seed) for seed in seeds(4)])
            for fixed, moving, within in thighs
        ),
    ]
    return _matches("Real pair", rows)


def phantoms(scans: Scans, first: int) -> str:
    shapes = (
        ("Cylinder with inserts", cylinder, False),
        ("Cube with markers", cube, False),
        ("Sphere and arrows, PET to CT", sphere_and_arrows, True),
    )
    rows = [
        (name, 2 if pet else 0.5, [phantom_case(shape, seed, pet=pet) for seed in range(first, first + 6)])
        for name, shape, pet in shapes
    ]
    return _matches("Drawn phantom", rows)


def catphans(scans: Scans, first: int) -> str:
    results, gap_mm = catphan_loop(scans)
    _outcomes.extend((gap_mm <= WRONG_MM, result.verdict) for result in results)
    header = ("Head CBCT to CT", "Thorax CBCT to CT", "Head to thorax CBCT", "The loop closes within")
    return markdown(header, [(*(result.verdict for result in results), f"{gap_mm:.2f} mm")])


def wrong_headers(scans: Scans, first: int) -> str:
    cases = [
        *(reconstructed_case(scans, seed=seed) for seed in (first, first + 1)),
        *(simulated_case(scans, seed) for seed in range(first, first + 5)),
        pancreas_case(scans, first),
    ]
    faults = (
        ("Left and right swapped", 0, -1, "mirrored_left_right"),
        ("Slices in reverse order", 2, -1, "mirrored_head_feet"),
        ("Slice spacing 25% too large", 2, 1.25, "stretched_head_feet"),
        ("Slice spacing 10% too small", 2, 0.9, "stretched_head_feet"),
    )
    rows = []
    for name, axis, factor, code in faults:
        results = [_register(replace(case, cbct=scaled(case.cbct, axis, factor))) for case in cases]
        _outcomes.extend((False, result.verdict) for result in results)
        found = [[finding.code for finding in result.findings] for result in results]
        kind = sum(any(each.startswith(code.split("_")[0]) for each in codes) for codes in found)
        rows.append(
            (name, *_counts([each.verdict for each in results]), str(kind), str(sum(code in each for each in found)))
        )
    return markdown(("The CBCT's header", *VERDICTS, "Fault named", "With its axis"), rows)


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
        for seed in range(first, first + 10):
            cbct = liereg.Pyramid(simulated_case(scans, seed).cbct)
            yield from (liereg.register(cts[ct], cbct).verdict for ct in SOURCES if ct != SOURCES[seed % len(SOURCES)])

    found = {"Real scans": list(real()), "A simulated CBCT and another CT": list(simulated())}
    _outcomes.extend((False, verdict) for verdicts in found.values() for verdict in verdicts)
    return markdown(("Different patients", *VERDICTS), [(name, *_counts(each)) for name, each in found.items()])


def invariants(scans: Scans, first: int) -> str:
    swapped, one_thread = [], []
    for seed in range(first, first + 10):
        case = simulated_case(scans, seed)
        matrix = liereg.register(case.ct, case.cbct).matrix
        swapped.append(mean_distance(matrix, invert(liereg.register(case.cbct, case.ct).matrix), case.points))
        with mock.patch("liereg.parallel.thread_count", return_value=1):
            one_thread.append(mean_distance(matrix, liereg.register(case.ct, case.cbct).matrix, case.points))
    rows = [("Fixed and moving swapped", f"{max(swapped):.0e}"), ("One thread", f"{max(one_thread):.0e}")]
    return markdown(("10 simulated cases", "Largest change (mm)"), rows)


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


def error_rates() -> str:
    rows = [
        (name, *_counts([verdict for is_right, verdict in _outcomes if is_right == wanted]))
        for name, wanted in (("The pose is right", True), ("The pose, the header or the patient is wrong", False))
    ]
    return markdown(("All of the above", *VERDICTS), rows)


def _finer(image: Image, repeats: tuple[int, int, int]) -> Image:
    voxels = image.voxels
    for axis, count in enumerate(repeats[::-1]):
        voxels = voxels.repeat(count, axis)
    return Image(voxels, image.spacing / repeats, image.origin, image.direction)


if __name__ == "__main__":
    main()
