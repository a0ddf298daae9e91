import html
import re
from dataclasses import replace

import pytest

from liereg.io.export import CourseScan
from liereg.messages import Note
from liereg.report import write_course_page
from liereg.treatment.outcome import Skipped
from Testing.engine.page import Page
from Testing.engine.report.watched import watching
from Testing.engine.rows import UNREADABLE, row

COUCH, SUPERIOR = "Couch shift to the anatomy", "Superior (+) or inferior, mm"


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


def block(page, heading):
    return re.search(f'"block"><h.>{heading}</h.>(.*?)</div>', html.unescape(page.source), re.DOTALL)[1]


def figure(page, heading, title):
    return re.search(f'aria-label="{re.escape(title)}">(.*?)</figure>', block(page, heading), re.DOTALL)[1]


def statistics(page, heading, title):
    return " ".join(re.sub("<.*?>", " ", figure(page, heading, title).partition("<tbody>")[2]).split())


def plotted(page, heading, title, whose="ours"):
    """Each fraction's value, read off the axis's own labels, and whether it is red."""
    drawing = figure(page, heading, title)
    (low_y, low), *_, (high_y, high) = re.findall(r'y="([\d.]+)" text-anchor="end">([-\d.]+)<', drawing)
    scale = (float(high) - float(low)) / (float(high_y) - float(low_y))
    trace = re.search(f'<g class="{whose}">(.*?)</g>', drawing)[1]
    points = re.findall(r'<circle class="(\w+)" cx="[\d.]+" cy="([\d.]+)".*?Fraction (\d+)', trace)
    return {
        int(n): (round(float(low) + scale * (float(y) + 3.5 - float(low_y)), 1), kind == "over")
        for kind, y, n in points
    }


def test_the_plots_and_the_statistics_leave_failed_fractions_out(written):
    rows = [row((-x, 0, 0), (0, 0, -2 * day), tolerance_mm=5) for day, x in enumerate((2, 0, -6, 0, 7))]
    rows[1], rows[3] = row((80, 0, 0), (40, 0, 0), verdict="failed"), UNREADABLE
    page = written(rows)
    assert plotted(page, COUCH, "Lateral, mm") == {1: (2, False), 3: (-6, True), 5: (7, True)}
    assert plotted(page, "Target", SUPERIOR) == {1: (0, False), 3: (-4, True), 5: (-8, True)}
    assert "5 fractions: 3 good, 1 failed, 1 error" in page.text and "2 failed or gave no pose" in page.text
    assert statistics(page, COUCH, "Lateral, mm").startswith("All 3 1.0 6.6 1.25 ± ")
    assert statistics(page, "Target", SUPERIOR) == "our pose 3 -4.0 4.0 -2.00 ± 0.00"
    assert "Target, after our pose, drifts over the course: 8.0 mm inferior." in page.text
    assert "to the anatomy drifts" not in page.text and "80" not in page.words
    assert page.source.count('class="trend"') == 1


def test_each_structure_is_shown_after_our_pose_and_after_the_clinics(written):
    rows = [watching(row(online=(0, 0, 4)), Cord=(0, 0, -2 * day), Lost="outside") for day in range(4)]
    page = written(rows)
    assert plotted(page, "Cord", SUPERIOR) == {1: (0, False), 2: (-2, False), 3: (-4, True), 4: (-6, True)}
    assert plotted(page, "Cord", SUPERIOR, "clinics") == {1: (4, True), 2: (2, False), 3: (0, False), 4: (-2, False)}
    assert (
        statistics(page, "Cord", SUPERIOR)
        == "our pose 4 -3.0 2.6 -2.00 ± 0.00 the clinic's match 4 1.0 2.6 -2.00 ± 0.00"
    )
    assert "Cord, after our pose, drifts over the course: 6.0 mm inferior." in page.text
    assert "Lost: not found in 4 of 4." in page.text
    assert part(page, "The worst part of each structure").endswith("Fraction 4 check 0.0 4.0 6.0 2.0")
    assert "The clinic's match leaves over tolerance: Bones 4.0 mm, Cord 4.0 mm." in page.text


