"""The `meshes` kind."""

from dataclasses import replace

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Kind, Operation
from dynastruct_core.contract.kinds.relabel import FORGET_RECORD, RELABEL

MAX_DIMENSION = 16
INSERT_STATUSES = ("inserted", "exists", "face-full")


class MeshConfig(Config):
    """A simplicial mesh, in which a face belongs to at most two simplices."""

    dimension: int = Field(2, ge=2, le=MAX_DIMENSION, description="2 for triangles, 3 for tetrahedra.")


class MeshStats(BaseModel):
    bits_per_simplex: float = Field(description="All allocated bits, divided by the number of simplices.")


_SIMPLICES = Column("simplices", "label", "Each is `dimension` + 1 different vertices, in any order.", "list")

MESHES = Kind(
    name="meshes",
    doc="Simplicial meshes in a few bytes a simplex, with the step across a face.",
    config=MeshConfig,
    stats=MeshStats,
    example={},
    operations=(
        Operation(
            "insert",
            "Add simplices. Each keeps the orientation that it is first given.",
            (_SIMPLICES,),
            (Column("status", "word", "`face-full` if a face is in two already.", words=INSERT_STATUSES),),
            {"simplices": [[0, 1, 2], [2, 1, 3]]},
            writes=True,
        ),
        Operation(
            "delete",
            "Remove simplices.",
            (_SIMPLICES,),
            (Column("deleted", "bool", "False for a simplex that was not there."),),
            {"simplices": [[1, 2, 3]]},
            writes=True,
        ),
        Operation(
            "query",
            "Look simplices up.",
            (_SIMPLICES,),
            (Column("found", "bool", "Whether the simplex is there, in either orientation."),),
            {"simplices": [[2, 1, 0], [0, 1, 3]]},
            quick=True,
        ),
        Operation(
            "opposite",
            "Find the simplices on either side of each face.",
            (Column("faces", "label", "Each is `dimension` vertices, in any order.", "list"),),
            (Column("vertices", "label", "The 0 to 2 vertices that complete the face, ascending.", "list"),),
            {"faces": [[1, 2], [0, 3]]},
            quick=True,
        ),
        RELABEL,
    ),
    items=(replace(_SIMPLICES, doc="Each in an order that has its orientation, lowest vertex first."),),
    records={"put": (_SIMPLICES,), "delete": (_SIMPLICES,), **FORGET_RECORD},
)
