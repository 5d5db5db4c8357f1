"""The `graphs` kind."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from dynastruct_core.contract.columns import Column, Columns, Element, FromConfig
from dynastruct_core.contract.kind import Config, Feed, Kind, Operation, Options
from dynastruct_core.contract.kinds.relabel import FORGET, FORGET_RECORD, RELABEL

MAX_SLOTS = (1 << 31) - 2
"""For the hopscotch layout's array of neighbours and gaps, whose positions are 32-bit numbers."""


class GraphConfig(Config):
    """A graph with no repeated edges. A vertex exists while it has an edge."""

    layout: Literal["hopscotch", "compact"] = Field(
        "hopscotch", description="`hopscotch` is faster. `compact` is smaller, and its vertices are labels."
    )
    directed: bool = True
    reverse: bool = Field(False, description="A directed graph also keeps its in-edges.")
    ids: Literal["int", "str"] = Field("int", description="Hopscotch: the type of the vertices' names.")
    weighted: bool = Field(False, description="Hopscotch: each edge has a weight.")
    components: bool = Field(
        False, description="Hopscotch: keep the connected components, ignoring direction, under stable ids."
    )
    hops: Literal["bounded", "unbounded"] = Field(
        "bounded", description="Hopscotch: whether a row with no gap nearby moves, or hops a far one over."
    )
    gaps: Literal["by-degree", "even"] = Field(
        "by-degree", description="Hopscotch: how a rebuild spreads the gaps, unless there is a forecast."
    )
    slack: float = Field(
        0.25, ge=0.01, le=8, description="Hopscotch: the paper's K, the gaps a rebuild leaves for each edge."
    )
    rebuild_at: float = Field(
        0.5, ge=0.05, le=1, description="Unbounded hops: the share of the gaps whose use causes a rebuild."
    )

    @property
    def vertex_element(self) -> Element:
        return "label" if self.layout == "compact" else self.ids

    @property
    def weight_element(self) -> Element:
        return "weight" if self.weighted else "none"

    @property
    def component_element(self) -> Element:
        return "int" if self.components else "none"

    @property
    def distance_element(self) -> Element:
        return "weight" if self.weighted else "count"

    def _unused_fields(self) -> tuple[str, ...]:
        if self.layout == "compact":
            return "ids", "weighted", "components", "hops", "gaps", "slack", "rebuild_at"
        return ("rebuild_at",) if self.hops == "bounded" else ()

    @model_validator(mode="after")
    def _fields_apply(self) -> Self:
        for field in self._unused_fields():
            if field in self.model_fields_set:
                owner = "the compact layout" if self.layout == "compact" else "a graph with bounded hops"
                raise ValueError(f"{owner} does not use {field}")
        if self.reverse and not self.directed:
            raise ValueError("reverse is for directed graphs; an undirected one has both directions anyway")
        return self

    # With no return type, the schema of a config stays that of its fields.
    @model_serializer(mode="wrap")
    def _without_unused_fields(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        fields: dict[str, Any] = serialize(self)
        return {field: value for field, value in fields.items() if field not in self._unused_fields()}


class GraphStats(BaseModel):
    """The fields that may be null are the hopscotch layout's, and run from when the graph was loaded."""

    bits_per_edge: float = Field(description="All memory, for each edge; an undirected one counts as two.")
    hubs: int = Field(description="Lists of neighbours that are long enough to have an index.")
    slots_per_edge: float | None = Field(
        default=None, description="The array's length, gaps and holes included."
    )
    mean_steps: float | None = Field(
        default=None, description="For each entry stored: rows visited and entries copied, rebuilds included."
    )
    mean_probes: float | None = Field(
        default=None,
        description="The rows that an insert looked for a gap in, its own included: the paper's cost.",
    )
    max_probes: int | None = None
    gaps_used: float | None = Field(
        default=None, description="Unbounded hops: the paper's alpha, for out-edges."
    )
    relocations: int | None = None
    rebuilds: int | None = None
    components: int | None = Field(default=None, description="How many there are, if the graph keeps them.")
    largest_component: int | None = Field(default=None, description="Its number of vertices.")


class DirectionOptions(Options):
    direction: Literal["out", "in"] = Field("out", description="In a directed graph, `in` needs `reverse`.")


_ID = FromConfig("vertex_element", choices=("int", "str", "label"))
_WEIGHT = FromConfig("weight_element", choices=("weight", "none"))
_EDGES = Column("edges", _ID, "Each as [tail, head]; in either order if the graph is undirected.", "pair")
_WEIGHTS = Column("weights", _WEIGHT, "The edges' weights, if the graph has them.")
_VERTICES = Column("vertices", _ID, "The vertices.")
_SHARES = Column("shares", "weight", "Each vertex's part of the inserts to come, on any scale from 0 up.")
_COMPONENT = FromConfig("component_element", choices=("int", "none"))
_COMPONENTS = Column("components", "int", "The ids of components.")
_RECORDS_OF_COMPONENTS = {
    "anchors": (
        _COMPONENTS,
        Column("vertices", _ID, "One vertex of each, which is enough to name it."),
        Column("gained", "count", "The most vertices that the write moved into it at once, for the feed."),
    ),
    "ended": (_COMPONENTS,),
}


def _needs_components(config: GraphConfig) -> str | None:
    return None if config.components else "it needs a graph that was created with components"


def _smaller_end_first(config: GraphConfig, columns: Columns) -> Columns:
    """An undirected edge has one spelling in pages and in the feed, so that a copy can be keyed by it."""
    if config.directed:
        return columns
    import pyarrow.compute as pc

    ends = columns["edges"].flatten()
    firsts = np.arange(0, len(ends), 2)
    is_turned = pc.greater(ends.take(firsts), ends.take(firsts + 1)).to_numpy(zero_copy_only=False)
    if not is_turned.any():
        return columns
    order = np.arange(len(ends)) ^ np.repeat(is_turned, 2)
    return columns | {"edges": pa.FixedSizeListArray.from_arrays(ends.take(order), 2)}


GRAPHS = Kind(
    name="graphs",
    doc="Graphs that take updates in place: a CSR with gaps, or difference-coded lists.",
    config=GraphConfig,
    stats=GraphStats,
    example={},
    operations=(
        Operation(
            "insert",
            "Add edges. A known edge gets the new weight.",
            (_EDGES, _WEIGHTS),
            (
                Column("created", "bool", "False for an edge that was there."),
                Column("components", _COMPONENT, "The edge's component after this row."),
                Column("absorbed", _COMPONENT, "The component that this row ended, if any.", nullable=True),
            ),
            {"edges": [[1, 2], [2, 3], [3, 1], [3, 4]]},
            writes=True,
        ),
        Operation(
            "delete",
            "Remove edges.",
            (_EDGES,),
            (
                Column("deleted", "bool", "False for an edge that was not there."),
                Column("split", _COMPONENT, "The component that this row cut off, if any.", nullable=True),
            ),
            {"edges": [[3, 1]]},
            writes=True,
        ),
        Operation(
            "delete-vertices",
            "Remove every edge into or out of these vertices.",
            (_VERTICES,),
            (Column("edges_deleted", "count", "The vertex's edges that no earlier row had removed."),),
            {"vertices": [4]},
            writes=True,
        ),
        Operation(
            "query",
            "Look edges up.",
            (_EDGES,),
            (
                Column("found", "bool", "Whether the edge is there."),
                Column("weights", _WEIGHT, "Null for an edge that is not there.", nullable=True),
            ),
            {"edges": [[1, 2], [2, 1]]},
            quick=True,
        ),
        Operation(
            "neighbors",
            "List each vertex's neighbours.",
            (_VERTICES,),
            (
                Column("neighbors", _ID, "In ascending order.", "list"),
                Column("weights", _WEIGHT, "The weights of the edges to them.", "list"),
            ),
            {"vertices": [1, 2]},
            options=DirectionOptions,
        ),
        Operation(
            "degree",
            "Count each vertex's neighbours.",
            (_VERTICES,),
            (Column("degrees", "count", "A loop counts once."),),
            {"vertices": [1, 9]},
            options=DirectionOptions,
            quick=True,
        ),
        Operation(
            "route",
            "Find paths of fewest hops, or of least weight. Refused while a weight is negative.",
            (Column("pairs", _ID, "Each as [source, target].", "pair"),),
            (
                Column("paths", _ID, "From source to target; null if there is none.", "list", nullable=True),
                Column(
                    "distances",
                    FromConfig("distance_element", choices=("count", "weight")),
                    "The path's hops, or its weight.",
                    nullable=True,
                ),
            ),
            {"pairs": [[1, 3], [3, 1]]},
        ),
        Operation(
            "connected",
            "Say whether a path joins each pair, ignoring direction. Needs `components`.",
            (Column("pairs", _ID, "Each as two vertices.", "pair"),),
            (Column("connected", "bool", "A vertex always is connected to itself."),),
            {"pairs": [[1, 3], [1, 9]]},
            quick=True,
            refusal=_needs_components,
        ),
        Operation(
            "component",
            "Find each vertex's component. Needs `components`.",
            (_VERTICES,),
            (
                Column("components", "int", "Null for a vertex that has no edge.", nullable=True),
                Column("sizes", "count", "The component's number of vertices.", nullable=True),
            ),
            {"vertices": [1, 9]},
            quick=True,
            refusal=_needs_components,
        ),
        Operation(
            "members",
            "List each component's vertices. Needs `components`.",
            (_COMPONENTS,),
            (Column("members", _ID, "In ascending order; empty for an id that is not in use.", "list"),),
            {"components": [1]},
            refusal=_needs_components,
        ),
        Operation(
            "reserve",
            "Set vertices' shares of the inserts to come, and spread the gaps by them. Hopscotch only.",
            (_VERTICES, _SHARES),
            (),
            {"vertices": [1, 2], "shares": [0.9, 0.1]},
            writes=True,
            refusal=lambda config: "the compact layout has no gaps" if config.layout == "compact" else None,
            method="spread_gaps",
        ),
        replace(
            RELABEL,
            doc=f"{RELABEL.doc} Compact layout only.",
            refusal=lambda config: None if config.layout == "compact" else "it is for the compact layout",
        ),
    ),
    items=(
        _EDGES,
        _WEIGHTS,
        Column("components", _COMPONENT, "The component of both ends, if they are kept."),
    ),
    records={
        "put": (_EDGES, _WEIGHTS),
        "delete": (_EDGES,),
        "shares": (_VERTICES, _SHARES),
        **FORGET_RECORD,
        **_RECORDS_OF_COMPONENTS,
    },
    variants={"components.graph": lambda config: config.components},
    feed=Feed(clear=FORGET, as_items=_smaller_end_first, is_derived=lambda config: config.components),
)
