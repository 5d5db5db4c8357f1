"""Handles for trees."""

from typing import Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._handles.keyed import Found as FoundValues
from dynastruct._handles.keyed import ValueType
from dynastruct._handles.meshes import Relabelled
from dynastruct._modes import Blocking, method, operation
from dynastruct._reply import Reply


class Inserted(Reply):
    status: list[Literal["inserted", "exists", "no-parent", "slot-taken"]]


class Removed(Reply):
    status: list[Literal["deleted", "absent", "has-children"]]

    @property
    def deleted(self) -> list[bool]:
        """As the other kinds give it."""
        return [status == "deleted" for status in self.status]


class Found(FoundValues):
    parents: list[int | None]
    slots: list[int | None]


class Child(Reply):
    children: list[int | None]


class Children(Reply):
    children: list[list[int]]


class _Tree(Handle):
    @operation
    def insert(
        self, nodes: Rows, parents: Rows, slots: Rows, values: Rows = None, *, if_revision: int | None = None
    ) -> Inserted:
        """Add roots and leaves, in order. A root's parent is None, and its slot is ignored."""
        given = {"nodes": nodes, "parents": parents, "slots": slots}
        return self._call(
            "insert",
            Inserted,
            given if values is None else {**given, "values": values},
            if_revision=if_revision,
        )

    @operation
    def delete(self, nodes: Rows, *, if_revision: int | None = None) -> Removed:
        """Remove nodes that have no children, in order."""
        return self._call("delete", Removed, {"nodes": nodes}, if_revision=if_revision)

    @operation
    def query(self, nodes: Rows) -> Found:
        """Give each node's parent, slot and value."""
        return self._call("query", Found, {"nodes": nodes})

    @operation
    def child(self, nodes: Rows, slots: Rows) -> Child:
        """Give the child in a slot of each node, or None."""
        return self._call("child", Child, {"nodes": nodes, "slots": slots})

    @operation
    def children(self, nodes: Rows) -> Children:
        """List each node's children, in the order of their slots."""
        return self._call("children", Children, {"nodes": nodes})

    @operation
    def relabel(self, *, if_revision: int | None = None) -> Relabelled:
        """Renumber the nodes in preorder, if that makes the tree smaller."""
        return self._call("relabel", Relabelled, {}, if_revision=if_revision)


class Tree(_Tree, Blocking):
    """Compact cardinal trees."""


class AsyncTree(_Tree, AwaitableHandle):
    """`Tree`, for asyncio."""


class TreeFields(Fields, total=False):
    values: ValueType


class Trees(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[TreeFields]) -> H:
        """Create a tree, or find it if it exists with the same config."""
        return await self._create(name, config)
