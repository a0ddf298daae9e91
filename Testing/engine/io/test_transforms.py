import codecs
import dataclasses
import os
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from liereg import InputError
from liereg.io.dicom.series import read_series_header
from liereg.io.transforms import read_transform, write_transform
from liereg.lie.matrices import apply, homogeneous, translation
from Testing.engine.inputs import ct_slices, dataset, decimals, ramp_image, save, save_series, truncate

RIGID = homogeneous(Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix(), [-12.5, 251.25, -1022.125])
SHEARING = RIGID @ homogeneous([[1.1, 0.05, 0], [0, 1 / 1.1, 0], [0, 0, 1]], [0, 0, 0])
POINTS = np.random.default_rng(0).uniform(-200, 200, (5, 3))
# A quarter turn about z through (10, 0, 0), then 5 mm along z: fixed (11, 0, 0) is moving (10, 1, 5).
TFM = """#Insight Transform File V1.0
#Transform 0
Transform: AffineTransform_double_3_3
Parameters: 0 -1 0 1 0 0 0 0 1 0 0 5.0
FixedParameters: 10 0 0
"""


def series(folder, **changes):
    return read_series_header(save_series(ct_slices(ramp_image(shape=(3, 4, 4)), **changes), folder).iterdir())


@pytest.fixture
def ct(tmp_path):
    return series(tmp_path / "ct", PatientName="PHANTOM^Größe")


@pytest.fixture
def cbct(tmp_path):
    return series(tmp_path / "cbct")


@pytest.fixture
def reg(tmp_path, ct, cbct):
    write_transform(tmp_path / "reg.dcm", RIGID, fixed=ct, moving=cbct)
    return tmp_path / "reg.dcm"


def matrix_of(item):
    entry = item.MatrixRegistrationSequence[0].MatrixSequence[0]
    return np.array(entry.FrameOfReferenceTransformationMatrix, float).reshape(4, 4)


@pytest.mark.parametrize("name", ["pose.tfm", "pose.h5", "pöse 1.TFM", "pose.H5"])
def test_itk_files_take_fixed_points_to_moving_points(tmp_path, name):
    write_transform(tmp_path / name, SHEARING)
    assert read_transform(tmp_path / name) == pytest.approx(SHEARING, abs=1e-9)
    stored = sitk.ReadTransform(str((tmp_path / name).rename(tmp_path / name.lower())))
    assert [stored.TransformPoint(point) for point in apply(SHEARING, POINTS)] == pytest.approx(POINTS)


@pytest.mark.parametrize(
    "data",
    [
        TFM.encode(),
        TFM.replace("\n", "\r\n").encode(),
        TFM.replace("\n", "\r").encode(),
        codecs.BOM_UTF8 + TFM.encode(),
        codecs.BOM_UTF8 + TFM.split("\n", 2)[2].encode(),
        TFM.encode("utf-16"),
        TFM.replace(" ", "\t").strip().encode(),
        TFM.replace("#Transform 0", "# Größe\n").encode("cp1252"),
    ],
)
def test_a_tfm_with_a_centre_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "pose.tfm").write_bytes(data)
    assert apply(read_transform(tmp_path / "pose.tfm"), (10, 1, 5)) == pytest.approx((11, 0, 0))


def other_kinds():
    euler, zyx = (sitk.Euler3DTransform((5, -60, 70), 0.1, 0.2, -0.3, (1, 2, 3)) for _ in range(2))
    zyx.SetComputeZYX(True)
    versor = sitk.VersorRigid3DTransform((0, 0.6, 0.8), 0.4, (4, 5, 6), (-30, 20, 10))
    flat = sitk.Euler2DTransform((8, 9), 0.3, (13, 17))
    return [euler, zyx, versor, flat, sitk.TranslationTransform(3, (1, 2, 3)), sitk.CompositeTransform([euler, versor])]


@pytest.mark.parametrize("transform", other_kinds(), ids=lambda transform: transform.GetName())
@pytest.mark.parametrize("suffix", [".tfm", ".h5"])
def test_other_linear_kinds_mean_what_they_mean_to_itk(tmp_path, transform, suffix):
    sitk.WriteTransform(transform, str(tmp_path / f"pose{suffix}"))
    fixed_points = POINTS[:, : transform.GetDimension()]
    moving_points = [transform.TransformPoint(point) for point in fixed_points]
    assert apply(read_transform(tmp_path / f"pose{suffix}"), moving_points) == pytest.approx(fixed_points)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no ITK transform"),
        (TFM.replace("5.0", "5,5"), "'5,5' for a number"),
        (TFM.replace("5.0", "nan"), "'nan' for a number"),
        (TFM.replace(" 5.0", ""), "11 Parameters"),
        (TFM.split("Fixed")[0], "0 FixedParameters"),
        (TFM + TFM, "2 separate transforms"),
        (TFM + "Parameters: 1\n", "Line 6"),
        (TFM.replace("Affine", "BSpline"), "rigid or affine"),
        (TFM.replace("0 -1 0", "0 0 0"), "flattens space"),
    ],
)
def test_a_doubtful_tfm_is_refused(tmp_path, text, cause):
    (tmp_path / "pose.tfm").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_transform(tmp_path / "pose.tfm")


