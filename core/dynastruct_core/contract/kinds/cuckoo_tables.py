"""The `cuckoo-tables` kind."""

from typing import Any, ClassVar, Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Feed, Kind, Operation
from dynastruct_core.contract.kinds import maps
from dynastruct_core.contract.kinds.strategies import StrategyConfig

_BUCKETED = ("bfs", "random-walk")


class CuckooConfig(StrategyConfig):
    """A hash map built for speed. `dancing-kickout` takes no `max_occupancy`."""

    used_by: ClassVar[dict[str, tuple[str, ...]]] = {"max_occupancy": _BUCKETED}

    keys: Literal["str", "int", "bytes"] = "str"
    values: Literal["str", "int", "bytes", "none"] = "str"
    strategy: Literal["bfs", "random-walk", "dancing-kickout"] = Field(
        "bfs", description="How an insert makes room in full buckets."
    )
    hash: Literal["mix", "tabulation"] = Field("mix", description="How a key's two buckets are chosen.")
    capacity: int = Field(0, ge=0, le=1 << 36, description="A hint: start with room for this many keys.")
    max_occupancy: float = Field(
        0.9, ge=0.1, le=0.98, description="The share of slots at which the table grows."
    )
    shards: maps.Shards = 1
    expiring: maps.Expiring = False


class CuckooStats(BaseModel):
    occupancy: float = Field(description="The share of slots in use.")
    max_kickouts: int = Field(
        description="The most keys that one placement has kicked out.",
        json_schema_extra={"x-bound": "kickout_bound"},
    )
    mean_kickouts: float
    kickout_bound: int = Field(description="No placement so far could have kicked out more.")
    stash: int = Field(description="Keys held outside the buckets, by `dancing-kickout` only.")
    mean_reinserts: float = Field(
        description="Keys that the rebuild of `dancing-kickout` placed again, for each new or deleted key."
    )


def _needs_buckets(config: Any) -> str | None:
    return None if config.strategy in _BUCKETED else f"it needs the strategy {' or '.join(_BUCKETED)}"


_PACK = Operation(
    "pack",
    "Rebuild the table as full as Selfless can place it. Later inserts grow it again.",
    (),
    (),
    {},
    writes=True,
    summary=(Column("occupancy", "weight", "The share of slots in use now."),),
    refusal=_needs_buckets,
)


CUCKOO_TABLES = Kind(
    name="cuckoo-tables",
    doc="Hash maps in which a lookup reads at most two buckets.",
    config=CuckooConfig,
    stats=CuckooStats,
    example=maps.EXAMPLE,
    operations=(*maps.OPERATIONS, _PACK),
    items=maps.ITEMS,
    records=maps.RECORDS | {"packed": (Column("packed", "bool", "One row, which is true."),)},
    short_rows=lambda config: None if config.expiring or config.strategy == "dancing-kickout" else 1024,
    feed=Feed(joins=True),
    upkeep=maps.UPKEEP,
)
