"""The `arrays` kind."""

from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Kind, Operation
from dynastruct_core.contract.kinds.maps import VALUES, InsertOptions


class ArrayConfig(Config):
    """An array whose values may have any length, down to single bits."""

    values: Literal["str", "int", "bytes", "bits", "none"] = "str"


class ArrayStats(BaseModel):
    bits_per_entry: float = Field(description="All allocated bits, divided by the number of indices in use.")


INDICES = Column("indices", "label", "Places in the array, from 0 to 2^32 - 1.")

ARRAYS = Kind(
    name="arrays",
    doc="Arrays in which each value takes only its own bits, and an unused index takes none.",
    config=ArrayConfig,
    stats=ArrayStats,
    example={"values": "bits"},
    operations=(
        Operation(
            "insert",
            "Store a value at each index.",
            (INDICES, VALUES),
            (Column("created", "bool", "False for an index that was already in use."),),
            {"indices": [0, 1], "values": ["1", "00101"]},
            writes=True,
            options=InsertOptions,
        ),
        Operation(
            "delete",
            "Empty indices. The others keep their places.",
            (INDICES,),
            (Column("deleted", "bool", "False for an index that was not in use."),),
            {"indices": [1]},
            writes=True,
        ),
        Operation(
            "query",
            "Read values.",
            (INDICES,),
            (Column("found", "bool", "Whether the index is in use."), replace(VALUES, nullable=True)),
            {"indices": [0, 7]},
            quick=True,
        ),
    ),
    items=(INDICES, VALUES),
    records={"put": (INDICES, VALUES), "delete": (INDICES,)},
)
