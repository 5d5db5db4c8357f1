"""The arrays of a placement, by index, and the scratch that its plans are made in."""

from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.contract.kinds.placements import MAX_CURRENT
from dynastruct_core.kernels.growable import Growable, with_slack
from dynastruct_core.kernels.jit import Bools, Int32s, Int64s, Records, new_record
from dynastruct_core.structures.placements.chains import RADIX
from dynastruct_core.structures.placements.state import (
    BIN,
    CANDIDATE,
    COPY,
    DIGITS,
    HEAD,
    ITEM,
    NODE,
    NONE,
    ROW,
    TOTALS,
    ZONE,
    Plan,
)

NO_CURRENT = np.zeros(0, np.int32)
_BYTES_PER_BIN = 2 * BIN.itemsize + NODE.itemsize + ZONE.itemsize + CANDIDATE.itemsize + 32
_FEWEST_ROWS, _MOST_KEPT_ROWS = 16, 4096


class Bins(NamedTuple):
    """A write that changes bins plans with a copy of these."""

    records: Records
    by_zone: Int32s
    """The known bins."""

    @classmethod
    def of(cls, records: Records) -> "Bins":
        known = np.flatnonzero(records["is_known"]).astype(np.int32)
        return cls(records, known[records["zone"][known].argsort(kind="stable")])

    def copied(self) -> Records:
        # NumPy copies records field by field.
        return self.records.view(np.uint8).copy().view(BIN)

    @property
    def is_working(self) -> Bools:
        return self.records["is_known"] & ~self.records["is_failed"] & (self.records["capacity"] > 0)  # type: ignore[no-any-return]

    @property
    def zones(self) -> Int64s:
        """A number for each bin's zone, from 0 up."""
        zones = self.records["zone"].astype(np.int64)
        return np.where(zones == NONE, np.arange(len(zones)), len(zones) + zones)


class Desk(NamedTuple):
    """Room for the rows of a plan."""

    rows: Records
    loose: Records
    tickets: Int32s
    moves: Int32s

    @classmethod
    def of(cls, rows: int, width: int, bins: int) -> "Desk":
        copies, moves = rows * width, min(rows, _MOST_KEPT_ROWS)
        ints: Any = np.empty(copies + bins, np.int32), np.empty((3, moves), np.int32)
        return cls(np.zeros(rows, ROW), np.empty(copies, COPY), *ints)

    @staticmethod
    def bytes_for(rows: int, width: int) -> int:
        return rows * (ROW.itemsize + 12 + width * (COPY.itemsize + 4))


class Tables:
    def __init__(self, width: int, seed: int) -> None:
        self.width = width
        self.items, self.copies, self.choices = Growable(ITEM), Growable(COPY), Growable(np.int32, 1)
        self.choices_end = 1
        """Choices are only ever added here, until the whole placement is rebuilt."""
        self.bins = Bins.of(np.zeros(0, BIN))
        self.totals, self.head = np.zeros(2, TOTALS), new_record(HEAD)
        self.head["copies"], self.head["seed"] = width, seed
        self._make_scratch()

    def _kept_rows(self, items: int) -> int:
        """Enough for most writes, and a power of two, so that it seldom changes."""
        return min(max(1 << (items // 64).bit_length(), _FEWEST_ROWS), _MOST_KEPT_ROWS)

    def _make_scratch(self) -> None:
        nodes = len(self.bins.records) + 1
        self.desk = Desk.of(self._kept_rows(len(self.items)), self.width, nodes)
        self._scratch: Any = (
            *(np.zeros(nodes, each) for each in (NODE, ZONE, CANDIDATE)),
            np.zeros((DIGITS + 1, max(nodes, RADIX + 1, MAX_CURRENT)), np.int32),
        )
        self._scratch_bytes = sum(each.nbytes for each in (*self.desk, *self._scratch, self.bins.records))

    @property
    def nbytes(self) -> int:
        arrays = self.items.array.nbytes + self.copies.array.nbytes + self.choices.array.nbytes
        return int(arrays + self._scratch_bytes + self.bins.by_zone.nbytes)

    @property
    def standby_bytes(self) -> int:
        """Any write may have to plan a move of every item."""
        return Desk.bytes_for(len(self.items), self.width)

    def plan(self, bins: Bins, desk: Desk, current: Int32s = NO_CURRENT) -> Plan:
        """It holds views, so drop it before anything grows."""
        stored = self.items.array, self.copies.array, self.choices.array, bins.records, self.totals
        return Plan(*stored, current, self.head, desk.rows, desk.loose, *self._scratch)

    def desk_for(self, rows: int) -> Desk:
        return self.desk if rows <= len(self.desk.rows) else Desk.of(rows, self.width, len(self.bins.records))

    def bytes_to_hold_items(self, span: int) -> int:
        if span <= len(self.items):
            return 0
        rows = self._kept_rows(2 * span) - len(self.desk.rows) + with_slack(span) - len(self.items)
        desk = Desk.bytes_for(rows, self.width)
        return (
            self.items.bytes_to_hold(span) + self.copies.bytes_to_hold(with_slack(span) * self.width) + desk
        )

    def hold_items(self, span: int) -> None:
        if span > len(self.items):
            self.items.hold(span)
            self.copies.hold(len(self.items) * self.width)
            if self._kept_rows(len(self.items)) > len(self.desk.rows):
                self._make_scratch()

    def bytes_to_hold_bins(self, span: int) -> int:
        return _BYTES_PER_BIN * (with_slack(span) if span > len(self.bins.records) else span // 8)

    def hold_bins(self, span: int) -> None:
        old = self.bins.records
        if span > len(old):
            records = np.zeros(with_slack(span), BIN)
            records["first"] = NONE
            records[: len(old)] = old
            self.bins = Bins(records, self.bins.by_zone)
            self._make_scratch()

    def holders(self, items: Int64s) -> Int32s:
        """For each present item, a row of its copies' bins, with NONE for those that it lacks."""
        table = self.copies.array[: len(self.items) * self.width]["bin"].reshape(-1, self.width)
        return table[items]

    def chosen(self, starts: Int32s) -> tuple[Int64s, Int32s]:
        """How many choices each of these lists has, and all of those, one list after another."""
        counts = self.choices.array[starts].astype(np.int64)
        firsts = starts + 1 - (np.cumsum(counts) - counts)
        return counts, self.choices.array[np.repeat(firsts, counts) + np.arange(counts.sum())]
