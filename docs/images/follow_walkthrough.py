"""Runs the walk-through's commands, and takes its pictures from the printed pages.

It needs Chromium and Poppler. Run from the repository's root: python -m docs.images.follow_walkthrough
"""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image as Picture

FOLDER = Path(__file__).resolve().parent
DPI = 110
# By a command's last word: the picture, its page, and the words at which it begins and before which it ends.
PICTURES = {
    "course.csv": [
        ("course", "course.html", "Course report", "Against the REG"),
        ("structures", "course.html", "Structures", "Scans"),
        ("report", "course-reports/fraction-05.html", "Registration report", None),
    ],
    "--identifiers": [("signature", "course.html", "Every series", None)],
}


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def take(name, page, first, beyond):
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update no-sandbox"
    options = ["--no-pdf-header-footer", "--user-data-dir=profile", "--print-to-pdf=page.pdf", "--log-level=3"]
    run("chromium", *(f"--{flag}" for flag in flags.split()), *options, Path(page).resolve().as_uri())
    for number, sheet in enumerate(run("pdftotext", "-bbox-layout", "page.pdf", "-").split("<page ")[1:], 1):
        lines = re.findall(r'<line [^>]*yMin="([\d.]+)"[^>]*yMax="([\d.]+)">(.*?)</line>', sheet, re.DOTALL)
        texts = [(" ".join(re.findall(r">(.*?)</word>", words)), float(y), float(end)) for y, end, words in lines]
        if tops := [y for text, y, _ in texts if text.startswith(first)]:
            last = max(end for text, _, end in texts if not text.startswith("Page "))
            bottom = min((y for text, y, _ in texts if text == beyond), default=last + 8)
            run("pdftoppm", "-r", str(DPI), "-f", str(number), "-singlefile", "-png", "page.pdf", "page")
            picture, scale = Picture.open("page.png"), DPI / 72
            part = picture.crop((24 * scale, (min(tops) - 4) * scale, picture.width - 24 * scale, (bottom - 4) * scale))
            return part.quantize(256).save(FOLDER / f"walkthrough-{name}.png", optimize=True)
    raise SystemExit(f"{page} has no {first!r}")


def main():
    commands = re.findall(r"```sh\n(.*?)```", (FOLDER.parent / "walkthrough.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for command in commands:
            words = shlex.split(command.replace("\\\n", ""))
            print(run(sys.executable, "-m", *words))
            for picture in PICTURES.get(words[-1], ()):
                take(*picture)


if __name__ == "__main__":
    main()
