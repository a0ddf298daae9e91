import shutil
import zipfile

import numpy as np
import pytest

from liereg import Cancelled, InputError
from liereg.io.choices import Ambiguous
from liereg.io.export import index_export
from liereg.io.isocentres import cbct_isocentre, find_isocentre
from liereg.io.structures import read_structure
from liereg.io.transforms import read_transform
from liereg.io.volumes import read_scan, read_series
from liereg.lie.matrices import translation
from Testing.engine import inputs
from Testing.engine.inputs import dataset, save, save_series

IMAGE = inputs.ramp_image(shape=(3, 4, 4))
OUTLINE = [inputs.rectangle((-19, -16), (13, 17), 33)]


def scan(number, date, **changes):
    return inputs.ct_slices(IMAGE, SeriesNumber=number, SeriesDate=date, **changes)


def planned(ct, label="Pelvis", isocentre=(1, 2, 3)):
    structures, plan = inputs.structure_set(ct[0], PTV=OUTLINE), inputs.plan(ct[0], isocentre)
    plan.RTPlanLabel = label
    plan.ReferencedStructureSetSequence = [dataset(ReferencedSOPInstanceUID=structures.SOPInstanceUID)]
    return [structures, plan]


def treated(ct, cbct, day):
    return [
        inputs.structure_set(cbct[0], AcqIsocenter=[[(day, 0, 0)]]),
        inputs.registration(ct, cbct, translation([0, day, 0])),
    ]


def export(folder, *groups):
    for number, group in enumerate(groups):
        save_series(group, folder / f"SE{number}", f"F{number}_")
    return folder


def course(folder, *groups, **choices):
    return index_export(export(folder, *groups)).patient().course(**choices)


def numbers(found):
    (ct,) = {scan.ct.number for scan in found.scans}
    return ct, [scan.series.number for scan in found.scans]


def said(found):
    return " ".join(note.sentence() for note in found.notes)


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    """The CBCTs share a frame, and neither their numbers nor their folders are in date order."""
    ct = scan(5, "20200101")
    days = {day: scan(4 - day, f"2020020{day}", FrameOfReferenceUID="1.2.9") for day in (2, 1, 3)}
    objects = [[item] for day, cbct in days.items() for item in treated(ct, cbct, day)]
    return export(tmp_path_factory.mktemp("export"), *days.values(), ct, *objects, planned(ct))


def flat(nested, folder):
    for path in nested.rglob("*.dcm"):
        shutil.copy(path, folder)
    return folder


def zipped(nested, folder):
    return shutil.make_archive(folder / "export", "zip", nested)


def zip_per_series(nested, folder):
    for series in nested.iterdir():
        shutil.make_archive(folder / series.name, "zip", series)
    return folder


def on_a_disc(nested, folder):
    shutil.copytree(nested, folder / "dicom")
    dicomdir = inputs.save_dicomdir(folder, folder.rglob("*.dcm"))
    save_series(scan(9, "20200209"), folder / "unlisted")
    return dicomdir


def as_files(nested, _):
    return list(nested.rglob("*.dcm"))


def twice(nested, folder):
    return [nested, zipped(nested, folder)]


@pytest.mark.parametrize(
    "arranged", [lambda nested, _: nested, flat, zipped, zip_per_series, on_a_disc, as_files, twice]
)
def test_any_arrangement_gives_the_same_course(nested, tmp_path, arranged):
    found = index_export(arranged(nested, tmp_path)).patient().course()
    patient, ct = found.patient, found.scans[0].ct
    assert (numbers(found), found.scans[0].plan.label, found.notes) == (("5", ["3", "2", "1"]), "Pelvis", ())
    assert read_structure("PTV", read_series(ct), patient.structure_sets_of(ct)[0].path).voxels.sum() == 4
    for day, cbct in enumerate((scan.series for scan in found.scans), 1):
        (online,) = patient.registrations_between(ct, cbct)
        assert read_transform(online.path, ct, cbct) == pytest.approx(translation([0, day, 0]))
        assert cbct_isocentre(patient, cbct).point.tolist() == [day, 0, 0]
        assert np.array_equal(read_series(cbct).image.voxels, IMAGE.voxels)


@pytest.mark.parametrize("arranged", [zipped, on_a_disc])
def test_one_scan_and_its_plan_are_read_from_a_zip_or_a_disc(nested, tmp_path, arranged):
    source = arranged(nested, tmp_path)
    with pytest.raises(InputError, match="4 series"):
        read_scan(source)
    ct = read_scan(source, 5)
    assert np.array_equal(ct.image.voxels, IMAGE.voxels)
    assert find_isocentre(ct.series, "plan", [source]).point.tolist() == [1, 2, 3]


