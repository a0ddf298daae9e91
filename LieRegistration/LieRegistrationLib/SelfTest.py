"""The self-test, which runs inside Slicer and needs no network."""

import unittest
from typing import Any

import numpy as np
import slicer

from liereg.phantom import demo_pair

from .Scene.Settings import Settings
from .Work.Demo import addDemo

RAS_FROM_LPS = np.array([-1, -1, 1])
POINTS_LPS = np.array([(0, 0, 0), (80, 0, 0), (0, -80, 0), (0, 0, 60)], float)


def checkPhantom(test: unittest.TestCase, logic: Any) -> None:
    phantom = demo_pair()
    scans = addDemo(phantom.ct, phantom.cbct, np.zeros(3), Settings(logic.getParameterNode()))
    voxels = slicer.util.arrayFromVolume(scans.moving).copy()
    expected = (POINTS_LPS @ phantom.cbct_to_ct[:3, :3].T + phantom.cbct_to_ct[:3, 3]) * RAS_FROM_LPS

    for run in ("first run", "second run"):
        result = logic.register(scans.fixed, scans.moving)
        test.assertEqual(result.verdict, "good", run)
        toWorld = slicer.util.arrayFromTransformMatrix(scans.moving.GetParentTransformNode(), toWorld=True)
        found = (POINTS_LPS * RAS_FROM_LPS) @ toWorld[:3, :3].T + toWorld[:3, 3]
        test.assertLess(np.linalg.norm(found - expected, axis=1).max(), 0.5, run)
    test.assertTrue(np.array_equal(slicer.util.arrayFromVolume(scans.moving), voxels))

    # For HFS, lateral, longitudinal and vertical are the patient's left, superior and anterior.
    left, posterior, superior = phantom.cbct_to_ct[:3, 3]
    shift = logic.couchShift(scans.fixed, scans.moving)
    np.testing.assert_allclose(
        [shift.lateral, shift.longitudinal, shift.vertical], [left, superior, -posterior], atol=0.5
    )
