"""What a strategy tells the forest. Its module also has the compiled `add` that `batches.insert` calls."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from dynastruct_core.contract.kinds.forests import ForestConfig
from dynastruct_core.structures.shared.orienting.walk import MAX_STEPS

DANCE, TWO_OUT, NEVER_FLIP, FLIP_PATH = range(4)


class Plan(NamedTuple):
    """A strategy as kernels see it."""

    rule: int
    """Whose `add` makes room."""
    room: int
    """A source with fewer out-edges than this just takes the new one."""
    longest: int = MAX_STEPS
    """The most flips of one insert or, for a dance, at least that."""
    length: int = 0
    attempts: int = 0


class Strategy(ABC):
    """In all methods, `vertices` is the paper's n."""

    by_rank: ClassVar[bool] = False
    """Whether a new edge leaves the tree of lower rank, and not the smaller one."""

    def __init__(self, config: ForestConfig) -> None:
        self.config = config

    @property
    @abstractmethod
    def slots(self) -> int:
        """The out-edges that a vertex's row can hold."""

    def out_degree_bound(self, vertices: int) -> int:
        return self.slots

    def least_vertices(self, out_degree: int) -> int:
        """The least n under which a vertex can have come to own that many edges."""
        return 0

    @abstractmethod
    def plan(self, vertices: int) -> Plan: ...

    @abstractmethod
    def flip_bound(self, vertices: int, fallbacks: int) -> int:
        """The most flips of one insert. It never falls as its arguments grow."""
