import shutil
import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

from liereg import Image, InputError
from liereg.io.choices import Ambiguous
from liereg.io.masks import as_mask, mask_names, read_mask, region_mask
from liereg.io.structures import read_structure, structure_names
from liereg.io.volumes import read_scan, write_volume
from Testing.engine import inputs

GRID = inputs.ramp_image(shape=(9, 7, 11))  # a frame's bits fill no whole number of bytes
TUMOUR, BONES = np.zeros((2, 9, 7, 11), bool)
TUMOUR[2:4, 1:3, 6:9] = True
BONES[[1, 2, 6], 4:6, 1:5] = True


def points(mask):
    return sorted(map(tuple, inputs.world_points(mask)[mask.voxels == 1].round(3).tolist()))


def assert_is(mask, voxels, grid=GRID):
    assert points(mask) == points(Image.from_matrix(voxels, grid.index_to_world))
    assert abs(np.linalg.det(mask.index_to_world)) == pytest.approx(abs(np.linalg.det(grid.index_to_world)))


def saved(path, voxels):
    write_volume(path, Image.from_matrix(voxels, GRID.index_to_world))
    return path


def layered(path, layers, *keys):
    """As 3D Slicer writes segmentations and sequences."""
    header = (
        f"NRRD0004\ntype: unsigned char\ndimension: 4\nspace: right-anterior-superior\nsizes: {len(layers)} 11 7 9\n"
        "space directions: none (-1.5,0,0) (0,-2,0) (0,0,3)\nkinds: list domain domain domain\nencoding: raw\n"
        "space origin: (20,-12,30)\n" + "".join(f"{key}\n" for key in keys) + "\n"
    )
    path.write_bytes(header.encode() + np.stack(layers, -1).astype(np.uint8).tobytes())
    return path


def test_a_label_map_asks_which_label(tmp_path):
    path = saved(tmp_path / "labels.nii.gz", (TUMOUR + 2 * BONES).astype(np.float32))
    for source in (path, read_scan(path).image):
        with pytest.raises(Ambiguous, match=r"label 1, 0\.108 ml") as raised:
            as_mask(source)
        assert [each.key for each in raised.value.candidates] == ["1", "2", "all"]
    assert mask_names(path) == ["1", "2"]
    for name, expected in {"1": TUMOUR, "2": BONES, "1+2": TUMOUR | BONES, "all": TUMOUR | BONES}.items():
        assert_is(read_mask(path, name).image, expected)
    for name in ("3", "1+3", "PTV"):
        with pytest.raises(Ambiguous, match="label 2"):
            read_mask(path, name)


@pytest.mark.parametrize(("outside", "inside"), [(0, 1), (0, 255), (0, -1), (np.nan, 1), (0, 0.3), (1e-7, 0.99999)])
@pytest.mark.filterwarnings("ignore:.*count as inside")
def test_two_values_that_leave_no_doubt_are_outside_and_inside(outside, inside):
    assert_is(as_mask(Image.from_matrix(np.where(TUMOUR, inside, outside), GRID.index_to_world)), TUMOUR)


@pytest.mark.parametrize(("outside", "inside"), [(1, 2), (255, 0), (-1000, 0), (-1, 1), (-1024, 1)])
def test_a_background_other_than_zero_is_questioned(tmp_path, outside, inside):
    path = saved(tmp_path / "mask.mha", np.where(TUMOUR, inside, outside).astype(np.int16))
    with pytest.raises(Ambiguous) as raised:
        read_mask(path)
    assert str(inside) in [each.key for each in raised.value.candidates]
    assert_is(read_mask(path, str(inside)).image, TUMOUR)


@pytest.mark.parametrize("full", [1, 255])
def test_a_smoothed_mask_is_cut_at_half_with_a_note(tmp_path, full):
    ball = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0) < 12
    shares = ndimage.gaussian_filter(ball * float(full), 1)
    mask = read_mask(saved(tmp_path / "soft.nrrd", shares if full == 1 else shares.round().astype(np.uint8)))
    assert mask.image.voxels.sum() == pytest.approx(ball.sum(), rel=0.05)
    assert f"from {full / 2:g} up" in mask.notes[0]


@pytest.mark.parametrize("voxels", [np.arange(693).reshape(9, 7, 11), ndimage.uniform_filter(TUMOUR + 9.0 * BONES)])
def test_a_scan_or_an_interpolated_label_map_is_no_mask(tmp_path, voxels):
    with pytest.raises(InputError, match="is no mask"):
        read_mask(saved(tmp_path / "scan.nrrd", voxels))


@pytest.mark.parametrize("version", ["shared layers", "a layer each"])
def test_slicers_segments_are_chosen_by_name(tmp_path, version):
    masks = {"Tumör: GTV": TUMOUR, "Bones": BONES, "Body": np.ones_like(BONES)}
    keys = [f"Segment{n}_Name:={name}" for n, name in enumerate(masks)]
    layers = list(masks.values())
    if version == "shared layers":
        layers = [3 * TUMOUR + BONES, masks["Body"]]
        for n, (layer, label) in enumerate([(0, 3), (0, 1), (1, 1)]):
            keys += [f"Segment{n}_Layer:={layer}", f"Segment{n}_LabelValue:={label}"]
    path = layered(tmp_path / "drawn.seg.nrrd", layers, *keys)
    assert mask_names(path) == list(masks)
    for name, expected in masks.items():
        assert_is(read_mask(path, name.upper()).image, expected)
    with pytest.raises(Ambiguous, match=r"(?s)3 structures.*Bones"):
        read_mask(path)


