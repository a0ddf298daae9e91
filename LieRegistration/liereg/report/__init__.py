"""Pages for people to read and sign.
Each is one self-contained HTML file, which names no patient unless asked to.
"""

from .fraction import write_fraction_report, write_report

__all__ = ["write_fraction_report", "write_report"]
