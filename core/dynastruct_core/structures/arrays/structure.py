"""The `arrays` kind."""

from dynastruct_core.contract.kinds.arrays import ArrayConfig, ArrayStats
from dynastruct_core.kernels.jit import Bools, ReadInt64s
from dynastruct_core.structures.base import Reserve, Slice
from dynastruct_core.structures.shared.columns import int_column
from dynastruct_core.structures.shared.compact import value_array
from dynastruct_core.structures.shared.compact.bit_strings import BitStrings
from dynastruct_core.structures.shared.ordered_map import OrderedMap


class VariableArray(OrderedMap):
    key_column = "indices"

    def __init__(self, config: ArrayConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self.memory = value_array.ValueArray(config.values)

    @property
    def size(self) -> int:
        return self.memory.size

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes

    def stats(self) -> ArrayStats:
        return ArrayStats(bits_per_entry=self._bits_per_entry())

    def check(self) -> list[str]:
        return self.memory.check()

    def items(self, position: int, limit: int) -> Slice:
        indices, values, following = self.memory.page(position, limit)
        return Slice(self._columns(int_column(indices), values), following)

    def _find(self, keys: ReadInt64s) -> tuple[Bools, BitStrings]:
        places = self.memory.places(keys)
        return places.starts.astype(bool), places

    def _put(self, keys: ReadInt64s, values: BitStrings, overwrite: bool) -> Bools:
        self.reserve(self.memory.bytes_to_put(keys, values))
        return self.memory.put(keys, values, overwrite)

    def _remove(self, keys: ReadInt64s) -> Bools:
        return self.memory.remove(keys)


STRUCTURE = VariableArray
