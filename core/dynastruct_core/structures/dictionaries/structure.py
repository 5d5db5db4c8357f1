"""The `dictionaries` kind."""

import secrets
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kinds.dictionaries import DictionaryConfig, DictionaryStats
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import Bools
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.base import Outcome, Reserve
from dynastruct_core.structures.dictionaries import linear_hashing, listing, lookups, quotient
from dynastruct_core.structures.dictionaries.entries import CROWDED, DONE, SIZE, Store
from dynastruct_core.structures.shared.compact.bit_strings import (
    BitStrings,
    column_bytes,
    decode,
    decode_values,
    empty_strings,
    encode,
    encode_values,
    places_in,
    unit_shift,
)
from dynastruct_core.structures.shared.compact.vla import ArrayMemory
from dynastruct_core.structures.shared.maps import HASH_POSITIONS, MapStructure, entry_columns

_CODE_BITS = 64
"""An allowance for an entry's length codes and its share of a page's preamble."""


class Dictionary(MapStructure):
    def __init__(self, config: DictionaryConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self._reseeds = 0
        self._start_empty(seed)

    def _start_empty(self, seed: int) -> None:
        self.memory = ArrayMemory()
        self.counters = np.zeros(2, np.int64)
        self._secrets = np.array(
            [derive_seed(seed, f"quotient {at}") for at in range(quotient.SECRETS)], np.int64
        )

    def _store(self) -> Store:
        shifts = unit_shift(self.config.keys), unit_shift(self.config.values)
        return Store(self.memory.view(), self._secrets, self.counters, *shifts)

    @property
    def size(self) -> int:
        return int(self.counters[SIZE])

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes + self.counters.nbytes + self._secrets.nbytes

    @property
    def scan_epoch(self) -> int:
        return self._reseeds

    def stats(self) -> DictionaryStats:
        return DictionaryStats(bits_per_entry=8 * self.nbytes / self.size if self.size else 0.0)

    def check(self) -> list[str]:
        problem = listing.first_problem(self._store())
        return [listing.PROBLEMS[problem]] if problem >= 0 else []

    def _get(self, keys: Array) -> tuple[Bools, Array | None]:
        found, values = np.empty(len(keys), np.bool_), self._places(len(keys))

        def look_up(at: slice) -> None:
            part, hashes = encode(self.config.keys, keys[at]), np.empty(lookups.BLOCK, np.int64)
            lookups.get(self._store(), part, found[at], values.starts[at], values.lengths[at], hashes)

        in_parts(len(keys), look_up)
        check_reply_size(column_bytes(self.config.values, int(values.lengths.sum())))
        return found, decode_values(self.config.values, values, found)

    def _put(self, keys: Array, values: Array | None, overwrite: bool) -> Bools:
        key_bits = encode(self.config.keys, keys)
        value_bits = encode_values(self.config.values, values, len(keys))
        bits = int(key_bits.lengths.sum() + value_bits.lengths.sum()) + _CODE_BITS * len(keys)
        self.reserve(self.memory.bytes_to_store(bits, len(keys)))
        return ~self._update(key_bits, value_bits, lookups.REPLACE if overwrite else lookups.KEEP)

    def _remove(self, keys: Array) -> Bools:
        return self._update(encode(self.config.keys, keys), empty_strings(0), lookups.REMOVE)

    def short_query(self, keys: list[Any]) -> Outcome | None:
        return None

    def _put_list(self, keys: list[Any], values: list[Any] | None, overwrite: bool) -> list[bool] | None:
        return None

    def _remove_list(self, keys: list[Any]) -> list[bool] | None:
        return None

    def _entries(self, low: int, high: int, max_bytes: int | None) -> Columns | None:
        listed = self._list(low, high, max_bytes)
        return listed and entry_columns(
            decode(self.config.keys, listed[0]), decode_values(self.config.values, listed[1])
        )

    def _places(self, rows: int) -> BitStrings:
        return places_in(self.memory.words.array, rows)

    def _update(self, keys: BitStrings, values: BitStrings, mode: int) -> Bools:
        known, hashes = np.empty(len(keys.starts), np.bool_), np.empty(lookups.BLOCK, np.int64)
        row, scratch = 0, np.empty(linear_hashing.SCRATCH_SHAPE, np.int64)
        while True:
            row, status = lookups.update(self._store(), keys, values, mode, row, known, hashes, scratch)
            if status == DONE:
                self.memory.trim()
                return known
            if status == CROWDED:
                self._reseed()
            else:
                self.memory.make_room()

    def _reseed(self) -> None:
        """Move everything to a new, secret hash: the answer to keys that were chosen to collide."""
        listed = self._list(0, HASH_POSITIONS, None)
        assert listed is not None
        self._reseeds += 1
        self._start_empty(secrets.randbits(64))
        self._update(*listed, lookups.REPLACE)

    def _list(self, low: int, high: int, max_bytes: int | None) -> tuple[BitStrings, BitStrings] | None:
        rows = int(1.1 * self.size * (high - low) / HASH_POSITIONS) + 64
        key_bits = 256 * rows
        while True:
            words, values = np.zeros(key_bits // 64 + 3, np.int64), self._places(rows)
            keys = self._places(rows)._replace(words=words)
            count, needed, value_bits = listing.list_entries(self._store(), low, high, keys, values)
            size = column_bytes(self.config.keys, needed) + column_bytes(self.config.values, value_bits)
            if max_bytes and size > max_bytes:
                return None
            if count <= rows and needed <= key_bits:
                return keys.first(count), values.first(count)
            rows, key_bits = count, needed


STRUCTURE = Dictionary
