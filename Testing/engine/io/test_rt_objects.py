import numpy as np
import pytest

from liereg import InputError
from liereg.io.isocentres import find_isocentre
from liereg.io.structures import read_structure
from liereg.io.volumes import read_scan
from Testing.engine.inputs import (
    ct_slices,
    dataset,
    plan,
    ramp_image,
    rectangle,
    save,
    save_series,
    structure_set,
    truncate,
    world_points,
)

POINT, ELSEWHERE = (-3.5, 14.0, 40.25), (-3.5, 14.0, 90.0)


@pytest.fixture
def slices():
    return ct_slices(ramp_image(np.diag([-1, 1, -1]), spacing=(1, 2, 3), shape=(8, 12, 20)))


@pytest.fixture
def scan(tmp_path, slices):
    """x from -39 to -20, y from 12 to 34, z from 9 to 30."""
    return read_scan(save_series(slices, tmp_path / "ct"))


@pytest.fixture
def stranger():
    return ct_slices(ramp_image())[0]


def test_the_plan_in_the_scans_frame_gives_the_isocentre(tmp_path, slices, scan, stranger):
    save(plan(stranger, ELSEWHERE), tmp_path / "ct" / "RP0.dcm")
    assert find_isocentre(scan.series, "plan") is None
    save(plan(slices[0], POINT, POINT), tmp_path / "ct" / "RP1.dcm")
    assert find_isocentre(scan.series, "plan").point == pytest.approx(POINT)
    assert find_isocentre(scan.series, "cbct") is None


def test_two_isocentres_are_never_chosen_between_unless_a_plan_is_named(tmp_path, slices, scan):
    save(plan(slices[0], POINT), tmp_path / "ct" / "first.dcm")
    boost = save(plan(slices[0], ELSEWHERE), tmp_path / "ct" / "boost.dcm")
    with pytest.raises(InputError, match=r"(?s)more than one.*90\.0 in boost\.dcm.*40\.2 in first\.dcm"):
        find_isocentre(scan.series, "plan")
    assert find_isocentre(scan.series, "plan", [boost]).point == pytest.approx(ELSEWHERE)
    save(plan(slices[0], POINT, ELSEWHERE), boost)
    with pytest.raises(InputError, match="more than one"):
        find_isocentre(scan.series, "plan", [boost])


def test_a_plan_without_a_frame_takes_that_of_its_structure_set(tmp_path, slices, scan):
    structures, frameless = structure_set(slices[0], Body=[]), plan(slices[0], POINT)
    del frameless.FrameOfReferenceUID
    frameless.ReferencedStructureSetSequence = [dataset(ReferencedSOPInstanceUID=structures.SOPInstanceUID)]
    path = save(frameless, tmp_path / "RP.dcm")
    assert find_isocentre(scan.series, "plan", [path]) is None
    save(structures, tmp_path / "ct" / "RS.dcm")
    assert find_isocentre(scan.series, "plan", [path]).point == pytest.approx(POINT)


def test_a_plan_that_lost_its_last_beam_is_refused(tmp_path, slices, scan):
    path = save(plan(slices[0], POINT, ELSEWHERE), tmp_path / "RP.dcm")
    for keep in (-70, 140):
        truncate(path, keep)
        with pytest.raises(InputError, match="truncated"):
            find_isocentre(scan.series, "plan", [path])


def test_the_cbcts_isocentre_is_its_own_acquisition_point(tmp_path, slices, scan, stranger):
    stranger.FrameOfReferenceUID = slices[0].FrameOfReferenceUID
    save(structure_set(stranger, AcqIsocenter=[[ELSEWHERE]]), tmp_path / "ct" / "other day.dcm")
    assert find_isocentre(scan.series, "cbct") is None
    save(structure_set(slices[0], InitLaserIso=[[ELSEWHERE]], AcqIsocenter=[[POINT]]), tmp_path / "ct" / "RS.dcm")
    assert find_isocentre(scan.series, "cbct").point == pytest.approx(POINT)


def test_the_real_catphan_has_its_acquisition_isocentre(scans):
    found = find_isocentre(read_scan(scans.path("catphan-cbct")).series, "cbct")
    assert found.point == pytest.approx((-124.9917, -125, -1.9045), abs=1e-4)


def test_a_structure_fills_its_contours_but_not_their_holes_or_the_gap_between_its_parts(tmp_path, slices, scan):
    ring = [rectangle((-36.5, -25.5), (15, 29), z) for z in (12, 15, 27)] + [rectangle((-33.5, -30.5), (19, 23), 15)]
    save(structure_set(slices[0], Other=[rectangle((-50, 0), (0, 50), 12)], Ring=ring), tmp_path / "ct" / "RS.dcm")
    mask = read_structure("ring", scan)
    x, y, z = np.moveaxis(world_points(mask), -1, 0)
    hole = (abs(x + 32) < 1.5) & (abs(y - 21) < 2) & (z == 15)
    assert np.array_equal(mask.voxels, (abs(x + 31) < 5.5) & (abs(y - 22) < 7) & np.isin(z, (12, 15, 27)) & ~hole)
    assert read_structure("Other", scan).voxels.sum() == 12 * 20


def test_contours_on_thick_slices_leave_no_stripes_on_a_finer_grid(tmp_path):
    slices = ct_slices(ramp_image(spacing=(1, 1, 1)))
    thick = dataset(FrameOfReferenceUID=slices[0].FrameOfReferenceUID, SeriesInstanceUID="1.2.3")
    save(structure_set(thick, Rod=[rectangle((-18, -14), (13, 16), z) for z in (32, 35)]), tmp_path / "RS.dcm")
    mask = read_structure("Rod", read_scan(save_series(slices, tmp_path)))
    assert mask.voxels.any(axis=(1, 2)).tolist() == [False, True, True, True, True, True, True, False]


