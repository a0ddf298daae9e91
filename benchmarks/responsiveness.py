"""How the panel responds on the pancreas pair, in the test host with an event loop that holds the GIL.

Run from the repository's root: python -m benchmarks.responsiveness [--repeats N]
Times mean something only on an otherwise idle machine.
"""

import argparse
import statistics
import tempfile
import time

import numpy as np
import slicer

from Testing.extension import scene
from Testing.extension.user import User
from Testing.host import application, event_loop, loading
from Testing.scans import DATA, MISSING, Scans

FIGURES = {  # name: the limit in seconds
    "click to first live update": 0.3,
    "click to result": None,
    "longest main-thread block": 0.1,
    "the same without drawing": 0.1,
    "Cancel to pose restored": 0.2,
    "Cancel to worker stopped": 0.2,
}
DRAG_STEP_SECONDS = 0.03


class Bench:
    def __init__(self, scans):
        self.views = application.start().views
        self.widget = application.open_widget(application.load_module())
        self.ui, self.registrar = self.widget.ui, self.widget.logic.registrar
        self.ui.fixedSelector.setCurrentNode(loading.load_dicom(scans.path("pancreas-ct"), "CT"))
        self.cbct = loading.load_dicom(scans.path("pancreas-cbct"), "CBCT")
        self.ui.movingSelector.setCurrentNode(self.cbct)
        self.marker = scans.pancreas_reference["marker"]
        self.ui.planIsocentreEdit.text = ", ".join(map(str, self.marker))  # the target
        self.draw()

    def draw(self):
        """The slice pipelines run as they would for a repaint; only OpenGL is left out."""
        for logic in self.views.logics.values():
            if connection := logic.GetImageDataConnection():
                connection.GetProducer().Update()

    def reset(self, keep_pyramids):
        if transform := self.cbct.GetParentTransformNode():
            slicer.mrmlScene.RemoveNode(transform)
        if not keep_pyramids:
            self.registrar.sources.clear()
        self.ui.offButton.click()
        self.registrar.worker.wait()

    def register(self):
        turns, updates = [time.perf_counter()], []
        self.ui.registerButton.click()
        transform = self.cbct.GetParentTransformNode()
        turns.append(time.perf_counter())
        drawn, drawing = None, [0.0]

        def turn():
            nonlocal drawn
            pose = slicer.util.arrayFromTransformMatrix(transform)
            began = time.perf_counter()
            if not np.array_equal(pose, drawn):
                self.draw()
                drawn = pose
                if not np.array_equal(pose, np.eye(4)):
                    updates.append(time.perf_counter())
            turns.append(time.perf_counter())
            drawing.append(turns[-1] - began)
            return not self.registrar.worker.isBusy

        event_loop.run_until(turn, poll_ms=0)
        if self.ui.statusLabel.text:
            raise RuntimeError(self.ui.statusLabel.text)
        return updates[0] - turns[0], turns[-1] - turns[0], np.diff(turns).max(), (np.diff(turns) - drawing).max()

    def cancel_after(self, seconds):
        self.ui.registerButton.click()
        due = time.perf_counter() + seconds
        event_loop.run_until(lambda: time.perf_counter() > due, poll_ms=0)
        clicked = time.perf_counter()
        self.ui.registerButton.click()  # which has become Cancel
        restored = time.perf_counter()
        event_loop.run_until(lambda: self.registrar.worker.isIdle, poll_ms=0)
        return restored - clicked, time.perf_counter() - clicked

    def drag(self, steps):
        """The panel's time for each step with ten structures, from the handle's event to the repainted panel."""
        user, ct = User(self.widget), self.ui.fixedSelector.currentNode()
        grid, marker = self.registrar.fixedSource(ct).image(None), np.array(self.marker)
        places = [np.add(marker, (x, y, -10)) for x in (-50, -25, 0, 25, 50) for y in (0, 30)]
        scene.add_segments(grid, **{f"Organ {n}": scene.within(grid, place, 12) for n, place in enumerate(places)})
        user.set_up("HFS", *[", ".join(map(str, marker))] * 2)
        for number in range(len(places)):
            user.tick_structure(f"Organ {number}")
        user.register()
        assert len(user.structures()) == len(places) + 2
        moments = []

        def note():
            slicer.app.processEvents()
            moments.append((time.perf_counter(), time.thread_time()))

        user.drag("Red", by=(steps, 0), steps=steps, each=note)
        return np.diff(moments, axis=0).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="of Register; 0 times only the drag")
    repeats = parser.parse_args().repeats
    if not DATA.is_dir():
        parser.error(MISSING)
    scratch = tempfile.TemporaryDirectory()
    bench = Bench(Scans(scratch.name))
    print(f"{'seconds':<30}{'median':>8}{'worst':>8}{'limit':>8}")
    for title, keep_pyramids in (("Not yet prepared", False), ("Prepared", True)) if repeats else ():
        rows = []
        for repeat in range(repeats):
            bench.reset(keep_pyramids)
            run = bench.register()
            bench.reset(keep_pyramids)
            rows.append((*run, *bench.cancel_after(0.7 * run[1] * repeat / repeats)))  # spread over the run
        print(title)
        for (name, limit), values in zip(FIGURES.items(), zip(*rows, strict=True), strict=True):
            print(f"  {name:<28}{statistics.median(values):>8.3f}{max(values):>8.3f}{limit or '':>8}")
    print("Dragging, with ten structures")
    for name, values in zip(("one step", "its processor time"), bench.drag(60), strict=True):
        print(f"  {name:<28}{statistics.median(values):>8.3f}{max(values):>8.3f}{DRAG_STEP_SECONDS:>8}")
    application.close_widget(bench.widget)


if __name__ == "__main__":
    main()
