"""Patients who have changed since the plan, and others who have not."""
