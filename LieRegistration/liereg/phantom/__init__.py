"""A made-up patient with a known answer, for the demo, the self-test and the tests.
It is computed, so nothing is downloaded.
"""

from .export import write_course
from .scans import PhantomPair, cone_beam, demo_pair, planning_ct, target_pair

__all__ = ["PhantomPair", "cone_beam", "demo_pair", "planning_ct", "target_pair", "write_course"]
