"""A released import path."""

from .cost.metrics import Product

__all__ = ["Product"]
