"""The self-test, which runs inside Slicer and needs no network."""

import unittest
from typing import Any

import numpy as np
import slicer

from liereg.phantom import demo_pair

from .Demo import addDemo
from .Settings import Settings

RAS_FROM_LPS = np.array([-1, -1, 1])
POINTS_LPS = np.array([(0, 0, 0), (80, 0, 0), (0, -80, 0), (0, 0, 60)], float)


def checkPhantom(test: unittest.TestCase, logic: Any) -> None:
    phantom = demo_pair()
    pair = addDemo(phantom, Settings(logic.getParameterNode()))
    voxels = slicer.util.arrayFromVolume(pair.moving).copy()
    expected = (POINTS_LPS @ phantom.cbct_to_ct[:3, :3].T + phantom.cbct_to_ct[:3, 3]) * RAS_FROM_LPS

    for run in ("first run", "second run"):
        result = logic.register(pair.fixed, pair.moving)
        test.assertEqual(result.verdict, "good", run)
        toWorld = slicer.util.arrayFromTransformMatrix(pair.moving.GetParentTransformNode(), toWorld=True)
        found = (POINTS_LPS * RAS_FROM_LPS) @ toWorld[:3, :3].T + toWorld[:3, 3]
        test.assertLess(np.linalg.norm(found - expected, axis=1).max(), 0.5, run)
    test.assertTrue(np.array_equal(slicer.util.arrayFromVolume(pair.moving), voxels))

    # For HFS, lateral, longitudinal and vertical are the patient's left, superior and anterior.
    left, posterior, superior = phantom.cbct_to_ct[:3, 3]
    shift = logic.couchShift(pair.fixed, pair.moving)
    np.testing.assert_allclose(
        [shift.lateral, shift.longitudinal, shift.vertical], [left, superior, -posterior], atol=0.5
    )
