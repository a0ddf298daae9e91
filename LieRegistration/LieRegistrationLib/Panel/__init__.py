"""The module panel, one file for each of its sections."""
