"""A made-up patient with a known answer, for the demo, the self-test and the tests.
It is computed, so nothing is downloaded.
"""

from .scans import PhantomPair, cone_beam, demo_pair, planning_ct

__all__ = ["PhantomPair", "cone_beam", "demo_pair", "planning_ct"]
