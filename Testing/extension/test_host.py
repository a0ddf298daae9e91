"""The host must refuse what PythonQt refuses, and starve threads as Slicer does, or the other tests prove little."""

import threading
import time

import pytest
import slicer

from LieRegistrationLib.Work.Worker import Job, Task, Worker
from Testing.host import event_loop, pythonqt, qt

HANDOVERS = 3000


def need_the_gil_often(done, stop):
    """Like NumPy code, lets go of the GIL and asks for it again, thousands of times."""
    while len(done) < HANDOVERS and not stop.is_set():
        time.sleep(1e-6)
        done.append(True)


def test_the_idle_event_loop_starves_a_plain_thread():
    done, stop = [], threading.Event()
    thread = threading.Thread(target=need_the_gil_often, args=(done, stop))
    thread.start()
    before = len(done)
    turns = iter(range(10, 0, -1))
    event_loop.run_until(lambda: next(turns) == 1, poll_ms=100)
    progress = len(done) - before
    stop.set()
    thread.join()
    assert progress < HANDOVERS / 2


def test_the_worker_is_not_starved():
    done, errors, worker = [], [], Worker()

    async def routine():
        await Job(lambda job: need_the_gil_often(done, job.cancelled))

    worker.start(Task(routine(), onError=errors.append))
    turns = event_loop.run_until(lambda: worker.isIdle, poll_ms=0)
    assert (len(done), errors) == (HANDOVERS, [])
    assert turns < HANDOVERS / 3  # a starved thread gets the GIL back once in a turn at best


def test_properties_are_attributes_and_nothing_else_can_be_set(user):
    ui = user.ui
    with pytest.raises(TypeError):
        ui.statusLabel.text()
    for widget, name, value in (
        (ui.statusLabel, "txet", ""),
        (ui.registerButton, "click", print),
        (ui.levelsBox, "value", "2"),
        (ui.groupBox, "count", 2),
    ):
        with pytest.raises(AttributeError):
            setattr(widget, name, value)


def test_ctk_and_qmrml_widgets_have_no_setters_and_calls_no_keywords(user):
    assert not hasattr(user.ui.regionSection, "setCollapsed")
    assert not hasattr(user.ui.fixedSelector, "setNoneEnabled")
    with pytest.raises(TypeError):
        user.ui.groupBox.findData(data="SE")


def test_surplus_signal_arguments_are_dropped_for_plain_functions_only(user):
    heard = []
    button = user.ui.identifiersCheck
    button.connect("toggled(bool)", lambda: heard.append("dropped"))
    button.connect("toggled(bool)", lambda default="kept": heard.append(default))
    button.connect("toggled(bool)", heard.append)
    button.checked = True
    assert heard == ["dropped", True, True]


def test_what_slicer_would_only_print_is_a_complaint():
    timer = qt.QTimer()
    assert timer.connect("timeOut()", print) is False
    timer.connect("objectNameChanged(QString)", lambda: 1 / 0)
    timer.objectName = "renamed"

    def misuse():
        with pytest.raises(RuntimeError):
            timer.stop()

    thread = threading.Thread(target=misuse)
    thread.start()
    thread.join()
    slicer.vtkMRMLScalarVolumeNode().SetAttribute(None, "no name")
    no_signal, in_slot, on_thread, from_vtk = pythonqt.complaints
    pythonqt.complaints.clear()
    assert "timeOut()" in no_signal and "ZeroDivisionError" in in_slot and "worker thread" in on_thread
    assert "SetAttribute" in from_vtk