def test_a_folder_in_a_zip_can_be_named(nested, tmp_path):
    assert read_scan(zipped(nested, tmp_path) + "/SE3").series.number == "5"


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_no_name_in_a_zip_leads_out_of_it_or_hides_another(nested, tmp_path):
    with zipfile.ZipFile(tmp_path / "odd.zip", "w") as archive:
        for name, path in zip(("../../a", "/a", "C:\\b"), sorted((nested / "SE3").iterdir()), strict=True):
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
    found = read_scan(tmp_path / "odd.zip")
    assert np.array_equal(found.image.voxels, IMAGE.voxels)
    assert all(path.resolve().is_relative_to(tmp_path / "odd.zip") for path in found.series.paths)
    assert list(tmp_path.iterdir()) == [tmp_path / "odd.zip"]


def test_a_zip_that_cannot_be_read_says_why(nested, tmp_path):
    path = tmp_path / "export.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(next(nested.rglob("F3_*")), "slice")
        archive.infolist()[0].flag_bits |= 1
    with pytest.raises(InputError, match="password"):
        read_scan(path)
    inputs.truncate(path, 0.5)
    with pytest.raises(InputError, match="truncated"):
        index_export(path)


def test_a_changed_bit_in_a_zip_is_noticed(tmp_path):
    with zipfile.ZipFile(tmp_path / "ct.zip", "w") as archive:
        big = inputs.ct_slices(inputs.ramp_image(shape=(1, 100, 100)))[0]
        archive.write(save(big, tmp_path / "slice"), "slice")
    inputs.edit(tmp_path / "ct.zip", (big.PixelData[-40:], bytes(40)))
    with pytest.raises(InputError, match="damaged"):
        read_scan(tmp_path / "ct.zip")


def test_damage_stops_only_the_scan_that_has_it(nested, tmp_path):
    dicomdir = on_a_disc(nested, tmp_path)
    inputs.truncate(tmp_path / "dicom" / "SE0" / "F0_001.dcm", -10)
    (tmp_path / "dicom" / "SE5" / "F5_000.dcm").unlink()
    found = index_export(dicomdir)
    first, second, _ = found.patient().course().scans
    assert read_series(first.series).notes == () and not found.patient().registrations_of(second.series)
    with pytest.raises(InputError, match=r"F0_001\.dcm .*truncated"):
        read_series(second.series)
    assert "F5_000 cannot be read: No such file" in found.notes[0]
    assert said(found.patient().course()) == "Files of the export that could not be used: 1."


def test_a_cbct_without_one_whole_file_is_still_a_fraction(nested, tmp_path):
    for path in flat(nested, tmp_path).glob("F0_*"):
        inputs.truncate(path, -10)
    found = index_export(tmp_path).patient().course()
    assert numbers(found) == ("5", ["3", "2", "1"])
    with pytest.raises(InputError, match="truncated"):
        read_series(found.scans[1].series)


def test_progress_is_reported_and_can_cancel(nested):
    def cancel(*_):
        raise Cancelled

    calls = []
    index_export(nested, lambda *counts: calls.append(counts))
    assert (calls[0], calls[-1]) == ((0, 20), (20, 20))
    with pytest.raises(Cancelled):
        index_export(nested, cancel)


@pytest.mark.parametrize(
    "other", [{"PatientID": "QA-0043"}, {"PatientName": "PHANTOM^HEAD"}, {"PatientBirthDate": "19020304"}]
)
def test_patients_are_never_mixed(tmp_path, other):
    ct = scan(1, "20200101")
    groups = (
        ct,
        planned(ct),
        scan(2, "20200202", PatientName="Phantom^T"),
        scan(3, "20200303", **other),
        scan(4, "20200404", **other),
    )
    found = index_export(export(tmp_path, *groups))
    with pytest.raises(Ambiguous, match="2 patients") as raised:
        found.patient()
    courses = sorted(numbers(found.patient(key).course()) for key, _ in raised.value.candidates)
    assert courses == [("1", ["2"]), ("3", ["4"])]


