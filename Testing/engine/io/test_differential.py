"""Valid files, written by seed in the ways that each format allows, read the same here as in ITK or pydicom.

LIEREG_FUZZ sets the number of files of each format, for a longer run.
"""

import gzip
import os
import random
import struct
import zlib

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid
from scipy.spatial.transform import Rotation

from liereg.io.transforms import read_transform
from liereg.io.volumes import as_image, read_scan
from Testing.engine import inputs

SEEDS = range(int(os.environ.get("LIEREG_FUZZ", 120)))
LAS = "RAS" if sitk.__version__.startswith("2.5") else "LAS"  # of which it turns the wrong axis
NRRD_TYPES = {
    "i1": ["signed char", "int8", "int8_t"],
    "u1": ["uchar", "unsigned char", "uint8", "uint8_t"],
    "i2": ["short", "short int", "signed short", "signed short int", "int16", "int16_t"],
    "u2": ["ushort", "unsigned short", "unsigned short int", "uint16", "uint16_t"],
    "i4": ["int", "signed int", "int32", "int32_t"],
    "u4": ["uint", "unsigned int", "uint32", "uint32_t"],
    "i8": ["longlong", "long long", "long long int", "signed long long", "signed long long int", "int64", "int64_t"],
    "u8": ["ulonglong", "unsigned long long", "unsigned long long int", "uint64", "uint64_t"],
    "f4": ["float"],
    "f8": ["double"],
}
META_TYPES = {"i1": "CHAR", "u1": "UCHAR", "i2": "SHORT", "u2": "USHORT", "i4": "INT", "u4": "UINT"}
META_TYPES |= {"i8": "LONG_LONG", "u8": "ULONG_LONG", "f4": "FLOAT", "f8": "DOUBLE"}
NIFTI_TYPES = {"u1": 2, "i2": 4, "i4": 8, "f4": 16, "f8": 64, "i1": 256, "u2": 512, "u4": 768, "i8": 1024, "u8": 1280}


class Draw(random.Random):
    def maybe(self, *lines):
        return [line for line in lines if self.random() < 0.3]

    def grid(self, kinds):
        """Voxels in either byte order, their axes in columns, their spacing and their origin."""
        rng = np.random.default_rng(self.getrandbits(32))
        voxels = rng.integers(1, 100, rng.integers(3, 7, 3)).astype(self.choice("<>") + self.choice(list(kinds)))
        axes = Rotation.random(random_state=rng).as_matrix() * [1, 1, self.choice([1, -1])]
        return voxels, axes, rng.uniform(0.5, 3, 3), rng.uniform(-300, 300, 3)

    def spelt(self, values, between=" "):
        return between.join(format(value, self.choice(["", ".12e", "+.10f", ".12E"])) for value in np.ravel(values))

    def after(self, data):
        """With padding, or the next phase."""
        return data + self.choice([b"", b"", bytes(self.randrange(1, 600)), data[::-1], b"\n"])


def is_big(voxels):
    return voxels.dtype.str[0] == ">"


