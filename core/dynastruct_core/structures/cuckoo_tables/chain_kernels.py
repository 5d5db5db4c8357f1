"""The batch kernels of a Dancing-Kickout table.

A row's key word is an integer key itself, or the hash of a long one. Only a table of long keys has a heap.
"""

from dynastruct_core.kernels.intrinsics import load_word, move, widen
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s, inline, jit, kernel
from dynastruct_core.structures.cuckoo_tables.chains import (
    RECORD,
    WORD,
    Chains,
    bins_of,
    entry_at,
    link_after,
    splice_out,
    stash_of,
)
from dynastruct_core.structures.cuckoo_tables.dancing_kickout import (
    MAX_STASH,
    place,
    prefetch_bins,
    prefetch_entry,
    sweep,
)
from dynastruct_core.structures.shared.columns import Blobs
from dynastruct_core.structures.shared.cuckoo import heap as records
from dynastruct_core.structures.shared.cuckoo.heap import Heap
from dynastruct_core.structures.shared.cuckoo.rows import ABSENT, REPLACE, Answers, KeyRows

_AHEAD = 8


@inline
def _prefetch_ahead(table: Chains, words: ReadInt64s, row: int) -> None:
    prefetch_bins(table, load_word(words, min(row + 2 * _AHEAD, len(words) - 1)))
    for holder in bins_of(table, load_word(words, min(row + _AHEAD, len(words) - 1))):
        prefetch_entry(table, max(entry_at(table, holder), 0))


@inline
def _find(table: Chains, heap: Heap, word: int, keys: Blobs, row: int) -> tuple[int, int]:
    """The chain that holds the row's key and the link to its entry, or -1."""
    one, two = bins_of(table, word)
    for chain in (one, two, stash_of(table)):
        link = chain
        while table.links[link]:
            entry = entry_at(table, link)
            if table.entries[entry, WORD] == word and (
                len(heap.data) == 0 or _holds_key(heap, table.entries[entry, RECORD], keys, row)
            ):
                return chain, link
            link = widen(table.links[link])
    return -1, -1


@jit
def _holds_key(heap: Heap, address: int, keys: Blobs, row: int) -> bool:
    return records.holds_key(heap, address, keys.data, widen(keys.offsets[row]), widen(keys.offsets[row + 1]))


@jit
def _link_to(table: Chains, word: int, column: int, wanted: int) -> int:
    """The link to the entry with this key word that has `wanted` in that column, or -1."""
    one, two = bins_of(table, word)
    for chain in (one, two, stash_of(table)):
        link = chain
        while table.links[link]:
            if table.entries[entry_at(table, link), column] == wanted:
                return link
            link = widen(table.links[link])
    return -1


@kernel
def get(table: Chains, heap: Heap, words: ReadInt64s, keys: Blobs, answers: Answers) -> None:
    """Look in each key's two bins and in the stash, which all have a bounded length."""
    for row in range(len(words)):
        _prefetch_ahead(table, words, row)
        link = _find(table, heap, words[row], keys, row)[1]
        answers.flags[row] = link >= 0
        last_word = table.entries[entry_at(table, link), -1] if link >= 0 else ABSENT
        if heap.has_values:
            records.answer_value(heap, last_word, answers, row)
        else:
            answers.numbers[row] = last_word


@kernel
def put(table: Chains, heap: Heap, words: ReadInt64s, rows: KeyRows, start: int, created: Bools) -> int:
    """Dancing-Kickout insertion of the rows from `start` on. Each new key pays a share of the sweep.

    Returns the next row: it stops when the stash has overflowed, or at a new key with no entry left.
    """
    entries, (_, keys, values, long_values, mode) = table.entries, rows
    for row in range(start, len(words)):
        _prefetch_ahead(table, words, row)
        link = _find(table, heap, words[row], keys, row)[1]
        entry, created[row] = entry_at(table, link) if link >= 0 else table.counters.size, link < 0
        if entry == len(entries) or table.counters.stashed > MAX_STASH:
            return row
        if len(values) and (link < 0 or mode == REPLACE):
            entries[entry, -1] = values[row]
        if link < 0:
            entries[entry, WORD] = words[row]
            if len(heap.data):
                entries[entry, RECORD] = heap.counters.top
                records.append_record(heap, keys, long_values, row)
            table.counters.size += 1
            sweep(table)
            place(table, entry)
        elif mode == REPLACE and heap.has_values:
            entries[entry, RECORD] = records.replace_value(
                heap, entries[entry, RECORD], keys, long_values, row
            )
    return len(words)


