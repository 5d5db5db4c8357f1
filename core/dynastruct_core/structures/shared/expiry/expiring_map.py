"""A map with `expiring: true`: an ordinary map, and a timetable beside it."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from dynastruct_core.contract.batches import compute
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.maps import MAX_SECONDS
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools, Int64s
from dynastruct_core.structures.base import Outcome, Reserve, Slice, Structure
from dynastruct_core.structures.shared.columns import Rows, as_array, as_ints, bool_column, chosen, int_column
from dynastruct_core.structures.shared.expiry.timetable import NEVER, Timetable
from dynastruct_core.structures.shared.maps import MapStructure

_MICROSECONDS = 1_000_000


def clock() -> int:
    return int(time.time() * _MICROSECONDS)


class ExpiringMap(Structure):
    """Each operation takes its rows in either container, and hands them on in the same one."""

    scans_survive_writes = True

    def __init__(self, plain: type[MapStructure], config: Any, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self._claim = 0
        """What the write in progress needs for the timetable, on top of what the entries reserve."""
        self.entries = plain(config, seed, lambda nbytes: self.reserve(nbytes + self._claim))

        def new_map(keys: str, values: str) -> MapStructure:
            return plain(type(config)(keys=keys, values=values), derive_seed(seed, "times"), lambda _: None)

        self._times = Timetable(config.keys, new_map)
        self._now = 0
        self._unstored: list[Record] = []
        """What time has done to the instance, which goes ahead of the next write's effects."""

    @property
    def size(self) -> int:
        return self.entries.size

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes + self._times.nbytes

    @property
    def scan_epoch(self) -> int:
        return self.entries.scan_epoch

    def stats(self) -> BaseModel:
        return self.entries.stats()

    def check(self) -> list[str]:
        return self.entries.check() or self._times.check(self.entries)

    # Time.

    def _tick(self) -> int:
        if (now := clock()) < self._now:
            self._unstored.append(Record("clock", {"times": [self._now, now]}))
        self._set_clock(now)
        return now

    def _set_clock(self, now: int) -> None:
        if now < self._now:
            self._times.condemn(self._now)
        self._now = now

    def _overdue(self, keys: Rows) -> Bools | None:
        """Which of these keys are stored but expired, or None if none is."""
        if self._tick() < self._times.soonest:
            return None
        is_due = self._times.deadlines(keys) <= self._now
        return is_due if is_due.any() else None

    def overdue(self) -> int:
        return self._times.count_due(self._tick())

    @property
    def needs_upkeep(self) -> bool:
        return bool(self._unstored) or self._times.soonest <= max(self._now, clock())

    def upkeep(self) -> Outcome:
        """The stored clock keeps the keys that are left for later steps expired through a restart."""
        if len(keys := self._times.due(self._tick())):
            self._unstored.append(Record("clock", {"times": [self._now]}))
            self._remove(keys)
        return self._stored(Outcome({}), [])

    def _remove(self, keys: Rows) -> None:
        if not (isinstance(keys, list) and self.entries.short_delete(keys)):
            self.entries.delete(as_array(keys, self.config.keys))
        self._times.forget(keys)
        self._unstored.append(Record("delete", {"keys": keys}))

    def _remove_overdue(self, keys: Rows) -> None:
        if (is_due := self._overdue(keys)) is not None:
            self._remove(chosen(keys, is_due))

    def _write(self, operation: str, keys: Rows, ttl: float | None, *more: Any, **options: Any) -> Any:
        """Run a write of the entries, with room for the keys' times."""
        self._claim = 0 if ttl is None else self._times.bytes_to_set(keys)
        try:
            method = getattr(self.entries, f"short_{operation}" if isinstance(keys, list) else operation)
            return method(keys, *more, **options)
        finally:
            self._claim = 0

    def _stored(self, outcome: Outcome, effects: list[Record]) -> Outcome:
        records, self._unstored = self._unstored + effects, []
        return Outcome(outcome.columns, outcome.summary, lambda: records)

    def _deadline(self, ttl: float | None) -> int:
        return NEVER if ttl is None else self._now + round(ttl * _MICROSECONDS)

    # Operations.

    def insert(
        self, keys: Rows, values: Rows | None = None, *, overwrite: bool = True, ttl: float | None = None
    ) -> Outcome | None:
        self._remove_overdue(keys)
        if (outcome := self._write("insert", keys, ttl, values, overwrite=overwrite)) is None:
            return None
        (put,), deadline = outcome.effects(), self._deadline(ttl)
        self._times.set(put.columns["keys"], deadline)
        if ttl is not None:
            put = _with_deadlines(put.columns, np.full(len(put.columns["keys"]), deadline))
        return self._stored(outcome, [put])

    def increment(self, keys: Rows, amounts: Rows, *, ttl: float | None = None) -> Outcome | None:
        self._remove_overdue(keys)
        known = None if ttl is None else self.entries.contains(keys)
        if (outcome := self._write("increment", keys, ttl, amounts)) is None:
            return None
        if known is not None:
            self._times.set(chosen(keys, ~known), self._deadline(ttl))
        (put,) = outcome.effects()
        return self._stored(outcome, [_with_deadlines(put.columns, self._times.deadlines(keys))])

    def delete(self, keys: Rows) -> Outcome | None:
        self._remove_overdue(keys)
        if (outcome := self._write("delete", keys, None)) is None:
            return None
        self._times.forget(keys)
        return self._stored(outcome, outcome.effects())

    def query(self, keys: Rows) -> Outcome | None:
        outcome = self.entries.short_query(keys) if isinstance(keys, list) else self.entries.query(keys)
        if outcome is None or (is_due := self._overdue(keys)) is None:
            return outcome
        hidden = {"found": False, "values": None}
        return Outcome({name: _hide(rows, is_due, hidden[name]) for name, rows in outcome.columns.items()})

    short_insert, short_increment, short_delete, short_query = insert, increment, delete, query

    def _found(self, keys: Array) -> Bools:
        found = self.entries.contains(keys)
        return found if (is_due := self._overdue(keys)) is None else found & ~is_due

    def expire(self, keys: Array, seconds: Array) -> Outcome:
        given = np.asarray(seconds.fill_null(0))
        if (is_wrong := (given < 0) | (given > MAX_SECONDS)).any():
            raise Invalid(f"seconds: a time is from 0 to {MAX_SECONDS:,}", int(is_wrong.argmax()))
        found = self._found(keys)
        deadlines = self._now + np.round(given * _MICROSECONDS).astype(np.int64)
        deadlines = np.where(np.asarray(seconds.is_valid()), deadlines, NEVER)[found]
        self.reserve(self._times.bytes_to_set(known := chosen(keys, found)))
        self._times.set(known, deadlines)
        times = Record("times", {"keys": known, "deadlines": int_column(deadlines)})
        return self._stored(Outcome({"found": bool_column(found)}), [times])

    def ttl(self, keys: Array) -> Outcome:
        found, deadlines = self._found(keys), self._times.deadlines(keys)
        seconds = pa.array((deadlines - self._now) / _MICROSECONDS, mask=~found | (deadlines == NEVER))
        return Outcome({"found": bool_column(found), "seconds": seconds})

    def pack(self) -> Outcome:
        return self.entries.pack()  # type: ignore[attr-defined,no-any-return]

    def items(self, position: int, limit: int) -> Slice:
        columns, following = self.entries.items(position, limit)
        if (is_due := self._overdue(columns["keys"])) is not None:
            columns = {name: chosen(rows, ~is_due) for name, rows in columns.items()}
        return Slice(columns, following)

    # Storage.

    def save(self) -> Iterator[Record]:
        """Expired keys are saved too, since the feed has yet to report them."""
        yield Record("clock", {"times": int_column(np.array([self._now]))})
        for record in self.entries.save():
            is_timed = record.name == "put" and self._times.size
            keys = record.columns.get("keys")
            yield _with_deadlines(record.columns, self._times.deadlines(keys)) if is_timed else record

    def load(self, records: Iterable[Record]) -> None:
        self.entries.load(self._without_times(records))

    def _without_times(self, records: Iterable[Record]) -> Iterator[Record]:
        """Enter the times, and pass on the rest."""
        for name, columns in records:
            if name == "clock":
                for now in columns["times"].to_pylist():
                    self._set_clock(max(now, 0))
                continue
            if name != "times":
                yield Record(name, columns)
            if "deadlines" in columns:
                # A checkpoint may have a key's new time ahead of the key, which then brings it again.
                found = self.entries.contains(columns["keys"])
                self.reserve(self._times.bytes_to_set(columns["keys"]))
                self._times.set(chosen(columns["keys"], found), as_ints(columns["deadlines"])[found])
            elif "keys" in columns:
                self._times.forget(columns["keys"])


def _with_deadlines(columns: Columns, deadlines: Int64s) -> Record:
    is_short = isinstance(columns["keys"], list)
    return Record("put", columns | {"deadlines": deadlines.tolist() if is_short else int_column(deadlines)})


def _hide(rows: Rows, is_due: Bools, blank: bool | None) -> Rows:
    if isinstance(rows, list):
        return [blank if due else value for value, due in zip(rows, is_due.tolist(), strict=True)]
    return compute.if_else(bool_column(is_due), pa.scalar(blank, rows.type), rows)


def expiring_if_asked(plain: type[MapStructure]) -> Callable[[Any, int, Reserve], Structure]:
    """Makes a kind's structures. One without `expiring` is the plain map, and pays nothing."""

    def make(config: Any, seed: int, reserve: Reserve) -> Structure:
        return (partial(ExpiringMap, plain) if config.expiring else plain)(config, seed, reserve)

    return make
