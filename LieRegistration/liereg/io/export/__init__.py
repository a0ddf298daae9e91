"""A clinic's export: whose scans, plans, structures and registrations it holds, and what belongs to what.
It is indexed from headers alone. A scan's pixels are read when it is needed, by `volumes.read_series`."""

from .course import CourseFiles, FractionFiles
from .index import Export, index_export
from .patient import Patient

__all__ = ["CourseFiles", "Export", "FractionFiles", "Patient", "index_export"]
