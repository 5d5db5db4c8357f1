"""Handles for trees."""

from typing import Literal

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.maps import Found as FoundValues
from dynastruct._handles.meshes import Relabelled
from dynastruct._modes import Blocking, method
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
    @method
    async def insert(self, nodes: Rows, parents: Rows, slots: Rows, values: Rows = None) -> Inserted:
        """Add roots and leaves, in order. A root's parent is None, and its slot is ignored."""
        given = {"nodes": nodes, "parents": parents, "slots": slots}
        return await self._call("insert", Inserted, given if values is None else {**given, "values": values})

    @method
    async def delete(self, nodes: Rows) -> Removed:
        """Remove nodes that have no children, in order."""
        return await self._call("delete", Removed, {"nodes": nodes})

    @method
    async def query(self, nodes: Rows) -> Found:
        """Give each node's parent, slot and value."""
        return await self._call("query", Found, {"nodes": nodes})

    @method
    async def child(self, nodes: Rows, slots: Rows) -> Child:
        """Give the child in a slot of each node, or None."""
        return await self._call("child", Child, {"nodes": nodes, "slots": slots})

    @method
    async def children(self, nodes: Rows) -> Children:
        """List each node's children, in the order of their slots."""
        return await self._call("children", Children, {"nodes": nodes})

    @method
    async def relabel(self) -> Relabelled:
        """Renumber the nodes in preorder, if that makes the tree smaller."""
        return await self._call("relabel", Relabelled, {})


class Tree(_Tree, Blocking):
    """Compact cardinal trees."""


class AsyncTree(_Tree, AwaitableHandle):
    """`Tree`, for asyncio."""
