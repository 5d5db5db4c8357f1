"""Says what the bytes of a variable-bit-length array are spent on, from a bounded sample of its blocks."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.shared.compact import vla
from dynastruct_core.structures.shared.compact.arena import HINTS_SHIFT
from dynastruct_core.structures.shared.compact.labels import pages as label_pages
from dynastruct_core.structures.shared.compact.labels.memory import LabelArray

SAMPLE_BLOCKS = 1024
"""The most pages that are read of a flat directory, and the most blocks of each level of a trie."""
_LEAST_SAVING = 0.02


class Usage(NamedTuple):
    """Bytes. With the first word, the counters and the free lists they make up all that is allocated."""

    content: int
    indexing: int
    """Pages' headers and offsets, and whatever leads to the pages."""
    padding: int
    """The unused ends of pages."""
    holes: int
    spare: int
    """What lies past the last block."""
    is_estimate: bool
    """Whether the first three are divided by a sample. Their sum is exact."""


def _live_bytes(memory: vla.ArrayMemory | LabelArray) -> int:
    """What the blocks in use take. A slide that is under way has gathered the holes that it has passed."""
    counters = memory.counters
    return 8 * int(counters.top - 1 - counters.holes - (counters.read - counters.write))


def is_clearly_smaller(new: LabelArray, old: LabelArray) -> bool:
    """Whether new labels are worth the change. Equally good ones differ a little in how pages round."""
    return _live_bytes(new) < (1 - _LEAST_SAVING) * _live_bytes(old)


def of_flat_array(memory: vla.ArrayMemory) -> Usage:
    arena = memory.view()
    pages = int(memory.counters.pages)
    blocks = arena.directory[_sample(pages)].astype(np.int64)
    used_bits = 64 * vla.PREAMBLE_WORDS + (arena.words[blocks + vla.PREAMBLE_WORDS - 1] >> 48 & 0xFFFF)
    padding = pages * float(np.mean(8 * _capacities(arena.words[blocks]) - used_bits / 8))
    usage = _divide(memory, 8 * vla.PREAMBLE_WORDS * pages, padding, len(blocks) < pages)
    return usage._replace(indexing=usage.indexing + arena.directory.nbytes)


def of_label_array(memory: LabelArray) -> Usage:
    """Goes down the trie a level at a time. Each block that is read stands for `weight` of its level."""
    arena = memory.view()
    words, links, lanes = arena.words, arena.words.view(np.uint32), arena.words.view(np.uint16)
    indexing, padding, weight = float(memory.size * label_pages.LANE_BITS // 8), 0.0, 1.0
    targets = links[:1][links[:1] != 0]
    while len(targets):
        chosen = targets[_sample(len(targets))].astype(np.int64)
        weight *= len(targets) / len(chosen)
        pages, nodes = chosen[chosen % 2 == 1], chosen[chosen % 2 == 0] - 1
        elements = _count_ones(words[pages] >> HINTS_SHIFT & 0xFFFF)
        used = 8 + 2 * elements + (lanes[4 * (pages + 1) + elements - 1] & 0x7FFF) / 8
        padding += weight * (8 * _capacities(words[pages]) - used).sum()
        indexing += weight * 8 * (len(pages) + _capacities(words[nodes]).sum())
        children = zip(2 * (nodes + 2), _count_ones(words[nodes + 1]), strict=True)
        targets = np.concatenate([links[:0], *(links[first : first + count] for first, count in children)])
    return _divide(memory, indexing, padding, weight > 1)


def _divide(
    memory: vla.ArrayMemory | LabelArray, indexing: float, padding: float, is_estimate: bool
) -> Usage:
    live, top = _live_bytes(memory), 8 * int(memory.counters.top)
    indexing = min(round(indexing), live)
    padding = min(round(padding), live - indexing)
    holes, spare = top - 8 - live, memory.words.nbytes - top
    return Usage(live - indexing - padding, indexing, padding, holes, spare, is_estimate)


def _sample(count: int) -> Int64s:
    """Always the same places, and not at even steps, which could fall in with a pattern in the labels."""
    return np.random.default_rng(0).choice(count, min(count, SAMPLE_BLOCKS), replace=False)


def _capacities(headers: Int64s) -> Int64s:
    """In words, for pages and for nodes of the trie."""
    return headers >> 2 & 0x7FF


def _count_ones(words: Int64s) -> Int64s:
    counts: Int64s = np.unpackbits(words.view(np.uint8)).reshape(-1, 64).sum(axis=1, dtype=np.int64)
    return counts
