import os
import re
import shutil
import subprocess
import threading
from dataclasses import replace

import numpy as np
import pytest
from PIL import ImageColor
from scipy import ndimage

from liereg import Box, Cancelled, Image, Markers
from liereg.assessment.sentences import SENTENCES
from liereg.images.image import moved
from liereg.inputs import as_region
from liereg.io.scan import Scan
from liereg.lie.matrices import apply, translation
from liereg.messages import Note
from liereg.report import write_fraction_report, write_report
from liereg.report.close_view import close_views
from liereg.report.marks import ISOCENTRE_COLOUR, PALETTE, REGION_COLOUR, TARGET_COLOUR, Contour, Marks
from liereg.report.motion import BANDS, motion_pictures
from liereg.report.planes import three_planes
from Testing.engine.page import Page
from Testing.engine.report.watched import watching
from Testing.engine.rows import PLAN, row

OFFSET = np.array([6.0, 0.0, -12.0])
GRID = translation(PLAN - 49) @ np.diag([2.0, 2, 2, 1])
POINTS = apply(GRID, np.stack(np.indices((50, 50, 50))[::-1], axis=-1))


def ball(centre):
    return np.linalg.norm(POINTS - centre, axis=-1) < 10


def ct(centre, around=0):
    return Image.from_matrix(np.where(ball(centre), 150, around).astype(np.int16), GRID, modality="CT")


def fraction(offset=OFFSET, **options):
    """A ball whose mask holds 255s, in a clipbox."""
    mask = Image.from_matrix(255 * ball(PLAN).astype(np.uint8), GRID)
    outcome = row((1, 2, 3), offset, target=mask, region=Box(PLAN - 25, PLAN + 25), **options)
    return replace(outcome, result=replace(outcome.result, region_shift_mm=0.1))


def scans(outcome):
    moving = moved(ct(PLAN + OFFSET), np.linalg.inv(outcome.result.anatomy_matrix))
    return Scan(ct(PLAN), "private-CT", outcome.fixed.series), Scan(moving, "private-CBCT", outcome.moving.series)


@pytest.fixture
def report(tmp_path):
    def written(outcome, with_motion=False, **options):
        write_fraction_report(tmp_path / "report.html", outcome, *scans(outcome), with_motion=with_motion, **options)
        return Page(tmp_path / "report.html")

    return written


def painted(picture, colour):
    """Rows and columns, away from the letters at the sides."""
    return np.argwhere((np.asarray(picture)[24:-24, 24:-24] == ImageColor.getrgb(colour)).all(axis=-1)) + 24


def middle_of_ball(picture):
    grey = (np.ptp(picture, axis=-1) == 0) & (np.abs(picture[..., 0] - 198) < 3)
    return np.argwhere(grey).mean(axis=0)


def outlines(picture, colour):
    """The middles of the solid outline and of the dashed one, or None."""
    pieces, _ = ndimage.label((np.asarray(picture) == ImageColor.getrgb(colour)).all(axis=-1), np.ones((3, 3)))
    sizes = np.bincount(pieces.ravel())[pieces] * (pieces > 0)
    return [middle(np.argwhere(each)) if each.any() else None for each in (sizes > 150, (sizes > 0) & (sizes <= 150))]


def middle(pixels):
    return (pixels.min(axis=0) + pixels.max(axis=0)) / 2


def test_the_outlines_lie_where_the_target_was_planned_and_where_it_was_found(report):
    page = report(fraction())
    planned, seen = page.pictures[1], page.pictures[4]  # coronal: right is left, and down is inferior
    pixel_mm = int(re.search(r"(\d+) mm wide", page.text)[1]) / 360
    (nothing, outline), (found, dashed) = outlines(planned, TARGET_COLOUR), outlines(seen, TARGET_COLOUR)
    assert nothing is None and outline == pytest.approx(middle_of_ball(planned), abs=2)
    assert found == pytest.approx(middle_of_ball(seen), abs=2) and dashed == pytest.approx(outline, abs=2)
    assert (found - outline) * pixel_mm == pytest.approx((12, 6), abs=0.4)
    assert np.ptp(painted(planned, TARGET_COLOUR), axis=0) * pixel_mm == pytest.approx((20, 20), abs=1)
    assert np.ptp(painted(planned, REGION_COLOUR), axis=0) * pixel_mm == pytest.approx((50, 50), abs=1)
    assert painted(planned, ISOCENTRE_COLOUR).mean(axis=0) == pytest.approx(outline, abs=1)
    assert all(len(painted(page.pictures[-1], colour)) for colour in (TARGET_COLOUR, REGION_COLOUR, ISOCENTRE_COLOUR))
    assert "Axial, z = 30 mm" in page.text and "Axial, z = 18 mm" in page.text
    assert "12 mm inferior, 6.0 mm left" in page.text and "private" not in page.source


def test_the_shift_that_is_followed_comes_first_and_is_named(report):
    anatomy, target = "-1.00 mm -3.00 mm 2.00 mm", "-7.00 mm 9.00 mm 2.00 mm"
    plain = row((1, 2, 3), OFFSET)
    assert re.search(
        f"To the anatomy followed {anatomy} .* To the target not followed; would be check {target}", report(plain).text
    )
    assert "To the target not followed; would be good" in report(row(offset=(0, 0, 1))).text
    page = report(fraction(align="target"))
    assert re.search(
        f"To the target followed {target} .* To the region not followed; would be check {anatomy}", page.text
    )
    assert outlines(page.pictures[4], TARGET_COLOUR)[0] == pytest.approx((179.5, 179.5), abs=1)


