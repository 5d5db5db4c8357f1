"""The paper's second warm-up: out-degree 1, by reversing the whole path to the smaller tree's root."""

from dynastruct_core.kernels.jit import Int32Rows, Int32s, jit
from dynastruct_core.structures.forests.out_rows import add_edge, degree, exchange
from dynastruct_core.structures.forests.strategy import FLIP_PATH, Plan, Strategy


class FlipPath(Strategy):
    slots = 1

    def plan(self, vertices: int) -> Plan:
        return Plan(FLIP_PATH, self.slots, longest=self.flip_bound(vertices, 0))

    def flip_bound(self, vertices: int, fallbacks: int) -> int:
        return max(vertices // 2 - 1, 0)


@jit
def add(rows: Int32Rows, source: int, head: int, trail: Int32s) -> tuple[int, bool]:
    vertex, steps = source, 0
    while degree(rows, vertex):
        trail[steps], steps = vertex, steps + 1
        vertex, head = exchange(rows, vertex, 0, head)
    add_edge(rows, vertex, head)
    trail[steps] = vertex
    return steps, False
