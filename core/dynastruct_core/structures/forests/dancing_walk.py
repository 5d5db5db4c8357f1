"""The Dancing-Walk algorithm (Theorems 1 and 6), with a search in place of declaring failure."""

from dynastruct_core.kernels.jit import Int32Rows, Int32s, Int64s, jit
from dynastruct_core.structures.forests.out_rows import flip, flip_shortest_path, longest_search, walk
from dynastruct_core.structures.forests.strategy import DANCE, Plan, Strategy
from dynastruct_core.structures.shared.orienting.walk import Walks, walk_attempts, walk_length


class DancingWalk(Strategy):
    @property
    def slots(self) -> int:
        return self.config.max_out_degree

    def plan(self, vertices: int) -> Plan:
        length = walk_length(vertices, self.config.walk_factor, self.slots - 1)
        attempts = walk_attempts(vertices, self.config.attempt_factor)
        return Plan(DANCE, self.slots - 1, length=length, attempts=attempts)

    def flip_bound(self, vertices: int, fallbacks: int) -> int:
        # A tree of lower rank can be the larger one, and a pseudoforest's walk can start in any tree.
        searched = vertices if self.by_rank or self.config.pseudoforest else vertices // 2
        return max(self.plan(vertices).length, longest_search(searched, self.slots))


@jit
def add(
    rows: Int32Rows, plan: Plan, source: int, head: int, random: Int64s, trail: Int32s
) -> tuple[int, bool]:
    """Returns the flips, and whether all walks failed."""
    steps = walk(rows, source, Walks(plan.room, plan.length, plan.attempts), random, trail)
    if steps < 0:
        return flip_shortest_path(rows, source, head, plan.room + 1, trail), True
    flip(rows, source, head, steps, trail)
    return steps, False
