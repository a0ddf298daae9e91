import re
import shutil
import subprocess
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from liereg import InputError, couch_shift
from liereg.io.isocentres import find_isocentre
from liereg.io.structures import read_structure
from liereg.io.transforms import read_transform
from liereg.io.volumes import read_scan
from liereg.lie.matrices import apply, invert, translation
from liereg.phantom import write_course

STEPS = 5 * np.vstack([np.eye(3), -np.eye(3)])


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    return write_course(tmp_path_factory.mktemp("export"), spacing=8)


def agreement(ct, cbct, cbct_to_ct):
    def values_at(image, points):
        return ndimage.map_coordinates(image.voxels, apply(invert(image.index_to_world), points).T[::-1], order=1)

    points = cbct.centre + np.random.default_rng(0).uniform(-65, 65, (2000, 3))
    return np.corrcoef(values_at(cbct, points), values_at(ct, apply(cbct_to_ct, points)))[0, 1]


def test_the_files_hold_the_known_answers(course):
    ct = read_scan(course.ct_folder)
    plan = find_isocentre(ct.series, "plan").point
    frames = {ct.series.frame_of_reference_uid}
    for number, known in enumerate(course.fractions, 1):
        cbct = read_scan(known.folder)
        frames.add(cbct.series.frame_of_reference_uid)
        isocentre = find_isocentre(cbct.series, "cbct").point
        online = read_transform(next(known.folder.glob("*match.dcm")), ct.series, cbct.series)
        assert cbct.series.date == known.date == f"2024030{3 + number}"
        assert isocentre == pytest.approx(cbct.image.centre)
        assert online == pytest.approx(known.online, abs=1e-8)
        expected = known.couch if number % 2 else known.target_couch
        assert astuple(couch_shift(online, plan, isocentre)) == pytest.approx(astuple(expected), abs=1e-6)
    assert len(frames) == 6


def test_the_target_is_drawn_around_the_isocentre_within_the_body(course):
    ct = read_scan(course.ct_folder)
    target, body = (read_structure(name, ct).voxels > 0 for name in ("Target", "Body"))
    assert apply(ct.image.index_to_world, np.argwhere(target).mean(axis=0)[::-1]) == pytest.approx(
        course.isocentre, abs=2
    )
    assert np.median(ct.image.voxels[target]) == pytest.approx(100, abs=15)
    assert body[target].all() and np.median(ct.image.voxels[~body]) < -990


@pytest.mark.parametrize("position", ["HFS", "HFP", "FFS", "FFP"])
def test_each_position_needs_the_same_couch_shift(tmp_path, position):
    written = write_course(tmp_path, fractions=2, spacing=6, position=position)
    known = written.fractions[1]
    ct, cbct = read_scan(written.ct_folder), read_scan(known.folder)
    assert cbct.series.patient_position == position
    beside = [agreement(ct.image, cbct.image, translation(step) @ known.cbct_to_ct) for step in STEPS]
    assert agreement(ct.image, cbct.image, known.cbct_to_ct) > max(beside)
    shift = couch_shift(known.cbct_to_ct, written.isocentre, known.isocentre, position)
    assert astuple(shift) == pytest.approx((-5, 2, 4, 0, 0, 2), abs=1e-9)
    shift = couch_shift(known.online, written.isocentre, known.isocentre, position)
    assert astuple(shift) == pytest.approx(astuple(known.target_couch), abs=1e-9)


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
def test_each_kind_of_object_is_valid(course):
    files = sorted([*course.ct_folder.iterdir(), *course.fractions[1].folder.iterdir()])
    for path in (path for path in files if not path.stem[-1].isdigit() or path.stem.endswith("001")):
        said = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
        assert said.strip() in ("CTImage", "RTStructureSet", "RTPlan", "SpatialRegistration")


def test_nothing_is_written_among_other_files(tmp_path):
    (tmp_path / "ct").write_text("mine")
    for folder, words in ((tmp_path, "not empty"), (tmp_path / "ct", "cannot be written")):
        with pytest.raises(InputError, match=words):
            write_course(folder, spacing=8)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_manual_gives_the_known_answers(course):
    manual = (Path(__file__).parents[3] / "docs/commissioning.md").read_text(encoding="utf-8")
    rows = [line.strip("| ").split(" | ") for line in manual.splitlines() if re.match(r"\| \d \|", line)]
    assert len(rows) == 9
    for number, onto, *values in rows:
        known = course.fractions[int(number) - 1]
        assert tuple(map(float, values[:6])) == astuple(known.couch if onto == "bones" else known.target_couch)
        assert (values[6:] == ["yes"]) == (np.array_equal(known.online, known.cbct_to_ct) == (onto == "bones"))
