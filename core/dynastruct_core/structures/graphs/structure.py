"""Chooses a graph's layout."""

from typing import Any

from dynastruct_core.contract.graphs import GraphConfig
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.compact import label_memory
from dynastruct_core.structures.graph.compact.graph import CompactGraph
from dynastruct_core.structures.graph.graph import Graph
from dynastruct_core.structures.graph.hopscotch.graph import HopscotchGraph


class AnyGraph:
    """Stands in for the kind's structure: calling it gives the `Graph` that the config asks for."""

    kernel_packages = ("graph", "cuckoo", "bisection", *label_memory.KERNEL_PACKAGES)

    def __new__(cls, config: GraphConfig, seed: int, reserve: Reserve) -> Graph[Any]:  # type: ignore[misc]
        return (CompactGraph if config.layout == "compact" else HopscotchGraph)(config, seed, reserve)
