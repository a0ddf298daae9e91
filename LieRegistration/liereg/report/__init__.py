"""Pages to read and sign. Each is one self-contained HTML file, which names no patient unless asked to."""

from .course.page import write_course_page
from .fraction import write_fraction_report, write_report

__all__ = ["write_course_page", "write_fraction_report", "write_report"]
