"""NRRD and MetaImage."""

import gzip
import locale
import shutil
import subprocess

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from liereg import Image, InputError
from liereg.images.image import to_sitk
from liereg.io.transforms import read_transform, write_transform
from liereg.io.volumes import as_image, read_scan, write_volume

VOXELS = np.arange(120, dtype="<i2").reshape(4, 5, 6)
TRUE = Image(VOXELS, (1.8, 1.8, 2.5), (-128.7, -128.7, -79))
MHD = """ObjectType = Image
NDims = 3
Offset = -128.7 -128.7 -79
ElementSpacing = 1.8 1.8 2.5
DimSize = 6 5 4
ElementType = MET_SHORT
ElementDataFile = voxels.raw
"""
NHDR = """NRRD0005
type: short
dimension: 3
space: left-posterior-superior
sizes: 6 5 4
space directions: (1.8,0,0) (0,1.8,0) (0,0,2.5)
endian: little
encoding: raw
space origin: (-128.7,-128.7,-79)
data file: voxels.raw
"""
IN_CM = NHDR.replace("1.8", "0.18").replace("2.5", "0.25").replace("128.7", "12.87").replace("79", "7.9")


def header(folder, text, voxels=None, encoding="utf-8"):
    (folder / "voxels.raw").write_bytes(VOXELS.tobytes() if voxels is None else voxels)
    path = folder / ("scan.nhdr" if "NRRD" in text else "scan.mhd")
    path.write_bytes(text.encode(encoding))
    return path


def assert_same(image, expected):
    assert image.voxels.dtype == expected.voxels.dtype and np.array_equal(image.voxels, expected.voxels)
    assert image.index_to_world == pytest.approx(expected.index_to_world, abs=1e-9)


def by_itk(path):
    return as_image(sitk.ReadImage(str(path)))


