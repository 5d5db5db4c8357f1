"""Splits a map's batches among its shards, and puts what they say together again."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct_core.contract.columns import Columns, row_count
from dynastruct_core.contract.errors import DynastructError, NotFound, PartlyApplied
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.contract.replies import Info
from dynastruct_core.engine.cluster.runtime import Down
from dynastruct_core.structures.base import Structure


class Split:
    """One batch. With no keys, as for `clear`, it goes to every shard."""

    def __init__(self, columns: Columns, seed: int, count: int) -> None:
        from dynastruct_core.engine.cluster import shard_hash  # Only now, as it loads the compiler.

        self.pieces: dict[int, Columns] = {}
        """For each shard that has any rows."""
        self._rows: dict[int, Any] = {}
        self._places = None
        if "keys" not in columns:
            self.pieces = dict.fromkeys(range(count), columns)
            return
        rows, places, ends = shard_hash.group(shard_hash.shards_of(columns["keys"], seed, count), count)
        self._rows = {shard: taken for shard, taken in enumerate(np.split(rows, ends[:-1])) if len(taken)}
        if len(self._rows) <= 1:
            self.pieces = {next(iter(self._rows), 0): columns}
        else:
            self._places = places
            self.pieces = {shard: _take(columns, taken) for shard, taken in self._rows.items()}

    def join(self, replies: Sequence[Batch]) -> Batch:
        """One reply in the request's order, from one for each piece."""
        columns, summary, _ = replies[0]
        if self._places is not None:
            joined = {name: pa.concat_arrays([reply.columns[name] for reply in replies]) for name in columns}
            columns = _take(joined, self._places)
        return Batch(columns, summary and _combine([reply.summary or {} for reply in replies]))

    def failure(self, outcomes: Sequence[object], writes: bool) -> DynastructError | None:
        """What to tell the user, if any piece failed. Rows in errors become rows of the whole batch."""
        errors = []
        for shard, outcome in zip(self.pieces, outcomes, strict=True):
            if isinstance(outcome, NotFound):
                return outcome
            if isinstance(outcome, DynastructError):
                if outcome.row is not None and shard in self._rows:
                    outcome.row = int(self._rows[shard][outcome.row])
                errors.append(outcome)
        if not errors:
            return None
        # A shard that gave no answer may have taken its rows, so no refusal may claim that nothing changed.
        first = min(errors, key=lambda error: (not isinstance(error, Down), error.row or 0))
        if not writes or len(errors) == len(outcomes):
            return first
        return PartlyApplied(
            f"{len(outcomes) - len(errors)} of {len(outcomes)} shards took their rows, and a retry with the "
            f"same Idempotency-Key gives the others theirs. One of those said ({first.code}): {first.detail}",
            first.row,
        )


def _take(columns: Columns, rows: Any) -> Columns:
    indices = pa.Array.from_buffers(pa.int32(), len(rows), [None, pa.py_buffer(rows)])
    return {name: pc.take(column, indices, boundscheck=False) for name, column in columns.items()}


def _combine(figures: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Of the shards' figures, a ratio is averaged and a whole number is taken at its largest."""
    return {
        name: (statistics.fmean if isinstance(first, float) else max)([each[name] for each in figures])
        for name, first in figures[0].items()
    }


def total(infos: Sequence[Info]) -> Info:
    """One info for the shards together."""
    if len(infos) == 1:
        return infos[0]
    size, nbytes = sum(info.size for info in infos), sum(info.bytes for info in infos)
    stats = _combine([info.stats for info in infos])
    if "stash" in stats:
        stats["stash"] = sum(info.stats["stash"] for info in infos)
    if "bits_per_entry" in stats:
        stats["bits_per_entry"] = 8 * nbytes / size if size else 0.0
    return infos[0].model_copy(update={"size": size, "bytes": nbytes, "stats": stats, "revision": None})


def count_strays(structure: Structure, shard: int, count: int) -> int:
    """How many of a shard's keys no lookup would be sent there for."""
    strays, position = 0, 0
    while True:
        columns, following = structure.items(position, SAVE_ROWS)
        pieces = Split({"keys": columns["keys"]}, structure.seed, count).pieces
        strays += sum(row_count(piece) for other, piece in pieces.items() if other != shard)
        if following is None:
            return strays
        position = following


def warm_up() -> None:
    """Load the kernels that a split runs."""
    for keys in ([0, 1, 2, 3], ["a", "b", "c", "d"]):
        Split({"keys": pa.array(keys)}, seed=0, count=4)
