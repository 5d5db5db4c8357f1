"""The Rank-Based Dancing-Walk algorithm (section 3): the same walk, in the tree of lower combination rank."""

from dynastruct_core.structures.forests.dancing_walk import DancingWalk


class DancingRank(DancingWalk):
    by_rank = True
