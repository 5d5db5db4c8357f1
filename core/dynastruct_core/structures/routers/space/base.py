"""What demands are routed in: a cube or a user's network, with the state of its vertices and links."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import FEW_IDS, MAX_PAGE_ROWS, PAGE_BYTES, check_reply_size
from dynastruct_core.kernels.jit import Bools, Int8s, Int64s, ReadInt64s
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import NONE, Effects, as_flags, failure_record, pairs_at
from dynastruct_core.structures.routers.space.status import FAILED
from dynastruct_core.structures.shared.columns import int_column, pair_column


class Update(NamedTuple):
    """What a report of failures or repairs did. Links are listed by their two ends."""

    changed: Bools
    """By row of the report."""
    pruned: Int64s = NONE
    restored: Int64s = NONE
    stopped: Int64s = NONE
    """The vertices that paths may no longer use."""
    lost_links: Int64s = NONE
    gained_links: Int64s = NONE
    effects: Effects = list
    """What changed in the pruning's own state."""

    @property
    def touched(self) -> Int64s:
        return np.concatenate([self.stopped, self.restored])


def merge_updates(updates: Sequence[Update]) -> Update:
    """One update that lists whatever any of these did, though a later one may have undone it."""
    pruned, restored, stopped, lost, gained = (
        np.concatenate([NONE, *(getattr(update, field) for update in updates)])
        for field in ("pruned", "restored", "stopped", "lost_links", "gained_links")
    )

    def effects() -> list[Record]:
        return [record for update in updates for record in update.effects()]

    return Update(np.zeros(0, np.bool_), pruned, restored, stopped, lost, gained, effects)


class Space(ABC):
    graph: Graph
    healthy: Bools
    active: Bools
    """Healthy and not pruned."""
    failed_links = 0
    name_bytes = 8
    """The most that a vertex takes in a column."""

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @property
    @abstractmethod
    def link_count(self) -> int: ...

    @property
    @abstractmethod
    def reach(self) -> int:
        """About the most hops that a shortest path takes."""

    @abstractmethod
    def require(self, column: Array, name: str) -> ReadInt64s:
        """The numbers of a column of vertices or of pairs, flat, once all are known to exist."""

    def find(self, column: Array, name: str) -> ReadInt64s:
        """The same, with -1 for an unknown vertex where that is no error."""
        return self.require(column, name)

    def names(self, vertices: Int64s) -> Array:
        return int_column(vertices)

    def find_few(self, names: list[Any]) -> list[int] | None:
        """The numbers of a short list of vertices, if all exist."""
        return names if min(names) >= 0 and max(names) < len(self.healthy) else None

    def few_names(self, vertices: list[int]) -> list[Any]:
        return vertices

    def reply_bytes(self, vertices: Int64s) -> int:
        return 8 * len(vertices)

    def name_list(self, vertices: Int64s) -> list[int | str]:
        return sorted(vertices.tolist())

    @abstractmethod
    def set_vertices(self, vertices: ReadInt64s, up: bool) -> Update: ...

    @abstractmethod
    def set_links(self, ends: ReadInt64s, up: bool) -> Update: ...

    @abstractmethod
    def routable(self, ends: ReadInt64s) -> Bools:
        """By pair: whether it must get a path."""

    @abstractmethod
    def check(self) -> list[str]: ...

    def statuses(self, vertices: ReadInt64s) -> Int8s:
        return (FAILED - self.healthy[vertices].view(np.int8) - self.active[vertices]).astype(np.int8)

    def neighbors(self, vertices: ReadInt64s) -> tuple[Int64s, Int64s]:
        """How many active neighbours each vertex has over working links, and all of them in order."""
        graph, firsts = self.graph, self.graph.offsets[vertices]
        degrees = (graph.offsets[vertices + 1] - firsts) * self.healthy[vertices]
        check_reply_size(8 * int(degrees.sum()))
        rows = np.repeat(np.arange(len(vertices)), degrees)
        ports = np.arange(len(rows)) + (firsts - np.cumsum(degrees) + degrees)[rows]
        partners = graph.neighbors[ports]
        usable = ~graph.link_down[ports] & self.active[partners] & (partners != vertices[rows])
        return np.bincount(rows[usable], minlength=len(vertices)), partners[usable].astype(np.int64)

    def neighbors_of(self, vertex: int) -> list[int] | None:
        """`neighbors` for one vertex, unless it has too many ports for a list."""
        graph = self.graph
        first, stop = graph.offsets[vertex : vertex + 2].tolist()
        if stop - first > FEW_IDS:
            return None
        partners = graph.neighbors[first : stop if self.healthy[vertex] else first]
        usable = self.active.take(partners) > graph.link_down[first : first + len(partners)]
        return [each for each in partners[usable].tolist() if each != vertex]

    def link_ends(self, ports: Int64s) -> Int64s:
        """The two ends of the links at these ports, for those ports that are at the lower end."""
        owners = np.searchsorted(self.graph.offsets, ports, side="right") - 1
        ends = np.column_stack([owners, self.graph.neighbors[ports]])
        return ends[ends[:, 0] < ends[:, 1]].ravel()

    def save(self) -> Iterator[Record]:
        # A network may grow meanwhile. That only moves ports up, so none is skipped.
        start = 0
        while start < len(self.healthy):
            stop = start + self.page_rows
            yield failure_record(
                "vertices", self.names(start + np.flatnonzero(~self.healthy[start:stop])), True
            )
            start = stop
        start = 0
        while start < len(self.graph.link_down):
            stop = start + self.page_rows
            ends = self.link_ends(start + np.flatnonzero(self.graph.link_down[start:stop]))
            yield failure_record("links", pair_column(self.names(ends)), True)
            start = stop

    @property
    def page_rows(self) -> int:
        """How many links one record may name."""
        return min(MAX_PAGE_ROWS, PAGE_BYTES // (2 * self.name_bytes))

    def start_loading(self, records: Iterable[Record]) -> Iterable[Record]:
        """Take the records that others depend on, and return the rest."""
        return records

    def restore(self, record: Record) -> None:
        name, columns = record
        if name == "vertices":
            self.healthy[self.require(columns[name], name)] = ~as_flags(columns["failed"])
        elif name == "links":
            ends, failed = self.require(columns["edges"], name), as_flags(columns["failed"])
            self.set_links(pairs_at(ends, failed), up=False)
            self.set_links(pairs_at(ends, ~failed), up=True)
        else:
            raise Invalid(f"a router with this config has no record {name}")

    @abstractmethod
    def finish_loading(self) -> None: ...


def unknown_vertex(column: Array, name: str, unknown: Bools, why: str) -> Invalid:
    width, at = len(unknown) // len(column), int(unknown.argmax())
    vertex = (column.flatten() if width == 2 else column)[at].as_py()
    return Invalid(f"{name}: {vertex!r:.80} is not {why}", at // width)


def flat(column: Array) -> Array:
    return column.flatten() if hasattr(column, "flatten") else column
