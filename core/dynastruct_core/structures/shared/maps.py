"""The operations of a map, written once over the four things that each map does its own way."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import INT_MAX, INT_MIN, Record
from dynastruct_core.contract.limits import PAGE_BYTES, SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, kernel
from dynastruct_core.structures.base import Outcome, Slice, Structure
from dynastruct_core.structures.shared.columns import as_ints, bool_column, int_column
from dynastruct_core.structures.shared.id_map import new_id_map

HASH_POSITIONS = 1 << 32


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

    def insert(self, keys: Array, values: Array | None = None, *, overwrite: bool = True) -> Outcome:
        created = bool_column(self._put(keys, values, overwrite))
        rows = entry_columns(keys, values)

        def effects() -> list[Record]:
            changed = rows if overwrite else {name: column.filter(created) for name, column in rows.items()}
            return [Record("put", changed)]

        return Outcome({"created": created}, effects=effects)

    def delete(self, keys: Array) -> Outcome:
        deleted = bool_column(self._remove(keys))
        return Outcome(
            {"deleted": deleted}, effects=lambda: [Record("delete", {"keys": keys.filter(deleted)})]
        )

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
            raise Invalid("amounts: the sum does not fit a signed 64-bit integer", row)
        values = int_column(sums)
        return self.insert(keys, values)._replace(columns={"values": values})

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
            else:
                self._remove(columns["keys"])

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


def entry_columns(keys: Array, values: Array | None) -> Columns:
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
