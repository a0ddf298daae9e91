"""Takes the manual's pictures of the phantom in the test host.

Run from the repository's root: python -m docs.images.take_screenshots
"""

import contextlib
import tempfile
from pathlib import Path

import slicer

from liereg.phantom import write_course
from Testing.extension.user import User
from Testing.host import application, loading
from Testing.host.screenshot import joined, labelled, panel_picture, view_picture

FOLDER = Path(__file__).resolve().parent


def save(picture, name):
    labelled(picture).save(FOLDER / name, optimize=True)


def with_open(user, *sections, width=410):
    for name, section in vars(user.ui).items():
        if name.endswith("Section"):
            section.collapsed = name not in sections
    return panel_picture(user.widget, width)


def below_the_verdict(user, *sections, width=410):
    picture = with_open(user, *sections, width=width)
    return picture.crop((0, user.ui.targetSection.y + 6, picture.width, user.ui.demoButton.y + 8))


def first_screen(user):
    user.click("demoButton")
    user.click("coloursButton")
    before = [view_picture("Red", "Axial, before"), view_picture("Yellow", "Sagittal, before")]
    user.register()
    after = [view_picture("Red", "Axial, after"), view_picture("Yellow", "Sagittal, after")]
    views = joined([joined(before, across=True), joined(after, across=True)], across=False)
    save(joined([with_open(user), views], across=True), "panel.png")


def view_modes(user):
    rows = []
    for switch in ("toAnatomyButton", "toTargetButton"):
        user.click(switch)
        row = []
        for button in ("motionButton", "coloursButton", "checkerboardButton"):
            user.click(button)
            row.append(view_picture("Yellow", f"{user.reads(button)}, on the {user.reads(switch).lower()}"))
        rows.append(joined(row, across=True))
    save(joined(rows, across=False), "views.png")


def sections(user):
    user.click("motionButton")
    halves = ("targetSection", "regionSection", "visualSection"), ("handSection", "couchSection", "exportSection")
    save(joined([below_the_verdict(user, *names) for names in halves], across=True), "sections.png")


def course(user, folder):
    slicer.mrmlScene.Clear(0)
    known = write_course(folder)
    application.start().database.import_folder(folder)
    user.select("fixedSelector", loading.load_dicom(known.ct_folder, "Planning CT"))
    user.select("movingSelector", loading.load_dicom(known.fractions[-1].folder, "CBCT"))
    user.wait()
    user.choose("targetBox", "Target")
    user.click("databaseButton", "course.csv")
    user.click_row("courseTable", 3)
    halves = with_open(user), below_the_verdict(user, "courseSection", width=520)
    save(joined(halves, across=True), "course.png")


def main():
    application.start().views.resize(400, 440)
    user = User(application.open_widget(application.load_module()))
    first_screen(user)
    view_modes(user)
    sections(user)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        course(user, Path(scratch, "export"))
    application.close_widget(user.widget)


if __name__ == "__main__":
    main()
