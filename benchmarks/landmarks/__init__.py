"""Real repeat scans of one patient, with landmarks in both."""
