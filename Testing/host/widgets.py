"""The CTK and qMRML widgets that the panel uses. Setters that are not in CALLABLE serve the .ui loader only."""

from typing import ClassVar

import slicer
import vtk
from PyQt5 import QtCore, QtWidgets
from PyQt5.QtCore import Qt, pyqtProperty, pyqtSignal


def stored(kind, name):
    """A property that is kept in `self.values`."""
    return pyqtProperty(kind, lambda self: self.values[name], lambda self, value: self.store(name, value))


class ctkCollapsibleButton(QtWidgets.QWidget):
    HEADER_HEIGHT = 24

    def __init__(self, parent=None):
        super().__init__(parent)
        self.values = {"text": "", "collapsed": False}
        self.header = QtWidgets.QPushButton(self)
        self.header.setStyleSheet("text-align: left; padding-left: 6px")
        self.header.clicked.connect(lambda: self.store("collapsed", not self.collapsed))
        self.setContentsMargins(0, self.HEADER_HEIGHT, 0, 0)

    text = stored(str, "text")
    collapsed = stored(bool, "collapsed")

    def setText(self, text):
        self.store("text", text)

    def setCollapsed(self, collapsed):
        self.store("collapsed", collapsed)

    def store(self, name, value):
        self.values[name] = value
        self.header.setText(("\u25b8 " if self.collapsed else "\u25be ") + self.text)
        self.setMaximumHeight(self.HEADER_HEIGHT if self.collapsed else QtWidgets.QWIDGETSIZE_MAX)
        self.setMinimumHeight(self.HEADER_HEIGHT if self.collapsed else 0)

    def resizeEvent(self, event):
        self.header.setGeometry(0, 0, self.width(), self.HEADER_HEIGHT)


class qMRMLWidget(QtWidgets.QWidget):
    CALLABLE = ("setMRMLScene",)

    def setMRMLScene(self, scene):
        self.scene = scene


class qSlicerScriptedLoadableModuleWidget(qMRMLWidget):
    """What a module's widget gets as its `parent`."""

    CALLABLE = ("self",)
    entered, widget = False, None
    isEntered = pyqtProperty(bool, lambda self: self.entered)

    def self(self):
        return self.widget


class qMRMLNodeComboBox(QtWidgets.QWidget):
    """Like the real one, it is disabled until it has a scene, and moves on to a neighbour when its node is deleted.

    After an import or a close it drops all its rows and fills them in again, and so loses its choice.
    """

    nodeChanged = pyqtSignal(object)
    CALLABLE = ("setMRMLScene", "currentNode", "setCurrentNode")
    SIGNALS: ClassVar = {"currentNodeChanged(vtkMRMLNode*)": "nodeChanged"}

    def __init__(self, parent=None):
        super().__init__(parent)
        self.values = {
            "nodeTypes": [],
            "showChildNodeTypes": True,
            "noneEnabled": False,
            "noneDisplay": "None",
            "addEnabled": True,
            "removeEnabled": True,
            "renameEnabled": False,
        }
        self.scene = None
        self.box = QtWidgets.QComboBox(self)
        self.box.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)  # a long name asks for room
        self.box.currentIndexChanged.connect(lambda: self.nodeChanged.emit(self.currentNode()))
        QtWidgets.QHBoxLayout(self).addWidget(self.box)
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.setEnabled(False)

    nodeTypes = stored("QStringList", "nodeTypes")
    showChildNodeTypes = stored(bool, "showChildNodeTypes")
    noneEnabled = stored(bool, "noneEnabled")
    noneDisplay = stored(str, "noneDisplay")
    addEnabled = stored(bool, "addEnabled")
    removeEnabled = stored(bool, "removeEnabled")
    renameEnabled = stored(bool, "renameEnabled")

    def __getattr__(self, name):
        setting = name[3:4].lower() + name[4:]
        if name.startswith("set") and setting in self.__dict__.get("values", ()):
            return lambda value: self.store(setting, value)
        raise AttributeError(name)

    def store(self, name, value):
        self.values[name] = value

    def setMRMLScene(self, scene):
        self.scene = scene
        if self.noneEnabled:
            self.box.addItem(self.noneDisplay, "")

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def on_removal(caller, event, node):
            if not scene.IsClosing():
                self.box.removeItem(self.box.findData(node.GetID()))

        # The priorities decide whether the selector or the panel hears first; they are those of Slicer's scene model.
        self.observers = [scene.AddObserver(scene.NodeAboutToBeRemovedEvent, on_removal, -10.0)]
        self.observers.append(scene.AddObserver(scene.NodeAddedEvent, self._list_nodes, 10.0))
        self.observers += [
            scene.AddObserver(event, self._refill) for event in (scene.EndCloseEvent, scene.EndImportEvent)
        ]
        self._list_nodes()
        self.setEnabled(True)

    def release_scene(self):
        """What the C++ destructor does."""
        for observer in self.observers if self.scene else ():
            self.scene.RemoveObserver(observer)

    def _refill(self, *_):
        if self.noneEnabled:
            self.box.setCurrentIndex(0)
        while self.box.count() > self.noneEnabled:
            self.box.removeItem(self.box.count() - 1)
        self._list_nodes()

    def _list_nodes(self, *_):
        if self.scene.IsImporting():
            return
        nodes = {node.GetID(): node for node in self.scene.GetNodes() if self._accepts(node)}
        for row in reversed(range(self.noneEnabled, self.box.count())):
            if self.box.itemData(row) not in nodes:
                self.box.removeItem(row)
        for node_id, node in nodes.items():
            if self.box.findData(node_id) < 0:
                self.box.addItem(node.GetName(), node_id)

    def _accepts(self, node):
        if node.GetHideFromEditors():
            return False
        if self.showChildNodeTypes:
            return any(node.IsA(kind) for kind in self.nodeTypes)
        return node.GetClassName() in self.nodeTypes

    def currentNode(self):
        return self.scene.GetNodeByID(self.box.currentData()) if self.box.currentData() else None

    def setCurrentNode(self, node):
        row = self.box.findData(node.GetID()) if node else -1
        self.box.setCurrentIndex(0 if row < 0 and self.noneEnabled else row)

    def nodeFromIndex(self, index):
        return self.scene.GetNodeByID(self.box.itemData(index + self.noneEnabled))


