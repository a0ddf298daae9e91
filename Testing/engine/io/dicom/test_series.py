import copy

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid
from scipy.spatial.transform import Rotation

from liereg import Image, InputError
from liereg.io.dicom.series import read_series_header
from liereg.io.volumes import as_image, read_scan
from Testing.engine import inputs
from Testing.engine.inputs import ct_slices, misplacement, ramp_image, save, save_series

CLEAN = ramp_image()
TILT = np.radians(20)


def assert_is_clean(scan):
    assert scan.image.voxels.dtype == np.int16
    assert np.array_equal(scan.image.voxels, CLEAN.voxels)
    assert scan.image.index_to_world == pytest.approx(CLEAN.index_to_world)


def with_own_rescales(slices):
    for k, piece in enumerate(slices):
        piece.RescaleIntercept = -100 * k
        piece.PixelData = (CLEAN.voxels[k] + 100 * k).astype("<i2").tobytes()
    return slices


def test_a_series_keeps_its_values_geometry_and_identity(tmp_path):
    slices = ct_slices(CLEAN, PatientPosition="FFP", PatientSupportAngle=358)
    scan = read_scan(save_series(slices, tmp_path / "Bécken 骨 1"))
    assert_is_clean(scan)
    assert (scan.name, scan.notes, scan.image.modality) == ("Bécken 骨 1", (), "CT")
    assert (scan.series.patient_position, scan.series.couch_angle) == ("FFP", -2)
    assert scan.series.frame_of_reference_uid == slices[0].FrameOfReferenceUID
    assert scan.series.instance_uids == {piece.SOPInstanceUID for piece in slices}
    assert read_series_header(sorted(scan.series.folders[0].iterdir())) == scan.series


@pytest.mark.parametrize(
    "direction",
    [
        pytest.param([[1, 0, 0], [0, np.cos(TILT), 0], [0, -np.sin(TILT), 1]], id="gantry tilt"),
        pytest.param(np.diag([-1, 1, -1]), id="feet first"),
        pytest.param(np.diag([-1, -1, 1]), id="prone"),
        pytest.param(np.diag([1, 1, -1]), id="scanned downward"),
        pytest.param([[0, 0, 1], [1, 0, 0], [0, -1, 0]], id="sagittal"),
        pytest.param(Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix(), id="oblique"),
    ],
)
def test_every_voxel_lands_where_it_was_measured(tmp_path, direction):
    scan = read_scan(save_series(ct_slices(ramp_image(direction)), tmp_path))
    assert scan.image.size == CLEAN.size
    assert misplacement(scan.image) < 0.51


def test_names_numbers_and_stated_thickness_do_not_decide_order_or_spacing(tmp_path):
    slices = ct_slices(CLEAN, SliceThickness=7, SpacingBetweenSlices=9)
    for piece, number in zip(slices, np.random.default_rng(0).permutation(8), strict=True):
        piece.InstanceNumber = int(number)
        save(piece, tmp_path / f"IM{number}")
    assert_is_clean(read_scan(tmp_path))


def test_uneven_spacing_is_interpolated_and_not_taken_for_missing_slices(tmp_path):
    fine = ct_slices(ramp_image(spacing=(1.5, 2, 1), shape=(20, 6, 10)))
    slices = [fine[k] for k in (0, 5, 10, 12, 14, 16, 19)]
    for number, piece in enumerate(slices):
        piece.InstanceNumber = number
    scan = read_scan(save_series(slices, tmp_path))
    assert misplacement(scan.image) <= 1
    assert scan.image.spacing[2] * (scan.image.size[2] - 1) == pytest.approx(19)
    assert "2 to 5 mm apart, and their numbers skip none" in scan.notes[0]


def test_a_few_missing_slices_are_filled_in_and_counted(tmp_path):
    slices = ct_slices(CLEAN)
    del slices[5], slices[2]
    scan = read_scan(save_series(slices, tmp_path))
    assert scan.image.index_to_world == pytest.approx(CLEAN.index_to_world)
    assert misplacement(scan.image) <= 1
    with pytest.warns(UserWarning, match="Slices are missing: 2"):
        as_image(tmp_path)


def test_without_slice_numbers_a_gap_is_said_to_be_either(tmp_path):
    slices = ct_slices(CLEAN)
    del slices[3], slices[0].InstanceNumber
    assert "unevenly spaced, or some are missing" in read_scan(save_series(slices, tmp_path)).notes[0]


