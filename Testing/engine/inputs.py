"""Builds DICOM files as scanners and planning systems write them, without the code under test."""

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid

from liereg import Image

CT, ENHANCED_CT = "1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.4.1.1.2.1"
RTSTRUCT, RTPLAN = "1.2.840.10008.5.1.4.1.1.481.3", "1.2.840.10008.5.1.4.1.1.481.5"
REG, SEG = "1.2.840.10008.5.1.4.1.1.66.1", "1.2.840.10008.5.1.4.1.1.66.4"
STUDY = "1.2.3.4"


def dataset(**values):
    built = Dataset()
    for keyword, value in values.items():
        setattr(built, keyword, value)
    return built


def decimals(values):
    return [f"{value:.9g}" for value in np.ravel(values)]


def save(content, path, syntax=ExplicitVRLittleEndian):
    path.parent.mkdir(parents=True, exist_ok=True)
    content.file_meta = FileMetaDataset()
    content.file_meta.TransferSyntaxUID = syntax
    content.file_meta.MediaStorageSOPClassUID = content.SOPClassUID
    content.file_meta.MediaStorageSOPInstanceUID = content.SOPInstanceUID
    if pydicom.__version__.startswith("2."):
        content.is_little_endian, content.is_implicit_VR = syntax.is_little_endian, syntax.is_implicit_VR
        pydicom.dcmwrite(path, content, write_like_original=False)
    else:
        pydicom.dcmwrite(path, content, enforce_file_format=True)
    return path


def ramp(points):
    """A value for every place, which linear interpolation reproduces and any misplacement changes."""
    return np.asarray(points) @ [3.0, 7.0, 11.0]


def world_points(image):
    indices = np.moveaxis(np.indices(image.voxels.shape), 0, -1)[..., ::-1]
    return indices @ image.index_to_world[:-1, :-1].T + image.index_to_world[:-1, -1]


def ramp_image(direction=None, spacing=(1.5, 2.0, 3.0), shape=(8, 6, 10)):
    grid = Image(np.zeros(shape), spacing, (-20, 12, 30), direction)
    return Image.from_matrix(np.rint(ramp(world_points(grid))).astype(np.int16), grid.index_to_world)


def misplacement(image):
    """The largest difference from the ramp; rounding alone makes up to 1."""
    return np.abs(image.voxels - ramp(world_points(image))).max()


def ct_slices(image, **changes):
    """One dataset per slice of an int16 image, stored with an intercept of -1024."""
    shared = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": CT,
        "Modality": "CT",
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "PatientName": "PHANTOM^TORSO",
        "PatientID": "QA-0042",
        "PatientBirthDate": "19010203",
        "PatientPosition": "HFS",
        "StudyInstanceUID": STUDY,
        "StudyDate": "20200102",
        "StudyTime": "090000",
        "StudyID": "1",
        "SeriesDate": "20200304",
        "SeriesInstanceUID": generate_uid(),
        "SeriesNumber": 2,
        "FrameOfReferenceUID": generate_uid(),
        "ImageOrientationPatient": decimals(image.direction.T[:2]),
        "PixelSpacing": decimals(image.spacing[1::-1]),
        "SliceThickness": decimals(image.spacing[2])[0],
        "Rows": image.size[1],
        "Columns": image.size[0],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
        "RescaleSlope": 1,
        "RescaleIntercept": -1024,
    }
    return [
        dataset(
            **shared | changes,
            SOPInstanceUID=generate_uid(),
            InstanceNumber=k + 1,
            ImagePositionPatient=decimals((image.index_to_world @ [0, 0, k, 1])[:3]),
            PixelData=(plane + 1024).astype("<i2").tobytes(),
        )
        for k, plane in enumerate(image.voxels)
    ]


def save_series(slices, folder, prefix="CT", syntax=ExplicitVRLittleEndian):
    for number, piece in enumerate(slices):
        save(piece, folder / f"{prefix}{number:03}.dcm", syntax)
    return folder


def enhanced(slices):
    """The same slices as one multi-frame object, with a rescale for each frame."""
    first = slices[0]
    whole = Dataset()
    per_slice = ("ImagePosition", "ImageOrientation", "PixelSpacing", "SliceThickness", "Rescale", "PixelData")
    for element in first:
        if not element.keyword.startswith(per_slice):
            whole.add_new(element.tag, element.VR, element.value)
    whole.SOPClassUID, whole.NumberOfFrames = ENHANCED_CT, len(slices)
    whole.SharedFunctionalGroupsSequence = [
        dataset(
            PlaneOrientationSequence=[dataset(ImageOrientationPatient=first.ImageOrientationPatient)],
            PixelMeasuresSequence=[dataset(PixelSpacing=first.PixelSpacing)],
        )
    ]
    whole.PerFrameFunctionalGroupsSequence = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=piece.ImagePositionPatient)],
            PixelValueTransformationSequence=[
                dataset(RescaleSlope=piece.RescaleSlope, RescaleIntercept=piece.RescaleIntercept)
            ],
        )
        for piece in slices
    ]
    whole.PixelData = b"".join(piece.PixelData for piece in slices)
    return whole


