"""Oracles for routers that carry traffic."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog


def optimum(edges, capacities, pairs, volumes, time_limit=None):
    """The least peak when flows may split, by HiGHS with one flow for each source. None if time ran out."""
    names, ends = np.unique(np.concatenate([edges, pairs]), return_inverse=True)
    edges, pairs = np.split(ends.reshape(-1, 2), [len(edges)])
    (tails, heads), arcs = np.concatenate([edges, edges[:, ::-1]]).T, 2 * len(edges)
    sources, group = np.unique(pairs[:, 0], return_inverse=True)
    scale = np.median(capacities)
    arriving = np.zeros((len(sources), len(names)))
    np.add.at(arriving, (group, pairs[:, 1]), np.divide(volumes, scale))
    np.subtract.at(arriving, (group, pairs[:, 0]), np.divide(volumes, scale))
    incidence = sparse.coo_array(
        (np.repeat([1.0, -1.0], arcs), (np.r_[heads, tails], np.tile(np.arange(arcs), 2))), (len(names), arcs)
    )
    conserved = sparse.hstack(
        [sparse.kron(sparse.eye(len(sources)), incidence), np.zeros((arriving.size, 1))]
    )
    summed = sparse.kron(np.ones((1, len(sources))), sparse.eye(arcs))
    within = sparse.hstack([summed, -np.tile(capacities, 2)[:, None] / scale])
    objective = np.r_[np.zeros(len(sources) * arcs), 1]
    options = {"time_limit": time_limit} if time_limit else {}
    result = linprog(objective, within, np.zeros(arcs), conserved, arriving.ravel(), options=options)
    assert result.status in (0, 1), result.message
    return result.fun if result.status == 0 else None


def real_network(real_data, name):
    """The columns of `link` and of `insert`."""
    links = pd.read_csv(real_data / f"routing/{name}-links.csv")
    demands = pd.read_csv(next(real_data.glob(f"routing/{name}-demands.csv*")))
    ends = ["source", "target"]
    return (
        {
            "edges": links[ends].to_numpy(),
            "capacities": links.capacity.to_numpy(),
            "costs": links.cost.to_numpy(),
        },
        {
            "demands": demands.demand.to_numpy(),
            "pairs": demands[ends].to_numpy(),
            "volumes": demands.volume.to_numpy(),
        },
    )


OPTIMA = {"Geant2012": 0.899994, "rf1755": 0.760689, "rf1239": 0.899912}
"""Of the LP: by HiGHS, and for the last by column generation."""
