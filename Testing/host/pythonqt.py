"""Shows PyQt objects the way PythonQt shows Qt's, and refuses what PythonQt would get wrong or ignore."""

import inspect
import threading
import traceback

from PyQt5 import QtCore, QtGui, QtWidgets

# What Slicer only prints: exceptions in slots, failed connections, VTK errors. Tests require this to stay empty.
complaints = []

# Qt methods that were looked up in PythonQt's generated wrappers. Look a new one up before adding it.
CHECKED_METHODS = {
    QtCore.QObject: ("children", "deleteLater", "installEventFilter"),
    QtCore.QTimer: ("start", "stop"),
    QtWidgets.QWidget: ("fontMetrics", "layout", "setLayout", "show"),
    QtWidgets.QLayout: ("addWidget",),
    QtWidgets.QAbstractButton: ("click",),
    QtWidgets.QAbstractSpinBox: ("stepUp",),
    QtWidgets.QComboBox: ("addItem", "clear", "findData", "itemData", "itemText", "setItemData"),
    QtWidgets.QTableView: ("horizontalHeader", "resizeColumnsToContents", "setColumnWidth", "verticalHeader"),
    QtWidgets.QTableWidget: ("currentRow", "item", "setCurrentCell", "setItem"),
    QtWidgets.QHeaderView: ("setSectionResizeMode",),
    QtWidgets.QMessageBox: ("addButton", "clickedButton", "exec_"),
    # These are no QObjects.
    QtWidgets.QTableWidgetItem: ("checkState", "data", "setCheckState", "setData", "setFlags", "setToolTip", "text"),
    QtGui.QFontMetrics: ("lineSpacing",),
    QtCore.QEvent: ("ignore", "type"),
}
PROPERTY_TYPES = {
    "bool": (bool,),
    "int": (int,),
    "double": (int, float),
    "QString": (str,),
    "QStringList": (list, tuple),
}


def wrap(value):
    if isinstance(value, QtCore.QObject):
        if not hasattr(value, "_wrapper"):
            wrapper = object.__new__(getattr(value, "WRAPPER", Wrapper))
            wrapper._adopt(value)
        return value._wrapper
    if isinstance(value, tuple(CHECKED_METHODS)):
        return Plain(value)
    if isinstance(value, list):
        return tuple(wrap(item) for item in value)
    return value


def unwrap(value):
    return value._object if isinstance(value, Wrapper | Plain) else value


class Plain:
    """An object without properties or signals. It has only the methods that were looked up."""

    __slots__ = ("_object",)

    def __init__(self, value):
        self._object = value

    def __getattr__(self, name):
        require_main_thread(name)
        if not any(name in names for kind, names in CHECKED_METHODS.items() if isinstance(self._object, kind)):
            raise AttributeError(
                f"{type(self._object).__name__} has no attribute named '{name}' that the host knows of"
            )
        return lambda *arguments: wrap(getattr(self._object, name)(*map(unwrap, arguments)))


def wrapped_class(name, constructor):
    """The class by which product code makes this kind of object."""

    def __init__(self, *arguments):
        require_main_thread(name)
        self._adopt(constructor(*map(unwrap, arguments)))

    return type(name, (Wrapper,), {"__init__": __init__, "__slots__": ()})


def require_main_thread(what):
    if threading.current_thread() is not threading.main_thread():
        complaints.append(f"{what} was used on a worker thread")
        raise RuntimeError(complaints[-1])


class Wrapper:
    """Properties are attributes, arguments are positional, and nothing can be added or replaced.

    A stand-in lists its slots and invokables in CALLABLE, and maps C++ signal signatures to its own in SIGNALS.
    """

    __slots__ = ("_connections", "_object")

    def _adopt(self, qobject):
        object.__setattr__(self, "_object", qobject)
        object.__setattr__(self, "_connections", [])
        qobject._wrapper = self

    def __getattr__(self, name):
        require_main_thread(name)
        target = self._object
        name = "objectName" if name == "name" and not self._property("name").isValid() else name
        if self._property(name).isValid():
            return wrap(target.property(name))
        checked = (names for kind, names in CHECKED_METHODS.items() if isinstance(target, kind))
        if name in getattr(target, "CALLABLE", ()) or any(name in names for names in checked):
            return lambda *arguments: wrap(getattr(target, name)(*map(unwrap, arguments)))
        raise AttributeError(f"{type(target).__name__} has no attribute named '{name}' that the host knows of")

    def __setattr__(self, name, value):
        require_main_thread(name)
        known = self._property(name)
        if not known.isValid() or not known.isWritable():
            raise AttributeError(f"'{name}' is not a writable property of {type(self._object).__name__}")
        if type(value) not in PROPERTY_TYPES.get(known.typeName(), (type(value),)):
            raise AttributeError(f"Property '{name}' of type '{known.typeName()}' does not accept {value!r}")
        self._object.setProperty(name, value)

    def connect(self, signature, receiver):
        signal = self._signal(signature)
        if signal is None:
            complaints.append(f"{type(self._object).__name__} has no signal {signature}")
            return False
        offered = len([kind for kind in signature[signature.index("(") + 1 : -1].split(",") if kind])
        count = min(offered, _accepted_arguments(receiver, offered))

        def deliver(*arguments):
            try:
                receiver(*map(wrap, arguments[:count]))
            except Exception:
                complaints.append(traceback.format_exc())

        signal.connect(deliver)
        self._connections.append((signature, receiver, deliver))
        return True

    def disconnect(self, signature, receiver):
        for connection in self._connections:
            if connection[:2] == (signature, receiver):
                self._signal(signature).disconnect(connection[2])
                self._connections.remove(connection)
                return True
        complaints.append(f"{signature} was not connected to {receiver}")
        return False

    def _property(self, name):
        meta = self._object.metaObject()
        return meta.property(meta.indexOfProperty(name))

    def _signal(self, signature):
        require_main_thread(signature)
        target = self._object
        if hasattr(target, "SIGNALS"):
            return getattr(target, target.SIGNALS[signature]) if signature in target.SIGNALS else None
        if target.metaObject().indexOfSignal(signature) < 0:
            return None
        name, _, kinds = signature[:-1].partition("(")
        signal = getattr(target, name)
        types = {"QString": str, "int": int, "double": float, "bool": bool}
        return signal[tuple(types[kind] for kind in kinds.split(","))] if kinds else signal


def _accepted_arguments(receiver, offered):
    """Surplus arguments are dropped for plain functions and methods only, and defaulted parameters are filled."""
    function = receiver.__func__ if inspect.ismethod(receiver) else receiver
    if not inspect.isfunction(function) or function.__code__.co_flags & inspect.CO_VARARGS:
        return offered
    return function.__code__.co_argcount - inspect.ismethod(receiver)
