"""The pair that the command is tried on."""

import os
import sys
from pathlib import Path

import numpy as np
import pydicom

import liereg
from liereg.lie.matrices import mean_distance, translation
from liereg.phantom import cone_beam
from Testing.engine.room import pose_needing

# Neither scan's origin is near its isocentre, nor near the other's.
CT_SHIFT, PLAN_ISOCENTRE, CBCT_ISOCENTRE = (30, -150, 420), (42, -138, 412), (-125, -125, -2)
CORRECTION = {"lateral": 9, "longitudinal": -13, "vertical": 6, "pitch": 2, "roll": -3, "yaw": 4}
TRUTH = pose_needing(CORRECTION, "HFS", PLAN_ISOCENTRE, CBCT_ISOCENTRE)
TYPED = ["--plan-isocentre", *PLAN_ISOCENTRE, "--cbct-isocentre", *CBCT_ISOCENTRE]
MODULE = [sys.executable, "-m", "liereg"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(liereg.__file__).parents[1])}
AS_IS = ["--start", "truth.tfm", "--no-refine"]
FIELD = np.array(CBCT_ISOCENTRE) + 60 * np.concatenate([np.eye(3), -np.eye(3)])


def scan_in(cbct_to_ct):
    return cone_beam(translation(np.negative(CT_SHIFT)) @ cbct_to_ct, isocentre=CBCT_ISOCENTRE, spacing=3.5)


def error_mm(record, truth=TRUTH):
    return mean_distance(np.array(record["matrix"]), truth, FIELD)


def six_numbers(record):
    return {name: record["couch"][name] for name in CORRECTION}


def rewrite(folder, **changes):
    for path in Path(folder).glob("CT*"):
        content = pydicom.dcmread(path)
        content.update(changes)
        content.save_as(path)
