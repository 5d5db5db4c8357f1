"""The `forests` kind."""

from typing import ClassVar, Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Kind, Operation
from dynastruct_core.contract.kinds.strategies import StrategyConfig

INSERT_STATUSES = ("inserted", "exists", "cycle")


class ForestConfig(StrategyConfig):
    """A forest in which each edge is owned by one of its ends, and no vertex owns many.

    Only the dancing strategies take the fields from `max_out_degree` on.
    """

    used_by: ClassVar[dict[str, tuple[str, ...]]] = dict.fromkeys(
        ("max_out_degree", "walk_factor", "attempt_factor", "pseudoforest"), ("dancing-walk", "dancing-rank")
    )

    ids: Literal["int", "str"] = Field("int", description="The type of the vertices' names.")
    strategy: Literal["dancing-walk", "dancing-rank", "two-out", "never-flip", "flip-path"] = Field(
        "dancing-walk", description="How an insert makes room at a vertex that owns too many edges."
    )
    max_out_degree: int = Field(
        3, ge=3, le=255, description="The paper's k + 1. More out-edges mean shorter walks."
    )
    walk_factor: float = Field(
        2.0, gt=0, le=12, description="The paper's c: a walk takes ceil(c log_k log2 n) steps."
    )
    attempt_factor: float = Field(
        2.0, gt=0, le=100, description="The paper's d: an insert tries ceil(d log2 n) walks."
    )
    pseudoforest: bool = Field(
        False, description="Whether each component may hold one cycle, at one more out-edge."
    )


class ForestStats(BaseModel):
    max_out_degree: int = Field(
        description="The most edges that a vertex owns now.",
        json_schema_extra={"x-bound": "out_degree_bound"},
    )
    out_degree_bound: int = Field(description="No vertex can own more.")
    max_flips: int = Field(
        description="The most edges that one insert has flipped.", json_schema_extra={"x-bound": "flip_bound"}
    )
    mean_flips: float
    flip_bound: int = Field(description="No insert so far could have flipped more.")
    fallbacks: int = Field(
        description="Inserts that the strategy's own rule could not place, so they searched."
    )


_ID = FromConfig("ids")
_EDGES = Column("edges", _ID, "Undirected edges.", "pair")
_VERTICES = Column("vertices", _ID, "The vertices.")
_HEADS = Column("heads", _ID, "The other ends of the edges that the vertex owns.", "list")

FORESTS = Kind(
    name="forests",
    doc="Forests that keep their edges oriented with a low out-degree: by default, 3 at most.",
    config=ForestConfig,
    stats=ForestStats,
    example={},
    operations=(
        Operation(
            "insert",
            "Add edges, except those that would close a cycle or, in a pseudoforest, give a component two.",
            (_EDGES,),
            (
                Column("status", "word", "A loop is a cycle.", words=INSERT_STATUSES),
                Column("flips", "count", "How many other edges changed direction."),
            ),
            {"edges": [[1, 2], [2, 3], [3, 1]]},
            writes=True,
        ),
        Operation(
            "delete",
            "Remove edges. No other edge changes direction.",
            (_EDGES,),
            (Column("deleted", "bool", "False for an edge that was not there."),),
            {"edges": [[2, 3]]},
            writes=True,
        ),
        Operation(
            "query",
            "Look edges up.",
            (_EDGES,),
            (
                Column("found", "bool", "Whether the edge is there."),
                Column("tails", _ID, "The end that owns the edge.", nullable=True),
            ),
            {"edges": [[2, 1], [1, 3]]},
            quick=True,
        ),
        Operation(
            "connected",
            "Say whether two vertices are in the same tree.",
            (Column("pairs", _ID, "Pairs of vertices.", "pair"),),
            (Column("connected", "bool", "A vertex is always connected to itself."),),
            {"pairs": [[1, 2], [1, 9]]},
        ),
        Operation(
            "out-edges",
            "List the edges that each vertex owns.",
            (_VERTICES,),
            (_HEADS,),
            {"vertices": [1, 2]},
            quick=True,
        ),
    ),
    items=(Column("edges", _ID, "Each edge as [tail, head].", "pair"),),
    records={
        "out-edges": (_VERTICES, _HEADS),
        "pseudo-out-edges": (
            _VERTICES,
            _HEADS,
            Column("spare", "bool", "Whether the last head is that of an edge that walks ignore."),
        ),
    },
)
