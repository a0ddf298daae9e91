"""Replaced by `DicomSetup.in_course`."""

from types import SimpleNamespace

from ..io.export import CourseFiles, CourseScan
from ..io.volumes import read_series
from .dicom_setup import DicomSetup


def read_fraction(course: CourseFiles, files: CourseScan) -> SimpleNamespace:
    dicom = DicomSetup.in_course(course, files)
    return SimpleNamespace(scan=read_series(files.series), stated=dicom, registrations=dicom.registrations)
