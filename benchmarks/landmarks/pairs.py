"""The public pairs, and what is known of them."""

import json
from dataclasses import dataclass

import numpy as np

import liereg
from liereg import Image
from liereg.lie.matrices import Array, apply, box_corners, invert
from Testing.scans import Scans


@dataclass(frozen=True, eq=False)
class Pair:
    name: str
    fixed: Image
    moving: Image
    planned: Array  # landmarks in the fixed image
    today: Array  # the same in the moving one
    slice_mm: float  # of the scans that were labelled
    spine: Array | None = None  # the spine's match, moving to fixed
    spine_points: Array | None = None  # around the spine, in the fixed image

    def offsets(self, moving_to_fixed: Array) -> Array:
        return apply(moving_to_fixed, self.today) - self.planned


def real_pairs(scans: Scans) -> list[Pair]:
    answers = json.loads(scans.path("repeat/answers.json").read_text())

    def pair(name: str, organ: str, later: str, to_later_ct: Array) -> Pair:
        known = answers[organ]
        fixed, moving = (liereg.read_image(scans.path(f"repeat/{organ}-{each}.nrrd")) for each in ("ct", later))
        today = apply(invert(to_later_ct), np.array(known["later_landmarks"]))
        spine = ()
        if "spine" in known:
            box = np.array(known["spine_box"], float)
            spine = known["spine"] @ to_later_ct, (box_corners(*box) + box.mean(axis=0)) / 2
        return Pair(name, fixed, moving, np.array(known["landmarks"]), today, fixed.spacing[2], *spine)

    return [
        pair("Lung CT", "lung", "later-ct", np.eye(4)),
        pair("Liver CT", "liver", "later-ct", np.eye(4)),
        pair("Liver CBCT", "liver", "later-cbct", np.array(answers["liver"]["cbct_to_later_ct"])),
    ]
