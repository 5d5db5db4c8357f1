"""Kickouts against the share of slots in use, filling 2^20 slots from empty with random keys (2^20 bins for
`dancing-kickout`). A curve ends where its table grows: ![Kickouts against occupancy](plots/kickouts.svg)"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import dynastruct
from benchmarks import plots
from benchmarks.measure import Figure, batches, millions, random_ints, seconds
from dynastruct_core.structures.cuckoo_tables.dancing_kickout import MAX_LOAD

SIZE = 1 << 20
HASHES = ("mix", "tabulation")
BUCKETED = (0.05, 0.25, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.96, 0.97, 0.975)
STRATEGIES = {
    "bfs": ({"capacity": int(0.98 * SIZE) - 1, "max_occupancy": 0.98}, SIZE, BUCKETED),
    "random-walk": ({"capacity": int(0.98 * SIZE) - 1, "max_occupancy": 0.98}, SIZE, BUCKETED),
    "dancing-kickout": ({"capacity": int(MAX_LOAD * SIZE)}, 8 * SIZE, (0.01, 0.02, 0.03, 0.04, 0.05)),
}
"""Each one's config, its number of slots, and the occupancies to stop at."""
SHOWN = (0.02, 0.05, 0.5, 0.8, 0.9, 0.95)

Curve = dict[float, dict[str, Any]]


def run() -> Iterator[Figure]:
    with dynastruct.open() as db:
        curves = {pair: _fill(db, *pair) for pair in itertools.product(STRATEGIES, HASHES)}
        for family in HASHES:
            yield from _churn(db, family)
        for count in (10_000, 1_000_000, 10_000_000):
            yield from _pack(db, count)

    print("\nKickouts for a placement, worst / mean:\n")
    print("| Strategy | Hash |", *(f"{share:.0%} |" for share in SHOWN))
    print("|---" * (2 + len(SHOWN)) + "|")
    for (strategy, family), curve in curves.items():
        cells = {
            share: "{max_kickouts} / {mean_kickouts:.4f}".format(**each) for share, each in curve.items()
        }
        print(f"| {strategy} | {family} |", *(f"{cells.get(share, '')} |" for share in SHOWN))

    with plots.drawing("kickouts", columns=2) as (worst, mean):
        for number, ((strategy, family), curve) in enumerate(curves.items()):
            style = f"C{number // 2}" + ("o-" if family == "mix" else "x:")
            for panel, field in ((worst, "max_kickouts"), (mean, "mean_kickouts")):
                heights = [each[field] for each in curve.values()]
                shares = [100 * share for share in curve]
                panel.plot(shares, heights, style, fillstyle="none", label=f"{strategy}, {family}")
        for panel, name, linear_up_to in ((worst, "Worst", 4), (mean, "Mean", 1e-4)):
            panel.set_yscale("symlog", linthresh=linear_up_to)
            panel.set(xlabel="Slots in use (%)", ylabel=f"{name} kickouts", ylim=(-linear_up_to / 10, None))
        worst.set_yticks([0, 1, 2, 3, 4, 10, 100], ["0", "1", "2", "3", "4", "10", "100"])
        worst.legend(fontsize="small")


def _table(db: dynastruct.Database, **config: Any) -> Any:
    return db.cuckoo_tables.create("table", keys="int", values="int", seed=1, **config)


def _fill(db: dynastruct.Database, strategy: str, family: str) -> Curve:
    config, slots, shares = STRATEGIES[strategy]
    table, keys, curve = _table(db, strategy=strategy, hash=family, **config), random_ints(SIZE), {}
    for share in shares:
        more = keys[len(table) : int(share * slots)]
        table.insert(more, more)
        if abs((stats := table.info().stats)["occupancy"] - share) > 0.001:
            break
        curve[share] = stats
    assert table.check().ok
    table.drop()
    return curve


def _churn(db: dynastruct.Database, family: str) -> Iterator[Figure]:
    """Replace every key five times at the peak load, which takes some 50 phases."""
    count = int(MAX_LOAD * SIZE)
    table, keys = _table(db, strategy="dancing-kickout", hash=family, capacity=count), random_ints(6 * count)
    table.insert(keys[:count], keys[:count])
    stash = 0
    for rows in batches(5 * count, 10_000):
        table.delete(keys[:-count][rows])
        table.insert(keys[count:][rows], keys[count:][rows])
        stash = max(stash, table.info().stats["stash"])
    assert table.check().ok
    assert np.array_equal(table.query(keys[-count:]).to_arrow()["values"], keys[-count:])
    info, what = table.info(), f"`dancing-kickout` with `{family}`, in churn"
    yield Figure(f"{what}: worst kickouts", info.stats["max_kickouts"], at_most=info.stats["kickout_bound"])
    yield Figure(f"{what}: kickouts for 1000 placements", 1000 * info.stats["mean_kickouts"], at_most=10)
    yield Figure(f"{what}: keys reinserted for each write", info.stats["mean_reinserts"])
    yield Figure(f"{what}: the largest stash seen", stash)
    yield Figure(f"{what}: memory", info.bytes / count, "bytes a key", at_most=60)
    table.drop()


def _pack(db: dynastruct.Database, count: int) -> Iterator[Figure]:
    table, keys = _table(db), random_ints(count)
    table.insert(keys, keys)
    elapsed = seconds(table.pack)
    assert np.array_equal(table.query(keys).to_arrow()["values"], keys)
    what = f"`pack` of {millions(count)} keys"
    yield Figure(f"{what}: slots in use", 100 * table.info().stats["occupancy"], "%", at_least=98)
    yield Figure(f"{what}: time for a key", elapsed / count * 1e9, "ns")
    table.drop()
