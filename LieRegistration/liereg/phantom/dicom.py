"""The phantom's DICOM objects: CT images, structure sets, a plan and online matches."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydicom import Dataset, uid

from ..images.image import Image
from ..io.dicom.datasets import dataset_of as item
from ..io.dicom.datasets import save_dataset
from ..io.dicom.reg_writer import IDENTITY, VISUAL, registration_item
from ..lie.matrices import Array, apply
from .anatomy import Solid
from .beams import fields

# The patient's directions along an axial image's rows and columns: to the right and down, facing the gantry.
ORIENTATIONS = {
    "HFS": ((1, 0, 0), (0, 1, 0)),
    "HFP": ((-1, 0, 0), (0, -1, 0)),
    "FFS": ((-1, 0, 0), (0, 1, 0)),
    "FFP": ((1, 0, 0), (0, -1, 0)),
    "HFDL": ((0, -1, 0), (1, 0, 0)),
    "HFDR": ((0, 1, 0), (-1, 0, 0)),
    "FFDL": ((0, 1, 0), (1, 0, 0)),
    "FFDR": ((0, -1, 0), (-1, 0, 0)),
}
_TIME = "090000"
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_MODALITIES = ("CT", "RTSTRUCT", "RTPLAN", "REG")
_COLOURS = {"EXTERNAL": [0, 200, 0], "GTV": [255, 0, 0], "ORGAN": [0, 160, 255], "ISOCENTER": [255, 255, 0]}


def study(patient_id: str, date: str) -> dict[str, str]:
    """What all the objects have in common."""
    unknown = ("PatientBirthDate", "ReferringPhysicianName", "AccessionNumber")
    return dict.fromkeys(unknown, "") | {
        "PatientName": "Phantom^",
        "PatientID": patient_id,
        "PatientSex": "O",
        "StudyInstanceUID": uid.generate_uid(None),
        "StudyID": "1",
        "StudyDate": date,
        "StudyTime": _TIME,
        "StudyDescription": "Computed phantom, not for treatment",
        "Manufacturer": "Phantom",
    }


class Sitting:
    """One scan in a frame of reference of its own, and the objects that belong to it. The scan is written first."""

    def __init__(self, folder: Path, common: Mapping[str, str], number: int, date: str, position: str) -> None:
        self.folder, self.common, self.number, self.date, self.position = folder, common, number, date, position
        self.frame, self.series = uid.generate_uid(None), uid.generate_uid(None)
        self.slices: dict[float, Dataset] = {}  # a reference to each, by its height
        folder.mkdir()

    def write_scan(self, image: Image, description: str) -> None:
        """`image` runs along x, y and z."""
        right, down = ORIENTATIONS[self.position]
        signs = np.add(right, down)[:2]  # with which x and y run
        voxels = image.voxels[:, :: signs[1], :: signs[0]].astype("<i2")
        first, steps = np.where(signs < 0, np.array(image.size[:2]) - 1, 0), image.spacing[1::-1]
        if right[1]:  # on one side, the rows run along y
            voxels, steps = voxels.swapaxes(1, 2), steps[::-1]
        dataset = self._object(
            "CT",
            uid.CTImageStorage,
            description,
            SeriesInstanceUID=self.series,
            PatientPosition=self.position,
            BodyPartExamined="ABDOMEN",
            ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
            AcquisitionNumber=1,
            AcquisitionDate=self.date,
            AcquisitionTime=_TIME,
            KVP=120,
            ImageOrientationPatient=[*right, *down],
            PixelSpacing=_decimals(steps),
            SliceThickness=_decimals(image.spacing[2]),
            Rows=voxels.shape[1],
            Columns=voxels.shape[2],
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=1,
            RescaleIntercept=0,
            RescaleSlope=1,
            WindowCenter=40,
            WindowWidth=400,
        )
        for k, pixels in enumerate(voxels):
            corner = apply(image.index_to_world, [*first, k])
            dataset.SOPInstanceUID, dataset.InstanceNumber = uid.generate_uid(None), k + 1
            dataset.ImagePositionPatient = _decimals(corner)
            dataset.add_new("PixelData", "OW", pixels.tobytes())
            self.slices[corner[2]] = self._save(dataset, f"{k + 1:03}")

    def sections(self, ellipsoid: Solid) -> list[Array]:
        """Its outline on each slice that cuts it."""
        centre, radii = np.asarray(ellipsoid.centre), np.asarray(ellipsoid.radii)
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
        squares = {z: 1 - ((z - centre[2]) / radii[2]) ** 2 for z in self.slices}
        return [(*centre[:2], z) + np.sqrt(square) * radii * circle for z, square in squares.items() if square > 1e-3]

    def write_structures(self, structures: Mapping[tuple[str, str], Sequence[Array]], label: str) -> Dataset:
        """`structures` takes a name and a type to contours. Returns a reference to the set."""
        series = item(SeriesInstanceUID=self.series, ContourImageSequence=list(self.slices.values()))
        drawn_on = _reference(_STUDY_CLASS, self.common["StudyInstanceUID"], RTReferencedSeriesSequence=[series])
        rois, contours, observations = [], [], []
        for number, ((name, kind), outlines) in enumerate(structures.items(), 1):
            frame = {"ReferencedFrameOfReferenceUID": self.frame}
            rois += [item(ROINumber=number, ROIName=name, ROIGenerationAlgorithm="AUTOMATIC", **frame)]
            drawn = [self._contour(points) for points in outlines]
            contours += [item(ReferencedROINumber=number, ROIDisplayColor=_COLOURS[kind], ContourSequence=drawn)]
            meaning = {"RTROIInterpretedType": kind, "ROIInterpreter": ""}
            observations += [item(ObservationNumber=number, ReferencedROINumber=number, **meaning)]
        dataset = self._object(
            "RTSTRUCT",
            uid.RTStructureSetStorage,
            label,
            StructureSetLabel=label,
            StructureSetDate=self.date,
            StructureSetTime=_TIME,
            ReferencedFrameOfReferenceSequence=[
                item(FrameOfReferenceUID=self.frame, RTReferencedStudySequence=[drawn_on])
            ],
            StructureSetROISequence=rois,
            ROIContourSequence=contours,
            RTROIObservationsSequence=observations,
        )
        return self._save(dataset, "structures")

    def write_plan(self, structures: Dataset, isocentre: Array, fractions: int) -> None:
        dataset = self._object(
            "RTPLAN",
            uid.RTPlanStorage,
            "Phantom plan",
            RTPlanLabel="Phantom plan",
            RTPlanDate=self.date,
            RTPlanTime=_TIME,
            RTPlanGeometry="PATIENT",
            ReferencedStructureSetSequence=[structures],
            PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition=self.position)],
            **fields(_decimals(isocentre), fractions),
            ApprovalStatus="UNAPPROVED",
        )
        self._save(dataset, "plan")

    def write_match(self, ct: "Sitting", to_ct: Array) -> None:
        dataset = self._object(
            "REG",
            uid.SpatialRegistrationStorage,
            "Online match",
            FrameOfReferenceUID=ct.frame,
            BodyPartExamined="ABDOMEN",
            ContentDate=self.date,
            ContentTime=_TIME,
            ContentLabel="ONLINE",
            ContentDescription="Online match",
            ContentCreatorName="",
            RegistrationSequence=[
                registration_item(list(scan.slices.values()), matrix, code, FrameOfReferenceUID=scan.frame)
                for scan, matrix, code in ((ct, np.eye(4), IDENTITY), (self, to_ct, VISUAL))
            ],
            ReferencedSeriesSequence=[
                item(SeriesInstanceUID=scan.series, ReferencedInstanceSequence=list(scan.slices.values()))
                for scan in (ct, self)
            ],
        )
        self._save(dataset, "match")

    def _contour(self, points: Array) -> Dataset:
        contour = item(ContourGeometricType="POINT", NumberOfContourPoints=len(points), ContourData=_decimals(points))
        if len(points) > 1:
            contour.ContourGeometricType, contour.ContourImageSequence = "CLOSED_PLANAR", [self.slices[points[0, 2]]]
        return contour

    def _object(self, modality: str, sop_class: str, description: str, **values: Any) -> Dataset:
        defaults = dict(
            self.common,
            SOPClassUID=sop_class,
            SOPInstanceUID=uid.generate_uid(None),
            InstanceNumber=1,
            Modality=modality,
            SeriesInstanceUID=uid.generate_uid(None),
            SeriesNumber=10 * self.number + 1 + _MODALITIES.index(modality),
            SeriesDescription=description,
            SeriesDate=self.date,
            SeriesTime=_TIME,
            OperatorsName="",
            FrameOfReferenceUID=self.frame,
            PositionReferenceIndicator="",
        )
        return item(**defaults | values)

    def _save(self, dataset: Dataset, name: str) -> Dataset:
        save_dataset(self.folder / f"{self.folder.name}-{name}.dcm", dataset, uid.ExplicitVRLittleEndian)
        return _reference(dataset.SOPClassUID, dataset.SOPInstanceUID)


def _reference(sop_class: str, instance: str, **values: Any) -> Dataset:
    return item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=instance, **values)


def _decimals(values: ArrayLike) -> list[str]:
    """Within the 16 characters that DICOM allows."""
    return [f"{value:.4f}" for value in np.ravel(values)]
