"""Redoes the experiments of the paper's section 5 and prints Markdown tables: python -m benchmarks.paper"""

import argparse
import tempfile

from matplotlib.figure import Figure

from Testing.scans import DATA, MISSING, Scans

from . import experiments
from .images import from_phantom, from_scans


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", action="store_true", help="use public head scans in place of the phantom")
    parser.add_argument("--plot", metavar="PNG", help="save the convergence and noise curves")
    options = parser.parse_args()
    if options.scans and not DATA.is_dir():
        parser.error(MISSING)
    with tempfile.TemporaryDirectory() as scratch:
        images = from_scans(Scans(scratch)) if options.scans else from_phantom()

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    print(experiments.convergence_on_sa2(images, left), end="\n\n")
    print(experiments.accuracy_on_se3(images), end="\n\n")
    print(experiments.against_lm_and_sqp(images), end="\n\n")
    print(experiments.noise(images, right), end="\n\n")
    print(experiments.cbct_to_ct(), end="\n\n")
    print(experiments.multi_modal(images), end="\n\n")
    print(experiments.one_step(images))
    if options.plot:
        left.legend()
        right.legend()
        figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