def test_a_target_that_was_not_found_has_no_outline_and_no_shift(report):
    page = report(fraction("lost", align="target"))
    assert "Target not found" in page.text and "No couch shift to the target" in page.text
    assert re.findall(r"To the \w+ (?:not )?followed", page.text) == ["To the region not followed"]
    assert outlines(page.pictures[4], TARGET_COLOUR)[0] is None


def test_after_a_nudge_there_is_one_shift_and_the_found_outline_moves_with_the_scan(report):
    outcome = fraction()
    page = report(replace(outcome, matrix=translation([9, 0, 0]) @ outcome.matrix))
    assert "followed" not in page.text and "This pose was set by hand" in page.text
    assert "Target moved 15 mm left, 12 mm inferior 19.2 ± 0.4" in page.text
    assert outlines(page.pictures[4], TARGET_COLOUR)[0] == pytest.approx(middle_of_ball(page.pictures[4]), abs=2)


def test_each_watched_structure_has_its_row_and_its_own_views(report):
    shapes = {"<Cord>": Box(PLAN - 4, PLAN + 4), "Jaw": PLAN}
    outcome = watching(fraction(online=(0, 0, 12), watch=shapes), **{"<Cord>": (-10, 0, 12), "Jaw": "outside"})
    page = report(outcome)
    assert "Target moved 12 mm inferior, 6.0 mm left 13.4 ± 0.4 13.4 3 6.0" in page.text
    assert "Bones in place as planned 0.0 ± 0.4 0.0 3 12.0" in page.text
    assert "<Cord> moved 12 mm superior, 10 mm right 15.6 ± 0.4 15.6 3 26.0" in page.text
    assert "Jaw outside the scan · 3 ·" in page.text and "cord" not in page.tags
    pixel_mm = int(re.search(r"<Cord>: fixed scan .*? (\d+) mm wide", page.text)[1]) / 360
    today, planned = outlines(page.pictures[10], PALETTE[0])
    assert (today - planned) * pixel_mm == pytest.approx((-12, -10), abs=0.5)
    today, planned = outlines(page.pictures[16], PALETTE[1])
    assert today is None and planned == pytest.approx((179.5, 179.5), abs=2)
    assert "by hand" not in page.text and "To the compromise not followed; would be check" in page.text


def test_each_marker_has_its_residual(report):
    outcome = fraction()
    markers = Markers(planned=np.array([PLAN, PLAN + 5]), residuals_mm=np.array([0.31, np.nan]))
    text = report(replace(outcome, result=replace(outcome.result, markers=markers))).text
    assert "1 of 2 paired" in text and "1 at (10, -20, 30): 0.3 mm 2 at (15, -15, 35): not paired" in text


@pytest.mark.parametrize(("around", "name"), [(0, "Soft-tissue"), (-800, "Lung"), (-1000, "Soft-tissue")])
def test_the_window_suits_the_surroundings_and_a_cbct_with_wrong_values(around, name):
    fixed = ct(PLAN, around)
    moving = Image.from_matrix(fixed.voxels - 250, GRID, modality="CT")
    contour = Contour(
        row(offset=(0, 0, 0)).structures["target"], as_region(Box(PLAN - 9, PLAN + 9), 0, 3), TARGET_COLOUR
    )
    planned, seen = close_views(fixed, moving, np.eye(4), Marks([contour]))
    assert planned.window.startswith(name)
    assert 150 < np.asarray(planned.pictures[0])[180, 180, 0] == np.asarray(seen.pictures[0])[180, 180, 0] < 255


def test_what_was_not_measured_is_not_coloured_as_still():
    distances = np.select([POINTS[..., 0] < PLAN[0] - 15, POINTS[..., 0] < PLAN[0] + 15], [1.0, np.nan], 12.0)
    views = three_planes(PLAN, PLAN, 90)[:1]
    picture = np.asarray(motion_pictures(ct(PLAN + 99), Image.from_matrix(distances, GRID), views, Marks())[0], float)

    def nearest_band(colour):
        return max(BANDS, key=lambda low: np.corrcoef(colour, ImageColor.getrgb(BANDS[low]))[0, 1])

    assert (nearest_band(picture[100, 60]), nearest_band(picture[100, 300])) == (0, 10)
    unmeasured = picture[60:100, 160:200]
    assert np.ptp(unmeasured, axis=-1).max() == 0 < np.ptp(unmeasured)


def test_the_released_call_shows_the_target_and_the_map(tmp_path):
    outcome = fraction()
    write_report(tmp_path / "report.html", *scans(outcome), outcome.result, couch=outcome.couch)
    page = Page(tmp_path / "report.html")
    assert len(page.pictures) == 15
    assert "To the region followed" in page.text and "over 15 mm not measured" in page.text


def test_a_cancelled_report_leaves_the_old_one(report, tmp_path):
    (tmp_path / "report.html").write_text("old")
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled):
        report(fraction(), with_motion=True, cancel=cancel)
    assert (tmp_path / "report.html").read_text() == "old"


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize(("paper", "findings"), [("A4", 2), ("Letter", 12)])
def test_it_prints_on_two_pages(report, tmp_path, paper, findings):
    outcome, longest = fraction(), sorted(SENTENCES.values(), key=len)[-findings:]
    notes = tuple(Note("couch_turned", {"degrees": degrees}) for degrees in range(findings // 2))
    page = report(
        replace(outcome, result=replace(outcome.result, reasons=longest), remarks=notes), True, identifiers=True
    )
    (tmp_path / "sized.html").write_text(page.source.replace("<style>", f"<style>@page {{ size: {paper} }}"), "utf-8")
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    command += [f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "sized.html").as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) == 2
