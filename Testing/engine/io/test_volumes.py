import gc
import gzip
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image as Picture
from scipy.spatial.transform import Rotation

import liereg
from liereg import Image, InputError
from liereg.images.image import to_sitk
from liereg.images.resample import resample
from liereg.io.output import atomic_write, check_writable
from liereg.io.volumes import as_image, read_scan, write_volume
from liereg.lie.matrices import homogeneous, translation
from Testing.engine.inputs import misplacement, ramp, ramp_image, truncate, world_points

OBLIQUE = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
SHEARED = [[1, 0, 0], [0, 0.8, 0], [0, -0.6, 1]]
GREY = np.random.default_rng(0).integers(0, 256, (12, 17), np.uint8)


def saved(image, path):
    sitk.WriteImage(to_sitk(image), str(path))
    return path


def edit_nifti(path, offset, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into("<" + layout, data, offset, *values)
    path.write_bytes(data)


@pytest.mark.parametrize("suffix", [".nrrd", ".NRRD", ".nii", ".Nii", ".nii.gz", ".NII.GZ", ".mha", ".MHA"])
@pytest.mark.parametrize("direction", [OBLIQUE, OBLIQUE * [1, 1, -1]], ids=["oblique", "left-handed"])
def test_a_volume_is_read_in_place_under_any_name(tmp_path, suffix, direction):
    path = saved(ramp_image(direction), tmp_path / f"plain{suffix.lower()}").rename(
        tmp_path / f"Bécken 骨 v1.2{suffix}"
    )
    image = as_image(path)
    assert (image.size, image.voxels.dtype) == ((10, 6, 8), np.int16)
    assert misplacement(image) < 0.51


@pytest.mark.parametrize("suffix", [".nhdr", ".mhd"])
def test_a_detached_header_finds_its_voxels(tmp_path, suffix):
    assert misplacement(as_image(saved(ramp_image(OBLIQUE), tmp_path / f"scan{suffix}"))) < 0.51


def test_an_nrrd_in_ras_with_a_list_axis_of_length_one_is_read_in_lps(tmp_path):
    header = (
        "NRRD0004\ntype: short\ndimension: 4\nspace: right-anterior-superior\nsizes: 10 6 8 1\n"
        "space directions: (-1.5,0,0) (0,-2,0) (0,0,3) none\nkinds: domain domain domain list\n"
        "endian: big\nencoding: raw\nspace origin: (20,-12,30)\n\n"
    )
    (tmp_path / "ras.nrrd").write_bytes(header.encode() + ramp_image().voxels.astype(">i2").tobytes())
    image = as_image(tmp_path / "ras.nrrd")
    assert image.size == (10, 6, 8)
    assert misplacement(image) < 0.51


def test_rounded_axes_do_not_rescale_the_image():
    source = to_sitk(ramp_image(OBLIQUE))
    source.SetDirection(OBLIQUE.round(2).ravel().tolist())
    assert as_image(source).spacing == pytest.approx((1.5, 2, 3))


@pytest.mark.parametrize("suffix", [".nrrd", ".nii.gz", ".mha"])
def test_a_fourth_axis_is_dropped_only_if_its_length_is_one(tmp_path, suffix):
    volume, path = to_sitk(ramp_image(OBLIQUE)), tmp_path / f"phases{suffix}"
    sitk.WriteImage(sitk.JoinSeries([volume]), str(path))
    assert misplacement(as_image(path)) < 0.51
    sitk.WriteImage(sitk.JoinSeries([volume, volume]), str(path))
    with pytest.raises(InputError, match="2 volumes"):
        as_image(path)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
@pytest.mark.parametrize("suffix", [".PNG", ".tif"])
def test_grey_pictures_read_the_same_however_they_were_saved(tmp_path, mode, suffix):
    Picture.fromarray(GREY).convert(mode).save(tmp_path / f"slice{suffix}")
    image = as_image(tmp_path / f"slice{suffix}")
    assert np.array_equal(image.voxels // (image.voxels.max() // GREY.max()), GREY)  # a TIFF palette has 16 bits
    assert np.array_equal(image.index_to_world, np.eye(3))


def test_a_size_that_comes_from_a_pictures_resolution_is_pointed_out(tmp_path):
    Picture.fromarray(GREY).save(tmp_path / "print.tif", dpi=(254, 254))
    assert "0.1 x 0.1 mm" in read_scan(tmp_path / "print.tif").notes[0]


def test_a_volume_without_geometry_is_pointed_out(tmp_path):
    assert "voxel size" in read_scan(saved(Image(ramp_image().voxels), tmp_path / "bare.nrrd")).notes[0]


def test_colour_and_vectors_are_refused(tmp_path):
    Picture.fromarray(np.dstack([GREY, GREY, GREY[::-1]])).save(tmp_path / "colour.png")
    vectors = sitk.Compose([to_sitk(ramp_image()), -to_sitk(ramp_image())])
    for source in (tmp_path / "colour.png", vectors):
        with pytest.raises(InputError, match="colour or vector"):
            as_image(source)


@pytest.mark.parametrize("source", [None, np.zeros((4, 4)), sitk.Image(), "", "absent.nrrd", __file__])
def test_what_is_no_image_is_refused(source):
    with pytest.raises(InputError, match=r"must be a path|empty|does not exist|not an image"):
        as_image(source)


def test_a_simpleitk_image_is_shared_and_outlives_its_owner():
    source = to_sitk(ramp_image(OBLIQUE, shape=(40, 50, 60)))
    address = sitk.GetArrayViewFromImage(source).ctypes.data
    image = as_image(source)
    assert image.voxels.ctypes.data == address
    source *= 0
    del source
    gc.collect()
    assert misplacement(image) < 0.51


@pytest.mark.parametrize("suffix", [".nrrd", ".nii", ".nii.gz", ".mha", ".tif", ".png"])
@pytest.mark.parametrize("keep", [0, 30, 0.7])
def test_a_truncated_file_is_refused(tmp_path, suffix, keep):
    noise = np.random.default_rng(0).integers(0, 999, (50, 60) if suffix == ".png" else (10, 20, 30), np.uint16)
    truncate(saved(Image(noise), tmp_path / f"cut{suffix}"), keep)
    with pytest.raises(InputError, match="truncated"):
        as_image(tmp_path / f"cut{suffix}")


def test_a_header_over_the_size_limit_is_refused(tmp_path):
    (tmp_path / "huge.nrrd").write_text("NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9000 9000 9000\nencoding: raw\n\n")
    edit_nifti(saved(ramp_image(), tmp_path / "huge.nii"), 42, "3h", 9000, 9000, 9000)
    for name in ("huge.nrrd", "huge.nii"):
        with pytest.raises(InputError, match=r"9000 x 9000 x 9000.*over the limit"):
            as_image(tmp_path / name)


@pytest.mark.parametrize("direction", [OBLIQUE, OBLIQUE * [1, -1, 1], np.eye(3)])
@pytest.mark.parametrize("unused_code", [252, 254], ids=["sform", "qform"])
def test_either_nifti_geometry_suffices(tmp_path, direction, unused_code):
    edit_nifti(saved(ramp_image(direction), tmp_path / "scan.nii"), unused_code, "h", 0)
    assert misplacement(as_image(tmp_path / "scan.nii")) < 0.51


def test_a_tilted_nifti_keeps_its_shear(tmp_path):
    tilted = ramp_image(SHEARED)
    path = saved(Image(tilted.voxels, tilted.spacing, tilted.origin), tmp_path / "tilted.nii")
    edit_nifti(path, 280, "12f", *(np.diag([-1, -1, 1, 1]) @ tilted.index_to_world)[:3].ravel())
    assert misplacement(as_image(path)) < 0.51


@pytest.mark.parametrize(
    ("edit", "cause"), [((292, "f", 26.0), "qform and sform, up to 6.0 mm"), ((252, "2h", 0, 0), "which side is left")]
)
def test_a_nifti_with_two_geometries_or_none_is_refused(tmp_path, edit, cause):
    edit_nifti(saved(ramp_image(), tmp_path / "scan.nii"), *edit)
    with pytest.raises(InputError, match=cause):
        as_image(tmp_path / "scan.nii")


def test_a_nifti_is_rescaled_and_is_not_confused_with_its_neighbour(tmp_path):
    path = saved(ramp_image(), tmp_path / "scan.nii")
    edit_nifti(path, 112, "2f", 2, -1024)
    (tmp_path / "scan.nii.gz").write_bytes(gzip.compress(path.read_bytes()))
    saved(ramp_image(OBLIQUE), path)
    assert np.array_equal(as_image(tmp_path / "scan.nii.gz").voxels, 2 * ramp_image().voxels - 1024)


def test_the_real_rgb_slice_reads_as_grey(scans):
    path = scans.path("slices/BrainT1SliceBorder20.png")
    assert np.array_equal(as_image(path).voxels, np.asarray(Picture.open(path).convert("L")))


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("sheared.NRRD", ramp_image(SHEARED)),
        ("sheared.mha", ramp_image(SHEARED)),
        ("oblique é.Nii.gz", ramp_image(OBLIQUE)),
        ("slice.nii", ramp_image(OBLIQUE, shape=(1, 6, 10))),
        ("slice.nrrd", ramp_image(OBLIQUE, shape=(1, 6, 10))),
        ("flat.nii", Image(GREY, (2, 3), (-4, 5))),
        ("flat.png", Image(GREY)),
    ],
)
def test_what_is_written_reads_back_in_place(tmp_path, name, image):
    write_volume(tmp_path / name, image)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert np.array_equal(as_image(tmp_path / name).voxels, image.voxels)
    assert as_image(tmp_path / name).index_to_world == pytest.approx(image.index_to_world, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "image", "cause"),
    [
        ("sheared.nii", ramp_image(SHEARED), "lose the shear"),
        ("slice.png", ramp_image(shape=(1, 6, 10)), "lose the image's position"),
        ("signed.png", Image(GREY.astype(np.int16)), "cannot hold int16"),
        ("scan.dcm", ramp_image(), "must end in"),
    ],
)
def test_a_format_that_would_lose_something_is_refused(tmp_path, name, image, cause):
    with pytest.raises(InputError, match=cause):
        write_volume(tmp_path / name, image)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "pose.tfm").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "pose.tfm") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("pose.tfm", "old")]


