"""What takes time: reading DICOM, a registration, a course, a report.
Each is a coroutine on the main thread that awaits its slow parts on the worker. Scripts and the panel share them.
"""
