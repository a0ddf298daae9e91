import dataclasses
import re

import numpy as np
import pytest

from liereg import Image, Result, __version__
from liereg.images.image import moved
from liereg.io.scan import Scan, Series
from liereg.lie.matrices import translation
from liereg.report import write_report
from liereg.treatment.couch import CONVENTION, CouchShift
from Testing.engine.page import Page

POSE = translation([12, -6, 9])
RESULT = Result(
    matrix=POSE,
    verdict="check",
    reasons=("Look at the spine.",),
    steps=(),
    group="SE",
    method="qmc",
    metric="local",
    levels=(8.0, 4.0),
    seconds=0.5,
)
SHIFT = CouchShift(1.25, -7.5, 0.0, 0.5, -0.001, 3.0)
MARKUP = '<script>alert("x")</script>'


def block():
    """Tissue in air, with bone at its left, front, top."""
    voxels = np.full((40, 40, 40), -1000, np.int16)
    voxels[5:35, 5:35, 5:35] = 0
    voxels[24:32, 8:16, 24:32] = 1000
    return Image(voxels, (3, 3, 3), modality="CT")


def scan(image, label, patient_id="ID-7731"):
    series = Series(
        series_uid="1.2.3.555",
        study_uid="1.2.3.556",
        frame_of_reference_uid="1.2.3.557",
        description=f"{label}-description",
        date="20200304",
        patient={"PatientName": f"{label}-patient", "PatientID": patient_id, "PatientBirthDate": "19010203"},
    )
    return Scan(image, f"{label}-folder", series)


@pytest.fixture
def report(tmp_path):
    def written(result=RESULT, fixed=None, moving=None, **options):
        fixed, moving = fixed or scan(block(), "CT"), moving or scan(moved(block(), np.linalg.inv(POSE)), "CBCT")
        write_report(tmp_path / "report.html", fixed, moving, result, **options)
        return Page(tmp_path / "report.html")

    return written


def coloured_share(picture):
    """Of the pixels away from the letters at the sides."""
    inner = picture[24:-24, 24:-24]
    return np.mean(np.abs(inner[..., 0] - inner[..., 1]) > 30)


def test_the_page_holds_the_whole_record(report):
    page = report(couch=SHIFT, tolerance_mm=5, tolerance_degrees=2, settings={"Tissue": "bone"}, notes=["Mind this."])
    assert "1.25 mm -7.50 mm over tolerance 0.00 mm 0.50 degrees 0.00 degrees 3.00 degrees over tolerance" in page.text
    assert "Lateral Longitudinal Vertical Pitch Roll Yaw" in page.text
    assert "1.000000 0.000000 0.000000 12.000000 0.000000 1.000000 0.000000 -6.000000" in page.text
    for words in (
        "Verdict: check Look at the spine.",
        CONVENTION,
        __version__,
        "Tissue bone",
        "Metric local",
        "Mind this.",
    ):
        assert words in page.text
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 6


def test_the_overlays_are_coloured_before_and_grey_after(report):
    shares = [coloured_share(picture) for picture in report().pictures]
    assert min(shares[:3]) > 0.05
    assert shares[3:] == [0, 0, 0]


def test_the_planes_are_shown_as_radiologists_view_them(report):
    def bone_is(picture):
        row, column = np.argwhere((picture[24:-24, 24:-24] == 255).all(axis=-1)).mean(axis=0) + 24
        return "top" if row < 180 else "bottom", "left" if column < 180 else "right"

    after = report(through=(84, 36, 84)).pictures[3:]
    assert [bone_is(picture) for picture in after] == [("top", "right"), ("top", "right"), ("top", "left")]


def test_a_plane_that_would_miss_the_scans_goes_through_their_middle(report):
    assert "Axial, z = 58 mm Coronal, y = 36 mm" in report(through=(84, 36, 900)).text


def test_the_fixed_scan_is_magenta(report):
    far = scan(moved(block(), translation([900, 0, 0])), "CBCT")
    red, green, blue = report(moving=far).pictures[0][180, 180]
    assert red == blue > 100 > green == 0


@pytest.mark.parametrize("voxels", [block().voxels[28], block().voxels[28:29], block().voxels[:, 10:11]])
def test_a_single_slice_gets_one_view(report, voxels):
    flat = Scan(Image(voxels.astype(np.float16)), "slice")
    page = report(dataclasses.replace(RESULT, matrix=np.eye(voxels.ndim + 1)), flat, flat)
    assert [picture[24:-24, 24:-24, 1].max() for picture in page.pictures] == [255, 255]


def test_identifiers_and_names_appear_only_on_request(report):
    private = ("CT-patient", "ID-7731", "19010203", "20200304", "CBCT-folder", "CT-description", "1.2.3.55", "PTV-name")
    plain, named = (report(names={"Structure": "PTV-name"}, identifiers=wish).text for wish in (False, True))
    assert [word for word in private if word in plain] == []
    assert [word for word in private if word not in named] == []


def test_scans_of_two_patients_are_pointed_out_without_naming_them(report):
    text = report(moving=scan(block(), "CBCT", "ID-7732")).text
    assert "different patient IDs" in text
    assert "ID-773" not in text


def test_no_text_becomes_markup(report):
    pairs = {MARKUP: MARKUP}
    result = dataclasses.replace(RESULT, reasons=(MARKUP,))
    options = {"settings": pairs, "names": {"Mask": MARKUP}, "notes": [MARKUP], "identifiers": True}
    for couch in ({"couch": SHIFT, "couch_inputs": pairs}, {"no_couch_reason": MARKUP}):
        page = report(result, scan(block(), MARKUP), **options, **couch)
        assert "script" not in page.tags
        assert len(re.findall(re.escape(MARKUP), page.text)) >= 9


def test_a_nudged_pose_is_shown_and_voids_the_verdict(report):
    page = report(matrix=translation([0, 0, 6]) @ POSE)
    assert "The verdict no longer applies." in page.text
    assert "Look at the spine." not in page.text
    assert "15.000000" in page.text
    assert coloured_share(page.pictures[4]) > 0.02
    assert "Verdict: check" in report(matrix=POSE + np.diag([1e-12, 0, 0, 0])).text


@pytest.mark.parametrize("change", [{"verdict": "failed"}, {"group": "SA"}])
def test_a_shift_that_must_not_be_used_is_not_shown(report, change):
    text = report(dataclasses.replace(RESULT, **change), couch=SHIFT).text
    assert "No couch shift:" in text
    assert "-7.50" not in text


def test_nudging_a_failed_match_does_not_bring_its_shift_back(report):
    text = report(dataclasses.replace(RESULT, verdict="failed"), matrix=np.eye(4), couch=SHIFT).text
    assert "No couch shift: the registration failed." in text
    assert "-7.50" not in text