@pytest.mark.parametrize(
    "text",
    [
        MHD.replace(".7", ",7"),
        MHD.replace(".7 ", ".7, "),
        MHD.replace(".7 ", ".7,"),
        MHD.replace(".7 ", ",7; "),
        MHD.replace("-", "\N{MINUS SIGN}"),
        MHD.replace("7 -", "7\N{NO-BREAK SPACE}-"),
        MHD.replace("Offset", "offset").replace("ElementSpacing", "Element spacing"),
        MHD.replace("Offset", "Position"),
        MHD.replace("-128.7 -128.7 -79", "-12.87 -12.87 -7.9\nDistanceUnits = cm").replace(
            "1.8 1.8 2.5", ".18 .18 .25"
        ),
        "\ufeff" + MHD.replace("\n", "\r\n"),
        IN_CM.replace("endian", 'space units: "cm" "cm" "cm"\nendian'),
        NHDR.replace("2.5", "2500").replace("79", "79000").replace("endian", 'space units: "mm" "" "µm"\nendian'),
        NHDR.replace("-128", "\N{MINUS SIGN}128"),
        NHDR.replace("left-posterior-superior", "LAS").replace("0,1.8", "0,-1.8").replace(",-128.7", ",128.7"),
        NHDR.replace("space origin", "\nspace origin"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read this header differently")
def test_a_header_that_has_one_meaning_is_read(tmp_path, text):
    assert_same(as_image(header(tmp_path, text)), TRUE)


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (MHD, "Offset = -128.7 -128.7 -79", "Offset = -128.7 -128.7"),
        (MHD, "Offset = -128.7 -128.7 -79", "Offset = -128,7,-128,7,-79"),
        (MHD, "Offset = -128.7 -128.7 -79", "Offset = -1,287 0 -79"),
        (MHD, "Offset = -128.7 -128.7 -79", "Offset = -128,7 -128.7 -79"),
        (MHD, "Offset = -128.7 -128.7 -79", "Ofset = -128.7 -128.7 -79"),
        (MHD, "ObjectType = Image", "Origin = 0 0 0"),
        (MHD, "ObjectType = Image", "TransformMatrix = 1 0 0 0 1 0"),
        (MHD, "ObjectType = Image", "BinaryDataByteOrderMSB = yes"),
        (MHD, "ElementSpacing = 1.8 1.8 2.5", "ElementSpacing = 1.8cm 1.8cm 2.5cm"),
        (MHD, "DimSize = 6 5 4", "DimSize = 5 5 4"),
        (MHD, "DimSize = 6 5 4", "DimSize = 6 5 3"),
        (MHD, "DimSize = 6 5 4", "DimSize = 6 5 5"),
        (NHDR, "sizes: 6 5 4", "sizes: 6 4 4"),
        (NHDR, "space origin: (-128.7,-128.7,-79)", "space origin: (-128,7,-128,7,-79)"),
        (NHDR, "space origin: (-128.7,-128.7,-79)", "space orgin: (-128.7,-128.7,-79)"),
        (NHDR + "#", "#", 'space units: "ft" "ft" "ft"'),
    ],
)
def test_a_doubtful_line_is_quoted(tmp_path, text, old, new):
    with pytest.raises(InputError) as raised:
        as_image(header(tmp_path, text.replace(old, new)))
    assert new in str(raised.value) and "another format" not in str(raised.value)


def test_a_size_smaller_than_compressed_voxels_is_refused(tmp_path):
    text = NHDR.replace("encoding: raw", "encoding: gzip").replace("6 5 4", "5 5 4")
    with pytest.raises(InputError, match="more voxels than the header says"):
        as_image(header(tmp_path, text, gzip.compress(VOXELS.tobytes())))


@pytest.mark.parametrize("text", [MHD, NHDR])
def test_a_missing_data_file_is_named(tmp_path, text):
    with pytest.raises(InputError, match=r"'other\.raw', which is missing"):
        as_image(header(tmp_path, text.replace("voxels.raw", "other.raw")))


def test_a_header_in_utf_16_is_read_and_one_without_a_voxel_size_is_noted(tmp_path):
    assert_same(as_image(header(tmp_path, MHD, encoding="utf-16")), TRUE)
    assert "1 mm is assumed" in read_scan(header(tmp_path, MHD.replace("ElementSpacing", "Comment"))).notes[0]


AXES = "space: left-posterior-superior\nsizes: 6 5 4\nspace directions: (1.8,0,0) (0,1.8,0) (0,0,2.5)"
OLD_NHDR = NHDR.replace(AXES, "sizes: 6 5 4\nspacings: 1.8 1.8 2.5").replace("space origin: (-128.7,-128.7,-79)\n", "")
RAW, TEXT = VOXELS.tobytes(), " ".join(map(str, VOXELS.flat)).encode() + b"\n"


@pytest.mark.parametrize(
    ("text", "voxels"),
    [
        (MHD.replace("DimSize", "ElementByteOrderMSB = True\nDimSize"), VOXELS.byteswap().tobytes()),
        (MHD.replace("DimSize", "HeaderSize = 7\nDimSize"), bytes(7) + RAW),
        (MHD.replace("DimSize", "HeaderSize = -1\nDimSize"), bytes(99) + RAW),
        (MHD.replace("DimSize", "BinaryData = False\nDimSize"), TEXT),
        (MHD.replace("DimSize", "Orientation = 0 1 0 0 0 1 1 0 0\nMy key = a: b\nDimSize"), RAW),
        (MHD.replace("ElementSpacing", "ElementSize").replace("Offset", "Origin"), RAW),
        (MHD.replace("1.8 2.5", "-1.8 2.5"), RAW),
        (MHD.replace("voxels.raw", "LIST\n0.raw\n1.raw\n2.raw\n3.raw"), b""),
        (MHD.replace("voxels.raw", "%d.raw 0 3 1"), b""),
        (NHDR.replace("voxels.raw", "LIST\n0.raw\n1.raw\n2.raw\n3.raw"), b""),
        (NHDR.replace("voxels.raw", "%d.raw 3 0 -1"), b""),
        (NHDR.replace("left-posterior-superior", "RAS").replace("endian", "my key:=a: b\nendian"), RAW),
        (NHDR.replace("endian", "line skip: 2\nbyte skip: 3\nendian"), b"a\nb\nccc" + RAW),
        (NHDR.replace("endian", "byte skip: -1\nendian"), bytes(9) + RAW),
        (NHDR.replace(": raw", ": gz\nbyteskip: 4"), gzip.compress(bytes(4) + RAW)),
        (NHDR.replace(": raw", ": ascii"), TEXT),
        (NHDR.replace(": raw", ": hex"), RAW.hex("\n", 20).encode()),
        (
            NHDR.replace("n: 3", "n: 4\nkinds: RGB-color space space space")
            .replace("6 5", "3 6 5")
            .replace("s: (", "s: none ("),
            VOXELS.repeat(3).tobytes(),
        ),
        (OLD_NHDR, RAW),
        (OLD_NHDR.replace("endian", "axis mins: 10 20 30\ncenters: cell cell cell\nendian"), RAW),
    ],
    ids=lambda value: "",
)
def test_the_formats_rarer_forms_mean_what_they_mean_to_itk(tmp_path, text, voxels):
    for number, plane in enumerate(VOXELS):
        plane.tofile(tmp_path / f"{number}.raw")
    path = header(tmp_path, text, voxels)
    assert_same(as_image(path), by_itk(path))


@pytest.mark.parametrize("suffix", [".nrrd", ".mha"])
@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_itk_reads_what_we_write_and_we_what_it_compresses(tmp_path, suffix, kind):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
    path = tmp_path / f"scan{suffix}"
    for image in (
        Image(VOXELS.astype(kind), (1.8, 0.7, 2.5), (1 / 3, 5, -7), turn),
        Image(VOXELS[0].T.astype(kind), (2, 3), (4, 5), [[0, -1], [1, 0]]),
    ):
        write_volume(path, image)
        assert_same(by_itk(path), image)
        converted = to_sitk(image)
        converted.SetMetaData("0008|0060", "MR")
        sitk.WriteImage(converted, str(path), useCompression=True)
        assert_same(as_image(path), image)
        assert as_image(path).modality == "MR"


@pytest.fixture
def decimal_comma(tmp_path, monkeypatch):
    """A locale that has nothing but that comma, since few machines have a real one."""
    if not shutil.which("localedef"):
        pytest.skip("localedef is not installed")
    symbols = "".join(f"<U{code:04X}> \\x{code:02x}\n" for code in range(128))
    (tmp_path / "map").write_text(f"<code_set_name> ASCII\nCHARMAP\n{symbols}END CHARMAP\n")
    (tmp_path / "source").write_text('LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n')
    subprocess.run(["localedef", "-c", "-f", "./map", "-i", "./source", "./comma"], cwd=tmp_path, capture_output=True)
    monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "comma")
    assert locale.str(1.8) == "1,8"
    yield
    locale.setlocale(locale.LC_NUMERIC, before)


def test_a_locale_with_a_decimal_comma_changes_nothing(tmp_path, decimal_comma):
    assert_same(as_image(header(tmp_path, NHDR)), TRUE)
    for name in ("out.nrrd", "out.mha"):
        write_volume(tmp_path / name, TRUE)
        assert b"-128.6999" in (tmp_path / name).read_bytes()
        assert_same(as_image(tmp_path / name), TRUE)
    write_transform(tmp_path / "pose.tfm", TRUE.index_to_world)
    assert read_transform(tmp_path / "pose.tfm") == pytest.approx(TRUE.index_to_world)
