"""Controls in any order, mixed with what other modules do to the scene. WALK_SEEDS=200 takes a longer walk."""

import functools
import json
import os
import random
import zlib

import numpy as np
import pytest
import slicer

from liereg import Result, phantom
from liereg.lie.matrices import box_corners
from liereg.treatment.storage import restored
from Testing.engine.room import pose_needing
from Testing.extension import scene
from Testing.extension.scene import motion
from Testing.extension.user import COUCH_VALUES
from Testing.host import qt

STEPS = 70
VIEWS = ("Red", "Green", "Yellow")
PLAN_ISOCENTRE = (8, -26, -30)
SCANS = {  # the true isocentre, the position and the pose of each
    "Monday": ((-20, 10, 40), "HFS", motion((35, -42, -58), (2, -3, 1))),
    "Tuesday": ((5, 0, -10), "FFS", motion((-6, -20, -25), (-1, 2, 0))),
}
NODE_CHOICES = [
    *("fixedSelector", "movingSelector", "clipboxSelector", "pointsSelector", "segmentSelector"),
    *("targetSegmentSelector", "targetBoxSelector", "targetPointSelector"),
]
LISTS = {
    "groupBox": ("Rigid", "Shifts and yaw", "Shifts only"),
    "regionBox": ("Whole", "Whole", "Clipbox", "Segment"),
    "targetBox": ("Plan isocentre", "A segment", "A box", "A point", "None"),
    "axesBox": ("Room", "Table top"),
}
BUTTONS = [
    *("registerButton", "refineButton", "toTargetButton", "toAnatomyButton", "toCompromiseButton", "rivalButton"),
    *("dragButton", "moreButton", "undoButton", "resetButton", "readDicomButton", "softWindowButton"),
    *("blendButton", "coloursButton", "checkerboardButton", "offButton", "plotButton"),
]


@functools.cache
def image(name):
    if name == "CT":
        return phantom.planning_ct(spacing=6.0, target=True)
    return phantom.cone_beam(SCANS[name][2], isocentre=SCANS[name][0], spacing=6.0, target_offset=(0, 0, -5))


def named(name):
    return slicer.mrmlScene.GetFirstNodeByName(name)


def theirs():
    """The nodes that this test has made, as another module would."""
    return [node for node in slicer.mrmlScene.GetNodes() if node.GetAttribute("Walk")]


def content(node):
    """All but the transform above it, which Register may set."""
    if node.IsA("vtkMRMLVolumeNode"):
        return zlib.crc32(slicer.util.arrayFromVolume(node).tobytes()), np.round(node.GetOrigin(), 3).tolist()
    if node.IsA("vtkMRMLTransformNode"):
        moving = node.GetNodeReference(node.GetMovingNodeReferenceRole())
        matrix = slicer.util.arrayFromTransformMatrix(node).round(3).tolist()
        return matrix, node.GetAttributeNames(), moving is None or moving.GetName()
    place = scene.seen_at(node).round(2).tolist()
    if node.IsA("vtkMRMLSegmentationNode"):
        return place, node.GetSegmentation().GetSegmentIDs()
    return place, slicer.util.arrayFromMarkupsControlPoints(node).round(3).tolist()


