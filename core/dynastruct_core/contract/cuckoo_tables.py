"""The `cuckoo-tables` kind."""

from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract import maps
from dynastruct_core.contract.kind import Config, Kind


class CuckooConfig(Config):
    """A hash map built for speed."""

    keys: Literal["str", "int", "bytes"] = "str"
    values: Literal["str", "int", "bytes", "none"] = "str"
    strategy: Literal["bfs"] = Field("bfs", description="How an insert makes room in full buckets.")
    hash: Literal["mix"] = "mix"
    capacity: int = Field(0, ge=0, le=1 << 36, description="A hint: start with room for this many keys.")
    max_occupancy: float = Field(
        0.9, ge=0.1, le=0.98, description="The share of slots at which the table grows."
    )


class CuckooStats(BaseModel):
    occupancy: float = Field(description="The share of slots in use.")
    max_kickouts: int = Field(description="The most keys that one insert has moved.")
    mean_kickouts: float
    stash: int = Field(description="Keys held outside the buckets; `bfs` has none.")


CUCKOO_TABLES = Kind(
    name="cuckoo-tables",
    doc="Hash maps in which a lookup reads at most two buckets.",
    config=CuckooConfig,
    stats=CuckooStats,
    example=maps.EXAMPLE,
    operations=maps.OPERATIONS,
    items=maps.ITEMS,
    records=maps.RECORDS,
    structure="dynastruct_core.structures.cuckoo.map:CuckooMap",
)
