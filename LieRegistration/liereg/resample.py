"""A released import path."""

from .images.resample import resample

__all__ = ["resample"]