def test_without_a_plan_the_ct_has_the_structures_or_else_is_the_earliest(tmp_path):
    first, second, third = (scan(number, f"2020010{number}") for number in (1, 2, 3))
    found = course(tmp_path, third, first, second, treated(first, third, 1))
    assert numbers(found) == ("1", ["2", "3"]) and "The earliest was taken" in said(found)
    found = course(tmp_path, third, first, second, treated(first, third, 1), planned(second)[:1])
    assert numbers(found) == ("2", ["3"]) and "left out: 1. The scan is older" in said(found)


def test_a_contoured_cbct_is_not_the_planning_ct_and_cbcts_alone_are_no_course(tmp_path):
    ct, cbct = scan(1, "20200102"), scan(2, "20200101", ManufacturerModelName="OBI Cone-beam CT")
    assert numbers(course(tmp_path / "a", ct, cbct, planned(ct)[:1], planned(cbct)[:1])) == ("1", ["2"])
    assert numbers(course(tmp_path / "c", ct, cbct, planned(cbct)[:1])) == ("1", ["2"])
    with pytest.raises(Ambiguous, match="no planning CT"):
        course(tmp_path / "b", cbct, scan(3, "20200103", SeriesDescription="CBCT"))


def test_in_a_replan_each_cbct_goes_with_the_ct_it_was_matched_to(tmp_path):
    old, early, new, late = (scan(number, f"2020010{number}") for number in (1, 2, 3, 4))
    groups = old, planned(old), early, treated(old, early, 1), new, planned(new, "Replan"), late, treated(new, late, 2)
    patient = index_export(export(tmp_path, *groups)).patient()
    assert [(each.series.number, each.ct.number) for each in patient.course().scans] == [("2", "1"), ("4", "3")]
    assert numbers(patient.course(ct=1)) == ("1", ["2"])
    assert numbers(patient.course(plan="replan")) == ("3", ["4"])
    with pytest.raises(InputError, match="was not made on CT 1"):
        patient.course(ct=1, plan="Replan")


def test_two_plans_on_one_ct_are_a_question(tmp_path):
    ct = scan(1, "20200101")
    groups = ct, planned(ct), planned(ct, "Boost", (1, 2, 30)), scan(2, "20200102")
    with pytest.raises(Ambiguous, match="2 plans differ"):
        course(tmp_path, *groups)
    assert course(tmp_path, *groups, plan="Boost").scans[0].plan.structure_set_uid == groups[2][0].SOPInstanceUID


def test_phases_and_other_modalities_are_no_fractions(tmp_path):
    simulator = {"FrameOfReferenceUID": "1.2.9", "Manufacturer": "Simulator"}
    phase, ct = scan(1, "20200101", **simulator), scan(2, "20200101", **simulator)
    found = course(tmp_path, phase, ct, planned(ct), scan(3, "20200102", Modality="MR"), scan(4, "20200103"))
    assert (numbers(found), len(found.notes)) == (("2", ["4"]), 2)
    with pytest.raises(Ambiguous, match="2 series may be the planning CT"):
        course(tmp_path / "bare", phase, ct, scan(4, "20200103"))


def test_a_matched_scan_from_the_simulator_is_a_fraction_only_in_a_course_without_cbcts(tmp_path):
    ct, rescan = (scan(number, f"2020010{number}", Manufacturer="Simulator") for number in (1, 3))
    groups = ct, planned(ct), scan(2, "20200102", SeriesDescription="CBCT"), rescan
    matched = treated(ct, rescan, 1)[1:]
    assert numbers(course(tmp_path / "with", *groups, matched)) == ("1", ["2"])
    assert [each.role for each in course(tmp_path / "without", *groups[:2], rescan, matched).scans] == ["setup"]


def test_a_plan_without_its_structure_set_belongs_to_the_earliest_scan_in_its_frame(tmp_path):
    ct, aligned = (scan(number, f"2020010{number}", FrameOfReferenceUID="1.2.9") for number in (2, 3))
    found = course(tmp_path, scan(1, "20200101"), ct, aligned, planned(ct)[1:])
    assert (numbers(found), found.scans[0].plan.label) == (("2", ["3"]), "Pelvis")


def test_the_real_zips_form_one_export(scans):
    found = index_export([scans.path("pancreas-cbct.zip"), scans.path("pancreas-ct.zip")]).patient().course()
    assert (numbers(found), found.notes) == (("201", ["46049"]), ())
    assert "LUNG_L" in found.patient.structure_sets[0].names
    assert np.array_equal(
        read_series(found.scans[0].ct).image.voxels, read_scan(scans.path("pancreas-ct")).image.voxels
    )
