"""Moves items out of overloaded bins along shortest chains, many in a phase, as in Dinic's flow algorithm.

Each bin's items lie side by side as records: the item, then its other choices. A search so reads a bin in
one or two cache lines, and a move along a chain replaces a record in place.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from dynastruct_core.kernels.intrinsics import prefetch
from dynastruct_core.kernels.jit import (
    Int32Rows,
    Int32s,
    ReadInt32s,
    Records,
    inline,
    jit,
    kernel,
    record_type,
    rows_of,
)

SHELF = record_type(start=np.int32, end=np.int32, room=np.int32, cursor=np.int32)
Shelves: TypeAlias = Annotated[Records, rows_of(SHELF)]
_UNSEEN = -1
_AHEAD = 16
_ROOM_PER_EXCESS, _LEAST_ROOM = 16, 64
"""A search goes on past the first free bin until it has seen this much room, so that few phases do."""


class Network(NamedTuple):
    bins: Shelves
    """The records from `start` up to `end` are the bin's. Its `room` is negative while it is overloaded."""
    records: Int32Rows
    levels: Int32s
    """Moves from an overloaded bin. Index -1, for a missing choice, is a spare that no search enters."""
    reached: Int32s
    chain: Int32s
    placed: Int32s


def unload(
    choices: Int32Rows, items: Int32s, placed: Int32s, loads: Int32s, reach: Int32s, limit: int
) -> Int32s:
    """Move some of `items` until no load passes `limit`, or none can. Updates `placed` and `loads`.

    No bin can get more than its `reach`. Returns the bins that chains from those still overloaded lead to:
    none has room, and no item of theirs has a choice elsewhere.
    """
    count = len(loads) - 1
    if loads[:count].max(initial=0) <= limit:
        return np.zeros(0, np.int32)
    bins = np.zeros(count, SHELF)
    slots = _share_out_slots(bins, items, placed, loads, reach, limit)
    levels, reached, chain = (np.empty(count + 1, np.int32) for _ in range(3))
    network = Network(bins, np.empty((slots, choices.shape[1]), np.int32), levels, reached, chain, placed)
    return reached[: _unload(network, choices, items, loads, limit)]


@kernel
def _share_out_slots(
    bins: Shelves, items: ReadInt32s, placed: ReadInt32s, loads: ReadInt32s, reach: ReadInt32s, limit: int
) -> int:
    """Give each bin an empty run of records, for as many items as it can come to hold. Returns their sum."""
    for at in range(len(items)):
        prefetch(bins, placed[items[min(at + _AHEAD, len(items) - 1)]])
        bins[placed[items[at]]].end += 1
    slots = 0
    for index in range(len(bins)):
        held = bins[index].end
        bins[index].start = bins[index].end = slots
        bins[index].room = limit - loads[index]
        slots += held + max(0, min(limit, reach[index]) - loads[index])
    return slots


@kernel
def _unload(network: Network, choices: Int32Rows, items: ReadInt32s, loads: Int32s, limit: int) -> int:
    """Dinic's phases, each linear in what it reaches, until no overloaded bin has a chain to room.

    Returns how many bins the last search reached. They are at the front of `network.reached`.
    """
    _write_records(network, choices, items)
    bins, reached, sources = network.bins, network.reached, 0
    for index in range(len(bins)):
        network.levels[index] = _UNSEEN
        reached[sources] = index
        sources += bins[index].room < 0
    network.levels[-1] = 0
    while True:
        count, room = _search(network, sources)
        if room == 0:
            break
        for at in range(sources):
            prefetch(bins, reached[min(at + _AHEAD, count - 1)])
            _push_from(network, reached[at])
        searched, sources = sources, 0
        for at in range(count):
            network.levels[reached[at]] = _UNSEEN
        for at in range(searched):
            reached[sources] = reached[at]
            sources += bins[reached[at]].room < 0
    for index in range(len(bins)):
        loads[index] = limit - bins[index].room
    return count


