"""The operations that arrays and sets share: maps from integers, which are scanned in order."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, ReadInt64s
from dynastruct_core.structures.base import Outcome, Structure
from dynastruct_core.structures.shared.columns import as_ints, bool_column
from dynastruct_core.structures.shared.compact.bit_strings import (
    BitStrings,
    check_reply,
    decode_values,
    encode_values,
    list_values,
)
from dynastruct_core.structures.shared.outcomes import inserted, removed


class OrderedMap(Structure):
    """A scan's position is a key, which no write changes, so scans may run during writes."""

    scans_survive_writes = True

    key_column: ClassVar[str]
    """What the kind calls its keys."""

    @abstractmethod
    def _find(self, keys: ReadInt64s) -> tuple[Bools, BitStrings]:
        """Which keys are there, and where their values lie until the next write."""

    @abstractmethod
    def _put(self, keys: ReadInt64s, values: BitStrings, overwrite: bool) -> Bools:
        """Reserve memory, store the rows as if in order, and say which keys were new."""

    @abstractmethod
    def _remove(self, keys: ReadInt64s) -> Bools: ...

    def _bits_per_entry(self) -> float:
        return 8 * self.nbytes / self.size if self.size else 0.0

    def _columns(self, keys: Array, values: Array | None) -> Columns:
        return {self.key_column: keys} | ({} if values is None else {"values": values})

    def _insert(self, rows: Columns, overwrite: bool) -> Bools:
        keys = as_ints(rows[self.key_column])
        return self._put(keys, encode_values(self.config.values, rows.get("values"), len(keys)), overwrite)

    def insert(self, *, overwrite: bool = True, **rows: Array) -> Outcome:
        return inserted(rows, bool_column(self._insert(rows, overwrite)), overwrite)

    def short_insert(self, *, overwrite: bool = True, **rows: list[Any]) -> Outcome:
        return inserted(rows, self._insert(rows, overwrite).tolist(), overwrite)

    def delete(self, **rows: Array) -> Outcome:
        return removed(rows, bool_column(self._remove(as_ints(rows[self.key_column]))))

    def short_delete(self, **rows: list[int]) -> Outcome:
        return removed(rows, self._remove(as_ints(rows[self.key_column])).tolist())

    def query(self, **rows: Array) -> Outcome:
        found, places = self._find(as_ints(rows[self.key_column]))
        check_reply(self.config.values, places)
        values = decode_values(self.config.values, places, found)
        return Outcome({"found": bool_column(found)} | ({} if values is None else {"values": values}))

    def short_query(self, **rows: list[int]) -> Outcome:
        flags, places = self._find(as_ints(rows[self.key_column]))
        found, element = flags.tolist(), self.config.values
        if element == "none":
            return Outcome({"found": found})
        return Outcome({"found": found, "values": list_values(element, places, found)})

    def save(self) -> Iterator[Record]:
        position: int | None = 0
        while position is not None:
            columns, position = self.items(position, SAVE_ROWS)
            yield Record("put", columns)

    def load(self, records: Iterable[Record]) -> None:
        for name, columns in records:
            if name == "put":
                self.insert(overwrite=True, **columns)
            else:
                self.delete(**columns)
