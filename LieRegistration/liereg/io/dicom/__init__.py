"""DICOM: headers, slices and their pixels, contours, segmentations and registrations."""
