"""Handles for placements."""

from collections.abc import Mapping
from itertools import accumulate, compress
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pyarrow as pa

from dynastruct._batching import Done, send_all
from dynastruct._handles.base import AwaitableHandle, Handle, Rows
from dynastruct._handles.collection import Collection, Fields, H
from dynastruct._modes import Blocking, method, operation
from dynastruct._reply import Reply
from dynastruct._transports.base import Meanwhile
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches.to_python import plain_summary
from dynastruct_core.contract.columns import Columns, row_count
from dynastruct_core.contract.kind import Batch, Config, Operation

Moves = TypedDict("Moves", {"items": list[Any], "from": list[Any], "to": list[Any]})


class Changed(Reply):
    max_utilization: float
    lower_bound: float
    balanced: bool
    short: int
    moved: Moves


class Created(Changed):
    created: list[bool]


class Inserted(Changed):
    bins: list[list[Any]]


class Deleted(Changed):
    deleted: list[bool]


class Reported(Changed):
    changed: list[bool]


class Found(Reply):
    found: list[bool]
    bins: list[list[Any]]


class Loads(Reply):
    loads: list[float]
    utilizations: list[float]


class ListedBins(Loads):
    bins: list[Any]
    capacities: list[float]
    zones: list[str | None]
    failed: list[bool]


class Contents(Reply):
    items: list[list[Any]]


class Certificate(Reply):
    max_utilization: float
    lower_bound: float
    certificate: list[Any]


def _present(**columns: Rows | None) -> dict[str, Rows]:
    return {name: rows for name, rows in columns.items() if rows is not None}