def test_a_point_marks_one_voxel(tmp_path, slices, scan):
    path = save(structure_set(slices[0], Marker=[[(-30.2, 20.4, 17)]]), tmp_path / "RS.dcm")
    mask = read_structure("Marker", scan, [path])
    assert world_points(mask)[mask.voxels > 0].tolist() == [[-30, 20, 18]]


def test_a_structure_that_is_absent_empty_doubled_or_foreign_is_refused(tmp_path, slices, scan, stranger):
    away = [rectangle((100, 110), (0, 10), 12)]
    own, again = (save(structure_set(slices[0], PTV=away, Cord=[]), tmp_path / name) for name in "ab")
    foreign = save(structure_set(stranger, PTV=away), tmp_path / "c")
    for name, paths, cause in (
        ("PTV", [], "No RTSTRUCT"),
        ("GTV", [own], r"Choose from: PTV\.$"),
        ("Cord", [own], "is empty"),
        ("PTV", [own], "outside the fixed scan"),
        ("PTV", [own, again], "2 structures"),
        ("PTV", [foreign], "frame of reference"),
    ):
        with pytest.raises(InputError, match=cause):
            read_structure(name, scan, paths)


def test_the_real_left_lung_is_on_the_left_and_full_of_air(scans):
    scan = read_scan(scans.path("pancreas-ct"))
    inside = read_structure("LUNG_L", scan).voxels > 0
    assert np.mean(scan.image.voxels[inside] < -400) > 0.9
    assert np.nonzero(inside)[2].mean() > 300


@pytest.mark.parametrize("mark", ["SETUP", "XA_IMAGING", "no monitor units"])
def test_only_treatment_beams_give_the_isocentre(tmp_path, slices, scan, mark):
    content = plan(slices[0], ELSEWHERE, POINT)
    content.BeamSequence[0].BeamNumber, content.BeamSequence[1].BeamNumber = 1, 2
    if mark.isupper():
        content.BeamSequence[0].TreatmentDeliveryType = mark
    else:
        doses = [dataset(ReferencedBeamNumber=number, BeamMeterset=units) for number, units in ((1, 0), (2, 250))]
        content.FractionGroupSequence = [dataset(ReferencedBeamSequence=doses)]
    assert find_isocentre(scan.series, "plan", [save(content, tmp_path / "RP.dcm")]).point == pytest.approx(POINT)


def test_a_cbcts_headers_give_its_isocentre_unless_its_structure_disagrees(tmp_path):
    slices = ct_slices(ramp_image(), IsocenterPosition=list(POINT))
    series = read_scan(save_series(slices, tmp_path)).series
    found = find_isocentre(series, "cbct")
    assert (tuple(found.point), found.source) == (POINT, "the Isocenter Position in the CBCT's headers")
    assert find_isocentre(series, "plan") is None
    named = save(structure_set(slices[0], AcqIsocenter=[[ELSEWHERE]]), tmp_path / "RS.dcm")
    with pytest.raises(InputError, match=r"(?s)90\.0 in the AcqIsocenter.*40\.2 in the Isocenter Position"):
        find_isocentre(series, "cbct")
    assert tuple(find_isocentre(series, "cbct", [named], in_folder=False).point) == ELSEWHERE


def test_objects_are_found_below_a_named_root_but_not_another_patients(tmp_path, slices, scan):
    copied = plan(slices[0], ELSEWHERE)
    copied.PatientID = "QA-0043"
    save(copied, tmp_path / "other patient" / "RP.dcm")
    save(plan(slices[0], POINT), tmp_path / "study" / "plan" / "1.dcm")
    save(structure_set(slices[0], Marker=[[(-30, 20, 18)]]), tmp_path / "study" / "structures" / "1.dcm")
    assert find_isocentre(scan.series, "plan", [tmp_path]).point == pytest.approx(POINT)
    assert read_structure("Marker", scan, [tmp_path]).voxels.sum() == 1


def test_references_decide_between_scans_in_one_frame(tmp_path, slices, scan, stranger):
    stranger.FrameOfReferenceUID = slices[0].FrameOfReferenceUID
    for name, image, isocentre, marker in (
        ("a", stranger, ELSEWHERE, (-25, 14, 9)),
        ("b", slices[0], POINT, (-30, 20, 18)),
    ):
        structures, content = structure_set(image, Marker=[[marker]]), plan(image, isocentre)
        content.ReferencedStructureSetSequence = [dataset(ReferencedSOPInstanceUID=structures.SOPInstanceUID)]
        save_series([structures, content], tmp_path / "ct", name)
    assert find_isocentre(scan.series, "plan").point == pytest.approx(POINT)
    mask = read_structure("Marker", scan)
    assert world_points(mask)[mask.voxels > 0].tolist() == [[-30, 20, 18]]


def test_a_damaged_object_that_cannot_matter_does_not_hide_the_plan(tmp_path, slices, scan, stranger):
    save(plan(slices[0], POINT), tmp_path / "ct" / "RP.dcm")
    truncate(save(plan(stranger, ELSEWHERE), tmp_path / "ct" / "other plan.dcm"), -20)
    truncate(save(structure_set(slices[0], Body=[]), tmp_path / "ct" / "RS.dcm"), -20)
    assert find_isocentre(scan.series, "plan").point == pytest.approx(POINT)