@kernel
def remove(table: Chains, heap: Heap, words: ReadInt64s, keys: Blobs, start: int, deleted: Bools) -> int:
    """Unlink each key, fill its entry with the last one, and pay a share of the sweep.

    Returns the next row: it stops when the stash has overflowed.
    """
    for row in range(start, len(words)):
        if table.counters.stashed > MAX_STASH:
            return row
        _prefetch_ahead(table, words, row)
        chain, link = _find(table, heap, words[row], keys, row)
        deleted[row] = link >= 0
        if link >= 0:
            entry = splice_out(table, link)
            if len(heap.data):
                records.kill_record(heap, table.entries[entry, RECORD])
            table.counters.stashed -= chain == stash_of(table)
            table.counters.size -= 1
            if entry != table.counters.size:
                _move_entry(table, table.counters.size, entry, RECORD if len(heap.data) else WORD)
            sweep(table)
    return len(words)


@inline
def _move_entry(table: Chains, entry: int, hole: int, unique_column: int) -> None:
    width = table.entries.shape[1]
    link = _link_to(table, table.entries[entry, WORD], unique_column, table.entries[entry, unique_column])
    move(table.entries, hole * width, table.entries, entry * width, width)
    table.marks[hole] = table.marks[entry]
    table.links[link_after(table, hole)] = table.links[link_after(table, entry)]
    table.links[link] = link_after(table, hole)


@kernel
def place_all(table: Chains) -> None:
    """Fill empty chains with all the entries, unless the stash overflows first."""
    size = table.counters.size
    for entry in range(size):
        prefetch_bins(table, table.entries[min(entry + 2 * _AHEAD, size - 1), WORD])
        place(table, entry)
        if table.counters.stashed > MAX_STASH:
            return


@inline
def _entry_of_record(table: Chains, heap: Heap, address: int) -> int:
    link = _link_to(table, records.hash_record(heap, address), RECORD, address)
    return entry_at(table, link) if link >= 0 else -1


@inline
def _follow_record(table: Chains, heap: Heap, address: int, target: int) -> None:
    table.entries[_entry_of_record(table, heap, address), RECORD] = target


_compact = records.compactor(_follow_record)


@kernel
def compact(table: Chains, heap: Heap, budget: int) -> int:
    """Slide live records over dead ones for `budget` bytes, and return what is left of it."""
    return _compact(table, heap, budget)


@kernel
def list_holders(table: Chains, holders: Int64s, others: Int64s) -> bool:
    """Write each entry's chain over -1, and its other bin, or -1 if the chain is not one of its bins.

    False if a link is wild or leads to an entry twice.
    """
    for chain in range(stash_of(table) + 1):
        link = chain
        while table.links[link]:
            entry = entry_at(table, link)
            if not 0 <= entry < len(holders) or holders[entry] >= 0:
                return False
            one, two = bins_of(table, table.entries[entry, WORD])
            holders[entry], others[entry] = chain, two if chain == one else one if chain == two else -1
            link = widen(table.links[link])
    return True


@kernel
def count_lost(table: Chains, heap: Heap, addresses: Int64s) -> int:
    """How many of these records a lookup of their own key would miss, or confuse with another."""
    lost = 0
    for address in addresses:
        start, stop, _ = records.read_record(heap, address)
        one, two = bins_of(table, records.hash_record(heap, address))
        for chain in (one, two, stash_of(table)):
            link = chain
            while table.links[link]:
                other = table.entries[entry_at(table, link), RECORD]
                lost += other != address and records.holds_key(heap, other, heap.data, start, stop)
                link = widen(table.links[link])
        lost += _entry_of_record(table, heap, address) < 0
    return lost
