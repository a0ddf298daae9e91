"""Voxels with their place in the patient: field masks, pyramids, splines, features and regions.
Everything here is about one image at a time.
"""
