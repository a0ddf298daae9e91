"""A released import path."""

from .treatment.couch import CouchShift, couch_shift

__all__ = ["CouchShift", "couch_shift"]
