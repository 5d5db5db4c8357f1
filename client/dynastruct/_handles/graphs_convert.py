"""Graphs to and from SciPy and networkx, which are imported only here and only on use."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from dynastruct._handles.base import Rows
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches.containers import callers_rows
from dynastruct_core.contract.columns import Array, Column
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import DECIMAL

Weight: TypeAlias = str | Callable[[Any, Any, dict[str, Any]], float | None]
"""As networkx's searches take it: an attribute, or a function of an edge that gives None to leave it out."""

_FREE_ROWS, _ROWS_PER_END = 1 << 24, 16
"""A sparse array takes memory for each row, so ids may number its rows only while they are this dense."""


def _ends(table: Any) -> Array:
    return pc.list_flatten(table["edges"])


def vertices_of(table: Any) -> list[Any]:
    return _ends(table).unique().sort().to_pylist()  # type: ignore[no-any-return]


def _names(config: Any, vertices: Rows) -> Array:
    column = Column("vertices", config.vertex_element, "")
    names = check.conform({"vertices": column}, {"vertices": callers_rows("vertices", vertices)})["vertices"]
    if len(names.unique()) != len(names):
        raise Invalid("vertices: a vertex is named twice")
    return names


def from_scipy(config: Any, matrix: Any, vertices: Rows | None) -> tuple[Rows, Rows | None]:
    from scipy import sparse

    if np.ma.is_masked(matrix):
        raise Invalid("the matrix has masked entries; say what they mean, as with matrix.filled(0)")
    entries = sparse.coo_array(matrix, copy=True)
    entries.sum_duplicates()
    if getattr(matrix, "format", None) == "bsr":
        entries.eliminate_zeros()  # They fill up its blocks.
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise Invalid(f"a graph's matrix is square, and this one has the shape {entries.shape}")
    edges = np.column_stack([entries.row, entries.col]).astype(np.int64)
    weights = entries.data.astype(np.uint8) if entries.dtype == bool else entries.data
    if not config.directed:
        edges, kept, twins = np.unique(np.sort(edges), axis=0, return_index=True, return_inverse=True)
        if config.weighted and not np.array_equal(weights[kept][twins.ravel()], weights, equal_nan=True):
            raise Invalid("the graph is undirected, and the matrix gives an edge two different weights")
        weights = weights[kept]
    if vertices is not None:
        if len(names := _names(config, vertices)) != entries.shape[0]:
            raise Invalid(f"vertices: there are {len(names)}, and the matrix has {entries.shape[0]} rows")
        edges = pa.FixedSizeListArray.from_arrays(names.take(edges.ravel()), 2)
    return edges, weights if config.weighted else None


def to_scipy(config: Any, table: Any, vertices: Rows | None) -> Any:
    from scipy import sparse

    if vertices is None:
        ends = _ends(table).to_numpy()
        limit = _FREE_ROWS + _ROWS_PER_END * len(ends)
        if config.ids == "str" or (ends.view(np.uint64) >= limit).any():
            raise Invalid("these ids cannot number a matrix's rows; pass vertices, such as graph.vertices()")
        order = int(ends.max(initial=-1)) + 1
    else:
        names = _names(config, vertices)
        ends, order = pc.index_in(_ends(table), names).fill_null(-1).to_numpy(), len(names)
    tails, heads = ends.reshape(-1, 2).T
    weights = table["weights"].to_numpy() if config.weighted else np.ones(len(tails))
    named = (tails >= 0) & (heads >= 0)
    mirrored = named & (tails != heads) & (not config.directed)
    places = np.r_[tails[named], heads[mirrored]], np.r_[heads[named], tails[mirrored]]
    return sparse.csr_array((np.r_[weights[named], weights[mirrored]], places), shape=(order, order))


def _refuse_merged_nodes(graph: Any) -> None:
    """An int may be given as its digits, so 7, "7" and "007" would be one vertex."""
    spelt: dict[int, str] = {}
    for node in graph:
        if isinstance(node, str) and DECIMAL.fullmatch(node):
            twin = int(node) if int(node) in graph else spelt.setdefault(int(node), node)
            if twin != node:
                raise Invalid(f"the nodes {twin!r} and {node!r} are one int; use a graph whose ids are str")


def from_networkx(config: Any, graph: Any, weight: Weight) -> tuple[Rows, Rows | None]:
    if graph.is_multigraph():
        raise Invalid("a graph has no parallel edges; merge them first, as networkx.Graph(multigraph) does")
    if config.directed and not graph.is_directed():
        graph = graph.to_directed(as_view=True)
    if config.ids != "str":
        _refuse_merged_nodes(graph)
    if not config.weighted:
        return list(graph.edges), None
    if callable(weight):
        found = (((tail, head), weight(tail, head, data)) for tail, head, data in graph.edges(data=True))
        weights = {edge: value for edge, value in found if value is not None}
    else:
        weights = {(tail, head): value for tail, head, value in graph.edges(data=weight, default=1)}
    if not config.directed:
        for (tail, head), value in weights.items():
            if tail != head and (head, tail) in weights and weights[head, tail] != value:
                raise Invalid(f"the graph is undirected, and the edge {tail, head} has two different weights")
    return list(weights), list(weights.values())


def to_networkx(config: Any, table: Any) -> Any:
    import networkx

    graph, ends = networkx.DiGraph() if config.directed else networkx.Graph(), _ends(table).to_pylist()
    if config.weighted:
        graph.add_weighted_edges_from(zip(ends[::2], ends[1::2], table["weights"].to_pylist(), strict=True))
    else:
        graph.add_edges_from(zip(ends[::2], ends[1::2], strict=True))
    return graph
