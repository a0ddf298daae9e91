"""Seeded mutations of our own files: each ends in a result or an InputError, quickly and in little memory.

LIEREG_FUZZ sets the number of mutations of each file, for a longer run.
"""

import gzip
import os
import random
import re
import shutil
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from pydicom import uid

from liereg import InputError
from liereg.images.image import to_sitk
from liereg.io.export import index_export
from liereg.io.isocentres import cbct_isocentre, find_isocentre
from liereg.io.structures import read_structure
from liereg.io.transforms import read_transform, write_transform
from liereg.io.volumes import read_scan, read_series, write_volume
from liereg.lie.matrices import translation
from Testing.engine import inputs

RUNS = int(os.environ.get("LIEREG_FUZZ", 20))
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-320",
    b"nan",
    b"inf",
    b"99999999",
    b"2",
    b"1,5",
    b"\xe2\x88\x92",
    b"\n",
    b"%d",
]
BINARY = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\xfe\xff\0\xe0", b"\xff\x7f", b"UN"]


def mutated(data, rng):
    for _ in range(rng.choice((1, 1, 2, 5))):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(8)
        numbers = list(re.finditer(rb"-?[\d.]+", data))
        if kind < 3 and numbers:
            start, end = rng.choice(numbers).span()
            word = rng.choice(WORDS)
            data = data[:start] + (word.ljust(end - start)[: end - start] if kind else word) + data[end:]
        elif kind < 6:
            word = rng.choice(BINARY) if kind == 3 else rng.randbytes(1)
            data = data[:at] + word + data[at + len(word) :]
        else:
            other = rng.randrange(len(data) + 1)
            data = data[:at] + (data[other:] if kind == 6 else b"")
    return data


def everything_in(source):
    for patient in index_export(source).patients:
        found = patient.course()
        for scan in found.scans:
            read_structure("Ring", read_series(scan.ct), [each.path for each in patient.structure_sets])
            cbct_isocentre(patient, scan.series)
            read_series(scan.series)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """For each kind, a file and what reads it."""
    folder, image = tmp_path_factory.mktemp("fuzzing"), inputs.ramp_image(shape=(3, 4, 5))
    ct, cbct = inputs.ct_slices(image), inputs.ct_slices(image, SeriesDate="20200305", IsocenterPosition=[1, 2, 3])
    ring = [inputs.rectangle((-19, -14), (13, 17), z) for z in (30, 33)] + [[(-17, 14, 36)]]
    plan = inputs.plan(ct[0], (1, 2, 3), (1, 2, 3))
    plan.PatientSetupSequence = [inputs.dataset(PatientSetupNumber=1, PatientPosition="HFS")]
    objects = [inputs.structure_set(ct[0], Ring=ring), plan, inputs.registration(ct, cbct, translation([1, 2, 3]))]
    export = inputs.save_series([*ct, *cbct, *objects], folder / "export", "")
    fixed, moving = (read_scan(export / name) for name in ("000.dcm", "003.dcm"))
    readers = {
        "RTSTRUCT": lambda path: (read_structure("Ring", fixed, [path]), find_isocentre(fixed.series, "cbct", [path])),
        "RTPLAN": lambda path: find_isocentre(fixed.series, "plan", [path], in_folder=False),
        "REG": lambda path: read_transform(path, fixed.series, moving.series),
    }
    found = {
        "zip": (Path(shutil.make_archive(folder / "export", "zip", export)), everything_in),
        "DICOMDIR": (inputs.save_dicomdir(export, sorted(export.iterdir())), everything_in),
        "slice": (inputs.save_series(ct, folder / "ct") / "CT001.dcm", lambda path: read_scan(path.parent)),
        "enhanced": (inputs.save(inputs.enhanced(ct), folder / "enhanced" / "1"), read_scan),
    }
    for name, number in (("slice", 0), ("RTSTRUCT", 6), ("RTPLAN", 7), ("REG", 8)):
        found[f"{name} in an export"] = export / f"{number:03}.dcm", lambda path: everything_in(path.parent)
    for content, (name, read) in zip(objects, readers.items(), strict=True):
        found[name] = inputs.save(content, folder / name), read
        marked = inputs.with_undefined_lengths(content)
        found[f"implicit {name}"] = inputs.save(marked, folder / f"implicit {name}", uid.ImplicitVRLittleEndian), read
    write_transform(folder / "a.tfm", translation([1, 2, 3]))
    found["tfm"] = folder / "a.tfm", read_transform
    for name in ("a.nii", "a.nrrd", "a.mha"):
        write_volume(folder / name, image)
    (folder / "a.nii.gz").write_bytes(gzip.compress((folder / "a.nii").read_bytes(), mtime=0))
    for name in ("a.nhdr", "a.mhd"):
        sitk.WriteImage(to_sitk(image), str(folder / name), useCompression=True)
    return found | {name: (folder / f"a.{name}", read_scan) for name in ("nii", "nii.gz", "nrrd", "nhdr", "mha", "mhd")}


OBJECTS = [
    form.format(name) for name in ("RTSTRUCT", "RTPLAN", "REG") for form in ("{}", "implicit {}", "{} in an export")
]
OTHERS = [
    "tfm",
    "nii",
    "nii.gz",
    "nrrd",
    "nhdr",
    "mha",
    "mhd",
    "slice",
    "slice in an export",
    "enhanced",
    "zip",
    "DICOMDIR",
]


@pytest.mark.parametrize("kind", OBJECTS + OTHERS)
def test_a_mutated_file_gives_a_result_or_an_input_error(cases, kind):
    path, read = cases[kind]
    original, refused = path.read_bytes(), 0
    read(path)
    tracemalloc.start()
    try:
        for seed in range(RUNS):
            path.write_bytes(mutated(original, random.Random(f"{kind} {seed}")))
            tracemalloc.reset_peak()
            start = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = read(path)
                assert not isinstance(result, np.ndarray) or np.isfinite(result).all(), seed
            except InputError:
                refused += 1
            assert time.process_time() - start < 5 and tracemalloc.get_traced_memory()[1] < 2**26, seed
    finally:
        tracemalloc.stop()
        path.write_bytes(original)
    assert refused or kind == "REG in an export"  # which only notes a damaged one
