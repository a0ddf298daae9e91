"""Measures the engine beside other registration tools. Run from the repository's root."""
