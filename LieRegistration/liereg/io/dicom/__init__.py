"""DICOM files: their headers, the volume that a series makes, plans and registration objects.
Only what is imported from here needs pydicom."""
