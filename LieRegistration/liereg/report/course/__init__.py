"""The page that reviews a course of treatment, or the courses of several patients."""