def test_a_wide_hole_is_refused(tmp_path):
    slices = ct_slices(CLEAN)
    del slices[2:5]
    with pytest.raises(InputError, match=r"missing .* gap of 12 mm between CT001\.dcm and CT002\.dcm"):
        read_scan(save_series(slices, tmp_path))


def test_positions_rounded_to_a_tenth_are_not_resampled(tmp_path):
    slices = ct_slices(ramp_image(spacing=(1, 1, 0.625)))
    for piece in slices:
        piece.ImagePositionPatient = [round(x, 1) for x in piece.ImagePositionPatient]
    scan = read_scan(save_series(slices, tmp_path))
    assert (scan.image.size[2], scan.notes) == (8, ())


def test_copies_of_slices_are_left_out(tmp_path):
    slices = ct_slices(CLEAN)
    scan = read_scan(save_series(slices + slices[2:4], tmp_path))
    assert_is_clean(scan)
    assert scan.notes == ("Repeated slices were left out: 2.",)
    assert len(scan.series.instances) == 8


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("ImagePositionPatient", [-20, 12, 36], "different images at the same position"),
        ("ImagePositionPatient", [-17, 12, 39], "shifted sideways"),
        ("ImagePositionPatient", None, "CT003.dcm has no .*position"),
        ("PixelSpacing", [2, 1.6], "differ in size, pixel spacing or orientation"),
        ("PixelSpacing", None, "no usable PixelSpacing"),
        ("ImageOrientationPatient", [-1, 0, 0, 0, 1, 0], "differ in size, pixel spacing or orientation"),
        ("ImageOrientationPatient", [1, 0, 0, 1, 0, 0], "impossible orientation"),
        ("FrameOfReferenceUID", "1.2.3", "differ in FrameOfReferenceUID"),
        ("PatientID", "QA-0043", "differ in PatientID"),
    ],
)
def test_a_slice_that_does_not_fit_is_refused(tmp_path, keyword, value, cause):
    slices = ct_slices(CLEAN)
    setattr(slices[3], keyword, value)
    with pytest.raises(InputError, match=cause):
        read_scan(save_series(slices, tmp_path))


def test_structures_doses_scouts_and_stray_files_do_not_disturb(tmp_path):
    slices = ct_slices(CLEAN)
    save_series(slices, tmp_path)
    save(inputs.structure_set(slices[0], Body=[]), tmp_path / "RS.dcm")
    save(ct_slices(CLEAN, Modality="RTDOSE")[0], tmp_path / "RD.dcm")
    scout = {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"], "ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}
    save(ct_slices(CLEAN, **scout)[0], tmp_path / "scout.dcm")
    save(ct_slices(CLEAN, SeriesInstanceUID=slices[0].SeriesInstanceUID, **scout)[0], tmp_path / "scout2.dcm")
    (tmp_path / "notes.txt").write_text("exported for QA\n" * 20)
    (tmp_path / ".DS_Store").write_bytes(bytes(300))
    (tmp_path / "old").mkdir()
    scan = read_scan(tmp_path)
    assert_is_clean(scan)
    assert "left out: 3" in scan.notes[0]


def test_several_series_are_listed_and_one_can_be_chosen(tmp_path):
    wanted = ct_slices(CLEAN, SeriesNumber=5, SeriesDescription="Planning")
    save_series(wanted, tmp_path, "B")
    save_series(ct_slices(ramp_image(shape=(3, 4, 4)), SeriesDescription="Contrast"), tmp_path, "A")
    with pytest.raises(InputError, match=r'(?s)2 series.*number 2, "Contrast".*3 slices.*number 5, "Planning"'):
        read_scan(tmp_path)
    for choice in (5, "5", "Planning", wanted[0].SeriesInstanceUID):
        assert_is_clean(read_scan(tmp_path, choice))
    assert_is_clean(read_scan(tmp_path / "B004.dcm"))
    with pytest.raises(InputError, match="0 series called '1'"):
        read_scan(tmp_path, 1)
    with pytest.raises(InputError, match="differ in SeriesInstanceUID"):
        read_series_header(tmp_path.iterdir())


def test_a_series_further_down_is_found(tmp_path):
    save_series(ct_slices(CLEAN), tmp_path / "DICOM" / "ST0" / "SE0")
    assert_is_clean(read_scan(tmp_path))


