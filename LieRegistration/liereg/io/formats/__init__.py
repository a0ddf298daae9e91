"""Image and transform files other than DICOM.
Each module does what ITK's own reader gets wrong without saying so."""