def test_a_deformable_or_truncated_h5_is_refused(tmp_path):
    sitk.WriteTransform(sitk.BSplineTransform(3), str(tmp_path / "pose.h5"))
    with pytest.raises(InputError, match="not a linear"):
        read_transform(tmp_path / "pose.h5")
    truncate(tmp_path / "pose.h5", 0.5)
    with pytest.raises(InputError, match="truncated"):
        read_transform(tmp_path / "pose.h5")


def test_a_reg_lives_in_the_fixed_frame_and_carries_the_moving_frame_into_it(reg, ct, cbct):
    stored = pydicom.dcmread(reg)
    still, carried = stored.RegistrationSequence
    assert stored.FrameOfReferenceUID == still.FrameOfReferenceUID == ct.frame_of_reference_uid
    assert carried.FrameOfReferenceUID == cbct.frame_of_reference_uid
    assert np.array_equal(matrix_of(still), np.eye(4))
    assert matrix_of(carried) == pytest.approx(RIGID, abs=1e-11)
    assert {image.ReferencedSOPInstanceUID for image in carried.ReferencedImageSequence} == cbct.instance_uids
    assert [item.SeriesInstanceUID for item in stored.ReferencedSeriesSequence] == [ct.series_uid, cbct.series_uid]
    assert (stored.PatientName, stored.StudyInstanceUID) == ("PHANTOM^Größe", ct.study_uid)


