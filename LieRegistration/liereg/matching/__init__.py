"""Finding the pose: the start search, then Newton's method on each level, coarse to fine.
A pose maps the sampled image to the interpolated one; `ImagePair.converted` makes it moving-to-fixed.
"""
