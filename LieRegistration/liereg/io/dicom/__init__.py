"""DICOM: headers, slices and their pixels, series and registrations."""
