"""Lists of paths, and the columns and stored records that the parts of a router share."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import PAGE_BYTES
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.shared.columns import (
    Rows,
    as_ints,
    cut_into,
    flags_like,
    int_column,
    list_column,
    offsets_for,
    pair_column,
)

Effects: TypeAlias = Callable[[], list[Record]]
Names: TypeAlias = Callable[[Int64s], Array]
"""Makes a column of vertices from their numbers."""

NONE = np.zeros(0, np.int64)


class PathList(NamedTuple):
    """Paths, one after another. A length of 0 means no path."""

    lengths: Int64s
    vertices: Int64s

    def column(self, names: Names = int_column) -> Array:
        return list_column(offsets_for(self.lengths), names(self.vertices), self.lengths > 0)

    def rows(self) -> list[list[int]]:
        return cut_into(self.lengths.tolist(), self.vertices.tolist()) if len(self.lengths) else []

    def differs_from(self, other: "PathList") -> Bools:
        differ: Bools = self.lengths != other.lengths
        ours, theirs = (paths.vertices[np.repeat(~differ, paths.lengths)] for paths in (self, other))
        differ[np.repeat(np.flatnonzero(~differ), self.lengths[~differ])[ours != theirs]] = True
        return differ


def interleave(chosen: Bools, these: PathList, others: PathList) -> PathList:
    """One list, with `these` in the chosen rows and `others` in the rest."""
    lengths = np.empty(len(chosen), np.int64)
    lengths[chosen], lengths[~chosen] = these.lengths, others.lengths
    vertices, is_chosen = np.empty(lengths.sum(), np.int64), np.repeat(chosen, lengths)
    vertices[is_chosen], vertices[~is_chosen] = these.vertices, others.vertices
    return PathList(lengths, vertices)


def gather(
    rows: int,
    guess: int,
    step: Callable[[int, PathList], tuple[int, int]],
    check_size: Callable[[int], None] | None = None,
) -> PathList:
    """Run `step(row, out)` until it has written all rows, of about `guess` entries each."""
    lengths, row, total, spare, parts = np.empty(rows, np.int64), 0, 0, 64, [NONE]
    while row < rows:
        part = np.empty(min((rows - row) * guess, PAGE_BYTES // 8) + spare, np.int64)
        row, filled = step(row, PathList(lengths, part))
        parts.append(part[:filled])
        if check_size:
            check_size(total := total + 8 * filled)
        spare = 4 * spare if filled == 0 or spare < PAGE_BYTES // 8 else spare
    return PathList(lengths, parts[1] if len(parts) == 2 else np.concatenate(parts))


def path_columns(ends: Int64s, paths: PathList, names: Names = int_column) -> Columns:
    return {"pairs": pair_column(names(ends)), "paths": paths.column(names)}


def read_numbered_paths(columns: Columns, bound: int) -> tuple[ReadInt64s, PathList]:
    """The other way from `path_columns`, for vertices that are stored as their numbers."""
    ends, vertices = (
        below(as_ints(columns[name].flatten()), bound, "a vertex") for name in ("pairs", "paths")
    )
    return ends, PathList(list_lengths(columns["paths"]), vertices)


def failure_record(name: str, rows: Rows, failed: bool) -> Record:
    column = "edges" if name == "links" else "vertices"
    return Record(name, {column: rows, "failed": flags_like(np.full(len(rows), failed), rows)})


def list_lengths(lists: Array) -> Int64s:
    return np.array(pc.list_value_length(lists).fill_null(0).to_numpy(), np.int64)


def as_flags(column: Array) -> Bools:
    return np.asarray(column.to_numpy(zero_copy_only=False))


def below(numbers: ReadInt64s, bound: int, what: str) -> ReadInt64s:
    """Stored numbers, once they are known to be from 0 to `bound` - 1."""
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < bound:
        raise Invalid(f"{what} is out of range")
    return numbers


def last_of_each(numbers: ReadInt64s) -> Int64s:
    """The rows, in order, whose number does not come again."""
    return np.sort(len(numbers) - 1 - np.unique(numbers[::-1], return_index=True)[1])


def without(numbers: ReadInt64s, others: ReadInt64s) -> Int64s:
    """The distinct numbers that are not among the others, in order."""
    if len(numbers) + len(others) > 256:
        return np.setdiff1d(numbers, others)
    return np.array(sorted(set(numbers.tolist()).difference(others.tolist())), np.int64)


def pairs_at(ends: ReadInt64s, rows: Int64s | Bools) -> Int64s:
    return ends.reshape(-1, 2)[rows].ravel()


def both(flags: Bools) -> Bools:
    """By pair, from flags by end."""
    return flags[::2] & flags[1::2]
