"""Handles for allocators."""

from typing import Any, Literal, TypedDict, Unpack

import pyarrow as pa

from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, method, operation
from dynastruct._reply import Reply
from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Batch


class Moves(TypedDict):
    items: list[Any]
    bins: list[Any]


class Changed(Reply):
    max_load: int
    moved: Moves


class Inserted(Changed):
    bins: list[Any]


class Deleted(Changed):
    deleted: list[bool]


class Reported(Changed):
    changed: list[bool]


class Found(Reply):
    found: list[bool]
    bins: list[Any]


class Loads(Reply):
    loads: list[int]


class Certificate(Reply):
    max_load: int
    certificate: list[Any]


class Allocated(Certificate):
    bins: list[Any]


class _Allocator(Handle):
    @operation
    def insert(self, items: Rows, choices: Rows, *, if_revision: int | None = None) -> Inserted:
        """Place items, each in one of its 1 to 8 choices. A known item gets the new choices."""
        return self._call(
            "insert",
            Inserted,
            {"items": items, "choices": choices},
            merge=_merge_inserts,
            if_revision=if_revision,
        )

    @operation
    def delete(self, items: Rows, *, if_revision: int | None = None) -> Deleted:
        """Remove items. Others move only while that may lower the maximum load."""
        return self._call("delete", Deleted, {"items": items}, merge=_net_change, if_revision=if_revision)

    @operation
    def fail(self, bins: Rows, *, if_revision: int | None = None) -> Reported:
        """Report bins as down, and move their items. An item with no working choice is parked."""
        return self._call("fail", Reported, {"bins": bins}, merge=_net_change, if_revision=if_revision)

    @operation
    def recover(self, bins: Rows, *, if_revision: int | None = None) -> Reported:
        """Report bins as up again. Items move to them if they were parked, or to lower the maximum load."""
        return self._call("recover", Reported, {"bins": bins}, merge=_net_change, if_revision=if_revision)

    @operation
    def query(self, items: Rows) -> Found:
        """Look up the items' bins. A parked item is found, and its bin is None."""
        return self._call("query", Found, {"items": items})

    @operation
    def loads(self, bins: Rows) -> Loads:
        """Count each bin's items."""
        return self._call("loads", Loads, {"bins": bins})

    @operation
    def certificate(self) -> Certificate:
        """A set S of bins that confines more than (max_load - 1) * |S| items. Takes as long as a solve."""
        return self._call("certificate", Certificate, {})


def _net_change(done: list[tuple[Columns, Batch]]) -> dict[str, Any]:
    """Each moved item's last bin, without the items that the call itself names."""
    moved: dict[Any, Any] = {}
    for _, (_, summary, _) in done:
        assert summary is not None
        moved.update(zip(summary["moved"]["items"], summary["moved"]["bins"], strict=True))
        max_load = summary["max_load"]
    for request, _ in done:
        for item in request["items"].to_pylist() if moved and "items" in request else ():
            moved.pop(item, None)
    return {"max_load": max_load, "moved": {"items": list(moved), "bins": list(moved.values())}}


def _merge_inserts(done: list[tuple[Columns, Batch]]) -> dict[str, Any]:
    """Also brings the earlier batches' `bins` up to date, since later batches move their items."""
    item_type, bin_type = done[0][0]["items"].type, done[0][1].columns["bins"].type
    items, bins = [], []
    for request, (reply, summary, _) in reversed(done):
        assert summary is not None
        items += [request["items"], pa.array(summary["moved"]["items"], item_type)]
        bins += [reply["bins"], pa.array(summary["moved"]["bins"], bin_type)]
    # `index_in` finds an item's first appearance, which here is its latest.
    asked = pa.chunked_array([request["items"] for request, _ in done])
    latest = pa.chunked_array(bins).take(pc.index_in(asked, pa.chunked_array(items)))
    for request, (reply, _, _) in done:
        reply["bins"], latest = (
            latest[: len(request["items"])].combine_chunks(),
            latest[len(request["items"]) :],
        )
    return _net_change(done)


class Allocator(_Allocator, Blocking):
    """Items in bins, placed so that the fullest bin is always as empty as is possible."""


class AsyncAllocator(_Allocator, AwaitableHandle):
    """`Allocator`, for asyncio."""


class AllocatorFields(Fields, total=False):
    ids: Literal["int", "str"]
    item_ids: Literal["int", "str"] | None


class Allocators(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[AllocatorFields]) -> H:
        """Create an allocator, or find it if it exists with the same config."""
        return await self._create(name, config)
