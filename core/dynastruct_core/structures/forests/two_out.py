"""Out-degree 2 with O(log n) flips in the worst case (the paper's footnote 1)."""

from dynastruct_core.kernels.jit import Int32Rows, Int32s, inline
from dynastruct_core.structures.forests.out_rows import flip_shortest_path, longest_search
from dynastruct_core.structures.forests.strategy import TWO_OUT, Plan, Strategy


class TwoOut(Strategy):
    slots = 2

    def plan(self, vertices: int) -> Plan:
        return Plan(TWO_OUT, self.slots)

    def flip_bound(self, vertices: int, fallbacks: int) -> int:
        return longest_search(vertices // 2, self.slots)


@inline
def add(rows: Int32Rows, plan: Plan, source: int, head: int, trail: Int32s) -> tuple[int, bool]:
    return flip_shortest_path(rows, source, head, plan.room, trail), False