class Walk:
    """Each step returns the names of the choices and of the nodes that it means to change."""

    def __init__(self, user, seed, folder):
        self.user, self.ui, self.random, self.folder = user, user.ui, random.Random(seed), folder
        self.count = self.shifts_seen = self.tables_seen = 0
        user.select("fixedSelector", self.mark(scene.add_volume(image("Tuesday"), ""), "Stranger"))
        self.other_scene = scene.save(folder / "other")
        slicer.mrmlScene.Clear(0)
        self.restock()

    def mark(self, node, name):
        node.SetName(name)
        node.SetAttribute("Walk", "1")
        return node

    def moving(self):
        node = self.ui.movingSelector.currentNode()
        return node.GetName() if node and self.ui.planIsocentreEdit.enabled else None

    def restock(self):
        """Brings back what was deleted, and chooses the volumes if need be."""
        grid = image("CT")
        masks = {"Body": scene.within(grid, (0, 50, 0), 45), "PTV": scene.within(grid, PLAN_ISOCENTRE, 20)}
        makers = {name: functools.partial(scene.add_volume, image(name), name) for name in ("CT", *SCANS)}
        makers["Segments"] = lambda: scene.add_segments(grid, **masks)[0]
        makers["Box"] = lambda: scene.add_box(PLAN_ISOCENTRE, (90, 120, 80))
        makers["Point"] = lambda: scene.add_point(PLAN_ISOCENTRE)
        made = {self.mark(make(), name).GetName() for name, make in makers.items() if not named(name)}
        self.user.select("fixedSelector", named("CT"))
        if not self.ui.movingSelector.currentNode():
            self.user.select("movingSelector", named("Monday"))
        return made | {"fixedSelector", "movingSelector"}

    def click(self):
        self.user.click(self.random.choice([name for name in BUTTONS if self.user.can_use(name)]))

    def drag(self):
        way = self.random.choice([{"by": (self.random.randint(-9, 9), 4)}, {"degrees": self.random.uniform(-5, 5)}])
        self.user.drag(self.random.choice(VIEWS), steps=2, each=self.check_table, **way)

    def key(self):
        self.user.key(self.random.choice(["Left", "Up", "PageUp"]), self.random.choice(VIEWS))

    def type_value(self):
        name, value = self.random.choice(COUCH_VALUES), round(self.random.uniform(-5, 5), 1)
        if (before := self.user.couch_values()) and not getattr(self.ui, f"{name}Value").readOnly:
            self.user.type(f"{name}Value", value)
            assert self.user.couch_values() == list(
                (dict(zip(COUCH_VALUES, before, strict=True)) | {name: value}).values()
            )

    def tick_structure(self):
        if offered := [row[0] for row in self.user.rows("structuresTable")[2:]]:
            self.user.tick_structure(self.random.choice(offered))

    def set_tolerance(self):
        self.user.set_tolerance(self.random.choice([1, 4, 9]), self.random.choice(self.user.rows("structuresTable"))[0])

    def map_motion(self):
        self.user.click("motionButton")
        self.user.click("blendButton")  # or it would be measured after every later step

    def register(self):
        if self.user.can_use("registerButton"):
            self.user.click("registerButton")

    def interrupt(self):
        if self.user.can_use("registerButton"):
            self.user.press("registerButton")
            if self.user.is_busy():
                return self.random.choice([self.delete, self.transform, self.user.cancel])()
        return None

    def choose(self):
        name = self.random.choice(list(LISTS))
        self.user.choose(name, self.random.choice(LISTS[name]))
        changed = {name}
        for selector, node in (
            ("clipboxSelector", "Box"),
            ("targetBoxSelector", "Box"),
            ("targetPointSelector", "Point"),
        ):
            if self.user.can_use(selector):
                self.user.select(selector, named(node))
                changed.add(selector)
        segments = named("Segments") and named("Segments").GetSegmentation().GetSegmentIDs()
        for selector in ("segmentSelector", "targetSegmentSelector"):
            if segments and self.user.can_use(selector):
                self.user.select_segment(selector, named("Segments"), segments[-1])
                changed.add(selector)
        return changed

    def select(self):
        self.user.select("movingSelector", named(self.random.choice(list(SCANS))))
        return {"movingSelector"}

    def tick(self):
        self.user.tick("courseSelector", *filter(None, [named(self.random.choice(list(SCANS)))]))
        return {"courseSelector"}

    def type_set_up(self):
        if scan := self.moving():
            isocentre, position, _ = SCANS[scan]
            self.user.set_up(position, *(" ".join(map(str, point)) for point in (PLAN_ISOCENTRE, isocentre)))
        return {"set-up"}

    def from_point(self):
        """A point that was loaded with the scan, or one placed in the views; a question gets the true answer."""
        if scan := self.moving():
            choices = ("CT", PLAN_ISOCENTRE, "planFromPointButton"), (scan, SCANS[scan][0], "scanFromPointButton")
            volume, point, button = self.random.choice(choices)
            is_placed = self.random.random() < 0.5
            self.user.select(
                "pointsSelector", scene.add_point(scene.seen_at(named(volume), [point])[0] if is_placed else point)
            )
            qt.QMessageBox.answers.append("Where it is seen" if is_placed else "The scan's own")
            self.user.click(button)
            qt.QMessageBox.answers.clear()
        return {"pointsSelector", "set-up"}

    def delete(self):
        node = self.random.choice([*theirs(), *scene.transforms()])
        gone = {node.GetName(), "courseSelector"} | {
            name for name in NODE_CHOICES if getattr(self.ui, name).currentNode() is node
        }
        below = {
            each.GetName() for each in theirs() if node.IsA("vtkMRMLVolumeNode") and each.IsA("vtkMRMLTransformNode")
        }
        slicer.mrmlScene.RemoveNode(node)
        assert all(getattr(self.ui, name).currentNode() is None for name in gone & set(NODE_CHOICES))
        return gone | below

    def delete_segment(self):
        segmentation = named("Segments") and named("Segments").GetSegmentation()
        if segmentation and segmentation.GetSegmentIDs():
            gone = segmentation.GetSegmentIDs()[-1]
            losers = {name for name, choice in self.choices().items() if choice == ("Segments", gone)}
            segmentation.RemoveSegment(gone)
            assert all(self.choices()[name] == ("Segments", "") for name in losers)
            return {"Segments", *losers}
        return None

    def transform(self):
        """Puts a volume under another tool's result, or moves one of those."""
        matrix = motion(*(np.array([self.random.uniform(-size, size) for _ in range(3)]) for size in (15, 6)))
        earlier = [node for node in theirs() if node.IsA("vtkMRMLTransformNode")]
        if earlier and self.random.random() < 0.3:
            node = self.random.choice(earlier)
            slicer.util.updateTransformMatrixFromArray(node, matrix)
            return {node.GetName()}
        if (volume := named(self.random.choice(["CT", *SCANS, *SCANS]))) and named("CT"):
            return {
                self.mark(scene.add_other_tools_transform(matrix, named("CT"), volume), f"Tool {self.count}").GetName()
            }
        return None

    def reopen(self):
        scene.save_and_reopen(self.folder / str(self.count))

    def import_another(self):
        if not named("Stranger") and self.ui.fixedSelector.currentNode():
            scene.import_scene(self.other_scene)
        return {"Stranger"}

    def leave_and_return(self):
        self.user.widget.exit()
        self.user.widget.enter()

    def choices(self):
        ui = self.ui
        shown = {name: getattr(ui, name).currentText for name in LISTS}
        shown |= {name: (node := getattr(ui, name).currentNode()) and node.GetName() for name in NODE_CHOICES}
        for name in ("segmentSelector", "targetSegmentSelector"):
            selector = getattr(ui, name)
            ids = selector.currentNode().GetSegmentation().GetSegmentIDs() if shown[name] else ()
            shown[name] = shown[name], selector.currentSegmentID() if selector.currentSegmentID() in ids else ""
        shown["courseSelector"] = sorted(node.GetName() for node in ui.courseSelector.checkedNodes())
        return shown | {"set-up": (ui.planIsocentreEdit.text, ui.scanIsocentreEdit.text, ui.positionBox.currentText)}

    def check_couch_shift(self):
        if not (values := self.user.couch_values()):
            return
        self.shifts_seen += 1
        scan = self.ui.movingSelector.currentNode()
        isocentre, position, _ = SCANS[scan.GetName()]
        if self.ui.axesBox.currentText == "Table top":
            values[:2] = scene.carried(motion(degrees=(0, 0, values[5])), values[:3])[:2]
        claimed = pose_needing(dict(zip(COUCH_VALUES, values, strict=True)), position, PLAN_ISOCENTRE, isocentre)
        actual = np.linalg.inv(scene.to_world(named("CT"))) @ scene.to_world(scan)
        assert np.abs(scene.carried(claimed - actual, scene.POINTS / 2 + isocentre)).max() < 0.2

    def check_table(self):
        """Against the stored measurement, judged for the pose that takes the scan's corners to where they are seen."""
        rows = {name: cells for name, *cells in self.user.rows("structuresTable") if cells[0]}
        if not rows:
            return
        scan, transform = self.ui.movingSelector.currentNode(), self.ui.transformSelector.currentNode()
        stored, grid = json.loads(transform.GetAttribute("LieRegistration.Result")), image(scan.GetName())
        corners = scene.carried(grid.index_to_world, box_corners((0, 0, 0), grid.size) - 0.5)
        seen = scene.carried(np.linalg.inv(scene.to_world(named("CT"))), scene.seen_at(scan, corners))
        fit = np.linalg.lstsq(np.column_stack([stored["places"][1], np.ones(8)]), seen)[0]
        result, pose = restored(Result, stored["result"]), np.vstack([fit.T, [0, 0, 0, 1]])
        names = {self.user.rows("structuresTable")[0][0]: "target", "Bones": "bones"}
        judged = result.judged(pose, {names.get(name, name): float(cells[2]) for name, cells in rows.items()})
        assert {names.get(name, name) for name in rows} <= judged.structures.keys()
        for name, (offset, worst, _) in rows.items():
            row = judged.structures[names.get(name, name)]
            if offset[0] != "?":
                assert (float(offset.split()[1]), float(worst)) == pytest.approx(
                    (np.linalg.norm(row.offset), row.worst_mm), abs=0.06
                )
            if row.offset is None or abs(row.worst_mm - row.tolerance_mm) > 0.01:
                assert (offset[0] == "\u2713") == (row.verdict == "good")
        self.tables_seen += 1

    def step(self):
        steps = {self.register: 2, self.interrupt: 1, self.choose: 3, self.select: 2, self.tick: 1}
        steps |= {self.type_set_up: 4, self.from_point: 3, self.delete: 1, self.delete_segment: 1, self.transform: 2}
        steps |= {self.restock: 3, self.reopen: 0.5, self.import_another: 0.5, self.leave_and_return: 1}
        if self.moving():
            steps |= {self.click: 7, self.map_motion: 0.5, self.drag: 2, self.key: 1, self.type_value: 2}
            steps |= {self.tick_structure: 2, self.set_tolerance: 1}
        (step,) = self.random.choices(list(steps), steps.values())
        self.count += 1
        before = self.choices() | {node.GetName(): content(node) for node in theirs()}
        meant = step() or set()
        self.user.wait()
        print(self.count, step.__name__, meant, self.user.reads("statusLabel"))
        after = self.choices() | {node.GetName(): content(node) for node in theirs()}
        changed = {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}
        if changed & meant & {"fixedSelector", "movingSelector"}:
            meant.add("set-up")
        assert changed <= meant
        assert not any(
            "Unexpected" in self.user.reads(name) for name in vars(self.ui) if name.endswith(("Message", "statusLabel"))
        )
        self.check_couch_shift()
        self.check_table()


@pytest.mark.parametrize("seed", range(int(os.environ.get("WALK_SEEDS", 2))))
def test_no_wrong_couch_shift_or_table_and_no_change_that_was_not_asked_for(user, seed, tmp_path):
    walk = Walk(user, seed, tmp_path)
    while walk.count < STEPS or min(walk.shifts_seen, walk.tables_seen) < 10:
        walk.step()