def test_many_structures_take_several_tables(written):
    page = written([watching(row(), **{f"Node{n}": (n, 0, 0) for n in range(1, 11)})])
    tables = re.findall(r"Fraction 1 check ((?:[\d.]+ ?)+)", part(page, "The worst part of each structure"))
    assert [list(map(float, each.split())) for each in tables] == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10]]


def test_a_pose_on_the_target_keeps_the_targets_drift_against_the_anatomy(written):
    page = written([row(offset=(day, 0, 0), align="target") for day in range(4)])
    assert "Target's offset drifts over the course: 3.0 mm left." in page.text and "after our pose, d" not in page.text


def test_each_plan_and_the_residuals_have_their_own_figures_and_every_series_is_listed(written):
    def placed(lateral, role, why, **place):
        outcome = row((-lateral, 0, 0), (0, 0, 0))
        return replace(outcome, place=CourseScan(outcome.moving.series, role, (Note(why),), **place))

    shifts = {1: 0, 2: 2, 3: 4, 4: 9, 5: 9, 6: 9}
    rows = [placed(x, "setup", "names_a_plan", fraction=n, plan_number=1 + (n > 3)) for n, x in shifts.items()]
    rows += [placed(0.5, "residual", "later_in_the_visit", fraction=6, ordinal=2, plan_number=2)]
    others = [placed(0, "ignored", "guessed_diagnostic").place]
    page = written(rows, series=[[*(each.place for each in rows), *others]])
    figures = "All 6 5.5 4.0 · Plan 1 3 2.0 2.0 2.00 ± 0.00 Plan 2 3 9.0 0.0 0.00 ± 0.00 Residuals 1 0.5 · ·"
    assert statistics(page, COUCH, "Lateral, mm") == figures
    assert list(plotted(page, COUCH, "Lateral, mm")) == [1, 2, 3, 4, 5, 6]
    assert "6 fractions in 7 scans" in page.text and "drifts under plan 1: lateral +4.0 mm." in page.text
    assert "Fraction 6, scan 2 2 good 0.5" in part(page, "Scans")
    listed = part(page, "Every series")
    assert "Residual: fraction 6, scan 2 2 It follows another scan" in listed and "Left out A guess" in listed
    assert page.source.count("class='guess'") == 1


def test_scans_of_unknown_kind_are_not_called_fractions_and_a_given_pose_is_marked(written):
    found, given = row(), row(refine=False)
    rows = [
        replace(x, place=CourseScan(x.moving.series, "unknown", (), ordinal=n)) for n, x in ((1, found), (2, given))
    ]
    page = written(rows)
    assert "Scans: 2 good" in page.text and "no trend and no margin" in page.text
    assert re.findall(r"scan (\d) good by hand", part(page, "Scans")) == ["2"]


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
    assert plotted(page, "Against the REG", "Angle, deg").keys() == {1, 3}


def test_a_course_without_isocentres_shows_poses_and_says_why(written):
    page = written([row(offset=(1, 0, 0), position="")])
    assert "The plan's isocentre is unknown." in page.text and "neither a couch shift nor a set-up error" in page.text
    assert "Lateral" not in page.text
    assert part(page, "Scans").endswith("Fraction 1 good 9.0 -22.0 27.0 0.0 0.0 0.0 1.0 0.0 0.0")
    assert statistics(page, "Pose to the anatomy", SUPERIOR) == "All 1 27.0 · ·"


def test_a_long_course_lists_every_fraction_but_only_a_few_first(written):
    page = written([row(offset=(0, 0, 4 + day / 10), verdict="check") for day in range(40)])
    assert len(plotted(page, "Target", SUPERIOR)) == 40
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
    assert "script" not in written([watching(row(online=(9, 0, 0)), **{markup: (5, 0, 0)})]).tags