@jit
def _write_records(network: Network, choices: Int32Rows, items: Int32s) -> None:
    bins, records, placed, last = network.bins, network.records, network.placed, len(items) - 1
    for at in range(len(items)):
        prefetch(bins, placed[items[min(at + 2 * _AHEAD, last)]])
        prefetch(records, records.shape[1] * bins[placed[items[min(at + _AHEAD, last)]]].end)
        item = items[at]
        holder, first = placed[item], choices[item, 0]
        slot = bins[holder].end
        bins[holder].end = slot + 1
        records[slot, 0] = item
        for column in range(1, choices.shape[1]):
            choice = choices[item, column]
            records[slot, column] = first if choice == holder else choice


@jit
def _search(network: Network, sources: int) -> tuple[int, int]:
    """Breadth first from the bins at the front of `reached`. Returns how many it saw, and their room."""
    bins, records, levels, reached = network.bins, network.records, network.levels, network.reached
    wanted, room, count = _LEAST_ROOM, 0, sources
    for at in range(sources):
        levels[reached[at]] = 0
        wanted -= _ROOM_PER_EXCESS * bins[reached[at]].room
    at = 0
    while at < count:
        if at + 2 * _AHEAD < count:
            prefetch(bins, reached[at + 2 * _AHEAD])
            prefetch(records, records.shape[1] * bins[reached[at + _AHEAD]].start)
        holder = reached[at]
        bins[holder].cursor = bins[holder].start
        room += max(bins[holder].room, 0)
        at += 1
        if room >= wanted:
            bins[holder].cursor = bins[holder].end
            continue
        level = levels[holder] + 1
        for slot in range(bins[holder].start, bins[holder].end):
            for column in range(1, records.shape[1]):
                choice = records[slot, column]
                is_new = levels[choice] == _UNSEEN
                levels[choice] = level if is_new else levels[choice]
                reached[count] = choice
                count += is_new
    return count, room


@inline
def _next_step(network: Network, holder: int) -> int:
    """A bin one level on that the item at the cursor can go to, or -1. Advances the cursor to that item."""
    bins, records, level = network.bins, network.records, network.levels[holder] + 1
    for slot in range(bins[holder].cursor, bins[holder].end):
        for column in range(1, records.shape[1]):
            if network.levels[records[slot, column]] == level:
                bins[holder].cursor = slot
                return int(records[slot, column])
    return -1


@jit
def _push_from(network: Network, source: int) -> None:
    """Depth first along rising levels. A bin that leads nowhere drops out of the phase."""
    bins, chain, depth = network.bins, network.chain, 0
    chain[0] = source
    while depth >= 0 and bins[source].room < 0:
        step = _next_step(network, chain[depth])
        if step < 0:
            network.levels[chain[depth]] = _UNSEEN
            depth -= 1
            continue
        depth += 1
        chain[depth] = step
        if bins[step].room > 0:
            _shift(network, depth)
            depth = 0


@inline
def _shift(network: Network, depth: int) -> None:
    """Each bin on the chain passes the item at its cursor to the next, starting from the free end."""
    bins, records, chain = network.bins, network.records, network.chain
    vacant = bins[chain[depth]].end
    bins[chain[depth]].end += 1
    bins[chain[depth]].room -= 1
    for at in range(depth - 1, -1, -1):
        giver, taker = chain[at], chain[at + 1]
        slot = bins[giver].cursor
        records[vacant, 0], network.placed[records[slot, 0]] = records[slot, 0], taker
        for column in range(1, records.shape[1]):
            records[vacant, column] = giver if records[slot, column] == taker else records[slot, column]
        vacant = slot
    bins[chain[0]].end -= 1
    bins[chain[0]].room += 1
    for column in range(records.shape[1]):
        records[vacant, column] = records[bins[chain[0]].end, column]