def nrrd(draw, folder):
    voxels, axes, spacing, origin = draw.grid(NRRD_TYPES)
    encoding = draw.choice(["raw", "raw", "gzip", "gz", "ascii", "text", "txt", "hex"])
    sizes, kinds = list(voxels.shape[::-1]), [draw.choice(["domain", "space"])] * 3
    steps = [f"({draw.spelt(step, draw.choice([',', ', ']))})" for step in (axes * spacing).T]
    space = draw.choice(["LPS", "RAS", LAS, "right-anterior-superior", "scanner-xyz", "3D-right-handed", None])
    geometry = [f"space: {space}" if space else "space dimension: 3"]
    if draw.random() < 0.2:
        at = draw.choice([0, 3])
        sizes.insert(at, 1), kinds.insert(at, draw.choice(["list", "scalar", "vector"])), steps.insert(at, "none")
    geometry += ["space directions: " + " ".join(steps), *draw.maybe('space units: "mm" "mm" "mm"')]
    geometry += draw.choice(
        [[f"space origin: ({draw.spelt(origin, ',')})"]] * 4 + [[], ["space origin: (nan,nan,nan)"]]
    )
    if len(sizes) == 3 and draw.random() < 0.2:
        geometry = [f"spacings: {draw.spelt(spacing)}", *draw.maybe(f"axis mins: {draw.spelt(origin)}")]
        geometry += draw.maybe(draw.choice(["centers: cell cell cell", "centerings: node node node"]))
    lines = [
        f"type: {draw.choice(NRRD_TYPES[voxels.dtype.str[1:]])}",
        f"encoding: {draw.choice([encoding, encoding.upper()])}",
    ]
    lines += [f"endian: {'big' if is_big(voxels) else 'little'}", f"sizes: {' '.join(map(str, sizes))}"]
    lines += [f"kinds: {' '.join(kinds)}", *draw.maybe("# space origin: (1,2,3)", "content: a:=b", "old min: 0")]
    lines += draw.maybe("space origin:=mine", "my key:=x: y", "note:=two\x0cparts\x85é", "sample units: HU")
    draw.shuffle(lines)
    skipped_lines, skipped = draw.choice([0, 0, 2]), draw.choice([0, 0, 5, -1 if encoding[0] in "rg" else 0])
    lines += [f"line skip: {skipped_lines}", f"{draw.choice(['byte skip', 'byteskip'])}: {skipped}"]

    def stored(values):
        before, data = b"x" * (9 if skipped < 0 else skipped), values.tobytes()
        if encoding[0] in "at":
            data = draw.choice([" ", "\n", "\t"]).join(map(str, values.flat)).encode()
        elif encoding == "hex":
            data = data.hex("\n", 35).encode()
        elif skipped >= 0:
            data = draw.after(data)
        return b"line\n" * skipped_lines + (gzip.compress(before + data) if encoding[0] == "g" else before + data)

    end = draw.choice(["\n", "\r\n"])
    head = [f"NRRD000{draw.choice('45')}", f"dimension: {len(sizes)}", *lines, *geometry]
    form = draw.choice(["attached", "one", "list", "run"] if len(sizes) == 3 else ["attached", "one"])
    if form == "attached":
        return written(folder / "a.nrrd", end.join([*head, "", ""]).encode() + stored(voxels))
    names = [written(folder / f"{k:02}.dat", stored(plane)).name for k, plane in enumerate(voxels)]
    written(folder / "all of it.dat", stored(voxels))
    one = ["data file: ./all of it.dat", *draw.maybe(f"{end}space origin: (9,9,9){end}any words")]
    tail = {"one": one, "list": ["datafile: LIST", *names], "run": [f"data file: %02d.dat {len(names) - 1} 0 -1"]}
    return written(folder / "a.nhdr", end.join([*head, *tail[form], ""]).encode())


def metaimage(draw, folder):
    voxels, axes, spacing, origin = draw.grid(META_TYPES)
    form, packed = draw.choice(["local", "one", "gz", "list", "run"]), draw.random() < 0.3
    packed, skipped = packed and form in ("local", "one"), draw.choice([0, 0, 11, -1])
    skipped = 0 if packed or form in ("local", "gz") else skipped
    keys = {
        draw.choice(["Offset", "Position", "Origin", "ImagePosition"]): draw.spelt(origin),
        draw.choice(["TransformMatrix", "Rotation", "Orientation"]): draw.spelt(axes.T),
        draw.choice(["ElementSpacing", "ElementSize"]): draw.spelt([*spacing, *draw.maybe(1)]),
        draw.choice(["BinaryDataByteOrderMSB", "ElementByteOrderMSB"]): draw.choice([str, int])(is_big(voxels)),
        "DimSize": " ".join(map(str, voxels.shape[::-1])),
        "ElementType": "MET_" + META_TYPES[voxels.dtype.str[1:]],
        "BinaryData": "True",
        "CompressedData": packed,
        "HeaderSize": skipped,
    }
    keys |= draw.maybe(("origin", "scanner 2"), ("offset", "1 2 3"), ("orientation", "HFS"), ("dim_size", "large"))
    keys |= draw.maybe(
        ("Comment", "ElementDataFile = LOCAL"), ("CenterOfRotation", "1 2 3"), ("Modality", "MET_MOD_CT")
    )

    def stored(values):
        data = values.tobytes() if skipped < 0 else draw.after(values.tobytes())
        return zlib.compress(data) if packed else b"x" * (7 if skipped < 0 else skipped) + data

    if packed:
        keys["CompressedDataSize"] = len(data := stored(voxels))
    else:
        data = stored(voxels)
    names = [written(folder / f"{k + 1}.dat", stored(plane)).name for k, plane in enumerate(voxels)]
    written(folder / "one.raw", data), written(folder / "packed.raw.gz", gzip.compress(voxels.tobytes()))
    end, between = draw.choice(["\n", "\r\n"]), draw.choice([" = ", "=", ": ", "\t=\t"])
    source = {
        "local": draw.choice(["LOCAL", "Local", "local"]),
        "one": end.join(["one.raw", *draw.maybe("Offset = 100 0 0", "ElementSpacing = 9 9 9")]),
        "gz": "packed.raw",
        "list": end.join([draw.choice(["LIST", "LIST 2D"]), *names, *draw.maybe("one.raw")]),
        "run": draw.choice(["%d.dat", "%d.dat 1", f"%d.dat 1 {len(names)} 1", f"%d.dat 1 {len(names) + 3} 1"]),
    }
    entries = [("NDims", 3), *draw.sample(list(keys.items()), len(keys)), ("ElementDataFile", source[form])]
    head = "".join(f"{key}{between}{value}{end}" for key, value in entries).encode()
    return written(folder / "a.mha", head + data) if form == "local" else written(folder / "a.mhd", head)


