"""Gives users' own ids the dense indices that kernels work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import MAX_PAGE_ROWS, PAGE_BYTES, SAVE_ROWS
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int32s, Int64s, ReadInt64s
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.shared.columns import (
    NO_INTS,
    Rows,
    as_ints,
    blob_column,
    int_column,
)
from dynastruct_core.structures.shared.cuckoo.blob_kernels import ADDRESS
from dynastruct_core.structures.shared.cuckoo.blob_table import BlobTable
from dynastruct_core.structures.shared.cuckoo.int_table import IntTable
from dynastruct_core.structures.shared.cuckoo.rows import (
    DESKS,
    KEEP,
    NUMBER,
    Answers,
    KeyRows,
    int_rows,
    key_rows,
    new_answers,
)
from dynastruct_core.structures.shared.short import MOST_ROWS, TOO_LONG, or_none

MAX_INDICES = (1 << 31) - 2
_DIRECT_SPREAD, _DIRECT_FLOOR = 2, 64
"""Integers stand for themselves while the largest is within this factor of their number, plus this."""
_INTS, _TEXTS = ("int", "none"), ("str", "none")


def _seat(types: tuple[str, str], ids: Rows, mode: int) -> tuple[KeyRows, Answers, int]:
    """The ids as a table takes them, with their bytes. The answers for a list last until the next call."""
    if isinstance(ids, list) and 0 < len(ids) <= MOST_ROWS:
        desk = DESKS.get(types, len(ids))
        if (content := desk.keys.fill(ids)) < TOO_LONG:
            return desk.rows[mode], desk.answers, content
    rows = key_rows(types, ids, mode=mode)
    return rows, new_answers(len(ids), numbers=True), rows.content_bytes()


def _look_up(table: IntTable | BlobTable, types: tuple[str, str], ids: Rows) -> Int64s:
    rows, answers, _ = _seat(types, ids, KEEP)
    if isinstance(ids, list):
        table.get(rows, answers)
        return answers.numbers.copy()
    in_parts(len(ids), lambda at: table.get(rows.keys_in(at), answers.part(at)))
    return answers.numbers


class IdMap(ABC):
    """Ids of one type, numbered from 0 up to `span`.

    Ids are never removed: an owner that has few left in use builds a new map from those. `find` may give an
    index to an id that was never added, so an owner's record for an unused index must read as empty.
    Ids may come as an Arrow column or as a short list.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self.span = 0

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def plan(self, ids: Rows, in_use: int) -> tuple[int, int]:
        """The largest span after `add`, and the most bytes that it allocates."""

    @abstractmethod
    def add(self, ids: Rows, in_use: int) -> ReadInt64s:
        """Each id's index, new ones included. `in_use` says how many indices the owner uses now."""

    @abstractmethod
    def find(self, ids: Rows) -> ReadInt64s:
        """Each id's index, or -1."""

    @abstractmethod
    def ids(self, indices: Int64s | Int32s, valid: Bools | None = None) -> Array:
        """The ids at these indices; null where `valid` is false."""

    @abstractmethod
    def find_list(self, ids: list[Any]) -> list[int]:
        """`find`, for a short list."""

    @abstractmethod
    def names(self, indices: list[int]) -> list[Any]:
        """`ids`, as a list. A negative index gives None."""

    @abstractmethod
    def reply_bytes(self, indices: Int64s) -> int:
        """The size of `ids(indices)`."""

    @abstractmethod
    def check(self) -> list[str]: ...

    def is_wasteful(self, in_use: int) -> bool:
        """Whether a new map of the ids in use would be much smaller or faster."""
        return self.span > 1.5 * (_DIRECT_SPREAD * in_use + _DIRECT_FLOOR)

    def keeping(self, indices: Int64s) -> tuple["IdMap", Int64s]:
        """A new map of just the ids at these indices, and the indices that they have in it."""
        kept = type(self)(self._seed)
        parts = [
            kept.add(self.ids(indices[part]), len(indices) - len(indices[part]))
            for part in self.pages(indices)
        ]
        return kept, np.concatenate([NO_INTS, *parts])

    def pages(self, indices: Int64s, limit: int = MAX_PAGE_ROWS) -> Iterator[slice]:
        """Cut rows of indices, one or several a row, into runs whose ids take about PAGE_BYTES at most."""
        start, rows = 0, limit
        while start < len(indices):
            rows = min(limit, 2 * rows, len(indices) - start)
            while rows > 1 and self.reply_bytes(indices[start : start + rows].ravel()) > PAGE_BYTES:
                rows //= 2
            yield slice(start, start + rows)
            start += rows

    def _span_after(self, new_ids: int) -> int:
        if self.span + new_ids > MAX_INDICES:
            raise OutOfMemory(f"an instance holds at most {MAX_INDICES} ids")
        return self.span + new_ids


