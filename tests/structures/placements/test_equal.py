"""Items of one size, against brute force and OR-Tools, after every write."""

import math
import random
from fractions import Fraction

import pytest

from tests.support import effort
from tests.support.placement_oracles import Cluster, arrivals, placed_in
from tests.support.placement_runs import Run, random_write


def assert_is_proved(run, optimum):
    proof, cluster = run.handle.certificate(), run.cluster
    assert proof.lower_bound == pytest.approx(float(optimum), rel=1e-12)
    if optimum:
        size = Fraction(next(iter(cluster.items.values()))[0])
        fit_below = sum(math.ceil(optimum / size * cluster.capacity(name)) - 1 for name in proof.certificate)
        assert fit_below < sum(cluster.forced_into(set(proof.certificate)).values())


def assert_is_optimal(run, reply, best):
    cluster = run.cluster
    assert cluster.utilizations(run.placed) == cluster.utilizations(best)
    assert arrivals(run.homes, run.placed) == arrivals(run.homes, best)
    assert reply.balanced
    assert reply.lower_bound == reply.max_utilization
    assert_is_proved(run, max(cluster.utilizations(best), default=0))


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(10, 600)))
def test_tiny_placements_match_brute_force(local, seed):
    rng = random.Random(seed)
    run = Run(local, copies=1 + seed % 3)
    for _ in range(25):
        reply = run.write(*random_write(rng, run.cluster, bins=5, items=3))
        rank = lambda placed: (run.cluster.utilizations(placed), arrivals(run.homes, placed))  # noqa: E731
        assert_is_optimal(run, reply, min(run.cluster.every_placement(), key=rank))


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(6, 600)))
def test_middling_placements_match_or_tools(local, seed):
    rng = random.Random(seed)
    run = Run(local, copies=1 + seed % 4, ids=["int", "str"][seed % 5 == 0])
    for _ in range(20):
        write = random_write(rng, run.cluster, 14, 50, run.name, free=seed % 3 / 2, sizes=[0.1 + seed % 2])
        assert_is_optimal(run, run.write(*write), run.cluster.by_flow(run.homes))


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(4, 300)))
def test_a_tolerance_takes_the_fewest_moves_that_fit(local, seed):
    rng, tolerance = random.Random(seed), Fraction(1, [4, 20][seed % 2])
    run = Run(local, copies=1 + seed % 3, tolerance=float(tolerance))
    for _ in range(20):
        reply, cluster = run.write(*random_write(rng, run.cluster, 10, 60, free=seed % 3 / 2)), run.cluster
        optimum = max(cluster.utilizations(cluster.by_flow({})), default=0)
        allowed = (1 + tolerance) * optimum * (1 + Fraction(1, 10**12))
        rooms = {name: math.floor(allowed * cluster.capacity(name)) for name in cluster.working}
        assert max(cluster.utilizations(run.placed), default=0) <= allowed
        assert arrivals(run.homes, run.placed) == arrivals(run.homes, cluster.by_flow(run.homes, rooms))
        assert reply.lower_bound == float(optimum)
        assert run.handle.rebalance().moved["items"] == []
        assert_is_proved(run, optimum)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(effort(10, 600)))
def test_capped_moves_lower_the_fullest_bin_as_far_as_they_can(local, seed):
    rng = random.Random(seed)
    run = Run(local, copies=1 + seed % 2)
    for _ in range(20):
        cap, cluster = rng.choice([0, 0, 1, 2]), run.cluster
        reply = run.write(*random_write(rng, cluster, bins=4, items=5), max_moves=cap)
        options = [
            (arrivals(run.homes, each), cluster.utilizations(each)[:1]) for each in cluster.every_placement()
        ]
        allowed = min(options)[0] + cap
        assert arrivals(run.homes, run.placed) <= allowed
        assert cluster.utilizations(run.placed)[:1] == min(top for moves, top in options if moves <= allowed)
        assert reply.balanced == (run.handle.rebalance(dry_run=True).moved["items"] == [])
        assert_is_proved(run, max(min(top for _, top in options), default=0))


SHAPES = {
    "one zone with most of the capacity": ([9, 9, 9, 1, 1, 1, 2], "aaabcde"),
    "fewer zones than copies": ([1, 2, 3, 4], "aabb"),
    "a bin a thousand times the rest": ([1000, 1, 1, 1, 1, 1], "abcdef"),
    "ties in exact arithmetic": ([3, 6, 9, 12, 3, 6], "abcdef"),
    "ties in floating point alone": ([0.1, 0.2, 0.1 + 0.2, 0.3, 0.6, 0.7, 2.0**53, 2.0**53 + 2], "abcdefgg"),
    "the ends of the range": ([1e-100, 1e100, 1e-100, 3e-100, 1], "abcde"),
}


@pytest.mark.parametrize(("capacities", "zones"), SHAPES.values(), ids=list(SHAPES))
def test_hostile_shapes(local, capacities, zones):
    run, bins = Run(local, copies=3), list(range(len(capacities)))
    writes = [("set_bins", {"bins": bins, "capacities": capacities, "zones": list(zones)})]
    writes += [("insert", {"items": list(range(30)), "choices": [None] * 30})]
    writes += [("insert", {"items": [item]}) for item in range(30, 40)]
    writes += [(operation, {"bins": [name]}) for name in bins for operation in ("fail", "recover")]
    for write in writes:
        assert_is_optimal(run, run.write(*write), run.cluster.by_flow(run.homes))


def test_bins_recover_while_another_is_pinned_hot(local):
    placement = local.placements.create("p")
    placement.set_bins(range(11), [1] * 11)
    placement.fail([9, 10])
    placement.insert(range(2000), choices=[[0]] * 1000 + [None] * 1000)
    assert len(placement.recover([9, 10]).moved["items"]) == 200
    assert placement.loads(range(11)).loads == [1000] + [100] * 10
    assert placement.certificate().certificate == [0]


def test_a_long_chain_is_made_whole_or_not_at_all(local):
    placement, length = local.placements.create("p"), 2000
    placement.set_bins(range(length + 1), [1] * (length + 1))
    links = range(length)
    placement.insert(links, choices=[[at, at + 1] for at in links], current=[[at] for at in links])
    held_back = placement.insert([length], choices=[[0]], max_moves=length - 1)
    assert (held_back.moved["items"], held_back.balanced, held_back.lower_bound) == ([], False, 1)
    assert len(placement.rebalance().moved["items"]) == length
    assert placement.info().stats["max_utilization"] == 1


def test_a_failed_bin_costs_only_its_own_copies(local):
    placement, rng = local.placements.create("p", copies=3), random.Random(1)
    cluster, bins = Cluster(3), list(range(100))
    columns = {
        "bins": bins,
        "capacities": [rng.choice([4, 8, 12]) for _ in bins],
        "zones": [f"{b % 10}" for b in bins],
    }
    placement.set_bins(**columns)
    placement.insert(range(5000))
    cluster.apply("set_bins", columns)
    held = placement.contents([7]).items[0]
    assert len({name for bins in placement.query(held).bins for name in bins}) > 50
    assert sorted(placement.fail([7]).moved["items"]) == held
    assert all(len(set(map(cluster.zone, bins))) == 3 for bins in placed_in(placement).values())
