"""The operations of a map, written once over what each map does its own way."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import INT_MAX, INT_MIN, Record
from dynastruct_core.contract.limits import PAGE_BYTES, SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, kernel
from dynastruct_core.structures.base import Outcome, Slice, Structure
from dynastruct_core.structures.shared.columns import Rows, as_array, as_ints, bool_column, int_column
from dynastruct_core.structures.shared.id_map import new_id_map
from dynastruct_core.structures.shared.outcomes import inserted, removed

HASH_POSITIONS = 1 << 32
_OVERFLOW = "amounts: the sum does not fit a signed 64-bit integer"


class MapStructure(Structure):
    """Scans go by hash, whose order no resize changes, so they may run during writes."""

    scans_survive_writes = True

    @abstractmethod
    def _get(self, keys: Array) -> tuple[Bools, Array | None]:
        """Which keys are there, and their values (None for a map without values)."""

    @abstractmethod
    def _put(self, keys: Array, values: Array | None, overwrite: bool) -> Bools:
        """Reserve memory, store the rows in order, and say which keys were new."""

    @abstractmethod
    def _remove(self, keys: Array) -> Bools: ...

    @abstractmethod
    def short_query(self, keys: list[Any]) -> Outcome | None: ...

    @abstractmethod
    def _put_list(self, keys: list[Any], values: list[Any] | None, overwrite: bool) -> list[bool] | None:
        """`_put` for a short batch, or None if its rows are too long for the reused buffers."""

    @abstractmethod
    def _remove_list(self, keys: list[Any]) -> list[bool] | None: ...

    @abstractmethod
    def bytes_to_put(self, rows: int, content: int) -> int:
        """The most that new rows allocate, whose long keys and values have `content` bytes."""

    def contains(self, keys: Rows) -> Bools:
        if isinstance(keys, list) and (short := self.short_query(keys)):
            return np.array(short.columns["found"])
        return self._get(as_array(keys, self.config.keys))[0]

    def insert(self, keys: Array, values: Array | None = None, *, overwrite: bool = True) -> Outcome:
        return inserted(
            entry_columns(keys, values), bool_column(self._put(keys, values, overwrite)), overwrite
        )

    def short_insert(
        self, keys: list[Any], values: list[Any] | None = None, *, overwrite: bool = True
    ) -> Outcome | None:
        created = self._put_list(keys, values, overwrite)
        return None if created is None else inserted(entry_columns(keys, values), created, overwrite)

    def delete(self, keys: Array) -> Outcome:
        return removed({"keys": keys}, bool_column(self._remove(keys)))

    def short_delete(self, keys: list[Any]) -> Outcome | None:
        deleted = self._remove_list(keys)
        return None if deleted is None else removed({"keys": keys}, deleted)

    def query(self, keys: Array) -> Outcome:
        found, values = self._get(keys)
        return Outcome({"found": bool_column(found)} | ({} if values is None else {"values": values}))

    def increment(self, keys: Array, amounts: Array) -> Outcome:
        # All sums are worked out before any is stored, since an overflow must leave the map as it was.
        distinct = new_id_map(self.config.keys, self.seed)
        groups = distinct.add(keys, in_use=0)
        stored: Array = self._get(keys)[1]
        totals, sums = np.empty(distinct.span, np.int64), np.empty(len(keys), np.int64)
        totals[groups] = as_ints(stored.fill_null(0))
        if (row := _running_sums(groups, as_ints(amounts), totals, sums)) >= 0:
            raise Invalid(_OVERFLOW, row)
        values = int_column(sums)
        return self.insert(keys, values)._replace(columns={"values": values})

    def short_increment(self, keys: list[Any], amounts: list[int]) -> Outcome | None:
        if (stored := self.short_query(keys)) is None:
            return None
        totals, sums = dict(zip(keys, stored.columns["values"], strict=True)), []
        for row, key in enumerate(keys):
            total = totals[key] = (totals[key] or 0) + amounts[row]
            if not INT_MIN <= total <= INT_MAX:
                raise Invalid(_OVERFLOW, row)
            sums.append(total)
        if self._put_list(keys, sums, True) is None:
            return None
        return Outcome({"values": sums}, None, lambda: [Record("put", {"keys": keys, "values": sums})])

    def save(self) -> Iterator[Record]:
        position: int | None = 0
        epoch = self.scan_epoch
        while position is not None:
            columns, position = self.items(position, SAVE_ROWS)
            yield Record("put", columns)
            if epoch != self.scan_epoch:
                position, epoch = 0, self.scan_epoch

    def load(self, records: Iterable[Record]) -> None:
        for name, columns in records:
            if name == "put":
                self._put(columns["keys"], columns.get("values"), overwrite=True)
            elif name == "delete":
                self._remove(columns["keys"])
            else:
                raise Invalid(f"a map without `expiring` has no record {name}")

    def items(self, position: int, limit: int) -> Slice:
        width = max(1, HASH_POSITIONS * limit // max(self.size, 1))
        while True:
            low = min(position, HASH_POSITIONS)
            position = min(low + width, HASH_POSITIONS)
            columns = self._entries(low, position, PAGE_BYTES if width > 1 else None)
            if columns is None:
                position, width = low, max(1, (position - low) // 2)
            elif position == HASH_POSITIONS:
                return Slice(columns, None)
            elif len(columns["keys"]):
                return Slice(columns, position)
            else:
                width *= 2

    @abstractmethod
    def _entries(self, low: int, high: int, max_bytes: int | None) -> Columns | None:
        """The entries with a hash position from `low` up to `high`, or None if they pass `max_bytes`."""


def entry_columns(keys: Rows, values: Rows | None) -> Columns:
    return {"keys": keys} if values is None else {"keys": keys, "values": values}


@kernel
def _running_sums(groups: ReadInt64s, amounts: ReadInt64s, totals: Int64s, sums: Int64s) -> int:
    """Add each amount to its group's total. Returns the first row that overflows, or -1."""
    for row in range(len(groups)):
        total, amount = totals[groups[row]], amounts[row]
        if total > INT_MAX - amount if amount > 0 else total < INT_MIN - amount:
            return row
        sums[row] = totals[groups[row]] = total + amount
    return -1
