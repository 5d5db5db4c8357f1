"""The operations that arrays and sets share: maps from integers, which are scanned in order."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, ReadInt64s
from dynastruct_core.structures.base import Outcome, Structure
from dynastruct_core.structures.shared.columns import as_ints, bool_column
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings, encode_values


class OrderedMap(Structure):
    """A scan's position is a key, which no write changes, so scans may run during writes."""

    scans_survive_writes = True

    key_column: ClassVar[str]
    """What the kind calls its keys."""

    @abstractmethod
    def _get(self, keys: ReadInt64s) -> tuple[Bools, Array | None]:
        """Which keys are there, and their values (None without values)."""

    @abstractmethod
    def _put(self, keys: ReadInt64s, values: BitStrings, overwrite: bool) -> Bools:
        """Reserve memory, store the rows as if in order, and say which keys were new."""

    @abstractmethod
    def _remove(self, keys: ReadInt64s) -> Bools: ...

    def _bits_per_entry(self) -> float:
        return 8 * self.nbytes / self.size if self.size else 0.0

    def _columns(self, keys: Array, values: Array | None) -> Columns:
        return {self.key_column: keys} | ({} if values is None else {"values": values})

    def insert(self, *, overwrite: bool = True, **rows: Array) -> Outcome:
        keys = as_ints(rows[self.key_column])
        values = encode_values(self.config.values, rows.get("values"), len(keys))
        created = bool_column(self._put(keys, values, overwrite))

        def effects() -> list[Record]:
            changed = rows if overwrite else {name: column.filter(created) for name, column in rows.items()}
            return [Record("put", changed)]

        return Outcome({"created": created}, effects=effects)

    def delete(self, **rows: Array) -> Outcome:
        keys = rows[self.key_column]
        deleted = bool_column(self._remove(as_ints(keys)))
        return Outcome(
            {"deleted": deleted}, effects=lambda: [Record("delete", {self.key_column: keys.filter(deleted)})]
        )

    def query(self, **rows: Array) -> Outcome:
        found, values = self._get(as_ints(rows[self.key_column]))
        return Outcome({"found": bool_column(found)} | ({} if values is None else {"values": values}))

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
