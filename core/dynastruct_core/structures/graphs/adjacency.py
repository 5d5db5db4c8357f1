"""What a layout provides: a list of heads for each tail. Vertices are the indices of an `IdMap`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import Bools, Floats, Int64s, ReadFloats, ReadInt64s

NO_WEIGHTS = np.zeros(0)
"""Stands for the weights of a graph that has none."""


class Arcs(NamedTuple):
    """Arc i, for i in `range(first, len(ends), step)`, runs from `ends[i]` to `ends[i ^ 1]`.

    So one array of edges gives their arcs forwards, backwards or both ways. Arc i is of edge `i // 2`.
    """

    ends: ReadInt64s
    first: int
    step: int

    @property
    def tails(self) -> ReadInt64s:
        return self.ends[self.first :: self.step]


class Routes(NamedTuple):
    """The paths between pairs of vertices, one after another. A pair with no path has length 0."""

    vertices: Int64s
    lengths: Int64s
    distances: Floats


class Adjacency(ABC):
    @property
    @abstractmethod
    def arcs(self) -> int: ...

    @property
    @abstractmethod
    def hubs(self) -> int: ...

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def insert(self, arcs: Arcs, weights: ReadFloats) -> Bools:
        """Whether each edge was new."""

    @abstractmethod
    def delete(self, arcs: Arcs) -> Bools:
        """Whether each edge was there."""

    @abstractmethod
    def find(self, ends: ReadInt64s) -> tuple[Bools, Floats]:
        """Whether each arc [tail, head] is there, and its weight."""

    @abstractmethod
    def degrees(self, tails: ReadInt64s) -> Int64s: ...

    @abstractmethod
    def lists(self, tails: ReadInt64s, admit: Callable[[int], None]) -> tuple[Int64s, Int64s, Floats]:
        """These tails' degrees, heads and weights. `admit` first gets the number of arcs, and may raise."""

    def arcs_of(self, tails: ReadInt64s) -> tuple[Int64s, Floats]:
        """These tails' arcs as rows of [tail, head], and their weights."""
        degrees, heads, weights = self.lists(tails, lambda _: None)
        return np.column_stack([np.repeat(tails, degrees), heads]), weights

    @abstractmethod
    def tails_from(self, start: int, limit: int) -> Int64s:
        """The next tails that have arcs, in order: at most about `limit`, and none only at the end."""

    @abstractmethod
    def some_tails(self, most: int) -> Int64s:
        """A sample of the tails that have arcs, in bounded time. In a small graph it has them all."""

    @abstractmethod
    def some_heads(self, tail: int, most: int) -> Int64s:
        """A sample of one tail's heads, in bounded time. Of a short list it has them all."""

    @abstractmethod
    def bytes_by_part(self) -> dict[str, int]:
        """Most of `nbytes`, by what it is for."""

    @abstractmethod
    def check(self) -> list[str]: ...