class qMRMLCheckableNodeComboBox(qMRMLNodeComboBox):
    checkedNodesChanged = pyqtSignal()
    CALLABLE = (*qMRMLNodeComboBox.CALLABLE, "checkedNodes", "setCheckState")
    SIGNALS: ClassVar = {"checkedNodesChanged()": "checkedNodesChanged"}

    def _refill(self, *_):
        super()._refill()
        self.checkedNodesChanged.emit()

    def checkedNodes(self):
        rows = [row for row in range(self.box.count()) if self.box.itemData(row, Qt.CheckStateRole) == Qt.Checked]
        return [node for node in map(self.nodeFromIndex, rows) if node]

    def setCheckState(self, node, state):
        row = self.box.findData(node.GetID())
        if row >= 0 and (self.box.itemData(row, Qt.CheckStateRole) or Qt.Unchecked) != state:
            self.box.setItemData(row, state, Qt.CheckStateRole)
            self.checkedNodesChanged.emit()


class qMRMLSegmentSelectorWidget(qMRMLWidget):
    """Like the real one, it announces a new segment before the new node, and keeps a stale segment ID.

    When that ID is not among the segments, because of a deletion or another node, it takes the first segment.
    """

    nodeChanged = pyqtSignal(object)
    segmentChanged = pyqtSignal(str)
    CALLABLE = ("setMRMLScene", "currentNode", "setCurrentNode", "currentSegmentID", "setCurrentSegmentID")
    SIGNALS: ClassVar = {
        "currentNodeChanged(vtkMRMLNode*)": "nodeChanged",
        "currentSegmentChanged(QString)": "segmentChanged",
    }

    def __init__(self, parent=None):
        super().__init__(parent)
        self.segment_id = ""
        self.observed = []
        self.nodes = qMRMLNodeComboBox(self)
        self.nodes.nodeTypes = ["vtkMRMLSegmentationNode"]
        self.nodes.nodeChanged.connect(self._on_node)
        self.segments = QtWidgets.QComboBox(self)
        self.segments.currentIndexChanged.connect(self._on_segment)
        self.segments.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.nodes)
        layout.addWidget(self.segments)

    def setHorizontalLayout(self, is_horizontal):
        self.layout().setDirection(
            QtWidgets.QBoxLayout.LeftToRight if is_horizontal else QtWidgets.QBoxLayout.TopToBottom
        )

    def setNoneEnabled(self, enabled):
        self.nodes.noneEnabled = enabled

    noneEnabled = pyqtProperty(bool, lambda self: self.nodes.noneEnabled, setNoneEnabled)

    def setMRMLScene(self, scene):
        self.nodes.setMRMLScene(scene)

    def currentNode(self):
        return self.nodes.currentNode()

    def setCurrentNode(self, node):
        self.nodes.setCurrentNode(node)

    def currentSegmentID(self):
        return self.segment_id

    def setCurrentSegmentID(self, segment_id):
        if self.segments.findData(segment_id) >= 0:
            self.segments.setCurrentIndex(self.segments.findData(segment_id))

    def _on_node(self, node):
        for observed, observer in self.observed:
            observed.RemoveObserver(observer)
        changes = ("SegmentAdded", "SegmentRemoved", "SegmentModified") if node else ()
        events = [getattr(slicer.vtkSegmentation, change) for change in changes]
        self.observed = [(node, node.AddObserver(event, self._list_segments)) for event in events]
        self._list_segments()
        self.nodeChanged.emit(node)

    def _list_segments(self, *_):
        segmentation = self.currentNode().GetSegmentation() if self.currentNode() else None
        segment_ids = list(segmentation.GetSegmentIDs()) if segmentation else []
        with QtCore.QSignalBlocker(self.segments):
            self.segments.clear()
            if not segment_ids:
                return
            if self.noneEnabled:
                self.segments.addItem("None", "")
            for segment_id in segment_ids:
                self.segments.addItem(segmentation.GetSegment(segment_id).GetName(), segment_id)
            self.segments.setCurrentIndex(self.segments.findData(self.segment_id))
        if self.segments.currentIndex() < 0:
            self.segments.setCurrentIndex(int(self.noneEnabled))

    def _on_segment(self):
        self.segment_id = self.segments.currentData() or ""
        self.segmentChanged.emit(self.segment_id)


ALL = (ctkCollapsibleButton, qMRMLWidget, qMRMLNodeComboBox, qMRMLCheckableNodeComboBox, qMRMLSegmentSelectorWidget)
