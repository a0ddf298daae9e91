import gc
import weakref

import numpy as np

from liereg import Cancelled, Image, InputError
from liereg.io.scan import Scan
from liereg.messages import Note
from liereg.treatment.course_table import CourseTable
from liereg.treatment.fraction import Matcher
from liereg.treatment.protocol import Protocol
from liereg.treatment.setup import Setup


def scan(name):
    return Scan(Image(np.zeros((8, 8, 8), np.int16)), name)


def match(moving):
    return Matcher(scan("ct")).match(moving, Setup(), Protocol(options={"start": np.eye(4)}, refine=False))


def test_a_course_keeps_no_voxels_of_good_or_bad_scans():
    images = []

    def each(index):
        moving = scan(str(index))
        images.append(weakref.ref(moving.image.voxels))
        if index == 1:
            raise InputError("It is cut short.")
        return match(moving)

    course = CourseTable(["0", "1", "2"])
    course.run(each)
    gc.collect()
    assert [row.verdict for row in course.rows] == [None, "error", None]
    assert [image() for image in images] == [None] * 3


def test_an_event_loop_can_add_the_rows_and_each_is_saved_at_once(tmp_path):
    table = tmp_path / "rows.csv"
    course = CourseTable(["first", "second", "third"], table)
    course.add(match(scan("first")))
    assert '"first"' in table.read_text() and not course.is_done
    course.add(Cancelled())
    assert course.is_done and course.was_cancelled
    assert table.read_text().splitlines()[-1].startswith('"third","","error"')


def test_a_note_is_translated_before_its_figures_are_filled_in():
    note = Note("position_unsupported", {"position": "HFDR"})
    assert note.sentence(
        lambda text: text.replace("The patient position is {position}", "{position} ist die Lage")
    ).startswith("HFDR ist")