def test_each_slice_has_its_own_rescale(tmp_path):
    slices = with_own_rescales(ct_slices(CLEAN))
    assert_is_clean(read_scan(save_series(slices, tmp_path)))
    slices[4].RescaleSlope, slices[4].RescaleIntercept = 0.25, 0
    voxels = read_scan(save_series(slices, tmp_path)).image.voxels
    assert np.array_equal(voxels[4], (CLEAN.voxels[4] + 400) / 4)
    assert np.array_equal(voxels[:4], CLEAN.voxels[:4])


def test_values_too_large_for_int16_do_not_wrap(tmp_path):
    slices = ct_slices(CLEAN, PixelRepresentation=0)
    slices[6].PixelData = np.full((6, 10), 60_000, "<u2").tobytes()
    assert read_scan(save_series(slices, tmp_path)).image.voxels.max() == 60_000 - 1024


def test_twelve_bit_values_keep_their_sign(tmp_path):
    slices = ct_slices(CLEAN, BitsStored=12, HighBit=11, RescaleIntercept=1000)
    for piece, plane in zip(slices, CLEAN.voxels, strict=True):
        piece.PixelData = ((plane - 1000) & 0xFFF).astype("<i2").tobytes()
    assert_is_clean(read_scan(save_series(slices, tmp_path)))


def test_run_length_encoded_files_read_the_same(tmp_path):
    for path in save_series(ct_slices(CLEAN), tmp_path).iterdir():
        content = pydicom.dcmread(path)
        content.compress(uid.RLELossless)
        content.save_as(path)
    assert_is_clean(read_scan(tmp_path))


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
def test_other_encodings_read_the_same(tmp_path, syntax):
    assert_is_clean(read_scan(save_series(ct_slices(CLEAN), tmp_path, syntax=syntax)))


@pytest.mark.parametrize(("stored", "syntax"), [(">i2", uid.ExplicitVRBigEndian), ("<i4", uid.ExplicitVRLittleEndian)])
def test_other_depths_and_byte_orders_read_the_same(tmp_path, stored, syntax):
    bits = 8 * np.dtype(stored).itemsize
    slices = ct_slices(CLEAN, BitsAllocated=bits, BitsStored=bits, HighBit=bits - 1)
    for piece, plane in zip(slices, CLEAN.voxels, strict=True):
        piece.PixelData = (plane + 1024).astype(stored).tobytes()
    assert_is_clean(read_scan(save_series(slices, tmp_path, syntax=syntax)))


def test_old_files_without_a_preamble_read_the_same(tmp_path):
    for path in save_series(ct_slices(CLEAN), tmp_path, syntax=uid.ImplicitVRLittleEndian).iterdir():
        data = path.read_bytes()
        path.write_bytes(data[144 + int.from_bytes(data[140:144], "little") :])
    assert_is_clean(read_scan(tmp_path))


def compressed(content, compressor, scratch):
    """The dataset with its pixels compressed, and the transfer syntax."""
    stored = np.frombuffer(content.PixelData, "<i2").reshape(-1, content.Rows, content.Columns)
    fragments = []
    for plane in stored:
        sitk.WriteImage(sitk.GetImageFromArray(plane), str(scratch / "packed.dcm"), True, compressor=compressor)
        packed = pydicom.dcmread(scratch / "packed.dcm")
        table_length = int.from_bytes(packed.PixelData[4:8], "little")
        fragments.append(packed.PixelData[16 + table_length :])
    content.PixelData = pydicom.encaps.encapsulate(fragments)
    content["PixelData"].VR, content["PixelData"].is_undefined_length = "OB", True
    assert packed.file_meta.TransferSyntaxUID.is_compressed
    return content, packed.file_meta.TransferSyntaxUID


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
@pytest.mark.parametrize("multi_frame", [False, True])
def test_compressed_files_read_the_same(tmp_path, compressor, multi_frame):
    image = ramp_image(shape=(3, 40, 48))
    image.voxels[:, :3] = -3024
    slices = ct_slices(image)
    slices[1].RescaleIntercept = -1000
    for number, content in enumerate([inputs.enhanced(slices)] if multi_frame else slices):
        content, syntax = compressed(content, compressor, tmp_path)
        path = save(content, tmp_path / "series" / f"{number}.dcm", syntax)
    assert np.array_equal(read_scan(path).image.voxels, image.voxels + np.array([0, 24, 0])[:, None, None])
    inputs.truncate(path, -60)
    with pytest.raises(InputError, match="truncated"):
        read_scan(path)