@pytest.mark.parametrize(
    ("matrix", "kind", "changes"),
    [
        (RIGID, "RIGID", {}),
        (SHEARING, "AFFINE", {}),
        (translation([1e-15, -1.23456789012e-7, 1 / 3]), "RIGID", {"StudyInstanceUID": "1.2.3.5"}),
        (RIGID, "RIGID", {"FrameOfReferenceUID": "1.2.3.6"}),
    ],
    ids=["rigid", "affine", "two studies", "one frame"],
)
def test_a_reg_passes_dciodvfy(tmp_path, matrix, kind, changes):
    if not shutil.which("dciodvfy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("dciodvfy is not installed (Debian: dicom3tools)")
    fixed, moving = series(tmp_path / "ct", FrameOfReferenceUID="1.2.3.6"), series(tmp_path / "cbct", **changes)
    write_transform(tmp_path / "reg.dcm", matrix, fixed=fixed, moving=moving)
    lines = subprocess.run(["dciodvfy", tmp_path / "reg.dcm"], capture_output=True, text=True).stderr.splitlines()
    assert "SpatialRegistration" in lines
    assert not [line for line in lines if "Error" in line]
    item = pydicom.dcmread(tmp_path / "reg.dcm").RegistrationSequence[1]
    assert item.MatrixRegistrationSequence[0].MatrixSequence[0].FrameOfReferenceTransformationMatrixType == kind


def test_a_reg_is_read_in_the_direction_of_the_scans_that_are_known(reg, ct, cbct):
    for fixed, moving in ((ct, cbct), (ct, None), (None, cbct), (None, None)):
        assert read_transform(reg, fixed, moving) == pytest.approx(RIGID)
    for fixed, moving in ((cbct, ct), (cbct, None), (None, ct)):
        assert read_transform(reg, fixed, moving) == pytest.approx(np.linalg.inv(RIGID))


def test_a_reg_of_other_scans_is_refused(tmp_path, reg, ct):
    with pytest.raises(InputError, match="neither the moving scan's frame"):
        read_transform(reg, ct, series(tmp_path / "other day"))
    with pytest.raises(InputError, match="both fall under one entry"):
        read_transform(reg, ct, series(tmp_path / "contrast", FrameOfReferenceUID=ct.frame_of_reference_uid))


def test_scans_that_share_a_frame_are_told_apart_by_their_images(tmp_path, ct):
    cbct = series(tmp_path / "cbct", FrameOfReferenceUID=ct.frame_of_reference_uid)
    write_transform(tmp_path / "reg.dcm", RIGID, fixed=ct, moving=cbct)
    assert not any("FrameOfReferenceUID" in item for item in pydicom.dcmread(tmp_path / "reg.dcm").RegistrationSequence)
    assert read_transform(tmp_path / "reg.dcm") == pytest.approx(RIGID)
    assert read_transform(tmp_path / "reg.dcm", cbct, ct) == pytest.approx(np.linalg.inv(RIGID))
    with pytest.raises(InputError, match="other scans"):
        read_transform(
            tmp_path / "reg.dcm", ct, series(tmp_path / "next", FrameOfReferenceUID=ct.frame_of_reference_uid)
        )


def test_matrices_apply_in_order_and_both_scans_may_move_into_a_third_frame(reg, ct, cbct):
    stored = pydicom.dcmread(reg)
    stored.FrameOfReferenceUID = "1.2.3.9"
    for item, offset in zip(stored.RegistrationSequence, ([1, 0, 0], [0, 20, 0]), strict=True):
        later = dataset(FrameOfReferenceTransformationMatrix=decimals(translation(offset)))
        item.MatrixRegistrationSequence[0].MatrixSequence.append(later)
    save(stored, reg)
    assert read_transform(reg, ct, cbct) == pytest.approx(translation([-1, 20, 0]) @ RIGID)
    with pytest.raises(InputError, match="which two scans"):
        read_transform(reg)


def test_a_reg_may_leave_out_the_identity(reg, ct, cbct):
    stored = pydicom.dcmread(reg)
    del stored.RegistrationSequence[0]
    assert read_transform(save(stored, reg), ct, cbct) == pytest.approx(RIGID)


def test_a_truncated_reg_or_another_object_is_refused(reg, ct):
    truncate(reg, -150)
    with pytest.raises(InputError, match="truncated"):
        read_transform(reg)
    with pytest.raises(InputError, match="holds no registration"):
        read_transform(ct.paths[0])


def test_no_doubtful_reg_is_written(tmp_path, ct, cbct):
    for moving, cause in (
        (None, "moving scan is not one"),
        (ct, "could not tell them apart"),
        (dataclasses.replace(cbct, frame_of_reference_uid=""), "lacks a UID"),
        (dataclasses.replace(cbct, patient={"PatientID": "QA-0043"}), "different patient IDs"),
    ):
        with pytest.raises(InputError, match=cause):
            write_transform(tmp_path / "reg.dcm", RIGID, fixed=ct, moving=moving)
    assert not (tmp_path / "reg.dcm").exists()
    with pytest.raises(InputError, match="would be overwritten"):
        write_transform(ct.paths[0], RIGID, fixed=ct, moving=cbct)


@pytest.mark.parametrize(
    ("name", "shift"), [("varian-online", (-14.78, 140.92, 44.47)), ("aria", (-21.03, 251.35, 1022.19))]
)
def test_vendors_objects_are_read_and_ours_run_the_same_way(scans, tmp_path, ct, cbct, name, shift):
    path = scans.path(f"reg/{name}.dcm")
    matrix = read_transform(path)
    assert matrix[:3, 3] == pytest.approx(shift, abs=0.005)

    theirs = pydicom.dcmread(path)
    frames = {item.FrameOfReferenceUID: matrix_of(item) for item in theirs.RegistrationSequence}
    (moving_frame,) = set(frames) - {theirs.FrameOfReferenceUID}
    images = {
        item.FrameOfReferenceUID: tuple(
            (image.ReferencedSOPClassUID, image.ReferencedSOPInstanceUID) for image in item.ReferencedImageSequence
        )
        for item in theirs.RegistrationSequence
    }
    fixed, moving = (
        dataclasses.replace(series, frame_of_reference_uid=frame, instances=images[frame])
        for series, frame in ((ct, theirs.FrameOfReferenceUID), (cbct, moving_frame))
    )
    write_transform(tmp_path / "ours.dcm", read_transform(path, fixed, moving), fixed=fixed, moving=moving)
    ours = pydicom.dcmread(tmp_path / "ours.dcm")
    assert ours.FrameOfReferenceUID == theirs.FrameOfReferenceUID
    for item in ours.RegistrationSequence:
        assert matrix_of(item) == pytest.approx(frames[item.FrameOfReferenceUID], abs=1e-9)


def test_a_reg_of_another_scan_in_the_same_frame_is_refused_or_noted(tmp_path, reg, ct, cbct):
    with pytest.raises(InputError, match="another scan in the moving scan's frame"):
        read_transform(reg, ct, series(tmp_path / "next day", FrameOfReferenceUID=cbct.frame_of_reference_uid))
    phase = series(tmp_path / "other phase", FrameOfReferenceUID=ct.frame_of_reference_uid)
    with pytest.warns(UserWarning, match="another scan in the fixed scan's frame"):
        assert read_transform(reg, phase, cbct) == pytest.approx(RIGID)
