"""The `trees` kind."""

from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Kind, Operation
from dynastruct_core.contract.kinds.keyed import VALUES
from dynastruct_core.contract.kinds.relabel import FORGET_RECORD, RELABEL

INSERT_STATUSES = ("inserted", "exists", "no-parent", "slot-taken")
DELETE_STATUSES = ("deleted", "absent", "has-children")


class TreeConfig(Config):
    """Rooted trees in which each child has a numbered slot of its parent."""

    values: Literal["none", "str", "int", "bytes", "bits"] = "none"


class TreeStats(BaseModel):
    bits_per_node: float = Field(description="All allocated bits, divided by the number of nodes.")


_NODES = Column("nodes", "label", "The nodes.")
_PARENTS = Column("parents", "label", "Null for a root.", nullable=True)
_SLOTS = Column("slots", "label", "Which of its parent's slots the node has. A root has none.", nullable=True)
_ROWS = (_NODES, _PARENTS, _SLOTS, VALUES)

TREES = Kind(
    name="trees",
    doc="Cardinal trees in a few bytes a node, with any number of slots.",
    config=TreeConfig,
    stats=TreeStats,
    example={},
    operations=(
        Operation(
            "insert",
            "Add roots and leaves. A parent may be in an earlier row.",
            _ROWS,
            (Column("status", "word", "A node that exists stays as it is.", words=INSERT_STATUSES),),
            {"nodes": [0, 1, 2], "parents": [None, 0, 0], "slots": [None, 0, 5]},
            writes=True,
        ),
        Operation(
            "delete",
            "Remove nodes that have no children, in order.",
            (_NODES,),
            (Column("status", "word", "What became of the node.", words=DELETE_STATUSES),),
            {"nodes": [1]},
            writes=True,
        ),
        Operation(
            "query",
            "Look nodes up.",
            (_NODES,),
            (
                Column("found", "bool", "Whether the node is there."),
                _PARENTS,
                _SLOTS,
                replace(VALUES, nullable=True),
            ),
            {"nodes": [2, 9]},
            quick=True,
        ),
        Operation(
            "child",
            "Find the child in a slot.",
            (_NODES, Column("slots", "label", "A slot of each node.")),
            (Column("children", "label", "Null for an empty slot.", nullable=True),),
            {"nodes": [0, 0], "slots": [5, 6]},
            quick=True,
        ),
        Operation(
            "children",
            "List each node's children.",
            (_NODES,),
            (Column("children", "label", "In the order of their slots.", "list"),),
            {"nodes": [0, 2]},
        ),
        RELABEL,
    ),
    items=_ROWS,
    records={"put": _ROWS, "delete": (_NODES,), **FORGET_RECORD},
)
