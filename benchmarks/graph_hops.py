"""The paper's unbounded hops beside its formula (1 + 1/(1 - a)^2) / 2, where a is the share of gaps used.

Each graph starts with 100,000 vertices, 1M edges and K = 0.2, and is never rebuilt. The cost is the mean
number of rows that an insert probes. Inserts choose their tails by degree, as the gaps were spread, except in
the last two cases, where they follow a power law: first against the gaps, then after `reserve` has forecast
it.

It draws docs/plots/graph-hops.svg.
"""

from collections.abc import Iterator

import numpy as np

import dynastruct
from benchmarks.measure import Figure
from benchmarks.plots import drawing
from tests.support import structure_of
from tests.support.graph_inputs import arrival

VERTICES, EDGES, SLACK = 100_000, 1_000_000, 0.2
ALPHAS = (0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.85, 0.9)
REPORTED = (0.25, 0.5, 0.75, 0.9)
WINDOW = 0.005
"""A cost is the mean over the inserts within this distance of its alpha."""


def formula(alpha: float | np.ndarray) -> float | np.ndarray:
    return (1 + 1 / (1 - alpha) ** 2) / 2


def costs(start: np.ndarray, tails: np.ndarray, forecast: bool, rng: np.random.Generator) -> list[float]:
    """The mean rows probed at each of ALPHAS, when inserts draw their tails from `tails`."""
    with dynastruct.open(batch_rows=EDGES) as db:
        # Bounded hops build the graph, since unbounded ones are slow to fill an empty one.
        builder = db.graphs.create("builder")
        builder.insert(start)
        graph = db.graphs.create("graph", hops="unbounded", slack=SLACK, rebuild_at=1.0, seed=1)
        structure_of(graph).load(structure_of(builder).save())
        graph.reserve(*(np.unique(tails, return_counts=True) if forecast else ([], [])))
        first = graph.info()

        def fill_to(alpha: float) -> tuple[int, float]:
            """The inserts and the probes so far."""
            while (info := graph.info()).stats["gaps_used"] < alpha:
                graph.insert(np.column_stack([rng.choice(tails, 200), rng.integers(VERTICES, size=200)]))
            assert info.stats["rebuilds"] == first.stats["rebuilds"]
            return info.size - first.size, (info.size - first.size) * info.stats["mean_probes"]

        windows = [np.subtract(*[fill_to(alpha + side) for side in (-WINDOW, WINDOW)]) for alpha in ALPHAS]
        assert graph.check().ok
        return [probes / inserts for inserts, probes in windows]


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    tails = np.repeat(np.arange(VERTICES), EDGES // VERTICES)
    regular = np.column_stack([tails, np.arange(EDGES) % VERTICES])
    skewed, by_degree = (
        arrival(order, VERTICES, EDGES, rng) for order in ("power law", "power law, ids by degree")
    )
    skewed, by_degree = np.unique(skewed, axis=0), np.unique(by_degree, axis=0)
    measured = {
        "every degree 10": costs(regular, tails, False, rng),
        "power law": costs(skewed, skewed[:, 0], False, rng),
        "power law, ids by degree": costs(by_degree, by_degree[:, 0], False, rng),
        "degree 10, power-law inserts": costs(regular, skewed[:, 0], False, rng),
        "the same after reserve": costs(regular, skewed[:, 0], True, rng),
    }
    for alpha in REPORTED:
        yield Figure(f"a = {alpha}: the formula", formula(alpha), "rows")
        for name, probes in measured.items():
            yield Figure(f"a = {alpha}: {name}", probes[ALPHAS.index(alpha)], "rows")
    with drawing("graph-hops") as (panel,):
        smooth = np.linspace(ALPHAS[0], ALPHAS[-1], 40)
        panel.plot(smooth, formula(smooth), "k--", label="the formula")
        for name, probes in measured.items():
            panel.plot(ALPHAS, probes, marker=".", label=name)
        panel.set(yscale="log", xlabel="Share of the gaps used", ylabel="Rows probed per insert")
        panel.legend(fontsize="small", loc="upper left")
