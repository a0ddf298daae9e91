"""What is drawn in Slicer's slice and plot views: overlays, the motion map, outlines and charts.
It shows what it is given, and gives the user's own display back.
"""