class IntIds(IdMap):
    """Dense integers are their own indices, at no cost. Others go through a cuckoo table."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._table: IntTable | None = None
        self._ids = Growable(np.int64)
        self._least = self._greatest = 0

    @property
    def nbytes(self) -> int:
        return self._ids.nbytes + (self._table.nbytes if self._table else 0)

    def _direct_span(self, ids: Rows, in_use: int) -> int | None:
        """The span if these ids, too, can stand for themselves."""
        if self._table is not None:
            return None
        if len(ids) == 0:
            return self.span
        if isinstance(ids, list):
            span = max(ids) + 1 if min(ids) >= 0 else 1 << 63
        else:
            span = (
                int(as_ints(ids).view(np.uint64).max()) + 1
            )  # Read as unsigned, a negative id is too large.
        if span <= self.span:
            return self.span
        limit = min(_DIRECT_SPREAD * (in_use + len(ids)) + _DIRECT_FLOOR, MAX_INDICES)
        return span if span <= limit else None

    def plan(self, ids: Rows, in_use: int) -> tuple[int, int]:
        if (span := self._direct_span(ids, in_use)) is not None:
            return span, 0
        span, table = self._span_after(len(ids)), self._table or IntTable(self._seed, 2)
        table_bytes = table.growth_bytes(span - table.size) + (0 if self._table else table.nbytes)
        return span, table_bytes + self._ids.bytes_to_hold(span)

    def add(self, ids: Rows, in_use: int) -> ReadInt64s:
        if (span := self._direct_span(ids, in_use)) is not None:
            self.span = span
            return as_ints(ids)
        if self._table is None:
            self._table = IntTable(self._seed, 2)
            self._number(
                self._table, int_rows(np.arange(self.span), NUMBER), new_answers(self.span, numbers=True)
            )
        rows, answers, _ = _seat(_INTS, ids, NUMBER)
        self._number(self._table, rows, answers)
        return answers.numbers.copy() if isinstance(ids, list) else answers.numbers

    def _number(self, table: IntTable, rows: KeyRows, answers: Answers) -> None:
        known = table.size
        table.put(rows, answers, 0)
        self.span = table.size
        if self.span > known:
            self._ids.hold(self.span)
            self._ids.array[known : self.span] = fresh = rows.keys[answers.flags]
            ends = fresh.tolist() if len(fresh) <= MOST_ROWS else [int(fresh.min()), int(fresh.max())]
            self._least, self._greatest = min(self._least, *ends), max(self._greatest, *ends)

    def find(self, ids: Rows) -> ReadInt64s:
        if self._table is not None:
            return _look_up(self._table, _INTS, ids)
        if isinstance(ids, list):
            return as_ints(self.find_list(ids))
        numbers = as_ints(ids)
        return np.where(numbers.view(np.uint64) < self.span, numbers, -1)

    def find_list(self, ids: list[Any]) -> list[int]:
        if self._table is not None:
            return list(_look_up(self._table, _INTS, ids).tolist())
        span = self.span
        return [each if 0 <= each < span else -1 for each in ids]

    def names(self, indices: list[int]) -> list[Any]:
        if self._table is None:
            return [index if index >= 0 else None for index in indices]
        id_at = self._ids.array.item
        return [id_at(index) if index >= 0 else None for index in indices]

    def ids(self, indices: Int64s | Int32s, valid: Bools | None = None) -> Array:
        if self._table is None:
            return int_column(np.array(indices, np.int64), valid)
        return int_column(self._ids.array.take(indices, mode="clip"), valid)

    def reply_bytes(self, indices: Int64s) -> int:
        return 8 * len(indices)

    def is_wasteful(self, in_use: int) -> bool:
        # Dense ids that arrived shuffled, in small batches, looked sparse at first.
        dense = self._least >= 0 and self._greatest < 0.75 * _DIRECT_SPREAD * in_use
        return (self._table is not None and dense) or super().is_wasteful(in_use)

    def check(self) -> list[str]:
        if self._table is None:
            return []
        indices = _look_up(self._table, _INTS, int_column(self._ids.array[: self.span]))
        inverse = np.array_equal(indices, np.arange(self._table.size))
        return self._table.check() + ([] if inverse else ["the id map's two directions disagree"])


class StrIds(IdMap):
    """Text ids. The table's heap holds them in order of index; none is removed, so none moves."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._table = BlobTable(seed, 2)
        self._addresses = Growable(np.int64)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes + self._addresses.nbytes

    def plan(self, ids: Rows, in_use: int) -> tuple[int, int]:
        span = self._span_after(len(ids))
        return span, self._table.bytes_to_put(
            len(ids), _seat(_TEXTS, ids, KEEP)[2]
        ) + self._addresses.bytes_to_hold(span)

    def add(self, ids: Rows, in_use: int) -> ReadInt64s:
        known, address = self.span, self._table.heap_top
        rows, answers, content = _seat(_TEXTS, ids, NUMBER)
        self._table.put(rows, answers, content)
        self.span = self._table.size
        if self.span > known:
            self._addresses.hold(self.span)
            self._table.list_records(address, self._addresses.array[known : self.span])
        return answers.numbers.copy() if isinstance(ids, list) else answers.numbers

    def find(self, ids: Rows) -> ReadInt64s:
        return _look_up(self._table, _TEXTS, ids)

    def find_list(self, ids: list[Any]) -> list[int]:
        return list(_look_up(self._table, _TEXTS, ids).tolist())

    def names(self, indices: list[int]) -> list[Any]:
        if not 0 < len(indices) <= MOST_ROWS:
            numbers = np.array(indices, np.int64)
            return list(self.ids(numbers, numbers >= 0).to_pylist())
        desk, address_at = DESKS.get(_INTS, len(indices)), self._addresses.array.item
        desk.keys.fill([address_at(index) if index >= 0 else -1 for index in indices])
        self._table.find_keys(desk.rows[KEEP].keys, desk.answers)
        names = self._table.read(desk.answers, as_text=True)
        return names if min(indices) >= 0 else or_none(names, [index >= 0 for index in indices])

    def _measure(self, indices: Int64s | Int32s) -> tuple[Int64s, Int64s]:
        addresses = np.full(len(indices), -1)
        addresses[indices >= 0] = self._addresses.array[indices[indices >= 0]]
        return self._table.measure(addresses, of_values=False)

    def ids(self, indices: Int64s | Int32s, valid: Bools | None = None) -> Array:
        return blob_column("str", *self._table.gather(*self._measure(indices)), valid)

    def reply_bytes(self, indices: Int64s) -> int:
        return int(self._measure(indices)[1].sum()) + 4 * len(indices)

    def check(self) -> list[str]:
        if problems := self._table.check():
            return problems
        slots = self._table.slots_in()
        indices, addresses = self._table.values_at(slots), self._table.words_at(slots) & ADDRESS
        inverse = np.array_equal(np.sort(indices), np.arange(self.span)) and np.array_equal(
            self._addresses.array[indices], addresses
        )
        return [] if inverse else ["the id map's two directions disagree"]


def save_by_index(
    current: Callable[[], IdMap], first_page: Callable[[int, int], tuple[Record, int]]
) -> Iterator[Record]:
    """Save by index while writes go on, and start over if the owner renumbers its ids.

    `first_page(start, stop)` gives a record for the first indices of that range, and the next index.
    """
    ids, start = current(), 0
    while start < ids.span:
        record, start = first_page(start, start + SAVE_ROWS)
        yield record
        if current() is not ids:
            ids, start = current(), 0


def new_id_map(element: str, seed: int) -> IdMap:
    return (IntIds if element == "int" else StrIds)(derive_seed(seed, "ids"))