def test_an_input_is_protected_under_any_of_its_names(tmp_path):
    scan = tmp_path / "scan.nrrd"
    scan.touch()
    (tmp_path / "link.nrrd").symlink_to(scan)
    (tmp_path / "twin.nrrd").hardlink_to(scan)
    (tmp_path / "sub").mkdir()
    for output, source in (("link.nrrd", scan), ("twin.nrrd", scan), ("sub/../scan.nrrd", scan), (scan, tmp_path)):
        with pytest.raises(InputError, match="is an input"):
            check_writable(tmp_path / output, [source])
    check_writable(tmp_path / "new.nrrd", [scan, tmp_path])
    assert not (tmp_path / "new.nrrd").exists()


@pytest.mark.parametrize(
    ("name", "cause"), [("absent/a.tfm", "does not exist"), (".", "folder"), ("a" * 300, "too long")]
)
def test_an_unwritable_path_is_explained(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_resampling_carries_each_moving_point_to_its_fixed_place_on_sheared_grids():
    moving = ramp_image(SHEARED, shape=(40, 40, 40))
    fixed = Image(np.zeros((3, 4, 5)), (1, 1.5, 2), (40, -10, 55), OBLIQUE @ SHEARED)
    fixed_to_moving = homogeneous(OBLIQUE, moving.centre - OBLIQUE @ fixed.centre)
    result = resample(moving, fixed, np.linalg.inv(fixed_to_moving))
    expected = ramp(world_points(fixed) @ fixed_to_moving[:3, :3].T + fixed_to_moving[:3, 3])
    assert result.voxels.dtype == np.int16
    assert np.array_equal(result.index_to_world, fixed.index_to_world)
    assert np.abs(result.voxels - expected).max() <= 1
    assert abs((result.voxels - expected).mean()) < 0.2  # rounded, not cut off


@pytest.mark.parametrize(("offset", "modality", "fill"), [(0, "CT", -1000), (1000, "CT", 0), (1200, "MR", 0)])
def test_what_the_moving_image_does_not_cover_is_air(offset, modality, fill):
    voxels = np.full((12, 12, 12), -990 + offset, np.int16)
    voxels[2:10, 2:10, 2:10] = -20 + offset
    moving = Image(voxels, modality=modality)
    result = resample(moving, moving, translation([4, 0, 0])).voxels
    assert (result[..., :4] == fill).all()
    assert np.array_equal(result[..., 4:], voxels[..., :8])


def test_importing_the_package_needs_neither_pydicom_nor_pillow():
    code = "import sys, liereg, liereg.io.volumes; print({'pydicom', 'PIL', 'vtk'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=Path(liereg.__file__).parents[1]).strip() == b"set()"
    )
