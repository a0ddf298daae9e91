"""The clinic's workflow: set-up, couch shift, one fraction and a course.
The command line and the panel are two faces of it, so it knows neither argparse nor Qt.
"""
