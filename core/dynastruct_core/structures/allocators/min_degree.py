"""The two algorithms of the paper's introduction that remove a vertex of least degree at each step."""

from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Int8s, Int32Rows, Int32s, Int64s, inline, jit, kernel
from dynastruct_core.structures.shared.orienting import bucket_queue
from dynastruct_core.structures.shared.orienting.bucket_queue import Queue

_GONE = -1


class Mentions(NamedTuple):
    """For each bin, the places in the flattened table of choices that name it."""

    bins: Int32s
    starts: Int64s
    places: Int32s


def _mentions(bins: int, choices: Int32Rows) -> tuple[Mentions, Queue]:
    flat = choices.ravel()
    degrees = np.bincount(flat[flat >= 0], minlength=bins)
    mentions = Mentions(flat, np.concatenate([[0], degrees.cumsum()]), np.empty(degrees.sum(), np.int32))
    _fill(mentions, mentions.starts.copy())
    return mentions, bucket_queue.new_queue(degrees)


@kernel
def _fill(mentions: Mentions, cursors: Int64s) -> None:
    """A counting sort of the places by their bins. Each cursor starts at its bin's first place."""
    for place in range(len(mentions.bins)):
        if mentions.bins[place] >= 0:
            mentions.places[cursors[mentions.bins[place]]] = place
            cursors[mentions.bins[place]] += 1


def peel(bins: int, choices: Int32Rows, seed: int) -> Int32s:
    """Min-degree peeling (Czumaj and Stemann): the bin with the fewest open items takes them all."""
    placed = np.full(len(choices), -1, np.int32)
    _peel(*_mentions(bins, choices), choices, placed, np.array([seed], np.int64))
    return placed


@kernel
def _peel(mentions: Mentions, queue: Queue, choices: Int32Rows, placed: Int32s, random: Int64s) -> None:
    """Min-degree peeling, in linear time. `placed` starts as -1, and ends with every item's bin."""
    taker = bucket_queue.random_minimum(queue, random)
    while taker >= 0:
        for at in range(mentions.starts[taker], mentions.starts[taker + 1]):
            item = mentions.places[at] // choices.shape[1]
            if placed[item] < 0:
                placed[item] = taker
                for column in range(choices.shape[1]):
                    if choices[item, column] >= 0:
                        bucket_queue.lower_key(queue, choices[item, column])
        taker = bucket_queue.random_minimum(queue, random)


class Halves(NamedTuple):
    """Edge e has the halves 2e and 2e + 1, one at each end. A bypass joins halves of different edges."""

    mates: Int32s
    is_decided: Bools
    is_taken: Bools
    """Whether the half's own vertex takes the edge."""
    bypassed: Int32s
    """The halves that bypasses have cut out, in order."""


def reduce_excess_degree(bins: int, edges: Int32Rows, limit: int, seed: int) -> Int8s | None:
    """EDR (Fernholz and Ramachandran): the side, 0 or 1, that takes each edge. None if it fails."""
    count = 2 * len(edges)
    mates = np.arange(count, dtype=np.int32) ^ 1
    halves = Halves(mates, np.zeros(count, np.bool_), np.zeros(count, np.bool_), np.empty(count, np.int32))
    if not _reduce(*_mentions(bins, edges), halves, limit, np.array([seed], np.int64)):
        return None
    return halves.is_taken[1::2].astype(np.int8)


@kernel
def _reduce(mentions: Mentions, queue: Queue, halves: Halves, limit: int, random: Int64s) -> bool:
    """Excess-degree reduction, in linear time. False, with `halves` half done, if a degree is too high."""
    cut = 0
    vertex = bucket_queue.random_minimum(queue, random)
    while vertex >= 0:
        if queue.vertices[vertex].key > 2 * limit:
            return False
        cut = _eliminate(mentions, queue, halves, vertex, limit, cut)
        vertex = bucket_queue.random_minimum(queue, random)
    # A bypass u - w that w took becomes u -> v -> w, so v gets exactly one of the two edges. Later
    # bypasses may be made of earlier ones, and so are undone first.
    for at in range(cut - 1, -1, -1):
        half = halves.bypassed[at]
        halves.is_taken[half] = not halves.is_taken[halves.mates[half]]
    return True


@inline
def _take(halves: Halves, half: int) -> None:
    halves.is_taken[half] = halves.is_decided[half] = halves.is_decided[halves.mates[half]] = True


@jit
def _eliminate(mentions: Mentions, queue: Queue, halves: Halves, vertex: int, limit: int, cut: int) -> int:
    """Remove a vertex of degree d: bypass d - limit pairs of its edges, and give it the rest."""
    excess, unpaired = queue.vertices[vertex].key - limit, _GONE
    bucket_queue.finish(queue, vertex)
    own = range(mentions.starts[vertex], mentions.starts[vertex + 1])
    for at in own:
        half = mentions.places[at]
        # Like a bypass, a loop takes two from the degree and adds one to the load.
        if not halves.is_decided[half] and mentions.bins[halves.mates[half]] == vertex:
            _take(halves, half)
            excess -= 1
    for at in own:
        half = mentions.places[at]
        if halves.is_decided[half]:
            continue
        if excess <= 0:
            _take(halves, half)
            bucket_queue.lower_key(queue, mentions.bins[halves.mates[half]])
        elif unpaired == _GONE:
            unpaired = half
        else:
            one, two = halves.mates[unpaired], halves.mates[half]
            halves.mates[one], halves.mates[two] = two, one
            halves.bypassed[cut], halves.bypassed[cut + 1] = unpaired, half
            cut, excess, unpaired = cut + 2, excess - 1, _GONE
    return cut
