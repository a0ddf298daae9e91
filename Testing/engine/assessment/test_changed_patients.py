"""Real CTs that were changed in a known way, and then scanned by a simulated CBCT."""

import pytest

import liereg
from benchmarks.changed import cases
from benchmarks.changed.rules import is_right

KINDS = ("unchanged", "cleared", "nodule 32", "two lesions", "bent", "grown 38", "other leg", "swollen", "effusion")


@pytest.mark.parametrize("kind", KINDS)
def test_the_right_thing_is_said(scans, kind):
    case = cases.made_case(scans, kind, 0)
    result = liereg.register(case.ct, case.cbct, target=case.target, watch=case.watch)
    assert is_right(case, result), result.reasons
