"""Holds a file's blocks between reading and sending, on disk once they are many."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from dynastruct._files.reading import BLOCK_ROWS, Block
from dynastruct_core.contract.limits import MIB

_IN_MEMORY = 32 * MIB


class Spool:
    """Blocks that can be walked many times. They need not agree in their types."""

    def __init__(self, stack: ExitStack, blocks: Iterable[Block] = ()) -> None:
        self._file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
        self._ends = [0]
        self.rows = 0
        for block in blocks:
            self.add(block)

    def add(self, block: Block) -> None:
        if len(block.places):
            batch = pa.record_batch({"": block.places, **block.columns})
            with pa.ipc.new_stream(buffer := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write_batch(batch)
            self._file.seek(self._ends[-1])
            self._ends.append(self._ends[-1] + self._file.write(buffer.getvalue()))
            self.rows += len(batch)

    def _read(self, start: int, end: int) -> Block:
        self._file.seek(start)
        batch = pa.ipc.open_stream(self._file.read(end - start)).read_next_batch()
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        return Block(columns, columns.pop("").to_numpy())

    def __iter__(self) -> Iterator[Block]:
        return map(self._read, self._ends, self._ends[1:])

    def last(self) -> Block:
        return self._read(*self._ends[-2:])

    def replace_last(self, block: Block) -> None:
        self.rows -= len(self.last().places)
        self._ends.pop()
        self.add(block)


def join(blocks: list[Block]) -> Block:
    """One block from several of the same types, for the work that needs a whole file at once."""
    columns = {
        name: pa.concat_arrays([block.columns[name] for block in blocks]) for name in blocks[0].columns
    }
    return Block(columns, np.concatenate([block.places for block in blocks]))


def cut(block: Block) -> Iterator[Block]:
    return (block.slice(start, start + BLOCK_ROWS) for start in range(0, len(block.places), BLOCK_ROWS))
