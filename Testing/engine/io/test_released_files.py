"""Files that the libraries read, as the first release did, and what they may cost."""

import gzip
import shutil
import tracemalloc
import zipfile

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from liereg import Image, InputError
from liereg.images.image import to_sitk
from liereg.io.dicom.headers import read_header
from liereg.io.export import index_export
from liereg.io.volumes import as_image, read_scan, write_volume
from Testing.engine import inputs
from Testing.engine.io.formats.test_text_headers import MHD, NHDR, RAW, TEXT, TRUE, assert_same, by_itk, header
from Testing.engine.io.test_differential import odd_elements

CLEAN = inputs.ramp_image()


def test_voxels_come_last_in_a_compressed_file_with_a_byte_skip_of_minus_one(tmp_path):
    text = NHDR.replace("encoding: raw", "encoding: gzip\nbyte skip: -1")
    assert_same(as_image(header(tmp_path, text, gzip.compress(b"\1\2" + RAW))), TRUE)


@pytest.mark.parametrize(
    "text",
    [
        MHD.replace("Offset = -128.7 -128.7 -79\n", "") + "Offset = 100 0 0\n",
        NHDR.replace("space origin: (-128.7,-128.7,-79)\n", "") + "\nspace origin: (100,0,0)\n",
    ],
)
def test_lines_after_the_end_of_a_header_are_not_used(tmp_path, text):
    scan = read_scan(header(tmp_path, text))
    assert scan.image.origin.tolist() == [0, 0, 0] and "ends the header" in scan.notes[0]


@pytest.mark.parametrize("text", [MHD, NHDR])
def test_voxels_that_were_packed_since_are_found(tmp_path, text):
    path = header(tmp_path, text, gzip.compress(RAW))
    (tmp_path / "voxels.raw").rename(tmp_path / "voxels.raw.gz")
    assert_same(as_image(path), TRUE)


@pytest.mark.parametrize("key", ["origin", "position", "element_spacing", "distance_units", "header size", "Distance"])
def test_a_users_own_key_is_not_the_formats(tmp_path, key):
    image = to_sitk(TRUE)
    image.SetMetaData(key, "cm")
    sitk.WriteImage(image, str(tmp_path / "scan.mha"))
    assert_same(as_image(tmp_path / "scan.mha"), TRUE)


@pytest.mark.parametrize(
    ("text", "voxels"),
    [
        (MHD.replace("DimSize", "TransformMatrix = 0 1 0\n  1 0 0\n  0 0 1\nDimSize"), RAW),
        (MHD.replace("DimSize", "orientation = axial\nDimSize"), RAW),
        (MHD.replace(" = ", " := ").replace("2.5", "25e-0001"), RAW),
        (MHD.replace("voxels.raw", "voxels.raw\0"), RAW),
        (NHDR.replace("-128.7,-128.7,-79", "-nan,-nan,-nan"), RAW),
        (NHDR.replace("endian", 'space units: "a.u." "a.u." "a.u."\nendian'), RAW),
        (NHDR.replace(": raw", ": text"), TEXT + b"end of the data"),
    ],
    ids=lambda value: "",
)
def test_what_the_formats_sources_allow_reads_as_in_itk(tmp_path, text, voxels):
    path = header(tmp_path, text, voxels)
    assert_same(as_image(path), by_itk(path))


def test_the_usual_key_outranks_its_older_name_with_a_note(tmp_path):
    scan = read_scan(header(tmp_path, MHD.replace("DimSize", "Position = 1 2 3\nDimSize")))
    assert_same(scan.image, TRUE)
    assert scan.notes == ("The header has both Offset and Position, which differ. As in ITK, Offset is used.",)


def test_the_user_is_told_where_itk_would_put_a_scan_elsewhere(tmp_path):
    assert read_scan(header(tmp_path, MHD)).notes == ()
    assert "up to 198 mm elsewhere" in read_scan(header(tmp_path, MHD.replace("Offset", "offset"))).notes[0]


def test_a_type_that_only_itk_knows_is_read_by_it(tmp_path):
    path = header(tmp_path, MHD.replace("MET_SHORT", "MET_ASCII_CHAR"), bytes(range(120)))
    assert np.array_equal(as_image(path).voxels, TRUE.voxels)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii", ".dcm"])
@pytest.mark.parametrize("surplus", ["zeros", "phase"])
def test_what_follows_the_voxels_is_left_out_with_a_note(tmp_path, suffix, surplus):
    if suffix == ".dcm":
        slices = inputs.ct_slices(CLEAN)
        for piece in slices:
            piece.PixelData += bytes(1200) if surplus == "zeros" else piece.PixelData
        path = inputs.save_series(slices, tmp_path)
    else:
        write_volume(path := tmp_path / f"scan{suffix}", CLEAN)
        path.write_bytes(path.read_bytes() + (bytes(1200) if surplus == "zeros" else (CLEAN.voxels + 5).tobytes()))
    scan = read_scan(path)
    assert np.array_equal(scan.image.voxels, CLEAN.voxels) and "More data follow" in scan.notes[0]


