"""The experiments in section 5 of the paper."""