def structure_set(drawn_on, **structures):
    """Each structure is a list of contours, and each contour its points. One point makes a POINT."""
    frame = drawn_on.FrameOfReferenceUID
    study = dataset(RTReferencedSeriesSequence=[dataset(SeriesInstanceUID=drawn_on.SeriesInstanceUID)])

    def contour(points):
        kind = "POINT" if len(points) == 1 else "CLOSED_PLANAR"
        return dataset(ContourGeometricType=kind, ContourData=decimals(points))

    return dataset(
        SOPClassUID=RTSTRUCT,
        SOPInstanceUID=generate_uid(),
        Modality="RTSTRUCT",
        SeriesInstanceUID=generate_uid(),
        ReferencedFrameOfReferenceSequence=[dataset(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])],
        StructureSetROISequence=[
            dataset(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for number, name in enumerate(structures, 1)
        ],
        ROIContourSequence=[
            dataset(ReferencedROINumber=number, ContourSequence=[contour(points) for points in contours])
            for number, contours in enumerate(structures.values(), 1)
        ][::-1],  # only the numbers tie the two sequences together
    )


def segmentation(drawn_on, kind="BINARY", **masks):
    """A DICOM SEG of masks on the grid of these slices. As usual, it leaves out the frames that are empty."""
    first, numbered = drawn_on[0], dict(enumerate(masks.values(), 1))
    if kind == "LABELMAP":
        numbered = {None: sum(number * mask.astype(int) for number, mask in numbered.items())}
    frames = [(n, k, plane) for n, mask in numbered.items() for k, plane in enumerate(mask) if plane.any()][::-1]
    planes = np.array([plane for _, _, plane in frames]) * (255 if kind == "FRACTIONAL" else 1)
    bits = 1 if kind == "BINARY" else 8
    pixels = (np.packbits(planes, bitorder="little") if bits == 1 else planes.astype(np.uint8)).tobytes()

    def groups(number, k, _):
        own = dataset(PlanePositionSequence=[dataset(ImagePositionPatient=drawn_on[k].ImagePositionPatient)])
        if number:
            own.SegmentIdentificationSequence = [dataset(ReferencedSegmentNumber=number)]
        return own

    shared = dataset(
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=first.ImageOrientationPatient)],
        PixelMeasuresSequence=[dataset(PixelSpacing=first.PixelSpacing, SliceThickness=first.SliceThickness)],
    )
    kept = ("PatientID", "FrameOfReferenceUID", "Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation")
    return dataset(
        **{keyword: first.get(keyword) for keyword in kept},
        SOPClassUID=SEG,
        SOPInstanceUID=generate_uid(),
        SeriesInstanceUID=generate_uid(),
        Modality="SEG",
        ReferencedSeriesSequence=[dataset(SeriesInstanceUID=first.SeriesInstanceUID)],
        SegmentationType=kind,
        MaximumFractionalValue=255,
        SegmentSequence=[dataset(SegmentNumber=n, SegmentLabel=name) for n, name in enumerate(masks, 1)],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[groups(*frame) for frame in frames],
        NumberOfFrames=len(frames),
        BitsAllocated=bits,
        BitsStored=bits,
        HighBit=bits - 1,
        PixelRepresentation=0,
        PixelData=pixels + bytes(len(pixels) % 2),
    )


def rectangle(x, y, z):
    return [(x[0], y[0], z), (x[1], y[0], z), (x[1], y[1], z), (x[0], y[1], z)]


def plan(made_on, *isocentres):
    """An RTPLAN with a beam for each isocentre."""
    return dataset(
        SOPClassUID=RTPLAN,
        SOPInstanceUID=generate_uid(),
        Modality="RTPLAN",
        FrameOfReferenceUID=made_on.FrameOfReferenceUID,
        BeamSequence=[
            dataset(ControlPointSequence=[dataset(IsocenterPosition=decimals(point)), dataset(ControlPointIndex=1)])
            for point in isocentres
        ],
    )


def truncate(path, keep):
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * keep) if isinstance(keep, float) else keep])


def edit(path, *replacements):
    data = path.read_bytes()
    for old, new in replacements:
        assert old in data
        data = data.replace(old, new)
    path.write_bytes(data)
    return path


def registration(fixed, moving, matrix, **changes):
    """A REG between two lists of slices."""

    def item(slices, to_fixed):
        step = dataset(FrameOfReferenceTransformationMatrix=decimals(to_fixed))
        return dataset(
            FrameOfReferenceUID=slices[0].FrameOfReferenceUID,
            ReferencedImageSequence=[dataset(ReferencedSOPInstanceUID=piece.SOPInstanceUID) for piece in slices],
            MatrixRegistrationSequence=[dataset(MatrixSequence=[step])],
        )

    return dataset(
        SOPClassUID=REG,
        SOPInstanceUID=generate_uid(),
        Modality="REG",
        FrameOfReferenceUID=fixed[0].FrameOfReferenceUID,
        RegistrationSequence=[item(fixed, np.eye(4)), item(moving, matrix)],
        **changes,
    )


def with_undefined_lengths(content):
    """As many systems write sequences: closed by marks, and not measured."""
    for element in content.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = True
            for item in element.value:
                item.is_undefined_length_sequence_item = True
    return content


def save_dicomdir(folder, paths):
    names = [[part.upper() for part in path.relative_to(folder).parts] for path in paths]
    with pydicom.config.disable_value_validation():  # as on many discs, the names have extensions
        records = [dataset(ReferencedFileID=name) for name in names]
    content = dataset(
        SOPClassUID="1.2.840.10008.1.3.10", SOPInstanceUID=generate_uid(), DirectoryRecordSequence=records
    )
    return save(content, folder / "DICOMDIR")
