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
from Testing.host.screenshot import BAR, dark_style, joined, labelled, panel_picture, view_picture

FOLDER = Path(__file__).resolve().parent


def save(picture, name):
    labelled(picture).save(FOLDER / name, optimize=True)


def with_open(user, *sections, width=440):
    for name, section in vars(user.ui).items():
        if name.endswith("Section"):
            section.collapsed = name not in sections
    return panel_picture(user.widget, width)


def only(user, *sections, width=440):
    picture, ui = with_open(user, *sections, width=width), user.ui
    first, last = getattr(ui, sections[0]), getattr(ui, sections[-1])
    return picture.crop((0, first.y + 8, picture.width, last.y + last.height + 12))


def beside_the_views(panel):
    """In the layout that the panel gives Slicer."""
    views, half = application.start().views, panel.height // 2
    for name, height in (("Red", 2 * half - BAR + 2), ("Green", half - BAR), ("Yellow", half - BAR)):
        views.logics[name].ResizeSliceNode(420, height)
    side = joined([view_picture("Green"), view_picture("Yellow")], across=False)
    return joined([panel, view_picture("Red"), side], across=True)


def first_screen(user):
    user.click("demoButton")
    user.register()
    user.click("softWindowButton")
    save(beside_the_views(with_open(user, "visualSection")), "panel.png")
    application.start().views.resize(400, 340)
    slicer.util.setSliceViewerLayers(background=user.ui.fixedSelector.currentNode(), fit=True)
    for logic in application.start().views.logics.values():
        logic.GetSliceNode().JumpSliceByOffsetting(-8, 26, -30)
    user.click("boneWindowButton")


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
    halves = ("couchSection",), ("regionSection", "exportSection"), ("advancedSection",)
    save(joined([only(user, *names) for names in halves], across=True), "sections.png")


def course(user, folder):
    slicer.mrmlScene.Clear(0)
    known = write_course(folder)
    application.start().database.import_folder(folder)
    user.select("fixedSelector", loading.load_dicom(known.ct_folder, "Planning CT"))
    user.select("movingSelector", loading.load_dicom(known.fractions[-1].folder, "CBCT 5"))
    user.wait()
    user.choose("targetBox", "Target")
    user.tick_structure("Gall bladder")
    user.register()
    user.set_tolerance(6, "Bones")
    user.set_tolerance(6, "Gall bladder")
    user.click("toCompromiseButton")
    user.click("softWindowButton")
    user.click_structure("Target")
    with dark_style():
        save(beside_the_views(with_open(user, "visualSection")), "structures.png")
    user.click("toAnatomyButton")
    user.click("databaseButton", "course.csv")
    user.click_row("courseTable", 3)
    save(only(user, "courseSection", width=620), "course.png")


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
