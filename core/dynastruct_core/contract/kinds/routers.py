"""The `routers` kind."""

from dataclasses import replace

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Feed, Int64, Kind, Operation, Options
from dynastruct_core.contract.kinds.router_config import RouterConfig

VERTEX_STATUSES = ("active", "pruned", "failed")


class EmbeddingStats(BaseModel):
    """The cube inside a network. Each of its links is a path of the network."""

    k: int
    active: int = Field(description="The cube's vertices that are in use.")
    mean_hops: float
    max_hops: int = Field(description="The paper's h.")
    mean_edge_load: float
    max_edge_load: int = Field(description="The most of these paths on one link: the paper's kappa.")


class RouterStats(BaseModel):
    nodes: int
    links: int
    active: int
    failed: int
    pruned: int = Field(description="Healthy vertices that are out of use because they are badly connected.")
    pruned_on_demand: int = Field(
        description="Vertices that on-demand pruning took out, beyond those that a paper's mode did."
    )
    parked: int = Field(description="Demands with no path, because an end is not active or is cut off.")
    failed_links: int
    mean_hops: float
    max_hops: int = Field(json_schema_extra={"x-bound": "hop_bound"})
    hop_bound: int | None = Field(description="On a cube, what `max_hops` cannot pass now.")
    max_edge_load: int = Field(
        description="The most paths on one link.", json_schema_extra={"x-bound": "edge_load_bound"}
    )
    edge_load_bound: int | None = Field(description="On a cube, Theorem 7.1's bound while that applies.")
    max_vertex_load: int = Field(
        description="The most paths that pass through one vertex without ending there."
    )
    fallbacks: int = Field(description="Samples that Algorithm 3 gave up on, since the instance was loaded.")
    embedding: EmbeddingStats | None
    max_utilization: float | None = Field(
        default=None, description="Under traffic: the busiest link's load over its capacity."
    )
    parked_volume: float | None = Field(
        default=None, description="Under traffic: the parked demands' volume."
    )
    guarantees: list[str] = Field(description="What holds for this instance now.")
    warnings: list[str]


class RouteOptions(Options):
    seed: Int64 | None = Field(None, description="Repeats a draw.")


class OptimizeOptions(Options):
    max_moves: Int64 | None = Field(None, ge=0, description="The most demands that may move.")
    dry_run: bool = Field(False, description="Give the same reply, and change nothing.")


_DEMAND = FromConfig("demand_ids", ("int", "str"))
_VERTEX = FromConfig("vertex_ids", ("int", "str"))
_DEMANDS = Column("demands", _DEMAND, "The demands' ids.")
_PAIRS = Column("pairs", _VERTEX, "Each as [source, target].", "pair")
_PATHS = Column(
    "paths", _VERTEX, "Vertices from source to target; null if there is no path.", "list", nullable=True
)
_VERTICES = Column("vertices", _VERTEX, "The vertices.")
_EDGES = Column("edges", _VERTEX, "Links, each as its two ends.", "pair")
_FAILED = Column("failed", "bool", "Whether it is down.")
_REROUTED = Column("rerouted", _DEMAND, "Demands that have a new path.", "list")
_OTHERS = Column(
    "rerouted", _DEMAND, "Other demands whose path changed, under `balanced` or `prune`.", "list"
)
_AMOUNT = FromConfig("amount_element", ("weight", "none"))
_VOLUMES = Column("volumes", _AMOUNT, "Under traffic: what each demand sends.")
_CAPACITIES = Column("capacities", _AMOUNT, "Under traffic: what each direction of a link can carry.")
_COSTS = Column("costs", _AMOUNT, "Under traffic: what a link adds to a path's cost.")
_PEAK_AND_BOUND = (
    Column("max_utilization", "weight", "The busiest link's load over its capacity."),
    Column("lower_bound", "weight", "No routing of the routed demands has a lower one."),
)
# In stored records, these hold a cube's vertices or the numbers of a network's nodes, never a user's names.
_NUMBERS = Column("vertices", "int", "The vertices.")
_NUMBERED_PAIRS = Column("pairs", "int", "Each as its two ends.", "pair")
_NUMBERED_PATHS = Column("paths", "int", "Null if there is none.", "list", nullable=True)


def _needs_traffic(config: RouterConfig) -> str | None:
    return None if config.routing == "traffic" else "it needs routing traffic"


def _optional(column: Column) -> Column:
    doc = f"{column.doc} Left out, it stays as it is, or starts at 1."
    return replace(column, doc=doc, optional=True, needs="routing traffic")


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
            Column("pruned", _VERTEX, "Vertices that are pruned now and were not before.", "list"),
            Column("restored", _VERTEX, "Vertices that are active now and were not before.", "list"),
            _REROUTED,
            Column("parked", _DEMAND, "Demands that lost their path.", "list"),
        ),
    )


