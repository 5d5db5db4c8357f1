"""Chooses a graph's layout."""

from typing import Any

from dynastruct_core.contract.kinds.graphs import GraphConfig
from dynastruct_core.structures.base import Reserve
from dynastruct_core.structures.graphs.compact.graph import CompactGraph
from dynastruct_core.structures.graphs.graph import Graph
from dynastruct_core.structures.graphs.hopscotch.graph import HopscotchGraph


class AnyGraph:
    """Stands in for the kind's structure: calling it gives the `Graph` that the config asks for."""

    def __new__(cls, config: GraphConfig, seed: int, reserve: Reserve) -> Graph[Any]:  # type: ignore[misc]
        return (CompactGraph if config.layout == "compact" else HopscotchGraph)(config, seed, reserve)


STRUCTURE = AnyGraph
