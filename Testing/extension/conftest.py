import functools

import pytest
import slicer

import liereg
from Testing.extension import scene
from Testing.extension.user import User
from Testing.host import application, pythonqt, qt

application.start()  # test modules import the extension, which needs `qt`


@pytest.fixture(autouse=True)
def empty_scene():
    """Also fails the test on whatever Slicer would only have printed."""
    slicer.mrmlScene.Clear(0)
    yield
    slicer.mrmlScene.Clear(0)
    pythonqt.unwrap(slicer.app).database.headers.clear()
    complaints, unanswered = pythonqt.complaints[:], qt.QFileDialog.answers + qt.QMessageBox.answers
    pythonqt.complaints.clear()
    qt.QFileDialog.answers.clear()
    qt.QMessageBox.answers.clear()
    assert not complaints, "\n".join(complaints)
    assert not unanswered


@pytest.fixture
def module():
    return application.load_module()


@pytest.fixture
def logic(module):
    made = module.LieRegistrationLogic()
    yield made
    made.registrar.release()


@pytest.fixture
def user(module):
    widget = application.open_widget(module)
    yield User(widget)
    application.close_widget(widget)


@pytest.fixture
def ct():
    return scene.add_volume(scene.planning_ct(), "CT")


@pytest.fixture
def cbct():
    return scene.add_volume(scene.cone_beam(), "CBCT")


@pytest.fixture
def ready(user, ct, cbct):
    """A user who has chosen the phantom pair."""
    user.select("fixedSelector", ct)
    user.select("movingSelector", cbct)
    return user


@pytest.fixture
def registered(ready):
    ready.register()
    return ready


@pytest.fixture
def engine_calls(monkeypatch):
    """The arguments of each call to the engine, which still runs."""
    calls, register = [], liereg.register

    @functools.wraps(register)
    def noting(fixed, moving, **options):
        calls.append({"fixed": fixed, "moving": moving, **options})
        return register(fixed, moving, **options)

    monkeypatch.setattr(liereg, "register", noting)
    return calls
