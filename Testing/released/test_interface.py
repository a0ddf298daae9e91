"""What version 0.1.0 released. Programs rely on all of it: add to this file, but never edit it to make it pass."""

import csv
import importlib
import inspect
import json

import numpy as np
import pytest

import liereg
from liereg.cli import main

SIGNATURES = {
    "liereg:register": "fixed, moving, *, group='SE', method='qmc', metric='auto', levels=None, start='auto', "
    "hint=None, region=None, margin=0.0, tissue='all', window=None, samples=None, tolerance=None, on_step=None, "
    "cancel=None",
    "liereg:Image": "voxels, spacing=None, origin=None, direction=None, *, modality=None",
    "liereg:Image.from_matrix": "voxels, index_to_world, *, modality=None",
    "liereg:read_image": "source",
    "liereg:Pyramid": "image",
    "liereg:Box": "corner, opposite, frame=None",
    "liereg:nudged": "matrix, shift_mm, turn_degrees, centre",
    "liereg:couch_shift": "matrix, plan_isocentre, cbct_isocentre, position='HFS'",
    "liereg:Step": "*, level, matrix, cost, gradient_norm, step_mm, progress",
    "liereg:Result": "*, matrix, verdict, reasons, steps, group, method, metric, levels, seconds, "
    "evidence=<factory>, whole_image_matrix=None, region_shift_mm=None",
    "liereg.couch:CouchShift": "lateral, longitudinal, vertical, pitch, roll, yaw",
    "liereg.couch:CouchShift.exceeding": "self, tolerance_mm, tolerance_degrees",
    "liereg.metrics:Product": "reference",
    "liereg.io.volumes:read_scan": "path, series=None",
    "liereg.io.volumes:write_volume": "path, image",
    "liereg.io.transforms:read_transform": "path, fixed=None, moving=None",
    "liereg.io.transforms:write_transform": "path, matrix, *, fixed=None, moving=None, by_hand=False",
    "liereg.io.isocentres:find_isocentre": "series, role, extra_paths=(), *, in_folder=True",
    "liereg.io.structures:read_structure": "name, scan, paths=()",
    "liereg.resample:resample": "moving, fixed, moving_to_fixed",
    "liereg.report:write_report": "path, fixed, moving, result, *, matrix=None, settings=None, names=None, notes=(), "
    "couch=None, couch_inputs=None, no_couch_reason=None, tolerance_mm=None, tolerance_degrees=None, through=None, "
    "identifiers=False",
    "liereg.phantom:demo_pair": "",
    "liereg.cli:main": "argv=None",
}
FLAGS = {
    "demo": "-o --output --report --save",
    "register": "--fixed-series --moving-series -o --output --resampled --report --identifiers --csv --json -q --quiet "
    "--group --method --metric --levels --samples --precision --window --start --nudge --turn --no-refine --box "
    "--mask --structure --rtstruct --margin --tissue --couch --plan-isocentre --plan-isocenter --plan "
    "--cbct-isocentre --cbct-isocenter --cbct-rtstruct --position --tolerance-mm --tolerance-degrees",
}
JSON_KEYS = (
    "matrix verdict reasons seconds steps group method metric levels evidence whole_image_matrix region_shift_mm "
    "couch no_couch_reason notes moving written version"
)
COUCH_KEYS = (
    "lateral longitudinal vertical pitch roll yaw over_tolerance position plan_isocentre cbct_isocentre convention"
)
EVIDENCE_KEYS = (
    "converged overlap similarity chance_similarity rival_share rival_mm distant_rival_share halves_mm weakest_share "
    "weakest_turn second_opinion_mm spacing_mm"
)
CSV_COLUMNS = (
    "scan date verdict lateral_mm longitudinal_mm vertical_mm pitch_degrees roll_degrees yaw_degrees over_tolerance "
    "region_shift_mm seconds reasons notes error m11 m12 m13 m14 m21 m22 m23 m24 m31 m32 m33 m34"
)
SET_UP = ["--plan-isocentre", "0", "0", "0", "--cbct-isocentre", "0", "0", "0", "--position", "HFS"]


@pytest.mark.parametrize(("name", "released"), SIGNATURES.items())
def test_each_call_takes_the_arguments_that_it_took(name, released):
    module, path = name.split(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    parameters = inspect.signature(found).parameters.values()
    now = {str(each.replace(annotation=each.empty)): each for each in parameters}
    positional, _, keywords = (list(filter(None, part.strip(", ").split(", "))) for part in released.partition("*"))
    assert list(now)[: len(positional)] == positional
    assert all(now[each].kind == now[each].POSITIONAL_OR_KEYWORD for each in positional)
    assert set(keywords) <= set(now)
    assert all(now[new].default is not now[new].empty for new in set(now) - {*positional, *keywords})


def test_the_errors_and_the_version():
    assert issubclass(liereg.InputError, ValueError) and issubclass(liereg.Cancelled, Exception)
    assert isinstance(liereg.__version__, str)


@pytest.mark.parametrize("command", FLAGS)
def test_each_flag_is_offered(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--save", str(folder), "-o", str(folder / "demo.png")]) == 0
    return str(folder / "ct.nrrd"), str(folder / "cbct.nrrd")


def test_the_demo_pair_is_the_same_pair():
    pair = importlib.import_module("liereg.phantom").demo_pair()
    assert (pair.ct.size, pair.cbct.size) == ((192, 140, 100), (144, 144, 80))
    assert (pair.ct.voxels.mean(), pair.cbct.voxels.mean()) == pytest.approx((-480.177, -362.6766), abs=0.002)
    assert pair.cbct_to_ct[:3, 3].tolist() == [11, -7, 12]


def test_the_attributes_of_a_scan_and_a_result(saved):
    scan = importlib.import_module("liereg.io.volumes").read_scan(saved[1])
    assert (scan.series, scan.notes) == (None, ())
    for name in ("voxels", "spacing", "origin", "direction", "modality", "size", "dimension", "centre"):
        assert hasattr(scan.image, name)
    result = liereg.register(saved[0], scan.image)
    assert all(isinstance(reason, str) for reason in result.reasons) and isinstance(result.steps[0], liereg.Step)
    assert np.allclose(result.transform.TransformPoint(result.matrix[:3, 3].tolist()), 0, atol=1e-9)
    shift = liereg.couch_shift(result.matrix, (0, 0, 0), (0, 0, 0))
    assert isinstance(shift, importlib.import_module("liereg.couch").CouchShift)


def test_the_keys_and_columns(saved, tmp_path, capsys):
    table = tmp_path / "course.csv"
    assert main(["register", *saved, str(tmp_path / "absent.nrrd"), "--json", "--csv", str(table), *SET_UP]) == 2
    matched, refused = json.loads(capsys.readouterr().out)["scans"]
    assert set(JSON_KEYS.split()) <= set(matched) and set(refused) == {"moving", "error"}
    assert set(COUCH_KEYS.split()) <= set(matched["couch"]) and set(EVIDENCE_KEYS.split()) <= set(matched["evidence"])
    assert all(isinstance(sentence, str) for sentence in matched["reasons"] + matched["notes"])
    shift = [matched["couch"][name] for name in COUCH_KEYS.split()[:6]]
    assert shift == pytest.approx([11, 12, 7, 2, 1.5, 3], abs=0.2)
    with table.open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header[: len(CSV_COLUMNS.split())] == CSV_COLUMNS.split()
    assert [row[2] for row in rows] == ["good", "error"]
