import json
import shutil
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import SimpleITK as sitk

from liereg.cli import main
from liereg.images.image import moved, to_sitk
from liereg.lie.matrices import translation
from liereg.phantom import planning_ct
from Testing.engine import inputs
from Testing.engine.cli.pair import CBCT_ISOCENTRE, CT_SHIFT, PLAN_ISOCENTRE, TRUTH, scan_in
from Testing.engine.inputs import ct_slices, save, save_series


@pytest.fixture(scope="session")
def phantom(tmp_path_factory):
    """The same pair as DICOM folders, with plan and structures, and as NRRD files."""
    folder = tmp_path_factory.mktemp("phantom")
    ct, cbct = moved(planning_ct(spacing=(3, 3, 4)), translation(CT_SHIFT)), scan_in(TRUTH)
    ct_files, cbct_files = ct_slices(ct), ct_slices(cbct)
    save_series(ct_files, folder / "ct")
    save_series(cbct_files, folder / "cbct")
    spine = [inputs.rectangle((0, 60), (-125, -60), z) for z in ct.origin[2] + 4 * np.arange(20, 42)]
    save(inputs.structure_set(ct_files[0], Spine=spine), folder / "ct" / "RS.dcm")
    save(inputs.plan(ct_files[0], PLAN_ISOCENTRE), folder / "ct" / "RP.dcm")
    save(inputs.structure_set(cbct_files[0], AcqIsocenter=[[CBCT_ISOCENTRE]]), folder / "cbct" / "RS.dcm")
    for name, image in (("ct", ct), ("cbct", cbct)):
        sitk.WriteImage(to_sitk(image), str(folder / f"{name}.nrrd"))
    fixed_to_moving = np.linalg.inv(TRUTH)
    truth = sitk.AffineTransform(fixed_to_moving[:3, :3].ravel().tolist(), fixed_to_moving[:3, 3].tolist())
    sitk.WriteTransform(truth, str(folder / "truth.tfm"))
    return SimpleNamespace(folder=folder, ct=ct, cbct=cbct, ct_slice=ct_files[0], cbct_slice=cbct_files[0])


@pytest.fixture
def run(phantom, tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds its own copy of the phantom."""
    shutil.copytree(phantom.folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return command


def json_of(run, command, *words, status=0):
    done = run(command, *words, "--json")
    assert done.status == status, done.err
    return json.loads(done.out)


@pytest.fixture
def register(run):
    return partial(json_of, run, "register")


@pytest.fixture
def course(run):
    return partial(json_of, run, "course")
