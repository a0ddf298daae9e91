"""Where the anatomy lies after the match: a map of all of it, a target, or implanted markers.
These are measurements for the reader. An offset is where a thing lies, less where it was planned, in LPS mm.
"""
