import html
import re
from dataclasses import replace

import pytest

from liereg.messages import Note
from liereg.report import write_course_page
from liereg.treatment.outcome import Skipped
from Testing.engine.page import Page
from Testing.engine.rows import UNREADABLE, row


@pytest.fixture
def written(tmp_path):
    def page(*courses, **options):
        write_course_page(tmp_path / "course.html", courses, **options)
        return Page(tmp_path / "course.html")

    return page


def part(page, heading):
    """The text from this heading to the next."""
    markup = re.search(f"<h2>{re.escape(heading)}</h2>(.*?)<h2", page.source, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())


def plotted(page, title):
    """Each fraction's value, read off the axis's own labels, and whether it is ringed."""
    drawing = re.search(f'aria-label="{re.escape(title)}">(.*?)</svg>', page.source)[1]
    (low_y, low), *_, (high_y, high) = re.findall(r'y="([\d.]+)" text-anchor="end">([-\d.]+)<', drawing)
    scale = (float(high) - float(low)) / (float(high_y) - float(low_y))
    points = re.findall(r'<circle class="(\w+)" cx="[\d.]+" cy="([\d.]+)".*?Fraction (\d+)', drawing)
    return {
        int(n): (round(float(low) + scale * (float(y) + 3.5 - float(low_y)), 1), kind == "over")
        for kind, y, n in points
    }


def test_the_plots_and_the_statistics_leave_failed_fractions_out(written):
    rows = [row((-x, 0, 0), (0, 0, -2 * day), tolerance_mm=5) for day, x in enumerate((2, 0, -6, 0, 7))]
    rows[1], rows[3] = row((80, 0, 0), (40, 0, 0), verdict="failed"), UNREADABLE
    page = written(rows)
    assert plotted(page, "Lateral, mm") == {1: (2, False), 3: (-6, True), 5: (7, True)}
    assert plotted(page, "Superior (+) or inferior, mm") == {1: (0, False), 3: (-4, True), 5: (-8, True)}
    assert "5 fractions: 3 good, 1 failed, 1 error" in page.text and "2 failed or gave no pose" in page.text
    assert "Mean 1.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 -4.0 4.0 SD 6.6 0.0" in page.text
    assert "Target's offset drifts over the course: 8.0 mm inferior." in page.text
    assert "to the anatomy drifts" not in page.text and "80" not in page.words
    assert page.source.count('class="trend"') == 2  # the superior offset, and the distance


def test_the_most_urgent_fractions_come_first_with_their_links(written):
    rows = [
        row(offset=(0, 0, 0), online=(0, 1, 0)),
        row((9, 0, 0), (0, 0, 0), tolerance_mm=5),
        row(offset=(0, 0, 0), online=(3, 0, 4)),
        row(offset=(0, 0, 1), verdict="check"),
        row(offset=(0, 0, 4), verdict="check"),
        row(offset=(0, 0, 9), verdict="check"),
        row(offset="lost", verdict="check"),
        row(verdict="failed"),
        UNREADABLE,
    ]
    page = written(rows, links=[[*(f"my reports/#{n}.html" for n in range(1, 9)), None]])
    listed = re.findall(r"Fraction (\d) (?:good|check|failed|error)", part(page, "Look at these first"))
    assert "".join(listed) == "98765432"
    assert page.links[:7] == [f"my%20reports/%23{n}.html" for n in listed[1:]]
    assert "The clinic's match differs by 5.0 mm" in page.text and "tolerance: lateral -9.00 mm" in page.text
    assert plotted(page, "Angle, deg").keys() == {1, 3}


def test_a_course_without_isocentres_shows_poses_and_says_why(written):
    page = written([row(offset=(1, 0, 0), position="")])
    assert "The plan's isocentre is unknown." in page.text and "neither a couch shift nor a set-up error" in page.text
    assert "Lateral" not in page.text
    assert "Mean 9.0 -22.0 27.0 0.0 0.0 0.0 1.0 0.0 0.0 1.0 SD is the" in part(page, "Statistics")


def test_a_long_course_lists_every_fraction_but_only_a_few_first(written):
    page = written([row(offset=(0, 0, 4 + day / 10), verdict="check") for day in range(40)])
    assert len(plotted(page, "Distance, mm")) == 40
    first = part(page, "Look at these first")
    assert first.count("check") == 2 * 8 and "Then: Fraction 1; Fraction 2;" in first
    assert part(page, "Scans").count("check") == 40


def test_a_course_without_any_pose_still_has_a_page(written):
    page = written([UNREADABLE, Skipped("private", Note("cancelled"))], [])
    assert "2 fractions: 2 error" in page.text and "Cancelled." in page.text and "No population figures" in page.text
    assert "svg" not in page.tags


def test_several_patients_get_the_margin_and_what_it_leaves_out(written):
    courses = [[row((mean + step, 0, 0)) for step in (-3.1, 0, 3.1)] for mean in (-2.3, 1, 4.3)]
    text = written(*courses).text
    assert "Left (+), right 3 1.0 3.3 3.1 10.5" in text and "It leaves out delineation" in text
    assert "Margin" not in written(courses[0]).text


def test_a_margin_from_matches_on_a_region_says_so(written):
    plain = [row(offset=(0, 0, 0))] * 2
    boxed = [replace(each, result=replace(each.result, region_shift_mm=1.0)) for each in plain]
    assert "is the region that each match followed, not the bones" in written(plain, boxed).text
    assert "region" not in written(plain, plain).text


def test_what_was_left_out_is_said_and_patients_keep_their_numbers(written):
    page = written([replace(row(), patient="1")], [replace(row(), patient="3")], notes=["Patient 2 was left out."])
    assert re.findall(r"Patient \d", page.text) == ["Patient 2", "Patient 1", "Patient 3"]


def test_identifiers_appear_only_on_request(written):
    rows = [row(offset=(0, 0, 0)), UNREADABLE]
    assert not re.search(r"private|2020-?03", written(rows, rows, links=[["20200304-0900.html", None]] * 2).source)
    named = written(rows, identifiers=True).text
    for word in ("Phantom private", "private-ID", "private-CBCT", "private-PTV", "private-file.dcm", "2020-03-09"):
        assert word in named


def test_no_text_becomes_markup(written):
    markup, outcome = '"><script>', row(verdict="check")
    outcome = replace(outcome, result=replace(outcome.result, reasons=(markup,)))
    rows = [outcome, Skipped(markup, Note("unusable", {"text": markup}), markup)]
    page = written(rows, links=[[markup, "javascript:x"]], identifiers=True)
    assert "script" not in page.tags and page.text.count(markup) == 4
    assert not any(":" in link for link in page.links)