def nifti(draw, folder):
    voxels, axes, spacing, origin = draw.grid(NIFTI_TYPES)
    handed, (qform, sform) = np.sign(np.linalg.det(axes)), draw.choice([(1, 0), (0, 1), (1, 1), (2, 2), (0, 4)])
    quaternion = Rotation.from_matrix(axes * [1, 1, handed]).as_quat()
    order, start, rank = ">" if is_big(voxels) else "<", draw.choice([352, 368, 1024]), draw.choice([3, 3, 4])
    head = bytearray(start)
    for at, layout, *values in (
        (0, "i", 348),
        (40, "8h", rank, *voxels.shape[::-1], 1, *[draw.choice([0, 1])] * 3),
        (70, "2h", NIFTI_TYPES[voxels.dtype.str[1:]], 8 * voxels.itemsize),
        (76, "5f", handed, *spacing, 1),
        (108, "3f", start, *draw.choice([(0, 0), (1, 0), (np.nan, np.nan), (2, -1024), (0.5, np.nan)])),
        (123, "B", draw.choice([0, 2, 10])),
        (252, "2h6f", qform, sform, *quaternion[:3] * np.sign(quaternion[3]), *origin),
        (280, "12f", *np.column_stack([axes * spacing, origin]).flat),
        (344, "4s", b"n+1"),
    ):
        struct.pack_into(order + layout, head, at, *values)
    data, cut = bytes(head) + draw.after(voxels.tobytes()), draw.choice([0, 100, 400])
    if draw.random() < 0.5:
        return written(folder / "a.nii", data)
    return written(
        folder / "a.nii.gz", gzip.compress(data[:cut]) + gzip.compress(data[cut:]) + bytes(draw.choice([0, 9]))
    )


