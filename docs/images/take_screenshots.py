"""Takes the manual's pictures of the phantom in the test host.

Run from the repository's root: python -m docs.images.take_screenshots
"""

from pathlib import Path

from Testing.extension.user import User
from Testing.host import application
from Testing.host.screenshot import joined, labelled, panel_picture, view_picture

FOLDER = Path(__file__).parent


def save(picture, name):
    labelled(picture).save(FOLDER / name, optimize=True)


def with_open(user, *sections):
    for name in sections:
        getattr(user.ui, name).collapsed = False
    picture = panel_picture(user.widget, 400)
    for name in sections:
        getattr(user.ui, name).collapsed = True
    return picture


def main():
    application.start().views.resize(360, 290)
    user = User(application.open_widget(application.load_module()))
    user.click("demoButton")
    user.click("coloursButton")
    before = [view_picture("Red", "Axial, before"), view_picture("Yellow", "Sagittal, before")]
    user.register()
    after = [view_picture("Red", "Axial, after"), view_picture("Yellow", "Sagittal, after")]
    user.ui.visualSection.collapsed = True
    views = joined([joined(before, across=True), joined(after, across=True)], across=False)
    save(joined([with_open(user), views], across=True), "panel.png")

    user.ui.nudgeMmBox.value = 6.0
    user.click("shiftSuperiorButton")
    rows = []
    for state in ("6 mm off", "matched"):
        row = []
        for button in ("blendButton", "coloursButton", "checkerboardButton"):
            user.click(button)
            row.append(view_picture("Yellow", f"{user.reads(button)}, {state}"))
        rows.append(joined(row, across=True))
        if state != "matched":
            user.click("undoButton")
    save(joined(rows, across=False), "views.png")

    user.click("blendButton")
    user.ui.visualSection.collapsed = user.ui.handSection.collapsed = True
    halves = (
        with_open(user, "regionSection", "visualSection", "handSection"),
        with_open(user, "couchSection", "exportSection"),
    )
    save(joined(halves, across=True), "sections.png")
    application.close_widget(user.widget)


if __name__ == "__main__":
    main()
