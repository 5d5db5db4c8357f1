"""How ids are stored: `anchors` ties each to one vertex of its component, and `ended` retires it.

A write stores only the ids that it began, ended or had to tie anew. A load finds the components from the
edges, and gives each the id whose latest anchor lies in it.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.graphs.components.state import NONE, SLOT
from dynastruct_core.structures.graphs.components.tracker import Tracker
from dynastruct_core.structures.shared.columns import NO_INTS, as_ints, int_column
from dynastruct_core.structures.shared.id_map import IdMap

NAMES = ("anchors", "ended")
_MOST_IDS = 1 << 62
_FEW = 16


def of_touched(ids: IdMap, touched: Int64s) -> list[Record]:
    """From rows of ids, anchors and gains."""
    if touched.shape[1] <= _FEW:
        return _of_few(ids, *touched.tolist())
    is_live = touched[1] != NONE
    (components, anchors, gained), ended = touched.compress(is_live, axis=1), touched[0][~is_live]
    return [
        _anchors(int_column(components[part]), ids.ids(anchors[part]), int_column(gained[part]))
        for part in ids.pages(anchors)
    ] + [Record("ended", {"components": int_column(ended)})]


def _of_few(ids: IdMap, components: list[int], anchors: list[int], gained: list[int]) -> list[Record]:
    live = [row for row, anchor in enumerate(anchors) if anchor != NONE]
    records = []
    if live:
        names = ids.names([anchors[row] for row in live])
        records.append(_anchors([components[row] for row in live], names, [gained[row] for row in live]))
    if len(live) < len(anchors):
        ended = [each for each, anchor in zip(components, anchors, strict=True) if anchor == NONE]
        records.append(Record("ended", {"components": ended}))
    return records


def _anchors(components: object, vertices: object, gained: object) -> Record:
    return Record("anchors", {"components": components, "vertices": vertices, "gained": gained})


def saved(tracker: Tracker, ids: IdMap) -> Iterator[Record]:
    """Writes may come between two records, so each looks its components up afresh."""
    waiting = tracker.slots["id"][tracker.slots["size"] > 0]
    while len(waiting):
        slots = tracker.slots_with(waiting[:SAVE_ROWS])
        part = next(ids.pages(np.where(slots > 0, tracker.slots["anchor"][slots], 0), SAVE_ROWS))
        rows, waiting = tracker.slots[slots[part][slots[part] > 0]], waiting[part.stop :]
        gained = np.zeros(len(rows), np.int64)
        yield _anchors(int_column(rows["id"].copy()), ids.ids(rows["anchor"].copy()), int_column(gained))
    last = np.array([tracker.counters.next_id - 1])
    if last[0] and not tracker.slots_with(last)[0]:
        yield Record("ended", {"components": int_column(last)})


def restore(tracker: Tracker, found: Tracker, ids: IdMap, records: list[Record]) -> None:
    """Give `tracker` the components that were `found` from the edges, under the ids in these records."""
    named = np.concatenate([NO_INTS, *(as_ints(columns["components"]) for _, columns in records)])
    if ((named < 1) | (named > _MOST_IDS)).any():
        raise Invalid(f"a component's id must be from 1 to {_MOST_IDS}")
    is_anchor = np.repeat(
        np.array([name == "anchors" for name, _ in records], np.bool_),
        [len(columns["components"]) for _, columns in records],
    )
    vertices = np.full(len(named), NONE)
    if is_anchor.any():
        names = pa.chunked_array([columns["vertices"] for name, columns in records if name == "anchors"])
        vertices[is_anchor] = np.concatenate([ids.find(chunk) for chunk in names.chunks])
    latest = len(named) - 1 - np.unique(named[::-1], return_index=True)[1]
    live = latest[is_anchor[latest]]
    homes = found.slots_at(vertices[live])
    if not homes.all() or not len(np.unique(homes)) == len(homes) == found.counters.live:
        raise Invalid("the components' ids do not match the edges: each component must have exactly one")
    slots, renumbered = np.zeros(1 + len(live), SLOT), np.zeros(len(found.slots), np.int64)
    slots["id"][1:], slots["anchor"][1:] = named[live], vertices[live]
    slots["size"][1:], renumbered[homes] = found.slots["size"][homes], np.arange(1, len(slots))
    tracker.assign(renumbered[found.slots_at(np.arange(found.span))], slots)
    tracker.counters.next_id = int(named.max(initial=0)) + 1
