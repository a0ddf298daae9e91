"""Nodes that exist only to be seen. They are made in the background, and neither listed nor saved."""

from collections.abc import Callable, Hashable

import slicer

from ..Scene.Geometry import Node, isInScene, removeNode
from ..Work.Worker import Latest, Routine, Worker


class Scratch(Latest[Node]):
    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        self._owned: list[Node] = []

    def want(self, key: Hashable, make: Callable[[], Routine]) -> Node:
        if not all(map(isInScene, self._owned)):
            self.drop()
        return super().want(key, make)

    def own(self, node: Node) -> Node:
        self._owned.append(node)
        return node

    def add(self, node: Node) -> Node:
        node.SetHideFromEditors(True)
        node.SetSaveWithScene(False)
        return self.own(slicer.mrmlScene.AddNode(node))

    def drop(self) -> None:
        super().drop()
        while self._owned:  # the last first: views draw at any moment, so a node goes before what it needs
            removeNode(self._owned.pop())
