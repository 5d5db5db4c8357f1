"""Table 1 and Figure 1 of Cain, Sanders and Wormald. A threshold is the most items for each bin at which
Selfless meets the load on 200,000 bins, by bisection on one random sequence of items. The figure's curves are
means over 1000 random instances a point: ![Maximum load against items for each bin](plots/allocation.svg)"""

from collections.abc import Iterator

import numpy as np

from benchmarks import plots
from benchmarks.measure import Figure, seconds
from dynastruct_core.structures.allocators import optimal
from dynastruct_core.structures.allocators.allocate import by_heuristic
from dynastruct_core.structures.shared.orienting import selfless
from tests.support.allocation_inputs import distinct_pairs

TABLE_1 = dict(enumerate((1.794, 2.877, 3.921, 4.947, 5.964, 6.975, 7.982, 8.987, 9.991, 10.993), 2))
BINS, INSTANCES = 200_000, 1000
METHODS = {"optimal": "Optimum", "selfless": "Selfless", "edr": "EDR", "rrr": "RRR"}
DENSITIES = {
    16: np.arange(4, 65, 2) / 16,
    256: np.array(
        [1, 1.25, 1.5, 1.625, 1.75, 1.875, 2, 2.25, 2.5, 2.625, 2.75, 2.875, 3, 3.25, 3.5, 3.75, 3.875, 4]
    ),
}


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    for load, stated in TABLE_1.items():
        found = _threshold(load, rng)
        what = f"Load {load}: threshold {found:.3f}, and {stated} in the paper; they differ by"
        yield Figure(what, abs(found - stated) * 1000, "thousandths", at_most=10)
    for load in (2, 4, 8, 11):
        edges = distinct_pairs(100_000, int(100_000 * (TABLE_1[load] - 0.01)), rng).astype(np.int32)
        elapsed = seconds(lambda: selfless.orient(100_000, edges, load, 1))
        yield Figure(
            f"Selfless on 10^5 bins at load {load}, for an item",
            elapsed / len(edges) * 1e9,
            "ns",
            at_most=500,
        )
    yield from _figure_1(rng)


def _threshold(load: int, rng: np.random.Generator) -> float:
    edges = distinct_pairs(BINS, load * BINS, rng).astype(np.int32)
    low, high = load - 0.5, load
    while high - low > 0.004:
        middle = (low + high) / 2
        succeeds = selfless.orient(BINS, edges[: int(middle * BINS)], load, 1) is not None
        low, high = (middle, high) if succeeds else (low, middle)
    return (low + high) / 2


def _max_load(method: str, bins: int, edges: np.ndarray, seed: int) -> int:
    if method == "optimal":
        return optimal.solve(bins, edges).max_load
    return np.bincount(by_heuristic(method, bins, edges, seed)).max()


def _figure_1(rng: np.random.Generator) -> Iterator[Figure]:
    with plots.drawing("allocation", columns=2) as panels:
        for panel, (bins, densities) in zip(panels, DENSITIES.items(), strict=True):
            loads = np.empty((len(densities), INSTANCES, len(METHODS)))
            for point, instance in np.ndindex(loads.shape[:2]):
                edges = distinct_pairs(bins, int(bins * densities[point]), rng).astype(np.int32)
                loads[point, instance] = [_max_load(method, bins, edges, instance) for method in METHODS]
            assert (loads >= loads[:, :, :1]).all()
            means = loads.mean(axis=1)
            for column, (name, style) in enumerate(zip(METHODS.values(), ("k-", "o", "x", "+"), strict=True)):
                panel.plot(densities, means[:, column], style, label=name, fillstyle="none", linewidth=1)
                if column:
                    gap = (means[:, column] - means[:, 0]).max()
                    yield Figure(
                        f"{bins} bins: {name}'s mean load above the optimum, at the worst point",
                        gap * 1000,
                        "thousandths",
                    )
            for load in (2, 3, 4):
                panel.axvline(TABLE_1[load], color="grey", linestyle=":", linewidth=1)
            panel.set(
                title=f"{bins} bins",
                xlabel="Items for each bin (dotted: thresholds)",
                ylabel="Mean maximum load",
            )
            panel.legend()
