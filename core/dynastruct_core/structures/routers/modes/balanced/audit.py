"""Recomputes the invariants of Algorithms 4 and 8, in NumPy and apart from the kernels that keep them."""

from collections.abc import Iterator

import numpy as np

from dynastruct_core.kernels.jit import Int64s, Records
from dynastruct_core.structures.routers.modes.balanced.balancer import Balancers
from dynastruct_core.structures.routers.modes.balanced.segments import (
    BASE,
    HEAD,
    MIDDLE,
    OVERFLOW,
    RELAY,
    TAIL,
    Segments,
)
from dynastruct_core.structures.routers.paths.store import PathStore
from dynastruct_core.structures.routers.space.geometry import Cube

_NO_BUCKET = np.iinfo(np.int32).max


def check_balancers(cube: Cube, segments: Segments, loads: Balancers, store: PathStore) -> Iterator[str]:
    used = np.flatnonzero(segments.rows["kind"])
    rows = segments.rows[used]
    has_second = np.isin(rows["kind"], (OVERFLOW, RELAY))
    firsts, seconds = loads.clients["bucket"][2 * used], loads.clients["bucket"][2 * used + has_second]
    buckets, demands = np.concatenate([firsts, seconds[has_second]]), store.in_use()
    roots = segments.roots["root"][demands]
    ranges = (
        (buckets, len(loads.buckets)),
        (rows["pieces"], len(segments.rows)),
        (roots, len(segments.rows)),
        (rows["level"], cube.d),
        (_ends(rows), cube.n),
    )
    if not all(((values >= 0) & (values < bound)).all() for values, bound in ranges):
        yield "the segments are broken"
        return
    recount = np.bincount(buckets, minlength=len(loads.buckets))
    if not np.array_equal(recount, loads.buckets["load"]) or recount[loads.buckets["set"] == 0].any():
        yield "the balancers' loads differ from a recount"
    for level in range(cube.d):
        yield from _check_level(
            cube, loads, level, rows[rows["level"] == level], int(segments.load_bounds[level])
        )

    leaving, entered = _link(cube, firsts, rows["source"], rows["level"])
    last, before_last = _link(cube, seconds, rows["target"], rows["level"])
    sources, targets = store.ends(demands).reshape(-1, 2).T
    pieces = (
        (roots, sources, np.where(store.lengths(demands) > 0, targets, sources)),
        (rows["pieces"][:, HEAD], rows["source"], leaving),
        (rows["pieces"][:, MIDDLE], entered, np.where(has_second, before_last, entered)),
        (rows["pieces"][:, TAIL], last, rows["target"]),
    )
    for pointers, source, target in pieces:
        joins = (segments.rows["source"][pointers] == source) & (segments.rows["target"][pointers] == target)
        if not np.where(pointers == 0, source == target, joins).all():
            yield "a segment's pieces do not join its ends and its links"
            return


def _ends(rows: Records) -> Int64s:
    return np.stack([rows["source"], rows["target"]], 1, dtype=np.int64)


def _link(cube: Cube, buckets: np.ndarray, inside: Int64s, levels: Int64s) -> tuple[Int64s, Int64s]:
    """Each bucket's two ends, first the one in the same child as `inside`."""
    ports, spans = buckets % len(cube.neighbors), cube.spans[levels + 1]
    one, two = ports // (cube.d * cube.k), cube.neighbors[ports]
    in_order = one // spans == inside // spans
    return np.where(in_order, one, two), np.where(in_order, two, one)


def _check_level(cube: Cube, loads: Balancers, level: int, rows: Records, bound: int) -> Iterator[str]:
    k, span = cube.k, int(cube.spans[level + 1])
    # By child, vertex in it, and the digit of the sibling.
    partners, down = (
        part.reshape(-1, span, cube.d, k)[:, :, level] for part in (cube.neighbors, cube.link_down)
    )
    direct, overflow = loads.buckets.reshape(2, -1, span, cube.d, k)[:, :, :, level]
    own = np.arange(len(partners))[:, None, None] % k
    works = cube.alive[: cube.n].reshape(-1, span, 1) & cube.alive[partners] & ~down & (own != np.arange(k))
    for buckets, present, axes in ((direct, works & (own < np.arange(k)), 1), (overflow, works, (1, 2))):
        if not np.array_equal(buckets["set"] != 0, present):
            yield f"the buckets at level {level} are not the working links"
        least = np.where(present, buckets["load"], _NO_BUCKET).min(axis=axes)
        if (buckets["load"].max(axis=axes) - least > 1).any():
            yield f"the loads of a balancer at level {level} differ by more than 1"
    children = np.sort(_ends(rows) // span, axis=1)
    matchings = children[:, 0] * k + children[:, 1] % k
    base, over = (
        np.bincount(matchings[rows["kind"] == kind], minlength=len(works) * k) for kind in (BASE, OVERFLOW)
    )
    thresholds = np.maximum(0, bound * (4 * works.sum(axis=1).ravel() - span))
    if not np.array_equal(base, np.minimum(base + over, thresholds)):
        yield f"the overflow at level {level} is not what the thresholds call for"