@pytest.mark.parametrize("wrong", [(b"40 30 20", b"20 30 20"), (b"40 30 20", b"40 15 20"), (b"float", b"short")])
def test_half_the_size_is_not_taken_for_two_phases(tmp_path, wrong):
    distance = np.linalg.norm(np.indices((20, 30, 40)).T - (4, 9, 11), axis=-1).T
    write_volume(tmp_path / "scan.nrrd", Image(distance.astype(np.float32), (2, 2, 2)))
    with pytest.raises(InputError, match="more voxels"):
        read_scan(inputs.edit(tmp_path / "scan.nrrd", wrong))


@pytest.mark.parametrize("odd", odd_elements(explicit=True), ids=range(8))
def test_an_odd_element_before_the_pixels_is_passed_over(tmp_path, odd):
    for path in inputs.save_series(inputs.ct_slices(CLEAN), tmp_path).iterdir():
        inputs.edit(path, (b"\xe0\x7f\x10\x00", odd + b"\xe0\x7f\x10\x00"))
    assert np.array_equal(read_scan(tmp_path).image.voxels, CLEAN.voxels)


@pytest.mark.parametrize(
    ("before", "odd"),
    [
        (b"\xe0\x7f\x10\x00", bytes(8)),
        (b"\xe0\x7f\x10\x00", b"\xfe\xff\x0d\xe0" + bytes(4)),
        (b"\x28\x00\x02\x00US", b"\xe1\x7f\x10\x00LO\x02\x00ab"),
        (b"\x08\x00\x16\x00UI", bytes(4) + b"\4\0\0\0" + bytes(4)),
    ],
    ids=["zeros", "the end of no item", "a late group early", "a command set"],
)
def test_an_element_out_of_its_place_is_passed_over(tmp_path, before, odd):
    for path in inputs.save_series(inputs.ct_slices(CLEAN), tmp_path).iterdir():
        inputs.edit(path, (before, odd + before))
    assert np.array_equal(read_scan(tmp_path).image.voxels, CLEAN.voxels)


def test_a_plan_whose_end_has_become_zeros_is_refused_in_little_memory(tmp_path):
    plan = inputs.with_undefined_lengths(inputs.plan(inputs.ct_slices(CLEAN)[0], (1, 2, 3)))
    data = inputs.save(plan, tmp_path / "plan").read_bytes()
    with (tmp_path / "plan").open("r+b") as file:
        file.truncate(data.index(b"\x0a\x30\xb0\x00SQ") + 12)
        file.truncate(2**29)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="truncated"):
            read_header(tmp_path / "plan")
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("syntax", [uid.RLELossless, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian])
def test_memory_follows_the_images_size_and_not_what_comes_after_it(tmp_path, syntax):
    piece = inputs.ct_slices(CLEAN)[0]
    if syntax == uid.RLELossless:
        piece = pydicom.dcmread(inputs.save(piece, tmp_path / "plain"))
        piece.compress(syntax)
    piece.add_new("DataSetTrailingPadding", "OB", bytes(2**25))
    with zipfile.ZipFile(tmp_path / "scan.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.write(inputs.save(piece, tmp_path / "1", syntax), "1")
    tracemalloc.start()
    try:
        assert read_scan(tmp_path / "scan.zip").image.size == (10, 6, 1)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["tar", "gztar"])
def test_an_archive_other_than_a_zip_is_refused_with_the_remedy(tmp_path, kind):
    inputs.save_series(inputs.ct_slices(CLEAN), tmp_path / "export" / "CT")
    (tmp_path / "packed").mkdir()
    archive = shutil.make_archive(tmp_path / "packed" / "export", kind, tmp_path / "export")
    for source in (archive, f"{archive}/CT", tmp_path / "packed"):
        for read in (read_scan, lambda place: index_export(place).patient()):
            with pytest.raises(InputError, match=r"export\.tar.* Unpack it first"):
                read(source)


def test_the_values_decide_whether_a_scan_labelled_ct_is_one(tmp_path, scans):
    def relabelled(name, offset=0):
        image = as_image(scans.path(name))
        voxels = np.maximum(image.voxels[::4, ::2, ::2] + offset, 0).astype(np.int16)
        return read_scan(inputs.save_series(inputs.ct_slices(Image(voxels)), tmp_path / name))

    for name in ("thigh-t1.nrrd", "thigh-t2.nrrd"):
        scan = relabelled(name)
        assert (scan.image.modality, scan.series.modality) == ("MR", "CT") and "not CT numbers" in scan.notes[0]
    offset_ct = relabelled("thigh-ct.nrrd", 1000)
    assert (offset_ct.image.modality, offset_ct.notes) == ("CT", ())
