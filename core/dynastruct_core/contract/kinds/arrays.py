"""The `arrays` kind."""

from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Feed, Kind
from dynastruct_core.contract.kinds import keyed
from dynastruct_core.contract.kinds.keyed import VALUES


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
        keyed.insert(INDICES, "Store a value at each index.", {"indices": [0, 1], "values": ["1", "00101"]}),
        keyed.delete(INDICES, "Empty indices. The others keep their places.", [1]),
        keyed.query(INDICES, "Read values.", [0, 7]),
    ),
    items=(INDICES, VALUES),
    records=keyed.records(INDICES),
    feed=Feed(joins=True),
)
