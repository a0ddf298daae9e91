"""Which voxels a close-up trusts, and which look of a structure it believes."""

import numpy as np
import pytest

from liereg.assessment.motion.closeup import CloseUp
from liereg.assessment.motion.lattice import Lattice
from liereg.assessment.motion.looks import Look, Sighting, likeliest

SHAPE, MARKER, BESIDE = (30, 30, 30), (15, 15, 15), (9, 15, 15)  # 12 mm apart


def with_metal(*places):
    voxels = np.zeros(SHAPE, np.float32)
    for place in places:
        voxels[place] = 1500
    return voxels


@pytest.mark.parametrize(
    ("planned", "today", "counts"),
    [([MARKER], [BESIDE], True), ([MARKER], [MARKER, BESIDE], False), ([], [BESIDE], False)],
    ids=["a marker that has moved", "a stent beside a marker", "a stent alone"],
)
def test_metal_is_left_out_only_if_it_is_new(planned, today, counts):
    origin, scans = np.zeros(3), (with_metal(*planned), with_metal(*today))
    view = CloseUp(
        Lattice(origin, 2.0, SHAPE), origin, origin, *scans, np.zeros(SHAPE), np.zeros(SHAPE, bool), False, True
    )
    assert view.mask[BESIDE] == counts


def chosen(look, correlation, apart_mm):
    """Where the plan's own picture correlates by 0.3, this look as given, and any other by 0.1."""

    def sighted(each):
        fit = {Look(): 0.3, look: correlation}.get(each, 0.1)
        return Sighting(each, np.array([0, 0, apart_mm * (each == look)]), np.arctanh(fit))

    return likeliest(sighted)


def test_a_faint_blur_is_believed_with_a_doubt_and_only_nearby():
    near, far = (chosen(Look(breath_mm=7), 0.4, mm) for mm in (2, 8))
    assert (near.look, near.doubt_mm) == (Look(breath_mm=7), 2)
    assert (far.look, far.doubt_mm) == (Look(), 8)


def test_growth_is_believed_only_where_it_is_clear():
    assert chosen(Look(size=1.25), 0.55, 1).look == Look()
    assert chosen(Look(size=1.25), 0.8, 1).look == Look(size=1.25)
