"""The memory and the stored state of each pruning scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.contract.limits import SAVE_ROWS
from dynastruct_core.kernels.jit import Bools, Int32Rows, Int32s, Int64s, ReadInt64s
from dynastruct_core.structures.routers.cube.self_pruning import amortized, worst_case
from dynastruct_core.structures.routers.cube.self_pruning.remaining import Remaining
from dynastruct_core.structures.routers.space.geometry import Cube
from dynastruct_core.structures.routers.space.records import Effects, as_flags, below, list_lengths
from dynastruct_core.structures.shared.columns import (
    as_ints,
    bool_column,
    int_column,
    list_column,
    offsets_for,
    pair_column,
)


def least_sizes(cube: Cube, tau: Fraction) -> Int64s:
    """By level: the fewest vertices that a cluster can have and not be tau-critical (Definition 5.2)."""
    return np.array([math.ceil((1 - tau) * span) for span in cube.spans.tolist()], np.int64)


class Pruner(ABC):
    """The paper knows only deletions. A recovery starts over, and deletes what is still down."""

    def __init__(self, cube: Cube, config: RouterConfig) -> None:
        self.cube, self.config = cube, config
        self.present = np.ones(cube.n, np.bool_)
        self._remaining = Remaining(
            self.present, self._count_sizes(), np.empty(cube.n, np.int64), np.zeros(1, np.int64)
        )
        self.nbytes = sum(part.nbytes for part in self._remaining)

    @abstractmethod
    def _delete(self, vertices: ReadInt64s) -> None: ...

    @abstractmethod
    def _state_records(self, clusters: Int64s) -> list[Record]:
        """What the scheme knows besides its vertices, at least for these clusters."""

    @abstractmethod
    def _restore_state(self, record: Record) -> None: ...

    @abstractmethod
    def _check_state(self) -> Iterator[str]: ...

    @abstractmethod
    def guarantees(self) -> list[str]: ...

    def delete(self, vertices: ReadInt64s) -> tuple[Int64s, Effects]:
        """Returns the vertices that have left, deleted or pruned."""
        removed, cube = self._run(vertices), self.cube
        return removed, lambda: self._records(
            removed, np.unique(cube.first_cluster[:-1] + removed[:, None] // cube.spans[:-1])
        )

    def start_over(self, failed: Int64s) -> tuple[Int64s, Effects]:
        """Returns the vertices that have left or come back."""
        before = self.present.copy()
        self.present[:] = True
        self._reset(failed)
        self._run(failed)
        changed = np.flatnonzero(before != self.present)
        return changed, lambda: self._records(changed, np.zeros(0, np.int64))

    def _reset(self, failed: Int64s) -> None:
        self._remaining.sizes[:] = self._count_sizes()

    def _recount(self) -> None:
        self._remaining.sizes[:] = self._count_sizes()

    def _run(self, vertices: ReadInt64s) -> Int64s:
        self._remaining.removed_count[0] = 0
        self._delete(vertices)
        return self._remaining.removed[: self._remaining.removed_count[0]].copy()

    def _count_sizes(self) -> Int32s:
        levels = [self.present.reshape(-1, span).sum(axis=1, dtype=np.int32) for span in self.cube.spans]
        return np.concatenate(levels)

    def _records(self, vertices: Int64s, clusters: Int64s) -> list[Record]:
        return [self._removed_record(vertices), *self._state_records(clusters)]

    def _removed_record(self, vertices: Int64s) -> Record:
        columns = {"vertices": int_column(vertices), "removed": bool_column(~self.present[vertices])}
        return Record("removed", columns)

    def save(self) -> Iterator[Record]:
        yield self._removed_record(np.flatnonzero(~self.present))
        clusters = np.arange(self.cube.first_cluster[-1])
        for start in range(0, len(clusters), SAVE_ROWS):
            yield from self._state_records(clusters[start : start + SAVE_ROWS])

    def restore(self, record: Record) -> None:
        if record.name == "removed":
            vertices = below(as_ints(record.columns["vertices"]), self.cube.n, "a removed vertex")
            self.present[vertices] = ~as_flags(record.columns["removed"])
        else:
            self._restore_state(record)

    def finish_loading(self, healthy: Bools) -> None:
        self._recount()
        if problems := self.check(healthy):
            raise Invalid(problems[0])

    def check(self, healthy: Bools) -> list[str]:
        if (self.present & ~healthy).any():
            return ["a failed vertex has not been deleted"]
        if not np.array_equal(self._remaining.sizes, self._count_sizes()):
            return ["the sizes of the remaining clusters differ from a recount"]
        return list(self._check_state())


class Amortized(Pruner):
    def _threshold(self) -> Fraction:
        return self.config.threshold

    def _delete(self, vertices: ReadInt64s) -> None:
        amortized.delete(self.cube, self._remaining, least_sizes(self.cube, self._threshold()), vertices)

    def _state_records(self, clusters: Int64s) -> list[Record]:
        return []

    def _restore_state(self, record: Record) -> None:
        raise Invalid(f"{self.config.pruning} pruning has no record {record.name}")

    def _check_state(self) -> Iterator[str]:
        sizes, cube = self._remaining.sizes, self.cube
        if (
            (sizes > 0) & (sizes < np.repeat(least_sizes(cube, self._threshold()), cube.n // cube.spans))
        ).any():
            yield "a critical cluster has not been pruned"

    def guarantees(self) -> list[str]:
        ratio = _ratio(1 / self.config.threshold, self.cube)
        return [f"Lemma 5.4: before the guard, at most {ratio} vertices are pruned per deletion, on average."]


class Batched(Amortized):
    """A batch is a call that deletes a remaining vertex. After the last, the threshold stays at tau."""

    def __init__(self, cube: Cube, config: RouterConfig) -> None:
        super().__init__(cube, config)
        self._batches, self._allowed = 0, config.batches or 1

    def _threshold(self) -> Fraction:
        return self.config.threshold * min(self._batches, self._allowed) / self._allowed

    def delete(self, vertices: ReadInt64s) -> tuple[Int64s, Effects]:
        self._batches = min(self._batches + bool(self.present[vertices].any()), self._allowed + 1)
        return super().delete(vertices)

    def _reset(self, failed: Int64s) -> None:
        # Going back to the first batch's threshold could make a recovery empty the cube.
        super()._reset(failed)
        self._batches *= len(failed) > 0

    def _state_records(self, clusters: Int64s) -> list[Record]:
        return [Record("batches", {"batches": int_column(np.array([self._batches]))})]

    def _restore_state(self, record: Record) -> None:
        if record.name != "batches":
            super()._restore_state(record)
        counts = below(as_ints(record.columns["batches"]), self._allowed + 2, "the number of batches")
        self._batches = int(counts[-1]) if len(counts) else self._batches

    def guarantees(self) -> list[str]:
        if self._batches >= self._allowed:
            return []
        return [
            f"Lemma 5.5: before the guard, each of the next {self._allowed - self._batches} batches "
            "prunes at most "
            f"{_ratio(self._allowed / self.config.threshold, self.cube)} vertices per deletion."
        ]


class WorstCase(Pruner):
    def __init__(self, cube: Cube, config: RouterConfig) -> None:
        super().__init__(cube, config)
        clusters = int(cube.first_cluster[-1])
        arrays = (
            np.empty(clusters, worst_case.CLUSTER),
            np.empty(clusters * cube.k, np.bool_),
            np.empty((cube.n, cube.d), np.int32),
        )
        self._state = worst_case.Trimming(config.rho or 1, bool(config.marks), *arrays)
        self._waiting = self._state.waiting.reshape(-1, cube.k)
        self.nbytes += sum(part.nbytes for part in arrays)
        self._reset(np.zeros(0, np.int64))

    def _reset(self, failed: Int64s) -> None:
        """INITIALIZE."""
        super()._reset(failed)
        cube, clusters = self.cube, self._state.clusters
        clusters["target"], clusters["mark_degree"] = 0, -(-19 * (cube.k - 1) // 20)
        clusters["mark_level"] = np.repeat(np.arange(cube.d), cube.n // cube.spans[:-1])
        self._waiting[:] = np.arange(cube.k) > 0
        self._state.degrees[:] = cube.k - 1

    def _delete(self, vertices: ReadInt64s) -> None:
        worst_case.delete(self.cube, self._remaining, self._state, vertices)

    def start_over(self, failed: Int64s) -> tuple[Int64s, Effects]:
        rows, waiting = self._state.clusters.copy(), self._waiting.copy()
        changed, _ = super().start_over(failed)
        differ = (rows != self._state.clusters) | (waiting != self._waiting).any(axis=1)
        return changed, lambda: self._records(changed, np.flatnonzero(differ))

    def _state_records(self, clusters: Int64s) -> list[Record]:
        rows, waiting = self._state.clusters[clusters], self._waiting[clusters]
        digits = int_column(np.flatnonzero(waiting) % self.cube.k)
        columns = {
            "clusters": int_column(clusters),
            "targets": int_column(rows["target"].astype(np.int64)),
            "marks": pair_column(
                int_column(np.stack([rows["mark_level"], rows["mark_degree"]], 1, dtype=np.int64).ravel())
            ),
            "waiting": list_column(offsets_for(waiting.sum(axis=1)), digits),
        }
        return [Record("targets", columns)]

    def _restore_state(self, record: Record) -> None:
        if record.name != "targets":
            raise Invalid(f"worst-case pruning has no record {record.name}")
        columns, rows, k = record.columns, self._state.clusters, self.cube.k
        clusters = below(as_ints(columns["clusters"]), len(rows), "a cluster")
        levels, degrees = as_ints(columns["marks"].flatten()).reshape(-1, 2).T
        rows["target"][clusters] = below(as_ints(columns["targets"]), k, "a target")
        rows["mark_level"][clusters] = below(levels, self.cube.d, "the level of a mark")
        rows["mark_degree"][clusters] = below(degrees, k, "the degree of a mark")
        waiting = below(as_ints(columns["waiting"].flatten()), k, "a child")
        self._waiting[clusters] = False
        self._waiting[np.repeat(clusters, list_lengths(columns["waiting"])), waiting] = True

    def _count_degrees(self) -> Int32Rows:
        partners = self.present[self.cube.neighbors].reshape(self.cube.n, self.cube.d, self.cube.k)
        return partners.sum(axis=2, dtype=np.int32) - self.present[:, None]  # type: ignore[no-any-return]

    def _recount(self) -> None:
        super()._recount()
        self._state.degrees[:] = self._count_degrees()

    def _check_state(self) -> Iterator[str]:
        if not np.array_equal(self._state.degrees, self._count_degrees()):
            yield "the degrees behind the marks differ from a recount"
        nonempty = self._remaining.sizes[1:].reshape(-1, self.cube.k) > 0
        is_target = self._state.clusters["target"][:, None] == np.arange(self.cube.k)
        if (nonempty & (is_target == self._waiting)).any() or (
            nonempty.any(axis=1) != (nonempty & is_target).any(axis=1)
        ).any():
            yield "a cluster's target is empty, or a child is neither the target nor waiting to be"

    def guarantees(self) -> list[str]:
        source = "Lemma 9.2" if self._state.marks else "Algorithm 1"
        ratio = _ratio(Fraction(self._state.rho + 1), self.cube)
        return [f"{source}: before the guard, one deletion prunes at most {ratio} vertices."]


def _ratio(base: Fraction, cube: Cube) -> int:
    return min(math.ceil(base**cube.d), cube.n) - 1


PRUNERS: dict[str | None, Callable[[Cube, RouterConfig], Pruner]] = {
    "amortized": Amortized,
    "batched": Batched,
    "worst-case": WorstCase,
}