def written(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("write", [nrrd, metaimage, nifti])
def test_an_image_file_reads_as_in_itk(tmp_path, write):
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        path = write(Draw(seed), folder)
        ours, theirs = read_scan(path), as_image(sitk.ReadImage(str(path)))
        assert np.array_equal(ours.image.voxels, theirs.voxels), seed
        assert ours.image.index_to_world == pytest.approx(theirs.index_to_world, abs=2e-3), seed
        assert not any("differently" in note for note in ours.notes), seed


# The number of each kind's parameters and fixed parameters, in three dimensions.
TRANSFORMS = {"Affine": (12, 3), "Euler3D": (6, 4), "Versor": (3, 3), "VersorRigid3D": (6, 3), "Similarity3D": (7, 3)}
TRANSFORMS |= {"Translation": (3, 0), "Scale": (3, 3), "ScaleVersor3D": (9, 3), "ScaleLogarithmic": (3, 3)}


def test_a_transform_file_reads_as_in_itk(tmp_path):
    for seed in SEEDS:
        draw = Draw(seed)
        precision, kinds = draw.choice(["double", "float"]), draw.choices(list(TRANSFORMS), k=draw.choice([1, 1, 3]))
        lines = ["#Insight Transform File V1.0", *[f"Transform: CompositeTransform_{precision}_3_3"] * (len(kinds) > 1)]
        for kind in kinds:
            values, centre = ([draw.uniform(0.3, 0.5) for _ in range(count)] for count in TRANSFORMS[kind])
            if kind == "Affine":
                values[:9] += np.eye(3).ravel()
            if kind == "Euler3D":
                centre[3:] = draw.choice([[], [0], [1]])
            own = [
                f"Parameters: {draw.spelt(values)}",
                f"  FixedParameters :{draw.spelt(centre)} ",
                *draw.maybe("", "# a"),
            ]
            lines += [f"Transform: {kind}Transform_{precision}_3_3", *draw.sample(own, len(own))]
        path = written(
            tmp_path / f"{seed}{draw.choice(['.tfm', '.txt'])}", draw.choice(["\n", "\r\n"]).join(lines).encode()
        )
        theirs = sitk.ReadTransform(str(path)).TransformPoint((10, -20, 30))
        assert read_transform(path) @ [*theirs, 1] == pytest.approx([10, -20, 30, 1], abs=1e-6), seed


def odd_elements(explicit):
    """Private elements that the standard allows or pydicom takes, and a spare mark. All are little-endian."""

    def element(vr, length, value):
        return struct.pack("<HH", 0x7FD1, 0x1001) + (vr + bytes(2)) * explicit + struct.pack("<I", length) + value

    item, end_of_item, end = (struct.pack("<HHI", 0xFFFE, tag, 0) for tag in (0xE000, 0xE00D, 0xE0DD))
    undefined, implicit = 0xFFFF_FFFF, struct.pack("<HHI", 0x0009, 0x1002, 2) + b"ab"
    return [
        element(b"OB", undefined, b"any bytes!" + end),
        element(b"OB", undefined, item + end),
        element(b"UN", undefined, item[:4] + b"\xff" * 4 + implicit + end_of_item + end),
        element(b"UN", 20_000, bytes(20_000)),
        struct.pack("<HH2sH", 0x7FD1, 0x1001, b"XX", 4) + b"abcd" if explicit else implicit,
        b"\xe1\x7f" + element(b"OB", 4, b"abcd")[2:],
        end,
        implicit,
    ]


def test_a_dicom_series_reads_as_in_pydicom(tmp_path):
    syntaxes = [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian] * 2
    for seed in SEEDS:
        draw, image = Draw(seed), inputs.ramp_image(shape=(2, 6, 10))
        syntax = draw.choice([*syntaxes, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian])
        stored = np.dtype(("<" if syntax.is_little_endian else ">") + draw.choice(["i2", "u2", "u2", "u1", "i4"]))
        bits = 8 * stored.itemsize - draw.choice([0, 1])
        layout = {"BitsAllocated": 8 * stored.itemsize, "BitsStored": bits, "HighBit": bits - 1}
        slices = inputs.ct_slices(image, **layout, PixelRepresentation=int(stored.kind == "i"))
        expected = []
        for k, piece in enumerate(slices):
            piece.RescaleSlope = draw.choice(["1", "+2.0", "5e-1", " 1 "])
            piece.ReferencedImageSequence = [inputs.dataset(Rows=1, PurposeOfReferenceCodeSequence=[])]
            values = np.random.default_rng([seed, k]).integers(1, 100, (6, 10)).astype(stored).tobytes()
            piece.add_new("PixelData", "OB" if stored.itemsize == 1 else "OW", values)
            path = inputs.save(
                draw.choice([inputs.with_undefined_lengths, pydicom.Dataset])(piece),
                tmp_path / str(seed) / str(k),
                syntax,
            )
            if syntax in syntaxes:
                data = path.read_bytes()
                at = data.rindex(b"\xe0\x7f\x10\x00")
                odd = b"".join(draw.maybe(*odd_elements(not syntax.is_implicit_VR)))
                path.write_bytes(data[:at] + odd + data[at:] + bytes(draw.choice([0, 8, 512])))
            theirs = pydicom.dcmread(path)
            expected.append(theirs.pixel_array * float(theirs.RescaleSlope) + float(theirs.RescaleIntercept))
        ours = read_scan(path.parent).image
        assert np.array_equal(ours.voxels, expected), seed
        assert ours.index_to_world == pytest.approx(image.index_to_world), seed
