"""The paper's first warm-up: an edge leaves the smaller tree and stays so, for out-degree log2 n.

After deletes a vertex can be on the smaller side any number of times, and no rule keeps both promises.
This one keeps the out-degree, and flips only when both ends of a new edge are at the limit.
"""

from dynastruct_core.kernels.jit import Int32Rows, Int32s, inline
from dynastruct_core.structures.forests.out_rows import degree, flip_shortest_path, longest_search
from dynastruct_core.structures.forests.strategy import NEVER_FLIP, Plan, Strategy


class NeverFlip(Strategy):
    slots = 31

    def plan(self, vertices: int) -> Plan:
        return Plan(NEVER_FLIP, max(vertices, 4).bit_length() - 1)

    def out_degree_bound(self, vertices: int) -> int:
        return self.plan(vertices).room

    def least_vertices(self, out_degree: int) -> int:
        return 1 << out_degree

    def flip_bound(self, vertices: int, fallbacks: int) -> int:
        if not fallbacks:
            return 0
        # A search made under an earlier, lower limit may have gone deeper than one would now.
        limits = range(2, self.plan(vertices).room + 1)
        return max(longest_search(min(vertices // 2, 2**limit), limit) for limit in limits)


@inline
def add(rows: Int32Rows, plan: Plan, source: int, head: int, trail: Int32s) -> tuple[int, bool]:
    """Only deletes can lead here."""
    if degree(rows, head) < plan.room:
        source, head = head, source
    steps = flip_shortest_path(rows, source, head, plan.room, trail)
    return steps, steps > 0