class _Placement(Handle):
    @operation
    def set_bins(
        self,
        bins: Rows,
        capacities: Rows,
        zones: Rows | None = None,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Created:
        """Add bins, or change them. Capacity 0 drains a bin. Without `zones`, a known bin keeps its zone."""
        given = _present(bins=bins, capacities=capacities, zones=zones)
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("set-bins", Created, given, options, _merge, if_revision)

    @operation
    def delete_bins(
        self,
        bins: Rows,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Deleted:
        """Remove bins, and move their copies."""
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("delete-bins", Deleted, {"bins": bins}, options, _merge, if_revision)

    @operation
    def insert(
        self,
        items: Rows,
        sizes: Rows | None = None,
        choices: Rows | None = None,
        current: Rows | None = None,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Inserted:
        """Place items, of size 1 and in any bin unless stated. `current` has their copies' bins today."""
        given = _present(items=items, sizes=sizes, choices=choices, current=current)
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("insert", Inserted, given, options, _merge, if_revision)

    @operation
    def delete(
        self,
        items: Rows,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Deleted:
        """Remove items."""
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("delete", Deleted, {"items": items}, options, _merge, if_revision)

    @operation
    def fail(
        self,
        bins: Rows,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Reported:
        """Report bins as down, and move their copies. An item with too few working zones is `short`."""
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("fail", Reported, {"bins": bins}, options, _merge, if_revision)

    @operation
    def recover(
        self,
        bins: Rows,
        *,
        max_moves: int | None = None,
        dry_run: bool = False,
        if_revision: int | None = None,
    ) -> Reported:
        """Report bins as up again, and give them their share."""
        options = {"max_moves": max_moves, "dry_run": dry_run}
        return self._call("recover", Reported, {"bins": bins}, options, _merge, if_revision)

    @operation
    def rebalance(
        self, *, max_moves: int | None = None, dry_run: bool = False, if_revision: int | None = None
    ) -> Changed:
        """Make the moves that an earlier `max_moves` held back, from the fullest bin down."""
        return self._call(
            "rebalance", Changed, {}, {"max_moves": max_moves, "dry_run": dry_run}, None, if_revision
        )

    @operation
    def query(self, items: Rows) -> Found:
        """Look up the bins of the items' copies."""
        return self._call("query", Found, {"items": items})

    @operation
    def loads(self, bins: Rows) -> Loads:
        """Each bin's load, and its load over its capacity."""
        return self._call("loads", Loads, {"bins": bins})

    @operation
    def list_bins(self) -> ListedBins:
        """All bins, in order of name, with their capacities, zones and loads."""
        return self._call("list-bins", ListedBins, {})

    @operation
    def contents(self, bins: Rows) -> Contents:
        """The items that have a copy in each bin, in order of name."""
        return self._call("contents", Contents, {"bins": bins})

    @operation
    def certificate(self) -> Certificate:
        """Bins that must hold so much that no placement's `max_utilization` is below `lower_bound`."""
        return self._call("certificate", Certificate, {})

    async def _in_batches(
        self, operation: Operation, config: Config, given: Mapping[str, Rows], options: Mapping[str, Any]
    ) -> Done:
        """A dry run goes whole, since a batch would not see the one before it."""
        if not operation.writes:
            return await super()._in_batches(operation, config, given, options)
        expected, asked = check.check_operation(operation, config, given), dict(options)
        left = total = row_count(check.line_up(expected, given))
        if asked.get("dry_run"):
            columns = check.conform(expected, given)
            return [
                (columns, await self._transport.execute(self._kind, self.name, operation, asked, columns))
            ]
        # Balancing a part of a running system would make moves that the rest of it undoes.
        balances_last = asked.get("max_moves") is not None or "current" in given
        new_items: set[Any] = set()

        async def send(columns: Columns, meanwhile: Meanwhile) -> Batch:
            nonlocal left
            is_last = row_count(columns) == left
            own = asked | {"max_moves": 0} if balances_last and not is_last else asked
            new = [] if is_last or operation.name != "insert" else await self._new_among(columns)
            batch = await self._transport.execute(self._kind, self.name, operation, own, columns, meanwhile)
            if "if_revision" in asked:
                asked["if_revision"] = batch.revision
            if left < total and operation.name == "insert":
                batch = _marking(batch, new_items)
            left -= row_count(columns)
            new_items.update(new)
            return batch

        return await send_all(self._transport, operation, expected, given, send)

    async def _new_among(self, columns: Columns) -> list[Any]:
        """The items that this batch will place for the first time."""
        query, items = self._kind.operation("query"), columns["items"]
        found = (await self._transport.execute(self._kind, self.name, query, {}, {"items": items})).columns[
            "found"
        ]
        is_old = pa.array(found) if isinstance(found, list) else found
        if "current" in columns:
            is_old = pc.or_(is_old, pc.greater(pc.list_value_length(columns["current"]).fill_null(0), 0))
        return list(items.filter(pc.invert(is_old)).to_pylist())


def _marking(batch: Batch, new_items: set[Any]) -> Batch:
    """Adds `is_move`, which is false where the same call gave the item its first placement."""
    summary = plain_summary(batch.summary or {})
    return batch._replace(
        summary=summary | {"is_move": [item not in new_items for item in summary["moved"]["items"]]}
    )


def _merge(done: list[tuple[Columns, Batch]]) -> dict[str, Any]:
    """The last figures, and all moves in order. Brings earlier batches' `bins` up to date."""
    summaries = [plain_summary(batch.summary or {}) for _, batch in done]
    if "bins" in done[0][1].columns:
        _update_bins(done, summaries)
    moved: dict[str, list[Any]] = {"items": [], "from": [], "to": []}
    for summary in summaries:
        is_move = summary.pop("is_move", None)
        for name, column in moved.items():
            column += compress(summary["moved"][name], is_move) if is_move else summary["moved"][name]
    return summaries[-1] | {"moved": moved}


def _update_bins(done: list[tuple[Columns, Batch]], summaries: list[dict[str, Any]]) -> None:
    items = pa.concat_arrays([request["items"] for request, _ in done])
    bins = pa.concat_arrays([batch.columns["bins"] for _, batch in done])
    ends = list(accumulate(len(request["items"]) for request, _ in done))
    backwards, replaced = items[::-1], dict[int, list[Any]]()

    def last_rows(names: Any) -> Any:
        return pc.subtract(len(items) - 1, pc.index_in(names, backwards))

    for start, summary in zip([0, *ends], summaries, strict=False):
        moved = summary["moved"]
        rows = last_rows(pa.array(moved["items"], items.type)).to_pylist() if moved["items"] else []
        for row, source, target in zip(rows, moved["from"], moved["to"], strict=True):
            if row is not None and row < start:
                held = replaced.setdefault(row, bins[row].as_py())
                at = held.index(source) if source in held else len(held)
                held[at : at + 1] = [] if target is None else [target]
    picks = np.arange(len(items))
    picks[list(replaced)] = len(items) + np.arange(len(replaced))
    latest = pa.concat_arrays([bins, pa.array(replaced.values(), bins.type)]).take(picks[last_rows(items)])
    for start, end, (_, batch) in zip([0, *ends], ends, done, strict=False):
        batch.columns["bins"] = latest[start:end]


class Placement(_Placement, Blocking):
    """Copies of items on bins with capacities and zones, as even as is possible, by the fewest moves."""


class AsyncPlacement(_Placement, AwaitableHandle):
    """`Placement`, for asyncio."""


class PlacementFields(Fields, total=False):
    ids: Literal["int", "str"]
    item_ids: Literal["int", "str"] | None
    copies: int
    tolerance: float


class Placements(Collection[H]):
    @method
    async def create(self, /, name: str, **config: Unpack[PlacementFields]) -> H:
        """Create a placement, or find it if it exists with the same config."""
        return await self._create(name, config)
