"""How well two images agree at a pose, to second order.
A method chooses the points, a metric compares their values, and the objective differentiates both.
"""
