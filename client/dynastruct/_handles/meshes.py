"""Handles for meshes."""

from typing import Literal

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._modes import Blocking, method
from dynastruct._reply import Deleted, Reply


class Inserted(Reply):
    status: list[Literal["inserted", "exists", "face-full"]]


class Found(Reply):
    found: list[bool]


class Opposite(Reply):
    vertices: list[list[int]]


class Relabelled(Reply):
    old: list[int]
    new: list[int]


class _Mesh(Handle):
    @method
    async def insert(self, simplices: Rows) -> Inserted:
        """Add simplices, except where a face is in two already. Each keeps its first orientation."""
        return await self._call("insert", Inserted, {"simplices": simplices})

    @method
    async def delete(self, simplices: Rows) -> Deleted:
        """Remove simplices, given in any vertex order."""
        return await self._call("delete", Deleted, {"simplices": simplices})

    @method
    async def query(self, simplices: Rows) -> Found:
        """Say whether each simplex is there, in either orientation."""
        return await self._call("query", Found, {"simplices": simplices})

    @method
    async def opposite(self, faces: Rows) -> Opposite:
        """List the 0 to 2 vertices that complete each face to a simplex."""
        return await self._call("opposite", Opposite, {"faces": faces})

    @method
    async def relabel(self) -> Relabelled:
        """Renumber the vertices by recursive bisection, if that makes the mesh smaller."""
        return await self._call("relabel", Relabelled, {})


class Mesh(_Mesh, Blocking):
    """A compact simplicial mesh."""


class AsyncMesh(_Mesh, AwaitableHandle):
    """`Mesh`, for asyncio."""
