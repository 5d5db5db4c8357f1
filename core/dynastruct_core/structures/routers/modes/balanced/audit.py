"""Recomputes the invariants of Algorithms 4 and 8, in NumPy and apart from the kernels that keep them."""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.structures.routers.modes.balanced.balancer import BUCKET, LOAD, SET, Balancers
from dynastruct_core.structures.routers.modes.balanced.segments import (
    BASE,
    HEAD,
    KIND,
    LEVEL,
    MIDDLE,
    OVERFLOW,
    RELAY,
    ROOT,
    SOURCE,
    TAIL,
    TARGET,
    Segments,
)
from dynastruct_core.structures.routers.paths.store import PathStore
from dynastruct_core.structures.routers.space.geometry import Cube

_NO_BUCKET = np.iinfo(np.int32).max


def check_balancers(cube: Cube, segments: Segments, loads: Balancers, store: PathStore) -> Iterator[str]:
    used = np.flatnonzero(segments.rows[:, KIND])
    rows = segments.rows[used].astype(np.int64)
    has_second = np.isin(rows[:, KIND], (OVERFLOW, RELAY))
    firsts, seconds = loads.clients[2 * used, BUCKET], loads.clients[2 * used + has_second, BUCKET]
    buckets, demands = np.concatenate([firsts, seconds[has_second]]), store.in_use()
    roots = segments.roots[demands, ROOT]
    ranges = (
        (buckets, len(loads.buckets)),
        (rows[:, HEAD:], len(segments.rows)),
        (roots, len(segments.rows)),
        (rows[:, LEVEL], cube.d),
        (rows[:, SOURCE : TARGET + 1], cube.n),
    )
    if not all(((values >= 0) & (values < bound)).all() for values, bound in ranges):
        yield "the segments are broken"
        return
    recount = np.bincount(buckets, minlength=len(loads.buckets))
    if not np.array_equal(recount, loads.buckets[:, LOAD]) or recount[loads.buckets[:, SET] == 0].any():
        yield "the balancers' loads differ from a recount"
    for level in range(cube.d):
        yield from _check_level(
            cube, loads, level, rows[rows[:, LEVEL] == level], int(segments.load_bounds[level])
        )

    leaving, entered = _link(cube, firsts, rows[:, SOURCE], rows[:, LEVEL])
    last, before_last = _link(cube, seconds, rows[:, TARGET], rows[:, LEVEL])
    sources, targets = store.ends(demands).reshape(-1, 2).T
    pieces = (
        (roots, sources, np.where(store.lengths(demands) > 0, targets, sources)),
        (rows[:, HEAD], rows[:, SOURCE], leaving),
        (rows[:, MIDDLE], entered, np.where(has_second, before_last, entered)),
        (rows[:, TAIL], last, rows[:, TARGET]),
    )
    for pointers, source, target in pieces:
        joins = (segments.rows[pointers, SOURCE] == source) & (segments.rows[pointers, TARGET] == target)
        if not np.where(pointers == 0, source == target, joins).all():
            yield "a segment's pieces do not join its ends and its links"
            return


def _link(cube: Cube, buckets: np.ndarray, inside: Int64s, levels: Int64s) -> tuple[Int64s, Int64s]:
    """Each bucket's two ends, first the one in the same child as `inside`."""
    ports, spans = buckets % len(cube.neighbors), cube.spans[levels + 1]
    one, two = ports // (cube.d * cube.k), cube.neighbors[ports]
    in_order = one // spans == inside // spans
    return np.where(in_order, one, two), np.where(in_order, two, one)


def _check_level(cube: Cube, loads: Balancers, level: int, rows: Int64s, bound: int) -> Iterator[str]:
    k, span = cube.k, int(cube.spans[level + 1])
    # By child, vertex in it, and the digit of the sibling.
    partners, down = (
        part.reshape(-1, span, cube.d, k)[:, :, level] for part in (cube.neighbors, cube.link_down)
    )
    direct, overflow = loads.buckets.reshape(2, -1, span, cube.d, k, loads.buckets.shape[1])[:, :, :, level]
    own = np.arange(len(partners))[:, None, None] % k
    works = cube.alive[: cube.n].reshape(-1, span, 1) & cube.alive[partners] & ~down & (own != np.arange(k))
    for buckets, present, axes in ((direct, works & (own < np.arange(k)), 1), (overflow, works, (1, 2))):
        if not np.array_equal(buckets[..., SET] != 0, present):
            yield f"the buckets at level {level} are not the working links"
        least = np.where(present, buckets[..., LOAD], _NO_BUCKET).min(axis=axes)
        if (buckets[..., LOAD].max(axis=axes) - least > 1).any():
            yield f"the loads of a balancer at level {level} differ by more than 1"
    children = np.sort(rows[:, SOURCE : TARGET + 1] // span, axis=1)
    matchings = children[:, 0] * k + children[:, 1] % k
    base, over = (
        np.bincount(matchings[rows[:, KIND] == kind], minlength=len(works) * k) for kind in (BASE, OVERFLOW)
    )
    thresholds = np.maximum(0, bound * (4 * works.sum(axis=1).ravel() - span))
    if not np.array_equal(base, np.minimum(base + over, thresholds)):
        yield f"the overflow at level {level} is not what the thresholds call for"
