"""A clinic's export: whose scans, plans, structures and registrations it holds, and what belongs to what.
It is indexed from headers alone. A scan's pixels are read when it is needed, by `volumes.read_series`."""

from .indexing import Export, index_export, patient_around
from .patient import Patient
from .roles import CourseFiles, CourseScan

__all__ = ["CourseFiles", "CourseScan", "Export", "Patient", "index_export", "patient_around"]
