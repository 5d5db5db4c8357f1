"""Items of several sizes, against the linear program."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support import effort
from tests.support.placement_oracles import arrivals
from tests.support.placement_runs import Run, random_write


def fractional_optimum(cluster):
    pairs = [(item, name) for item in cluster.items for name in cluster.allowed(item)]
    if not pairs:
        return 0
    loads = [
        [cluster.items[item][0] * (there == name) for item, there in pairs] + [-cluster.bins[name][0]]
        for name in cluster.working
    ]
    zones = [
        [(item, cluster.zone(name)) == each for item, name in pairs] + [0]
        for each in {(item, cluster.zone(name)) for item, name in pairs}
    ]
    copies = [[item == each for item, _ in pairs] + [0] for each in cluster.items]
    limits, wanted = [0] * len(loads) + [1] * len(zones), [*map(cluster.wanted, cluster.items)]
    return linprog([0] * len(pairs) + [1], loads + zones, limits, copies, wanted).fun


def assert_keeps_the_bound(run, utilization):
    cluster = run.cluster
    largest = max((size for size, _ in cluster.items.values()), default=0)
    for name, load in cluster.loads(run.placed).items():
        assert load <= (utilization * cluster.bins[name][0] + largest) * (1 + 1e-9)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(9, 300)))
def test_every_write_keeps_the_bound(local, seed):
    rng, tolerance = random.Random(seed), 0.1 * (seed % 4 == 3)
    run = Run(local, copies=1 + seed // 3 % 3, tolerance=tolerance)
    for _ in range(20):
        sizes = [1, 1.5, 0.1, 7, 3] + [100] * (seed % 2)
        reply = run.write(*random_write(rng, run.cluster, 9, 40, free=seed % 3 / 2, sizes=sizes))
        cluster, proof = run.cluster, run.handle.certificate()
        assert_keeps_the_bound(run, reply.lower_bound * (1 + tolerance))
        assert reply.balanced
        assert run.handle.rebalance().moved["items"] == []
        if len({size for size, _ in cluster.items.values()}) > 1 and reply.lower_bound:
            forced = sum(
                cluster.items[item][0] * n for item, n in cluster.forced_into(proof.certificate).items()
            )
            assert reply.lower_bound == pytest.approx(fractional_optimum(cluster))
            assert proof.lower_bound == pytest.approx(
                forced / sum(cluster.bins[b][0] for b in proof.certificate)
            )


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(6, 300)))
def test_max_moves_caps_all_but_the_forced_moves(local, seed):
    rng, run = random.Random(seed), Run(local, copies=1 + seed % 3)
    for _ in range(20):
        cap, cluster = rng.choice([0, 1, 5]), run.cluster
        reply = run.write(*random_write(rng, cluster, 8, 40, free=seed % 2, sizes=[1, 2, 9]), max_moves=cap)
        kept = {
            item: {cluster.zone(b) for b in bins if b in cluster.allowed(item)}
            for item, bins in run.homes.items()
        }
        forced = sum(max(cluster.wanted(item) - len(zones), 0) for item, zones in kept.items())
        assert arrivals(run.homes, run.placed) <= forced + cap
        assert reply.balanced == (run.handle.rebalance(dry_run=True).moved["items"] == [])


def test_a_slope_that_no_single_move_improves_is_brought_within_the_bound(local):
    run, count = Run(local, copies=1), 12
    run.write("set_bins", {"bins": list(range(count)), "capacities": [1] * count})
    homes = [at for at in range(count) for _ in range(count - at)]
    columns = {"items": list(range(len(homes))), "sizes": [1 + at / 1e6 for at in homes]}
    columns |= {"choices": [[at, min(at + 1, count - 1)] for at in homes], "current": [[at] for at in homes]}
    reply = run.write("insert", columns)
    assert_keeps_the_bound(run, reply.lower_bound)
    assert reply.max_utilization == pytest.approx(9, rel=1e-4)  # The first five bins must hold 42 items.


def test_one_giant_item_has_a_bin_to_itself(local):
    placement = local.placements.create("p")
    placement.set_bins(range(10), [1] * 10)
    placement.insert(range(900))
    assert placement.insert([900], sizes=[5000]).max_utilization == 5000
    assert placement.delete([900]).max_utilization == 90


def test_many_items_end_near_the_bound_and_stay_there_by_few_moves(local):
    placement, rng = local.placements.create("p", copies=3), np.random.default_rng(1)
    placement.set_bins(range(60), rng.choice([4, 8, 16], 60), [f"{at % 6}" for at in range(60)])
    replies = [
        placement.insert(range(6000), rng.lognormal(size=6000)),
        placement.fail([3]),
        placement.recover([3]),
    ]
    assert all(reply.max_utilization < 1.01 * reply.lower_bound for reply in replies)
    assert len(replies[2].moved["items"]) < 1.5 * len(placement.contents([3]).items[0])


@pytest.mark.parametrize("giant", [1, 10**6])
def test_a_bin_that_joins_gets_its_share_though_the_maximum_hardly_falls(local, giant):
    placement, rng = local.placements.create("p", copies=2), np.random.default_rng(1)
    placement.set_bins(range(400), [1] * 400)
    placement.insert(range(40_000), np.append(giant, rng.uniform(1, 2, 39_999)))
    moved = placement.set_bins([400], [1]).moved
    assert set(moved["to"]) == {400}
    assert placement.loads([400]).loads[0] > 0.95 * np.median(placement.list_bins().loads)


def test_a_zone_with_most_of_the_capacity_has_a_copy_of_every_item(local):
    placement, rng = local.placements.create("p", copies=3), np.random.default_rng(1)
    placement.set_bins(range(100), rng.choice([4, 16], 100), [f"{at % 2 * (at % 10)}" for at in range(100)])
    reply = placement.insert(range(10_000), rng.lognormal(size=10_000))
    assert all(any(name % 2 == 0 for name in bins) for bins in reply.bins)
    assert reply.max_utilization < 1.005 * reply.lower_bound