def test_an_enhanced_file_reads_the_same_whatever_the_order_of_its_frames(tmp_path):
    slices = with_own_rescales(ct_slices(CLEAN))
    path = save(inputs.enhanced(slices[::-2] + slices[::2]), tmp_path / "volume")
    assert_is_clean(read_scan(path))
    assert_is_clean(read_scan(tmp_path))


def test_frames_without_their_own_positions_are_refused(tmp_path):
    first = copy.deepcopy(ct_slices(CLEAN)[0])
    first.NumberOfFrames, first.PixelData = 2, first.PixelData * 2
    with pytest.raises(InputError, match="position of each of its frames"):
        read_scan(save(first, tmp_path / "frames.dcm"))


def test_a_lone_slice_is_a_one_slice_volume(tmp_path):
    image = read_scan(save(ct_slices(CLEAN)[3], tmp_path / "one.dcm")).image
    assert image.size == (10, 6, 1)
    assert misplacement(image) < 0.51


@pytest.mark.parametrize("keep", [140, 180, 400, 420, 0.6, 0.8, -10])
def test_a_truncated_slice_is_named(tmp_path, keep):
    save_series(ct_slices(CLEAN), tmp_path)
    inputs.truncate(tmp_path / "CT007.dcm", keep)
    with pytest.raises(InputError, match=r"CT007\.dcm .*truncated"):
        read_scan(tmp_path)


def test_a_header_over_the_size_limit_is_refused_before_pixels_are_read(tmp_path):
    with pytest.raises(InputError, match="over the limit"):
        read_scan(save_series(ct_slices(CLEAN, Rows=60_000, Columns=60_000), tmp_path))


def test_a_folder_without_a_scan_says_what_it_holds(tmp_path):
    with pytest.raises(InputError, match="no DICOM files"):
        read_scan(tmp_path)
    save(inputs.plan(ct_slices(CLEAN)[0], (0, 0, 0)), tmp_path / "RP.dcm")
    with pytest.raises(InputError, match="found: RTPLAN"):
        read_scan(tmp_path)


@pytest.mark.parametrize(
    ("name", "slices", "position"),
    [
        ("pancreas-ct", 79, "HFS"),
        ("pancreas-cbct", 134, "HFS"),
        ("abdomen-feet-first", 41, "FFS"),
        ("catphan-cbct", 64, "HFS"),
    ],
)
def test_real_regular_folders_agree_with_simpleitk(scans, name, slices, position):
    scan = read_scan(scans.path(name))
    reference = sitk.ReadImage(
        sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(scans.path(name)), scan.series.series_uid)
    )
    expected = Image(
        sitk.GetArrayViewFromImage(reference), reference.GetSpacing(), reference.GetOrigin(), reference.GetDirection()
    )
    assert (scan.image.size, scan.series.patient_position, scan.notes) == ((512, 512, slices), position, ())
    assert np.array_equal(scan.image.voxels, expected.voxels)
    assert scan.image.index_to_world == pytest.approx(expected.index_to_world, abs=1e-4)


@pytest.mark.parametrize("size", [(8, 6, 10), (1, 16, 16)], ids=["same size", "other size"])
def test_a_reformats_reference_picture_is_left_out(tmp_path, size):
    slices = ct_slices(CLEAN, ImageType=["DERIVED", "SECONDARY", "REFORMATTED"])
    shared = {keyword: slices[0].get(keyword) for keyword in ("SeriesInstanceUID", "FrameOfReferenceUID", "ImageType")}
    picture = ct_slices(ramp_image([[0, 0, 1], [1, 0, 0], [0, -1, 0]], shape=size), **shared)[0]
    scan = read_scan(save_series([picture, *slices], tmp_path))
    assert_is_clean(scan)
    assert scan.notes == ("Reference pictures in another plane were left out: 1.",)
    assert picture.SOPInstanceUID not in scan.series.instance_uids


def test_two_stacks_in_one_series_are_still_refused(tmp_path):
    slices = ct_slices(CLEAN)
    for piece in slices[5:]:
        piece.ImageOrientationPatient = [1, 0, 0, 0, 0, -1]
    with pytest.raises(InputError, match="differ in size, pixel spacing or orientation"):
        read_scan(save_series(slices, tmp_path))


def micro_ct(step, places=6, count=40):
    image = Image(np.arange(count * 12, dtype=np.int16).reshape(count, 3, 4), (step,) * 3, (1, 2, 3))
    slices = ct_slices(image)
    for piece in slices:
        piece.ImagePositionPatient = [f"{x:.{places}f}" for x in piece.ImagePositionPatient]
    return image, slices


