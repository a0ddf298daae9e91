import numpy as np
import pytest

from liereg import InputError
from liereg.io.scan import Scan
from liereg.io.structures import read_structure
from liereg.io.volumes import read_scan
from Testing.engine.inputs import ct_slices, ramp_image, rectangle, save, save_series, structure_set, world_points

X, Y = (-18.5, -8.5), (13.5, 21.5)  # 10 by 8 pixels


def square(z, x=X, y=Y):
    return rectangle(x, y, z)


def drawn(folder, heights, contours, *, as_dicom=True, change=None):
    """The area and the height of each slice of a structure, on a CT with slices at these heights."""
    slices = ct_slices(ramp_image(spacing=(1, 1, 1), shape=(len(heights), 12, 20)))
    for piece, z in zip(slices, heights, strict=True):
        piece.ImagePositionPatient = [-20, 12, z]
    content = structure_set(slices[0], Body=[square(z, (-20, 0), (12, 24)) for z in heights], Part=contours)
    if change:
        change(content.ROIContourSequence[0].ContourSequence)
    scan = read_scan(save_series(slices, folder))
    mask = read_structure("Part", scan if as_dicom else Scan(scan.image, "copy"), [save(content, folder / "RS.dcm")])
    areas = mask.voxels.sum(axis=(1, 2))
    return {float(z): int(area) for z, area in zip(world_points(mask)[:, 0, 0, 2].round(2), areas, strict=True) if area}


@pytest.mark.parametrize("as_dicom", [True, False], ids=["its own scan", "a converted copy"])
def test_a_contour_fills_the_thickness_of_its_slice(tmp_path, as_dicom):
    heights = [0, 7.5, 15, 22.5, 25, 27.5, 30]
    areas = drawn(tmp_path, heights, [square(z) for z in heights[1:5]], as_dicom=as_dicom)
    assert areas == dict.fromkeys(np.arange(5, 26, 2.5), 80)


@pytest.mark.parametrize("as_dicom", [True, False], ids=["its own scan", "a converted copy"])
def test_a_gap_between_thin_slices_stays_open(tmp_path, as_dicom):
    areas = drawn(tmp_path, range(12), [square(z) for z in (2, 3, 7, 8)], as_dicom=as_dicom)
    assert list(areas) == [2, 3, 7, 8]


HOLE, ISLAND = ((-16.5, -10.5), (15.5, 19.5)), ((-14.5, -12.5), (16.5, 18.5))  # 24 and 4 pixels


@pytest.mark.parametrize(
    ("contours", "area"),
    [
        pytest.param([square(3.1), square(2.8, *HOLE)], 56, id="a hole at a rounded height"),
        pytest.param([square(3), square(3)[::-1]], 80, id="exported twice"),
        pytest.param([square(3, *ISLAND), square(3, *HOLE), square(3)], 60, id="an island in a hole"),
        pytest.param([square(3), square(3, (-10.5, -4.5))], 112, id="overlapping"),
        pytest.param([square(3) + square(3)[:1], square(3)[:2]], 80, id="closed by hand, beside a stray line"),
        pytest.param([square(2, *HOLE), square(3), square(4, *HOLE)], 80, id="finer than the slices"),
        pytest.param([square(4.2)], 80, id="beside its slice"),
        pytest.param([square(3), square(-9), square(40)], 80, id="beyond the scan"),
    ],
)
def test_untidy_contours_mean_what_they_show(tmp_path, contours, area):
    assert drawn(tmp_path, [0, 3, 6, 9], contours) == {3: area}


def test_a_contour_without_points_is_passed_over_and_exclusive_ones_cancel(tmp_path):
    def change(items):
        del items[0].ContourData
        for item in items:
            item.ContourGeometricType = "CLOSEDPLANAR_XOR"

    assert drawn(tmp_path, [0, 3, 6], [square(0), square(3), square(3, (-10.5, -4.5))], change=change) == {3: 96}


@pytest.mark.filterwarnings("ignore:The value for the data element")
def test_a_contour_too_long_for_its_vr_is_read(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    circle = np.column_stack([-10 + 4.2 * np.cos(angles), 18 + 4.2 * np.sin(angles), np.full(3000, 3)])
    assert drawn(tmp_path, [0, 3, 6], [circle]) == {3: (np.hypot(*np.mgrid[-5:6, -5:6]) < 4.2).sum()}
    assert b"\x06\x30\x50\x00UN" in (tmp_path / "RS.dcm").read_bytes()


def test_contours_across_the_slices_are_refused(tmp_path):
    with pytest.raises(InputError, match="not drawn on the fixed scan's slices"):
        drawn(tmp_path, [0, 3, 6], [[(-15, 15, 0), (-10, 15, 0), (-10, 15, 6)]])