def test_a_sequence_is_not_called_a_colour_image(tmp_path):
    with pytest.raises(InputError, match="holds 3 volumes"):
        read_scan(layered(tmp_path / "phases.seq.nrrd", [TUMOUR, BONES, TUMOUR]))


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
@pytest.mark.parametrize("axes", [None, np.diag([-1, 1, -1]), [[1, 0, 0], [0, 0.8, 0], [0, -0.6, 1]]])
def test_a_dicom_segment_lies_where_it_was_drawn_and_its_gaps_stay_empty(tmp_path, kind, axes):
    grid = inputs.ramp_image(axes, shape=(9, 7, 11))
    path = inputs.save(inputs.segmentation(inputs.ct_slices(grid), kind, GTV=TUMOUR, Bones=BONES), tmp_path / "seg")
    assert mask_names(path) == ["GTV", "Bones"]
    assert_is(read_mask(path, "gtv").image, TUMOUR, grid)
    assert_is(read_mask(path, "Bones").image, BONES, grid)
    with pytest.raises(Ambiguous, match="2 structures"):
        read_mask(path)


def test_a_structure_is_found_by_name_in_any_kind_of_file(tmp_path):
    slices = inputs.ct_slices(GRID)
    scan = read_scan(inputs.save_series([*slices, inputs.segmentation(slices, Bones=BONES)], tmp_path / "ct"))
    outlines = [inputs.rectangle((-11.5, -7.5), (13, 17), z) for z in (36, 39)]
    contours = inputs.save(inputs.structure_set(slices[0], GTV=outlines), tmp_path / "RS.dcm")
    drawn = layered(tmp_path / "a.seg.nrrd", [BONES, TUMOUR], "Segment0_Name:=Spine", "Segment1_Name:=Node")
    assert_is(read_structure("Bones", scan), BONES)
    assert_is(read_structure("GTV", scan, str(contours)), TUMOUR)
    assert_is(read_mask(contours, scan=scan).image, TUMOUR)
    everything = [drawn, contours, tmp_path / "ct"]
    assert sorted(structure_names(scan.series, everything)) == ["Bones", "GTV", "Node", "Spine"]
    for name, expected in {"Bones": BONES, "GTV": TUMOUR, "Node": TUMOUR, "Spine": BONES}.items():
        assert_is(read_structure(name, scan, everything), expected)
    with pytest.raises(InputError, match="need their scan"):
        read_mask(contours)


def test_a_segmentation_of_another_scan_is_refused(tmp_path):
    scan = read_scan(inputs.save_series(inputs.ct_slices(GRID), tmp_path / "ct"))
    path = inputs.save(inputs.segmentation(inputs.ct_slices(GRID), GTV=TUMOUR), tmp_path / "seg.dcm")
    with pytest.raises(InputError, match="frame of reference"):
        read_mask(path, scan=scan)


def test_a_region_is_all_its_labels_unless_one_is_named(tmp_path):
    path = saved(tmp_path / "labels.nrrd", (TUMOUR + 2 * BONES).astype(np.uint8))
    with pytest.warns(UserWarning, match="all of them together"):
        assert_is(as_mask(path, is_region=True), TUMOUR | BONES)
    assert_is(region_mask(path, "2").image, BONES)
    weights = np.random.default_rng(0).uniform(0.1, 50, TUMOUR.shape)
    assert_is(region_mask(saved(tmp_path / "weights.nrrd", weights * TUMOUR)).image, TUMOUR)
    with pytest.raises(Ambiguous):
        region_mask(saved(tmp_path / "inverse.nrrd", np.where(TUMOUR, 0, -1000).astype(np.int16)))


def test_every_listed_structure_can_be_chosen_however_small_or_alike_in_name(tmp_path):
    slices = inputs.ct_slices(GRID)
    outlines = [inputs.rectangle((-11.5, -7.5), (13, 17), z) for z in (36, 39)]
    seed = [inputs.rectangle((-16.8, -16.4), (14.2, 14.6), 33)]
    content = inputs.structure_set(slices[0], GTV=outlines, second=seed, empty=[], nameless=outlines)
    for roi, name in zip(content.StructureSetROISequence, ["GTV", "GTV", "GTV", ""], strict=True):
        roi.ROIName = name
    scan = read_scan(inputs.save_series([*slices, content], tmp_path))
    assert structure_names(scan.series) == ["GTV (1)", "GTV (2)", "4"]
    assert_is(read_structure("GTV (1)", scan), TUMOUR)
    assert_is(read_structure("4", scan), TUMOUR)
    assert points(read_structure("GTV (2)", scan)) == [(-17, 14, 33)]
    with pytest.raises(InputError, match=r"are called 'GTV'.*GTV \(1\), GTV \(2\)"):
        read_structure("GTV", scan)


def test_a_segmentation_may_be_given_by_its_folder_or_zip(tmp_path):
    inputs.save(inputs.segmentation(inputs.ct_slices(GRID), GTV=TUMOUR), tmp_path / "masks" / "seg.dcm")
    for place in (tmp_path / "masks", shutil.make_archive(tmp_path / "masks", "zip", tmp_path / "masks")):
        assert mask_names(place) == ["GTV"]
        assert_is(read_mask(place).image, TUMOUR)


def test_one_segment_of_many_costs_the_memory_of_one(tmp_path):
    grid = Image(np.zeros((2, 510, 510), np.int16))  # no whole number of bytes a frame
    organs = {f"organ{k}": np.pad(np.ones((2, 9, 9), bool), ((0, 0), (k, 501 - k), (5, 496))) for k in range(40)}
    path = inputs.save(inputs.segmentation(inputs.ct_slices(grid), **organs), tmp_path / "seg.dcm")
    tracemalloc.start()
    try:
        mask = read_mask(path, "organ7").image
        assert tracemalloc.get_traced_memory()[1] < 20 * grid.voxels.size
    finally:
        tracemalloc.stop()
    assert np.array_equal(mask.voxels, organs["organ7"])
