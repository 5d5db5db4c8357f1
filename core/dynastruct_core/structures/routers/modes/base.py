"""The ways to maintain demands' paths, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.kernels.growable import Growable
from dynastruct_core.kernels.jit import Bools, Int64s, ReadInt64s
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.routers.cube.sampling import Sampler
from dynastruct_core.structures.routers.cube.topology import Topology
from dynastruct_core.structures.routers.paths import audit
from dynastruct_core.structures.routers.paths.pool import REROUTED, SAME
from dynastruct_core.structures.routers.paths.search import new_search
from dynastruct_core.structures.routers.paths.store import NO_MOVES, Moves, PathStore
from dynastruct_core.structures.routers.space.base import Space, Update
from dynastruct_core.structures.routers.space.graph import Graph
from dynastruct_core.structures.routers.space.records import PathList
from dynastruct_core.structures.shared.columns import Rows


class Routing(ABC):
    """Keeps a path in `store` for each demand that the space can route. Demands are dense indices."""

    own_records: tuple[str, ...] = ()
    """The records about demands, besides their paths, that `demand_record` makes and `restore` takes."""

    def __init__(self, space: Space, longest: int = 0) -> None:
        self.space, self.store = space, PathStore(space.graph, longest)

    @abstractmethod
    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        """Paths that are not stored."""

    @abstractmethod
    def place(self, demands: ReadInt64s, ends: ReadInt64s) -> Moves:
        """Give demands these ends, and paths if they have none that works."""

    @abstractmethod
    def usual_length(self) -> int:
        """Vertices to plan for on a path. In the rare case of a longer one, memory grows unannounced."""

    def undo_for(self, demands: ReadInt64s, reserve: Reserve) -> Callable[[], None]:
        """What takes back the `place` of these demands that comes next."""
        store, held = self.store, np.unique(demands[self.store.holds(demands)])
        reserve(8 * int(store.lengths(held).sum()))
        ends, paths = store.ends(held), store.read(held)

        def undo() -> None:
            store.remove(demands)
            store.write(held, ends, paths)

        return undo

    @property
    def parts(self) -> list[Any]:
        """All the memory that `place` changes."""
        return self.store.parts

    def remove(self, demands: ReadInt64s) -> tuple[Bools, Moves]:
        return self.store.remove(demands), NO_MOVES

    def repair(self, update: Update) -> tuple[Update, Moves]:
        """Follow an update of the space. Returns it with anything that the routing pruned in turn."""
        demands = self.store.demands_at(update.touched, update.lost_links)
        return update, self.place(demands, self.store.ends(demands)) if len(demands) else NO_MOVES

    def rebuild(self) -> Moves:
        demands = self.store.in_use()
        ends, before = self.store.ends(demands), self.store.read(demands)
        self.remove(demands)
        self.place(demands, ends)
        differ = before.differs_from(self.store.read(demands))
        return Moves(demands, np.where(differ, REROUTED, SAME).astype(np.int8))

    @property
    def fallbacks(self) -> int:
        return 0

    @property
    def nbytes(self) -> int:
        return self.store.nbytes

    def bytes_to_hold(self, span: int, new_demands: int) -> int:
        length = max(self.usual_length(), 2 * self.store.hops // max(self.store.size, 1))
        return self.store.bytes_to_hold(span, new_demands * length)

    def hold(self, span: int) -> None:
        self.store.hold(span)

    def renumber(self, old: Int64s, new: Int64s, span: int) -> None:
        self.store.renumber(old, new, span)

    def grow_into(self, graph: Graph, new_ports: Int64s) -> None:
        self.store.grow_into(graph, new_ports)

    def check(self) -> list[str]:
        return list(audit.check_paths(self.store, self.space.routable))

    # What follows is for a routing that stores more than paths.

    def demand_record(self, name: str, names: Rows, demands: ReadInt64s) -> Record:
        """Its columns are in the same container as the demands' names."""
        raise NotImplementedError

    def save(self) -> Iterable[Record]:
        """The state that is not about single demands."""
        return ()

    def take_unsaved(self) -> Iterable[Record]:
        """Called once for each write: what its effects must begin with."""
        return ()

    def start_loading(self, records: Iterable[Record]) -> Iterable[Record]:
        """Take the records that others depend on, and return the rest."""
        return records

    def restore(self, record: Record, demands: ReadInt64s) -> None:
        raise NotImplementedError

    def forget(self, demands: ReadInt64s) -> None:
        """Remove demands while loading, when no other may move."""
        self.store.remove(demands)

    def finish_loading(self) -> Iterator[str]:
        """Yields what is wrong with the content."""
        return audit.check_use(self.store, self.space.routable)


def undo_by_copy(parts: list[Any], reserve: Reserve) -> Callable[[], None]:
    """`Routing.undo_for`, where placing one demand can change any other."""

    def array_of(part: Any) -> Any:
        return part.array if isinstance(part, Growable) else part

    reserve(sum(part.nbytes for part in parts))
    copies = [array_of(part).copy() for part in parts]

    def undo() -> None:
        for part, copy in zip(parts, copies, strict=True):
            array_of(part)[: len(copy)], array_of(part)[len(copy) :] = copy, 0

    return undo


class CubeRouting(Routing):
    """A routing that uses the cube's structure, and samples for `route`."""

    def __init__(self, topology: Topology, config: RouterConfig, growth: int) -> None:
        """A path gets `growth` times as long with each level, at most."""
        super().__init__(topology, min(topology.cube.n, growth**topology.cube.d))
        self.cube = topology.cube
        self.search = new_search(self.cube.n)
        """For the few pairs whose way through the clusters is a detour."""
        self._search_bytes: int = sum(part.nbytes for part in self.search)
        self._sampler = Sampler(self.cube, config, self.search)

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + self._search_bytes

    def route(self, ends: ReadInt64s, random: Int64s) -> PathList:
        return self._sampler.sample(self.store.whole(), ends, random)

    @property
    def fallbacks(self) -> int:
        return self._sampler.fallbacks
