"""Output is whole, or the old file stays. What concerns Windows is simulated."""

import os
import stat
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from liereg import Image, InputError
from liereg.io.output import atomic_write, check_writable
from liereg.io.transforms import read_transform, write_transform
from liereg.io.volumes import as_image, read_scan, write_volume
from liereg.lie.matrices import translation
from Testing.engine.inputs import ct_slices, ramp_image, save_series

NOISE = Image(np.random.default_rng(0).integers(0, 2**16, (90, 100), np.uint16))
POSE = translation([1 / 3, 2, 3])
IMAGES, POSES = [".nrrd", ".mha", ".nii", ".nii.gz", ".png", ".tif"], [".tfm", ".h5"]


def write(path, **scans):
    if path.name.endswith(tuple(IMAGES)):
        write_volume(path, NOISE)
    else:
        write_transform(path, POSE, **scans)


@contextmanager
def room_for(size):
    """As `ulimit -f` does it."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("suffix", [*IMAGES, *POSES, ".dcm"])
def test_on_a_full_disk_the_old_file_stays(tmp_path, suffix):
    slices = {role: ct_slices(ramp_image(shape=(2, 4, 4))) for role in ("fixed", "moving")}
    scans = {role: read_scan(save_series(pieces, tmp_path / "in" / role)).series for role, pieces in slices.items()}
    path = tmp_path / f"out{suffix}"
    write(path, **scans)
    old = path.read_bytes()
    for size in (0, len(old) // 2, len(old) - (20 if suffix == ".dcm" else 1)):  # a REG's new UIDs may be shorter
        with pytest.raises(InputError, match="cannot be written"), room_for(size):
            write(path, **scans)
        assert path.read_bytes() == old
    assert sorted(tmp_path.iterdir()) == [tmp_path / "in", path]


def test_no_draft_lies_in_a_private_folder(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (tmp_path / "usual").mkdir()
    with atomic_write(tmp_path / "pose.tfm") as draft:
        draft.touch()
        assert stat.S_IMODE(draft.parent.stat().st_mode) == stat.S_IMODE((tmp_path / "usual").stat().st_mode)


def test_a_file_that_another_program_has_locked_is_found_beforehand(tmp_path, monkeypatch):
    def locked(path, *_):
        raise PermissionError(13, "Permission denied", os.fspath(path))

    (tmp_path / "course.csv").touch()
    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(InputError, match="open in another program"):
        check_writable(tmp_path / "course.csv")


@pytest.mark.parametrize("suffix", [*IMAGES, *POSES])
def test_itk_is_given_only_ascii_paths(tmp_path, monkeypatch, suffix):
    def as_on_windows(function):
        def checked(*arguments, **options):
            if not all(argument.isascii() for argument in arguments if isinstance(argument, str)):
                raise RuntimeError("The file does not exist")
            return function(*arguments, **options)

        return checked

    for owner, name in (
        (sitk, "WriteImage"),
        (sitk, "WriteTransform"),
        (sitk, "ReadTransform"),
        (sitk.ImageFileReader, "SetFileName"),
    ):
        monkeypatch.setattr(owner, name, as_on_windows(getattr(owner, name)))
    home = tmp_path / "Größe 骨"
    home.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    path = home / f"é{suffix}"
    write(path)
    if suffix in POSES:
        assert read_transform(path) == pytest.approx(POSE)
    else:
        assert np.array_equal(as_image(path).voxels, NOISE.voxels)
    assert list(home.iterdir()) == [path]
