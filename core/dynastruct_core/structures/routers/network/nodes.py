"""A network's nodes, numbered in order of first appearance. Stored records use these numbers."""

from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.columns import Array
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.shared.id_map import new_id_map


class Nodes:
    """An id map may leave gaps, and how it numbers depends on the batches. This has none and does not."""

    def __init__(self, element: str, seed: int) -> None:
        self._ids = new_id_map(element, seed)
        self._index_of = np.zeros(0, np.int64)
        self._number_at = np.full(1, -1)
        """By index of the id map. The last entry is for its -1."""
        self.name_bytes = 8

    def __len__(self) -> int:
        return len(self._index_of)

    @property
    def nbytes(self) -> int:
        return self._ids.nbytes + self._index_of.nbytes + self._number_at.nbytes

    def find(self, names: Array) -> Int64s:
        return self._number_at[self._ids.find(names)]

    def names(self, numbers: Int64s) -> Array:
        return self._ids.ids(self._index_of[numbers])

    def find_few(self, names: list[Any]) -> list[int]:
        return [*map(self._number_at.item, self._ids.find_list(names))]

    def few_names(self, numbers: list[int]) -> list[Any]:
        return self._ids.names([*map(self._index_of.item, numbers)])

    def reply_bytes(self, numbers: Int64s) -> int:
        return self._ids.reply_bytes(self._index_of[numbers])

    def unknown(self, names: Array) -> Array:
        """Those that are not nodes yet, once each and in order."""
        return pc.unique(names.filter(self.find(names) < 0))

    def bytes_to_add(self, fresh: Array) -> int:
        span, nbytes = self._ids.plan(fresh, len(self))
        return nbytes + 8 * (span + len(self) + len(fresh) + 1)

    def add(self, fresh: Array) -> None:
        """Take the result of `unknown`."""
        if len(fresh) == 0:
            return
        self._index_of = np.concatenate([self._index_of, self._ids.add(fresh, len(self))])
        self._number_at = np.full(self._ids.span + 1, -1)
        self._number_at[self._index_of] = np.arange(len(self))
        if pa.types.is_string(fresh.type):
            self.name_bytes = max(self.name_bytes, pc.max(pc.binary_length(fresh)).as_py() + 4)

    def check(self) -> list[str]:
        inverse = np.array_equal(self._number_at[self._index_of], np.arange(len(self)))
        return self._ids.check() + ([] if inverse else ["the nodes' numbers and names disagree"])
