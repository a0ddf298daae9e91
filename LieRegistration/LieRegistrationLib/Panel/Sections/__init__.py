"""One class for each part of the form. It connects its widgets when made, and shows a `State` in `refresh`.
Sections import neither the panel nor each other.
"""
