"""Edge sequences for forests, from friendly to hostile. The benchmarks use them too."""

import numpy as np

from dynastruct_core.structures.shared.orienting.walk import walk_length


def random_tree(n, rng):
    labels = rng.permutation(n)
    children = np.arange(1, n)
    edges = np.column_stack([labels[children], labels[(rng.random(n - 1) * children).astype(np.int64)]])
    return rng.permutation(edges)


def path(n, rng):
    return np.column_stack([np.arange(n - 1), np.arange(1, n)])


def shuffled_path(n, rng):
    return rng.permutation(path(n, rng))


def star(n, rng):
    return np.column_stack([np.zeros(n - 1, np.int64), np.arange(1, n)])


def binomial_merges(n, rng):
    """Equal trees joined at their roots. The first end wins a tie, so the root takes every new edge."""
    rounds = [np.arange(0, n, 2 * step) for step in 2 ** np.arange(int(np.log2(n)))]
    return np.concatenate([np.column_stack([roots, roots + 2**level]) for level, roots in enumerate(rounds)])


def full_binary(height):
    """A tree rooted at 0 in which every vertex within `height` steps of the root has two out-edges.

    An edge leaves the smaller tree, or the first end's on a tie, so the second subtree is padded by a vertex.
    Returns the edges and the number of vertices.
    """
    if height == 0:
        return np.array([[0, 1], [2, 3], [0, 2]]), 4
    edges, n = full_binary(height - 1)
    first, second, padding = 1, 1 + n, 1 + 2 * n
    joins = [[padding, second], [0, first], [0, second]]
    return np.concatenate([edges + first, edges + second, joins]), 2 * n + 2


def volunteers(n, height):
    """Copies of `full_binary` joined root to root, so that walks run their full length."""
    edges, size = full_binary(height)
    copies = 2 ** int(np.log2(n // size))
    trees = [edges + copy * size for copy in range(copies)]
    return np.concatenate([*trees, binomial_merges(copies, None) * size])


def full_binary_trees(n, rng):
    """`volunteers` for the default walk or, where two such trees do not fit, for the longest that they do."""
    return volunteers(n, min(walk_length(n, 2), int(np.log2(n / 12))))


def paths_joined_at_their_far_ends(n, rng):
    """Equal paths, each edge leaving the end that is farthest from the root if every vertex owns one edge."""
    far, near, rounds = np.arange(n), np.arange(n), []
    while len(far) > 1:
        rounds.append(np.column_stack([far[::2], far[1::2]]))
        far, near = near[::2], near[1::2]
    return np.concatenate(rounds)


ADVERSARIES = {
    "random tree": random_tree,
    "shuffled path": shuffled_path,
    "joined paths": paths_joined_at_their_far_ends,
    "binomial merges": binomial_merges,
    "full binary trees": full_binary_trees,
}
"""Each takes a power of two."""
