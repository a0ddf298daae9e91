"""Reading and writing: volumes, DICOM series, transforms and radiotherapy objects."""
