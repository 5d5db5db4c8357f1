"""Combination ranks (section 3 of Bender et al.), merged in time proportional to the lower one.

Parents are written as in `union_find`, and a parent's rank is above its child's. Two vertices climb side by
side, the lower first, so they either meet or stop at the lower tree's root. That root then hangs from
wherever the other climber stands, and the higher tree's root is never looked for.
"""

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int8s, Int32s, inline


@inline
def join(parents: Int32s, ranks: Int8s, one: int, two: int) -> tuple[int, int]:
    """Merge two vertices' trees. Returns 1 + the rank that each climber reached, or zeros if they met."""
    while one != two:
        rank_one, rank_two = widen(ranks[one]), widen(ranks[two])
        if rank_one <= rank_two and parents[one] > 0:
            one = widen(parents[one]) - 1
        elif rank_two <= rank_one and parents[two] > 0:
            two = widen(parents[two]) - 1
        else:
            if rank_one <= rank_two:
                parents[one], ranks[two] = two + 1, max(rank_two, rank_one + 1)
            else:
                parents[two] = one + 1
            return 1 + rank_one, 1 + rank_two
    return 0, 0
