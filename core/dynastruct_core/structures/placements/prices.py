"""What each bin would hold if any copy could go anywhere.

The j-th copy in a bin of capacity c has the price (j / c, -c). The placement with the cheapest copies has the
least utilizations, from the fullest bin down. Two prices tie only in bins of one capacity.
"""

from dynastruct_core.kernels.jit import inline, jit
from dynastruct_core.structures.placements.state import ORDER, QUEUE, Plan

_SPLITTER = float((1 << 27) + 1)
_MARGIN = 1e-9
"""More than rounding can add to a sum of capacities."""


@inline
def _halves(number: float) -> tuple[float, float]:
    scaled = _SPLITTER * number
    high = scaled - (scaled - number)
    return high, number - high


@jit
def _product_error(one: float, two: float) -> float:
    """Exactly what rounding drops from `one * two` (Dekker, 1971)."""
    (a, b), (c, d) = _halves(one), _halves(two)
    return ((a * c - one * two) + a * d + b * c) + b * d


@inline
def is_dearer(count: int, capacity: float, other_count: int, other_capacity: float) -> bool:
    """Whether one price is above another, in exact arithmetic."""
    if capacity == other_capacity:
        return count > other_count
    left, right = count * other_capacity, other_count * capacity
    if left == right:
        left = _product_error(float(count), other_capacity)
        right = _product_error(float(other_count), capacity)
    return left > right or (left == right and capacity < other_capacity)


@jit
def share_out(plan: Plan, total: int) -> None:
    """Find the price of the last of `total` copies in the group, by quickselect, in expected O(bins).

    Each bin's `least` becomes its number of cheaper copies, and `most` includes one at that very price.
    """
    head, nodes, order, undecided = plan.head, plan.nodes, plan.work[ORDER], plan.work[QUEUE]
    capacity = 0.0
    for place in range(head.start, head.stop):
        capacity += nodes[order[place]].capacity
    low = total / capacity * (1 - _MARGIN)
    high = (total + head.stop - head.start) / capacity * (1 + _MARGIN) if total else 0.0
    count = cheaper = 0
    for place in range(head.start, head.stop):
        node = nodes[order[place]]
        node.least, node.most = int(low * node.capacity), int(high * node.capacity)
        cheaper += node.least
        undecided[count] = order[place]
        count += node.least < node.most
    while count:
        pivot = nodes[undecided[count // 2]]
        pivot_count, pivot_capacity = (pivot.least + pivot.most + 1) // 2, pivot.capacity
        utilization, within, tied = pivot_count / pivot_capacity, cheaper, 0
        for at in range(count):
            node = nodes[undecided[at]]
            # The estimate is at most one too low.
            fits = max(int(min(utilization * node.capacity + 1, node.most)), node.least)
            while fits > node.least and is_dearer(fits, node.capacity, pivot_count, pivot_capacity):
                fits -= 1
            node.quota = fits
            within += fits - node.least
            tied += node.capacity == pivot_capacity
        is_too_low, is_too_high, kept = within < total, within - tied >= total, 0
        for at in range(count):
            node = nodes[undecided[at]]
            below = node.quota - (node.capacity == pivot_capacity)
            if is_too_low:
                node.least = node.quota
            elif is_too_high:
                node.most = below
            else:
                node.least, node.most = below, node.quota
            undecided[kept] = undecided[at]
            kept += node.least < node.most
        cheaper = within if is_too_low else cheaper
        count = kept if is_too_low or is_too_high else 0