ROUTERS = Kind(
    name="routers",
    doc="Networks that keep a short path for every demand while vertices and links fail.",
    config=RouterConfig,
    stats=RouterStats,
    example={"network": [[0, 1], [1, 2], [2, 3], [3, 0]]},
    operations=(
        Operation(
            "route",
            "An oblivious path for each pair, or else a shortest or a cheapest one. Nothing is stored.",
            (_PAIRS,),
            (_PATHS,),
            {"pairs": [[0, 2]]},
            options=RouteOptions,
        ),
        Operation(
            "insert",
            "Route demands and maintain their paths from now on. A known id gets the new pair.",
            (_DEMANDS, _PAIRS, _optional(_VOLUMES)),
            (_PATHS,),
            {"demands": [7, 8], "pairs": [[0, 2], [1, 3]]},
            writes=True,
            summary=(_OTHERS,),
        ),
        Operation(
            "delete",
            "Remove demands. No other demand moves, except under `balanced`.",
            (_DEMANDS,),
            (Column("deleted", "bool", "False for a demand that was not there."),),
            {"demands": [8]},
            writes=True,
            summary=(_OTHERS,),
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
            (Column("status", "word", "Null for an unknown node.", nullable=True, words=VERTEX_STATUSES),),
            {"vertices": [0, 1]},
            quick=True,
        ),
        Operation(
            "neighbors",
            "List each vertex's active neighbours over working links.",
            (_VERTICES,),
            (Column("neighbors", _VERTEX, "Empty for a failed vertex.", "list"),),
            {"vertices": [0]},
        ),
        Operation(
            "link",
            "Add links, and any new nodes, to a network. They are usable at once.",
            (_EDGES, _optional(_CAPACITIES), _optional(_COSTS)),
            (Column("created", "bool", "False for a loop, and for a link that was there."),),
            {"edges": [[3, 4]]},
            writes=True,
            summary=(_REROUTED,),
            refusal=lambda config: "a cube's links are fixed" if config.network is None else None,
        ),
        Operation(
            "rebuild",
            "Embed a network's cube afresh, and route every demand afresh.",
            (),
            (),
            {},
            writes=True,
            summary=(_REROUTED,),
        ),
        Operation(
            "loads",
            "Look up what links carry, in the direction given. Traffic only.",
            (_EDGES,),
            (
                Column("loads", "weight", "The sum of the volumes; null for an unknown link.", nullable=True),
                Column("utilizations", "weight", "The load over the capacity.", nullable=True),
            ),
            {"edges": [[0, 1], [1, 0]]},
            quick=True,
            refusal=_needs_traffic,
        ),
        Operation(
            "links",
            "List every link of a network once, or the failed links of a cube.",
            (),
            (
                _EDGES,
                _CAPACITIES,
                _COSTS,
                _FAILED,
                Column("utilizations", _AMOUNT, "Under traffic: of the link's busier direction."),
            ),
            {},
            summary=(Column("failed_vertices", _VERTEX, "The vertices that are down.", "list"),),
        ),
        Operation(
            "optimize",
            "Move demands so that the busiest link gets less busy. Traffic only.",
            (),
            (replace(_DEMANDS, doc="The demands that moved."), _PATHS),
            {},
            writes=True,
            summary=_PEAK_AND_BOUND,
            options=OptimizeOptions,
            refusal=_needs_traffic,
        ),
        Operation(
            "what-if",
            "Say what `fail` would leave, for each row alone. Nothing changes. Traffic only.",
            (_VERTICES, _EDGES),
            (
                Column(
                    "max_utilizations", "weight", "The busiest link's, once the broken paths are replaced."
                ),
                Column("parked_volumes", "weight", "The volume of all demands that would have no path."),
            ),
            {"edges": [[0, 1]]},
            one_input=True,
            refusal=_needs_traffic,
        ),
        Operation(
            "certificate",
            "Give lengths for the working links that prove the lower bound. Traffic only.",
            (),
            (
                replace(_EDGES, doc="Each direction of each working link."),
                Column("lengths", "weight", "The bound is sum(volume * distance) / sum(length * capacity)."),
            ),
            {},
            summary=_PEAK_AND_BOUND,
            refusal=_needs_traffic,
        ),
    ),
    items=(_DEMANDS, _PAIRS, _PATHS, _VOLUMES),
    records={
        "vertices": (_VERTICES, _FAILED),
        "links": (_EDGES, _FAILED),
        "paths": (_DEMANDS, _PAIRS, _PATHS, _VOLUMES),
        "delete": (_DEMANDS,),
        "removed": (
            _NUMBERS,
            Column("removed", "bool", "Whether a paper's pruning has deleted or pruned it."),
        ),
        "batches": (Column("batches", "int", "How many batches of deletions there have been."),),
        "targets": (
            Column("clusters", "int", "Numbered from the top down."),
            Column("targets", "int", "The child that is trimmed."),
            Column("marks", "int", "That child's minfo, as [level, degree].", "pair"),
            Column("waiting", "int", "The children that have not been the target.", "list"),
        ),
        "segments": (_DEMANDS, Column("plans", "int", "Each segment's kind and links, top down.", "list")),
        "nodes": (Column("numbers", "int", "In order of first appearance."), _VERTICES),
        "network": (_NUMBERED_PAIRS,),
        "capacities": (_NUMBERED_PAIRS, _CAPACITIES, _COSTS),
        "hosts": (Column("hosts", "int", "The node that stands for each vertex of a new cube.", "list"),),
        "embedding": (_NUMBERED_PAIRS, _NUMBERED_PATHS),
        "cube-vertices": (_NUMBERS, _FAILED),
        "cube-paths": (_DEMANDS, _NUMBERED_PAIRS, _NUMBERED_PATHS),
        "cube-delete": (_DEMANDS,),
    },
    variants={"traffic": lambda config: config.routing == "traffic"},
    feed=Feed(put="paths"),
)
