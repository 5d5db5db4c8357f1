"""The `routers` kind."""

from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Config, Int64, Kind, Operation, Options
from dynastruct_core.contract.limits import MAX_CUBE_PORTS

VERTEX_STATUSES = ("active", "pruned", "failed")


class RouterConfig(Config):
    """A (k,d)-semi-hypercube, whose vertices are 0 to k^d - 1, and the demands routed on it."""

    k: int = Field(16, ge=2, le=256, description="The number of children of each cluster.")
    d: int = Field(2, ge=1, le=16, description="The number of levels of clusters.")
    matchings: Literal["random", "identity"] = Field("random", description="How sibling clusters are joined.")
    demand_ids: Literal["int", "str"] = Field("int", description="The type of the demands' names.")
    pruning: Literal["on-demand"] = "on-demand"
    routing: Literal["sticky"] = "sticky"
    sampler: Literal["fallback"] = "fallback"

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (ports := self.k ** (self.d + 1) * self.d) > MAX_CUBE_PORTS:
            raise ValueError(
                f"the cube is too large: d * k^(d+1) is {ports}, and the limit is {MAX_CUBE_PORTS}"
            )
        return self


class RouterStats(BaseModel):
    active: int
    failed: int
    pruned: int = Field(description="Healthy vertices that are out of use because they are badly connected.")
    parked: int = Field(description="Demands with no path, because an end is not active.")
    failed_links: int
    mean_hops: float
    max_hops: int
    max_edge_load: int = Field(description="The most paths on one link.")
    max_vertex_load: int = Field(
        description="The most paths that pass through one vertex without ending there."
    )
    guarantees: list[str]
    warnings: list[str]


class RouteOptions(Options):
    seed: Int64 | None = Field(None, description="Repeats a draw.")


_DEMAND = FromConfig("demand_ids")
_DEMANDS = Column("demands", _DEMAND, "The demands' ids.")
_PAIRS = Column("pairs", "int", "Each as [source, target].", "pair")
_PATHS = Column(
    "paths", "int", "Vertices from source to target; null if there is no path.", "list", nullable=True
)
_VERTICES = Column("vertices", "int", "The vertices.")
_EDGES = Column("edges", "int", "Links, each as its two ends.", "pair")
_FAILED = Column("failed", "bool", "Whether it is down.")
_REROUTED = Column("rerouted", _DEMAND, "Demands that have a new path.", "list")


def _report(name: str, doc: str) -> Operation:
    return Operation(
        name,
        doc,
        (_VERTICES, _EDGES),
        (Column("changed", "bool", "False if it was already so, or if the edge is not a link."),),
        {"vertices": [1]},
        writes=True,
        one_input=True,
        summary=(
            Column("pruned", "int", "Vertices that are pruned now and were not before.", "list"),
            Column("restored", "int", "Vertices that are active now and were not before.", "list"),
            _REROUTED,
            Column("parked", _DEMAND, "Demands that lost their path.", "list"),
        ),
    )


ROUTERS = Kind(
    name="routers",
    doc="Networks that keep a short path for every demand while vertices and links fail.",
    config=RouterConfig,
    stats=RouterStats,
    example={"k": 4, "d": 2},
    operations=(
        Operation(
            "route",
            "Sample an oblivious path for each pair. Nothing is stored.",
            (_PAIRS,),
            (_PATHS,),
            {"pairs": [[0, 15]]},
            options=RouteOptions,
        ),
        Operation(
            "insert",
            "Route demands and maintain their paths from now on. A known id gets the new pair.",
            (_DEMANDS, _PAIRS),
            (_PATHS,),
            {"demands": [7, 8], "pairs": [[0, 15], [1, 12]]},
            writes=True,
        ),
        Operation(
            "delete",
            "Remove demands. No other demand moves.",
            (_DEMANDS,),
            (Column("deleted", "bool", "False for a demand that was not there."),),
            {"demands": [8]},
            writes=True,
        ),
        Operation(
            "query",
            "Look up the demands' paths.",
            (_DEMANDS,),
            (Column("found", "bool", "Whether the demand is there."), _PATHS),
            {"demands": [7, 9]},
            quick=True,
        ),
        _report("fail", "Report vertices or links as down, and move the paths that used them."),
        _report("recover", "Report vertices or links as up again, and route the demands that waited."),
        Operation(
            "status",
            "Say whether vertices are in use.",
            (_VERTICES,),
            (Column("status", "word", "The vertex's state.", nullable=True, words=VERTEX_STATUSES),),
            {"vertices": [0, 1]},
            quick=True,
        ),
        Operation(
            "neighbors",
            "List each vertex's active neighbours over working links.",
            (_VERTICES,),
            (Column("neighbors", "int", "Empty for a failed vertex.", "list"),),
            {"vertices": [0]},
        ),
        Operation("rebuild", "Route every demand afresh.", (), (), {}, writes=True, summary=(_REROUTED,)),
    ),
    items=(_DEMANDS, _PAIRS, _PATHS),
    records={
        "vertices": (_VERTICES, _FAILED),
        "links": (_EDGES, _FAILED),
        "paths": (_DEMANDS, _PAIRS, _PATHS),
        "delete": (_DEMANDS,),
    },
    structure="dynastruct_core.structures.router.router:Router",
)