@pytest.mark.parametrize(("step", "places"), [(0.009, 6), (0.0093, 3), (0.009, 2), (0.0005, 6), (0.15, 1)])
def test_thin_slices_are_read_however_their_positions_are_rounded(tmp_path, step, places):
    image, slices = micro_ct(step, places)
    scan = read_scan(save_series(slices, tmp_path))
    assert (np.array_equal(scan.image.voxels, image.voxels), scan.notes) == (True, ())
    assert scan.image.spacing == pytest.approx([step] * 3, rel=0.01)


def test_faults_are_found_at_a_micro_cts_scale(tmp_path):
    _, slices = micro_ct(0.009, count=80)
    assert "missing: 1" in read_scan(save_series(slices[:5] + slices[6:12], tmp_path / "one")).notes[0]
    with pytest.raises(InputError, match="there is a gap"):
        read_scan(save_series(slices[:5] + slices[75:], tmp_path / "hole"))
    slices[3].ImagePositionPatient[0] = "1.1"
    with pytest.raises(InputError, match="shifted sideways"):
        read_scan(save_series(slices[:8], tmp_path / "shifted"))


def test_decimal_commas_are_read_and_other_words_are_quoted(tmp_path):
    for path in save_series(ct_slices(CLEAN, SliceThickness="3.25"), tmp_path).iterdir():
        inputs.edit(path, (b"3.25", b"3,25"), (b"2\\1.5", b"2\\1,5"))
    assert_is_clean(read_scan(tmp_path))
    inputs.edit(tmp_path / "CT002.dcm", (b"3,25", b"thin"))
    assert_is_clean(read_scan(tmp_path))
    inputs.edit(tmp_path / "CT002.dcm", (b"-1024", b"-1O24"))
    with pytest.raises(InputError, match=r"CT002\.dcm has no usable RescaleIntercept: '-1O24"):
        read_scan(tmp_path)


@pytest.mark.parametrize("keep", [140, 300, 500, 0.8, -10])
def test_a_truncated_file_of_another_series_is_noted(tmp_path, keep):
    save_series(ct_slices(CLEAN), tmp_path)
    inputs.truncate(save(ct_slices(CLEAN)[0], tmp_path / "other.dcm"), keep)
    for source in ((tmp_path,), (tmp_path, 2), (tmp_path / "CT003.dcm",)):
        scan = read_scan(*source)
        assert_is_clean(scan)
        assert scan.notes == ("Damaged files that are not known to be of this scan were left out: 1.",)


def test_a_series_description_may_be_typed_in_another_case(tmp_path):
    save_series(ct_slices(CLEAN, SeriesDescription="Becken  Größe"), tmp_path, "A")
    save_series(ct_slices(ramp_image(shape=(2, 4, 4)), SeriesDescription="CBCT", SeriesNumber=3), tmp_path, "B")
    save_series(ct_slices(ramp_image(shape=(3, 4, 4)), SeriesDescription="cbct", SeriesNumber=4), tmp_path, "C")
    for choice in ("becken größe", " BECKEN GRÖSSE", "002"):
        assert_is_clean(read_scan(tmp_path, choice))
    assert read_scan(tmp_path, "cbct").series.number == "4"
    with pytest.raises(InputError, match="2 series called 'Cbct'"):
        read_scan(tmp_path, "Cbct")


def test_a_size_smaller_than_the_pixels_is_refused_but_padding_is_not(tmp_path):
    slices = ct_slices(CLEAN)
    slices[0].PixelData += bytes(128)
    assert_is_clean(read_scan(save_series(slices, tmp_path)))
    with pytest.raises(InputError, match="more pixels than its Rows and Columns"):
        read_scan(save_series(ct_slices(CLEAN, Columns=9), tmp_path))


def test_the_couch_and_the_isocentre_are_read_from_the_headers(tmp_path):
    slices = ct_slices(CLEAN, TableTopPitchAngle=1.5, TableTopRollAngle=358.0, IsocenterPosition=[1, 2, 3])
    series = read_scan(save_series(slices, tmp_path)).series
    assert (series.couch_pitch, series.couch_roll, series.isocentre) == (1.5, -2, (1, 2, 3))
    slices[4].IsocenterPosition = [1, 2, 9]
    assert read_scan(save_series(slices, tmp_path)).series.isocentre is None
