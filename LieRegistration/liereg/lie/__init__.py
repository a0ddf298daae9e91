"""Matrices, Lie groups and Newton's method on them.
Nothing here knows of images.
"""
