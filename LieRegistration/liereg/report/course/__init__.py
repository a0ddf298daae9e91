"""The page that reviews a course: what to look at first, plots, statistics and every fraction's values.
With several patients it begins with the population's errors.
"""
