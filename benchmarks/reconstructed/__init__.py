"""Cone-beam scans reconstructed from projections of deformed CTs, in which the target's true place is known."""
