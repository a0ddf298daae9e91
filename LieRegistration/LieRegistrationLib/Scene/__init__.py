"""What the MRML scene and the DICOM database hold, as the engine's values, and back.
It knows no widgets, views or threads. What it notes for a worker no longer touches MRML.
"""
