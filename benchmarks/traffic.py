"""Routers that carry traffic, embedded, on REPETITA's networks from `REAL_DATA`, with no limit on stretch.
Our time is that of creating the router, `link`, `insert` and `optimize`. The LP has a flow for each source,
is built with SciPy and solved by HiGHS; on rf1239 it is stopped after a hundred times our time, or five
minutes."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import dynastruct
from benchmarks.measure import QUICK, Figure, race, seconds
from tests.support.traffic import OPTIMA, optimum, real_network

Columns = dict[str, Any]


def _routed(db: dynastruct.Database, links: Columns, demands: Columns) -> dynastruct.Router:
    if "it" in db.routers:
        db.drop("it")
    router = db.routers.create("it", network=[], routing="traffic", max_stretch=None)
    router.link(**links)
    router.insert(**demands)
    return router


def _lp(links: Columns, demands: Columns, keep: Any = ..., limit: float | None = None) -> float | None:
    return optimum(
        links["edges"][keep], links["capacities"][keep], demands["pairs"], demands["volumes"], limit
    )


def _real(db: dynastruct.Database, name: str) -> Iterator[Figure]:
    links, demands = real_network(Path(os.environ["REAL_DATA"]), name)
    reply, best = _routed(db, links, demands).optimize(), OPTIMA[name]
    yield Figure(
        f"{name}: the busiest link over the LP's", 100 * (reply.max_utilization / best - 1), "%", None, 1, 0.2
    )
    yield Figure(f"{name}: `lower_bound` under it", 100 * (1 - reply.lower_bound / best), "%", None, 2, 0.5)
    (ours,) = race(lambda: _routed(db, links, demands).optimize())
    if name != "rf1239":
        (theirs,) = race(lambda: _lp(links, demands), runs=3)
        yield Figure(f"{name}: speed beside HiGHS ({ours:.3f} s and {theirs:.2f} s)", theirs / ours, "x")
    elif not QUICK:
        found: list[float | None] = []
        theirs = seconds(lambda: found.append(_lp(links, demands, limit=min(100 * ours, 300))))
        how = "unfinished after " * (found == [None])
        yield Figure(
            f"{name}: speed beside HiGHS ({ours:.2f} s, and {how}{theirs:.0f} s)",
            theirs / ours,
            "x",
            10,
            aim=100,
        )
    yield from _failures(db, name, links, demands, ours)


def _failures(
    db: dynastruct.Database, name: str, links: Columns, demands: Columns, anew: float
) -> Iterator[Figure]:
    """Links at even steps of the order by utilization, from the busiest, among those that are no bridge."""
    (router := _routed(db, links, demands)).optimize()
    bridges = set(map(frozenset, nx.bridges(nx.Graph(links["edges"].tolist()))))
    order = np.argsort(router.loads(links["edges"]).utilizations)[::-1]
    usable = [at for at in order if frozenset(links["edges"][at].tolist()) not in bridges]
    times, excesses = [], []
    for at in usable[:: len(usable) // 5][:5]:
        (router := _routed(db, links, demands)).optimize()
        times.append(seconds(lambda: router.fail(edges=[links["edges"][at].tolist()]).rerouted))
        reply = router.optimize(max_moves=len(demands["demands"]) // 20)
        best = reply.lower_bound if name == "rf1239" else _lp(links, demands, np.arange(len(order)) != at)
        excesses.append(100 * (reply.max_utilization / best - 1))
    what = (
        f"{name}: a failure's repair beside routing from nothing, median of five "
        f"({1e3 * np.median(times):.1f} ms)"
    )
    yield Figure(what, anew / np.median(times), "x", 20, aim=100)
    beside = "the bound" if name == "rf1239" else "the LP"
    yield Figure(
        f"{name}: over {beside} after that and 5% in moves, worst of five", max(excesses), "%", None, 5, 1
    )


def _large(db: dynastruct.Database, nodes: int) -> Figure:
    rng, graph = np.random.default_rng(1), nx.barabasi_albert_graph(nodes, 3, 1)
    links = {"edges": np.array(graph.edges), "capacities": rng.choice([10.0, 40.0, 100.0], len(graph.edges))}
    pairs = np.indices((nodes, nodes)).reshape(2, -1).T
    demands = {"demands": np.arange(len(pairs)), "pairs": pairs, "volumes": rng.exponential(1e-3, len(pairs))}
    replies = []
    taken = seconds(lambda: replies.append(_routed(db, links, demands).optimize()))
    gap = replies[0].max_utilization / replies[0].lower_bound - 1
    what = (
        f"{nodes:,} nodes and {len(pairs):,} demands: {taken:.1f} s, to {gap:.1%} over "
        "the bound; for each demand"
    )
    return Figure(what, 1e6 * taken / len(pairs), "µs")


def run() -> Iterator[Figure]:
    with dynastruct.open() as db:
        for name in OPTIMA if os.environ.get("REAL_DATA") else ():
            yield from _real(db, name)
        for nodes in (316,) if QUICK else (316, 1000):
            yield _large(db, nodes)
