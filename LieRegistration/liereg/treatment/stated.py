"""Moved to `dicom_setup`."""

from .dicom_setup import DicomSetup as Stated
from .dicom_setup import online_match, read_setup

__all__ = ["Stated", "online_match", "read_setup"]
