import csv
import re
from dataclasses import astuple

import numpy as np
import pydicom
import pytest
import slicer

import liereg
from liereg import phantom
from liereg.cli import main
from Testing.engine import inputs
from Testing.engine.cli.clinic import exports
from Testing.extension import scene
from Testing.extension.scene import CBCT_TO_CT, miss, motion
from Testing.host import loading, qt
from Testing.host.pythonqt import unwrap


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def table_rows(page):
    """As words."""
    rows = re.findall(r"<tr.*?</tr>", page.read_text("utf-8"), re.DOTALL)
    return [" ".join(re.sub("<[^>]*>", " ", row).split()) for row in rows]


def scans_in_scene():
    return len(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode"))


class TestTickedScans:
    def test_each_gets_a_row_and_a_bad_one_does_not_stop_the_rest(self, ready, ct, cbct, engine_calls, tmp_path):
        blank = scene.add_volume(liereg.Image(np.zeros((20, 20, 20), np.int16)), "=blank")
        next_day = scene.add_volume(scene.scan_in_pose(motion((-8, 4, -5))), "Next day")
        ready.set_up()
        ready.choose("targetBox", "None")
        ready.tick("courseSelector", ct, cbct, blank, next_day)
        ready.click("courseButton", tmp_path / "course.csv")

        first, bad, last = rows_of(tmp_path / "course.csv")
        assert (first["scan"], first["verdict"]) == ("CBCT", "good")
        assert float(first["longitudinal_mm"]) == pytest.approx(13, abs=0.3)
        assert "longitudinal" in first["over_tolerance"]
        assert (bad["scan"], bad["verdict"]) == ("'=blank", "error") and "constant" in bad["error"]
        assert float(last["m14"]) == pytest.approx(-8, abs=0.3)
        assert last["lateral_mm"] == "" and "CBCT's isocentre" in last["notes"]
        assert miss(cbct, CBCT_TO_CT) < 0.5 and miss(next_day, motion((-8, 4, -5))) < 0.5
        assert len({id(call["fixed"]) for call in engine_calls}) == 1
        assert ready.reads("courseMessage").startswith("2 good, 0 to check, 0 failed, 1 not registered")
        assert [row[:2] for row in ready.rows("courseTable")] == [
            ["CBCT", "good"],
            ["=blank", "error"],
            ["Next day", "good"],
        ]
        ready.click_row("courseTable", 0)
        assert ready.ui.movingSelector.currentNode() is cbct and ready.verdict() == "good"

    def start(self, user, cbct, path):
        """Returns during the second of two scans."""
        next_day = scene.add_volume(scene.cone_beam(), "Next day")
        user.tick("courseSelector", cbct, next_day)
        qt.QFileDialog.answers.append(path)
        user.press("courseButton")
        user.turn_loop_until(lambda: user.reads("courseMessage").startswith("Scan 2"))
        return next_day

    @pytest.mark.parametrize("closing", [False, True])
    def test_cancelling_or_closing_the_scene_keeps_the_rows_that_are_done(self, ready, cbct, tmp_path, closing):
        next_day = self.start(ready, cbct, tmp_path / "course.csv")
        assert len(rows_of(tmp_path / "course.csv")) == 1, "a crash would not lose it either"
        if closing:
            slicer.mrmlScene.Clear(0)
        else:
            ready.click("courseCancelButton")
        assert [row["verdict"] for row in rows_of(tmp_path / "course.csv")] == ["good", "error"]
        assert next_day.GetParentTransformNode() is None

    def test_rows_that_can_no_longer_go_to_their_file_are_saved_beside_it(self, ready, cbct, tmp_path):
        self.start(ready, cbct, tmp_path / "course.csv")
        (tmp_path / "course.csv").unlink(missing_ok=True)
        (tmp_path / "course.csv").mkdir()  # as unwritable as a file that a spreadsheet program holds
        ready.wait()
        (spare,) = tmp_path.glob("course-*.csv")
        assert len(rows_of(spare)) == 2 and spare.name in ready.reads("courseMessage")

    def test_it_needs_scans(self, ready):
        ready.click("courseButton")
        assert "tick the scans" in ready.reads("courseMessage")


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    return folder, phantom.write_course(folder, fractions=4, spacing=4.0)


class TestFromTheDatabase:
    @pytest.fixture
    def known(self, user, export):
        unwrap(slicer.app).database.import_folder(export[0])
        user.select("fixedSelector", loading.load_dicom(export[1].ct_folder, "CT"))
        return export[1]

    def test_the_rows_are_the_command_lines_and_a_click_shows_a_fraction(self, user, export, known, tmp_path):
        user.type("limitMmBox", 5)
        user.click("databaseButton", tmp_path / "panel.csv")
        assert scans_in_scene() == 1, user.reads("courseMessage")
        tolerances = "--tolerance-mm", "5", "--tolerance-degrees", "3"
        assert main(["course", str(export[0]), "--csv", str(tmp_path / "cli.csv"), *tolerances]) == 0
        panel, command = (
            [row | {"seconds": ""} for row in rows_of(tmp_path / f"{name}.csv")] for name in ("panel", "cli")
        )
        assert len(panel) == 4 and panel == command

        for row, fraction in zip(user.rows("courseTable"), known.fractions, strict=True):
            assert [float(cell.strip(" !")) for cell in row[2:5]] == pytest.approx(astuple(fraction.couch)[:3], abs=0.4)
            assert float(row[5]) == pytest.approx(np.linalg.norm(fraction.target_offset), abs=1)
        assert user.rows("courseTable")[3][-1].startswith("Fraction 4. The target lies")
        user.click_row("courseTable", 3)
        user.click_row("courseTable", 3)
        assert scans_in_scene() == 2
        assert user.couch_values()[:3] == [float(cell.strip(" !")) for cell in user.rows("courseTable")[3][2:5]]
        assert user.verdict() == "check" and user.offset()[2] < -3

        user.click("coursePlotButton")
        lateral = slicer.util.getFirstNodeByClassByName("vtkMRMLTableNode", "Lateral")
        assert slicer.util.arrayFromTableColumn(lateral, "mm") == pytest.approx([3, -5, 4, -2], abs=0.4)
        user.select("fixedSelector", None)
        assert not user.sees("courseTable") and not user.ui.coursePlotButton.checked

    def test_the_keys_step_through_it_also_in_a_reopened_scene_and_it_writes_its_page(self, user, known, tmp_path):
        def shows(row):
            cells = user.rows("courseTable")[row]
            return (
                user.couch_values()[:3] == [float(cell.strip(" !")) for cell in cells[2:5]]
                and user.verdict() == cells[1]
            )

        loading.load_dicom(known.fractions[1].folder, "Loaded already")
        user.click("databaseButton", tmp_path / "course.csv")
        user.click_row("courseTable", 0)
        user.press_key("courseTable", "Down")
        assert shows(1) and user.ui.movingSelector.currentNode().GetName() == "Loaded already"
        rows = user.rows("courseTable")
        scene.save_and_reopen(tmp_path)
        user.wait()
        assert user.rows("courseTable") == rows and shows(1)
        user.press_key("courseTable", "Down", times=2)
        assert shows(3)
        user.press_key("courseTable", "Up", times=3)
        assert shows(0) and scans_in_scene() == 4, "a scan that was stepped over is not loaded"
        user.click("coursePageButton", tmp_path / "course.html")
        page = (tmp_path / "course.html").read_text()
        assert "Fraction 4" in page and "PHANTOM-1" not in page

    def test_a_loaded_fraction_gives_the_command_lines_row_too(self, user, known, tmp_path):
        fraction = known.fractions[2]
        user.tick("courseSelector", loading.load_dicom(fraction.folder, "CBCT"))
        user.click("courseButton", tmp_path / "panel.csv")
        main(["register", str(known.ct_folder), str(fraction.folder), "--csv", str(tmp_path / "cli.csv")])
        (panel,), (command,) = rows_of(tmp_path / "panel.csv"), rows_of(tmp_path / "cli.csv")
        for column in ("date", "verdict", "reasons", "notes"):
            assert panel[column] == command[column]
        for column in ("lateral_mm", "longitudinal_mm", "vertical_mm", "pitch_degrees", "yaw_degrees", "m14", "m21"):
            assert float(panel[column]) == pytest.approx(float(command[column]), abs=0.01)

    def test_a_structure_is_the_target_and_the_clinics_match_is_compared_with_ours(self, user, known, tmp_path):
        user.wait()
        assert user.offered("targetBox")[:3] == ["Plan isocentre", "Body", "Target"]
        user.choose("targetBox", "Target")
        fraction = known.fractions[3]  # which the clinic matched on the target
        cbct = loading.load_dicom(fraction.folder, "CBCT")
        user.select("movingSelector", cbct)
        user.register()

        def apart():
            return float(user.reads("shiftNote").split("(REG) differs by ")[1].split()[0])

        assert "Target" in user.structures()
        assert apart() == pytest.approx(np.linalg.norm(fraction.target_offset), abs=0.4)
        user.click("toTargetButton")
        assert apart() < 1
        assert user.couch_values() == pytest.approx(astuple(fraction.target_couch), abs=1)
        user.click("saveRegButton", tmp_path / "reg.dcm")
        assert "target" in pydicom.dcmread(tmp_path / "reg.dcm").ContentDescription
        assert "aligned to the target" in user.reads("exportMessage")
        user.click("onlineButton")
        assert "clinic's match" in user.reads("shiftTitle")
        assert miss(cbct, fraction.online) < 1e-3 and user.structures()["Target"][0].startswith("\u2713")

        user.select("fixedSelector", scene.add_volume(scene.planning_ct(), "Another CT"))
        user.click("registerButton")
        assert user.ui.targetBox.currentText == "Target (not in DICOM)" and "no structure" in user.reads("statusLabel")

    def test_a_script_names_the_structure(self, logic, known, user):
        fraction = known.fractions[3]
        result = logic.register(slicer.util.getNode("CT"), loading.load_dicom(fraction.folder, "CBCT"), target="Target")
        assert result.target.offset == pytest.approx(fraction.target_offset, abs=1)

    def test_it_needs_a_ct_from_the_database(self, ready):
        ready.click("databaseButton")
        assert "through the DICOM module" in ready.reads("courseMessage")


@pytest.mark.parametrize("target", [(), ("--target", "PTV", "--watch", "Cord")])
def test_a_mixed_export_gives_the_command_lines_rows_and_page(user, target, monkeypatch, tmp_path):
    """Two plans, a replan, a verification scan, 4-D series and a diagnostic scan."""

    def plan(ct, label, x, **dated):
        places = {"PTV": ((x - 20, x + 20), (-40, 0)), "Cord": ((-12, 12), (45, 70))}
        outlines = {name: [inputs.rectangle(*place, z) for z in (-3, 3, 9, 15)] for name, place in places.items()}
        return exports.planned(ct, label, x, **outlines, **dated)

    monkeypatch.setattr(exports, "IMAGE", phantom.planning_ct(spacing=6.0))
    first_ct, second_ct = (
        exports.scan(n, when, **exports.SIMULATOR) for n, when in ((1, "0201 0800"), (2, "0310 0800"))
    )
    others = [exports.scan(3, "0302 0800", Manufacturer="Radiology")]
    others += [exports.scan(4, "0201 0800", SeriesDescription="40%", **exports.SIMULATOR, **exports.frame_of(first_ct))]
    first, boost, replan = (
        plan(first_ct, "First", 0),
        plan(first_ct, "Boost", 20),
        plan(second_ct, "Replan", 10, day="0312"),
    )
    monkeypatch.setattr(exports, "IMAGE", phantom.cone_beam(motion((4, 0, 0)), spacing=6.0))
    scans = (11, "0304 0900", first), (12, "0304 0910", first), (13, "0305 0900", boost), (14, "0313 0900", replan)
    cbcts = [exports.cbct(number, when, 1, named) for number, when, named in scans]
    others += [exports.scan(5, "0305 0900", SeriesDescription="4D 30%", **exports.LINAC, **exports.frame_of(cbcts[2]))]
    for each in (*first, *boost, *replan, *(group[-1] for group in cbcts)):  # the database files objects by these
        each.update({key: first_ct[0].get(key) for key in ("PatientID", "PatientName", "StudyInstanceUID")})
        each.SeriesInstanceUID = pydicom.uid.generate_uid()
    folder = exports.export(tmp_path / "export", first_ct, second_ct, *others, first, boost, replan, *cbcts)
    unwrap(slicer.app).database.import_folder(folder)
    user.select("fixedSelector", loading.load_dicom(folder / "SE0", "CT"))
    user.wait()
    user.choose("targetBox", "PTV" if target else "Plan isocentre")
    if target:
        user.tick_structure("Cord")
    user.click("databaseButton", tmp_path / "panel.csv")
    assert "Saved" in user.reads("courseMessage")
    limits = "--tolerance-mm", "10", "--tolerance-degrees", "3"
    main(["course", str(folder), "--csv", str(tmp_path / "cli.csv"), *limits, *target])
    panel, command = ([row | {"seconds": ""} for row in rows_of(tmp_path / f"{name}.csv")] for name in ("panel", "cli"))
    assert panel == command
    assert [float(row["lateral_mm"]) for row in panel] == pytest.approx([5, 5, -15, -5], abs=0.5)
    for row in (2, 3, 0):
        user.click_row("courseTable", row)
        assert user.couch_values()[0] == pytest.approx(float(panel[row]["lateral_mm"]), abs=0.06)
        assert user.verdict() == panel[row]["verdict"] and user.ui.courseTable.currentRow() == row
        assert ("Cord" in user.structures()) == bool(target)

    scene.save_and_reopen(tmp_path / "scene")
    user.wait()
    user.click("coursePageButton", tmp_path / "panel.html")
    assert table_rows(tmp_path / "panel.html") == table_rows(tmp_path / "cli.html") != []
