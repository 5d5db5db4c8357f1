"""The `dictionaries` kind."""

import secrets
from typing import Any

import numpy as np

from dynastruct_core.contract.columns import Array, Columns
from dynastruct_core.contract.kinds.dictionaries import DictionaryConfig, DictionaryStats
from dynastruct_core.kernels.counters import new_counters
from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.jit import (
    Bools,
    direct,
)
from dynastruct_core.kernels.parallel import in_parts
from dynastruct_core.structures.base import Outcome, Reserve
from dynastruct_core.structures.dictionaries import listing, lookups, quotient
from dynastruct_core.structures.dictionaries.entries import COUNTERS, CROWDED, DONE, Store
from dynastruct_core.structures.dictionaries.linear_hashing import SCRATCH
from dynastruct_core.structures.dictionaries.lookups import KEEP, REMOVE, REPLACE, Changes
from dynastruct_core.structures.shared.compact.bit_strings import (
    BUFFERS,
    BitStrings,
    check_reply,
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
from dynastruct_core.structures.shared.expiry.expiring_map import expiring_if_asked
from dynastruct_core.structures.shared.maps import HASH_POSITIONS, MapStructure, entry_columns
from dynastruct_core.structures.shared.short import TOO_LONG, PerThread, or_none

_CODE_BITS = 64
"""An allowance for an entry's length codes and its share of a page's preamble."""
_FIXED_BYTES = COUNTERS.itemsize + 8 * quotient.SECRETS


class _Desk:
    """A thread's arrays for short batches of one length."""

    def __init__(self, types: tuple[str, str], rows: int) -> None:
        self.keys, self.values = BUFFERS.get(types[0], rows, "keys"), BUFFERS.get(types[1], rows, "values")
        self.changes = [Changes(self.keys.strings, self.values.strings, mode) for mode in lookups.MODES]
        self.flags, self.scratch = np.empty(rows, np.bool_), SCRATCH.get()
        self.starts, self.lengths = np.empty((2, rows), np.int64)


_DESKS = PerThread(_Desk)


class Dictionary(MapStructure):
    def __init__(self, config: DictionaryConfig, seed: int, reserve: Reserve) -> None:
        super().__init__(config, seed, reserve)
        self._reseeds, self._types = 0, (config.keys, config.values)
        self._start_empty(seed)

    def _start_empty(self, seed: int) -> None:
        self.memory = ArrayMemory()
        self.counters = new_counters(COUNTERS)
        self._view: Store | None = None
        """Kept between calls, and dropped before the memory is resized."""
        self._secrets = np.array(
            [derive_seed(seed, f"quotient {at}") for at in range(quotient.SECRETS)], np.int64
        )

    def _store(self) -> Store:
        if self._view is None:
            self._view = Store(
                self.memory.view(), self._secrets, self.counters.record, *map(unit_shift, self._types)
            )
        return self._view

    @property
    def size(self) -> int:
        return int(self.counters.size)

    @property
    def nbytes(self) -> int:
        return self.memory.nbytes + _FIXED_BYTES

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
            part = encode(self.config.keys, keys[at])
            lookups.get(self._store(), part, found[at], values.starts[at], values.lengths[at], SCRATCH.get())

        in_parts(len(keys), look_up)
        check_reply(self.config.values, values)
        return found, decode_values(self.config.values, values, found)

    def bytes_to_put(self, rows: int, content: int) -> int:
        return self.memory.bytes_to_store(8 * content + (2 * 64 + _CODE_BITS) * rows, rows)

    def _put(self, keys: Array, values: Array | None, overwrite: bool) -> Bools:
        key_bits = encode(self.config.keys, keys)
        value_bits = encode_values(self.config.values, values, len(keys))
        bits = int(key_bits.lengths.sum() + value_bits.lengths.sum()) + _CODE_BITS * len(keys)
        self.reserve(self.memory.bytes_to_store(bits, len(keys)))
        return self._update(Changes(key_bits, value_bits, REPLACE if overwrite else KEEP))

    def _remove(self, keys: Array) -> Bools:
        return self._update(Changes(encode(self.config.keys, keys), empty_strings(0), REMOVE))

    def short_query(self, keys: list[Any]) -> Outcome | None:
        desk, store = _DESKS.get(self._types, len(keys)), self._view or self._store()
        if desk.keys.fill(keys) >= TOO_LONG:
            return None
        direct(lookups.get)(store, desk.keys.strings, desk.flags, desk.starts, desk.lengths, desk.scratch)
        found = desk.flags.tolist()
        if self._types[1] == "none":
            return Outcome({"found": found})
        values = desk.values.read(BitStrings(store.arena.words, desk.starts, desk.lengths))
        return Outcome({"found": found, "values": or_none(values, found)})

    def _put_list(self, keys: list[Any], values: list[Any] | None, overwrite: bool) -> list[bool] | None:
        desk = _DESKS.get(self._types, len(keys))
        bits = desk.keys.fill(keys) + (0 if values is None else desk.values.fill(values))
        if bits >= TOO_LONG:
            return None
        self.reserve(self.memory.bytes_to_store(bits + _CODE_BITS * len(keys), len(keys)))
        created: list[bool] = self._apply(desk.changes[REPLACE if overwrite else KEEP], desk.flags).tolist()
        return created

    def _remove_list(self, keys: list[Any]) -> list[bool] | None:
        desk = _DESKS.get(self._types, len(keys))
        if desk.keys.fill(keys) >= TOO_LONG:
            return None
        deleted: list[bool] = self._apply(desk.changes[REMOVE], desk.flags).tolist()
        return deleted

    def _entries(self, low: int, high: int, max_bytes: int | None) -> Columns | None:
        listed = self._list(low, high, max_bytes)
        return listed and entry_columns(
            decode(self.config.keys, listed[0]), decode_values(self.config.values, listed[1])
        )

    def _places(self, rows: int) -> BitStrings:
        return places_in(self.memory.words.array, rows)

    def _update(self, rows: Changes) -> Bools:
        return self._apply(rows, np.empty(len(rows.keys.starts), np.bool_))

    def _apply(self, rows: Changes, changed: Bools) -> Bools:
        """Fills and returns `changed`: which keys came or went."""
        row, status = direct(lookups.update)(self._view or self._store(), rows, 0, changed, SCRATCH.get())
        while status != DONE:
            self._view = None
            if status == CROWDED:
                self._reseed()
            else:
                self.memory.make_room()
            row, status = direct(lookups.update)(self._store(), rows, row, changed, SCRATCH.get())
        if self.memory.has_surplus(len(changed)):
            self._view = None
            self.memory.trim(len(changed))
        return changed

    def _reseed(self) -> None:
        """Move everything to a new, secret hash: the answer to keys that were chosen to collide."""
        listed = self._list(0, HASH_POSITIONS, None)
        assert listed is not None
        self._reseeds += 1
        self._start_empty(secrets.randbits(64))
        self._update(Changes(*listed, REPLACE))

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


STRUCTURE = expiring_if_asked(Dictionary)
