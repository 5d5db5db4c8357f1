"""Handles for meshes."""

from typing import Literal, Unpack

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, method, operation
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
    @operation
    def insert(self, simplices: Rows, *, if_revision: int | None = None) -> Inserted:
        """Add simplices, except where a face is in two already. Each keeps its first orientation."""
        return self._call("insert", Inserted, {"simplices": simplices}, if_revision=if_revision)

    @operation
    def delete(self, simplices: Rows, *, if_revision: int | None = None) -> Deleted:
        """Remove simplices, given in any vertex order."""
        return self._call("delete", Deleted, {"simplices": simplices}, if_revision=if_revision)

    @operation
    def query(self, simplices: Rows) -> Found:
        """Say whether each simplex is there, in either orientation."""
        return self._call("query", Found, {"simplices": simplices})

    @operation
    def opposite(self, faces: Rows) -> Opposite:
        """List the 0 to 2 vertices that complete each face to a simplex."""
        return self._call("opposite", Opposite, {"faces": faces})

    @operation
    def relabel(self, *, if_revision: int | None = None) -> Relabelled:
        """Renumber the vertices by recursive bisection, if that makes the mesh smaller."""
        return self._call("relabel", Relabelled, {}, if_revision=if_revision)


class Mesh(_Mesh, Blocking):
    """A compact simplicial mesh."""


class AsyncMesh(_Mesh, AwaitableHandle):
    """`Mesh`, for asyncio."""


class MeshFields(Fields, total=False):
    dimension: int


class Meshes(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[MeshFields]) -> H:
        """Create a mesh, or find it if it exists with the same config."""
        return await self._create(name, config)
