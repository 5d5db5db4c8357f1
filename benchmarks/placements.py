"""Placements, embedded. Our time runs from creating the instance until the reply's moves or bins are in hand.
OR-Tools gets its flow as NumPy arrays, with only the unit arcs that an optimum can use, and building them
counts. Swift's ring builder is run if it is installed. The Ceph cluster is from `REAL_DATA`."""

import importlib.util
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

import dynastruct
from benchmarks.measure import Figure, race, seconds
from tests.support.placement_inputs import ceph

COPIES = 3
_names = map(str, itertools.count())


def _placement(db: dynastruct.Database, bins: dict[str, Any]) -> dynastruct.Placement:
    placement = db.placements.create(next(_names), copies=COPIES)
    placement.set_bins(**bins)
    return placement


def _moves_by_flow(bins: dict[str, Any], current: Any) -> int:
    """Item -> (item, zone) -> bin -> sink, where a bin's next copy costs more than all moves together."""
    capacities, zones = np.array(bins["capacities"]), np.unique(bins["zones"], return_inverse=True)[1]
    items, count, width = len(current), len(zones), zones.max() + 1
    first_bin, total = items * (1 + width), current.size
    sink, is_away = first_bin + count, np.ones((items, count), np.int64)
    is_away[np.arange(items)[:, None], np.searchsorted(bins["bins"], current)] = 0
    shares = np.floor(total * capacities / capacities.sum()).astype(np.int64) - 1
    ranks = np.unique((shares[:, None] + np.arange(1, 5)) / capacities[:, None], return_inverse=True)[
        1
    ].ravel()
    pairs, to_bins = items + np.arange(items * width), first_bin + np.arange(count)
    flow, add = SimpleMinCostFlow(), SimpleMinCostFlow.add_arcs_with_capacity_and_unit_cost
    add(flow, *np.broadcast_arrays((pairs - items) // width, pairs, 1, 0))
    tails = pairs.reshape(items, width)[:, zones].ravel()
    copies = add(flow, *np.broadcast_arrays(tails, np.tile(to_bins, items), 1, is_away.ravel()))
    add(flow, *np.broadcast_arrays(to_bins, sink, shares, 0))
    add(flow, *np.broadcast_arrays(np.repeat(to_bins, 4), sink, 1, (ranks + 1) * (total + 1)))
    flow.set_nodes_supplies(np.append(np.arange(items), sink), np.append(np.full(items, COPIES), -total))
    assert flow.solve() == flow.OPTIMAL
    return int(flow.flows(copies) @ is_away.ravel())


def _ceph(db: dynastruct.Database) -> Figure:
    bins, items = ceph(Path(os.environ["REAL_DATA"]))
    calls = (
        lambda: len(_placement(db, bins).insert(**items).moved["items"]),
        lambda: _moves_by_flow(bins, items["current"]),
    )
    assert calls[0]() == calls[1]()
    ours, theirs = race(*calls)
    return Figure(
        f"A Ceph cluster's fewest moves beside OR-Tools ({1e3 * ours:.1f} and {1e3 * theirs:.0f} ms)",
        theirs / ours,
        "x",
        10,
        aim=100,
    )


def _by_swift(bins: dict[str, Any]) -> float:
    from swift.common.ring import RingBuilder

    builder = RingBuilder(16, COPIES, 0)
    for disk, weight, zone in zip(*bins.values(), strict=True):
        where = {"region": 1, "zone": int(zone), "ip": f"host-{zone}", "port": 6200, "device": f"d{disk}"}
        builder.add_dev({"id": disk, "weight": weight, **where})
    builder.rebalance(seed=1)
    return max(disk["parts"] / disk["weight"] for disk in builder.devs)


def _ring(db: dynastruct.Database, bins: dict[str, Any]) -> Iterator[Figure]:
    partitions = np.arange(1 << 16)
    (anew,) = race(lambda: _placement(db, bins).insert(partitions).to_arrow())
    fullest = (placement := _placement(db, bins)).insert(partitions).max_utilization
    if importlib.util.find_spec("swift"):
        found: list[float] = []
        theirs = seconds(lambda: found.append(_by_swift(bins)))
        what = (
            "2^16 partitions on 1,000 disks beside Swift's ring builder "
            f"({1e3 * anew:.0f} ms and {theirs:.1f} s)"
        )
        yield Figure(what, theirs / anew, "x", 10, aim=100)
        yield Figure("Swift's fullest disk over ours", 100 * (found[0] / fullest - 1), "%", 0)
    disks, joining = itertools.count(), itertools.count(1000)
    failed, joined = race(
        lambda: placement.fail([next(disks)]).moved,
        lambda: placement.set_bins([next(joining)], [8], ["7"]).moved,
        runs=21,
    )
    for what, taken in (("fails", failed), ("joins", joined)):
        yield Figure(
            f"One disk {what}, beside solving from nothing ({1e3 * taken:.2f} ms)",
            anew / taken,
            "x",
            20,
            aim=100,
        )


def _many(db: dynastruct.Database, bins: dict[str, Any]) -> Iterator[Figure]:
    small, large = placements = _placement(db, bins), _placement(db, bins)
    small.insert(np.arange(10**5))
    large.insert(np.arange(10**6))
    yield Figure("Memory at 10^6 items of 3 copies", large.info().bytes / 1e6, "bytes an item", None, 120, 60)

    def churn(placement: dynastruct.Placement) -> None:
        for item in range(0, 10**5, 500):
            placement.delete([item])
            placement.insert([item])

    less, more = (each / 400 * 1e6 for each in race(*(lambda it=it: churn(it) for it in placements)))
    yield Figure(
        f"One item comes or goes at 10^6, over 10^5 ({more:.0f} and {less:.0f} µs)",
        more / less,
        "x",
        None,
        2,
        1,
    )


def run() -> Iterator[Figure]:
    capacities = np.random.default_rng(1).choice([4, 8, 12, 16], 1000).tolist()
    bins = {
        "bins": list(range(1000)),
        "capacities": capacities,
        "zones": [str(disk // 20) for disk in range(1000)],
    }
    with dynastruct.open() as db:
        if os.environ.get("REAL_DATA"):
            yield _ceph(db)
        yield from _ring(db, bins)
        yield from _many(db, bins)
