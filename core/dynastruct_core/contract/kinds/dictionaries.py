"""The `dictionaries` kind."""

from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.kind import Config, Feed, Kind
from dynastruct_core.contract.kinds import maps


class DictionaryConfig(Config):
    """A hash map built for size."""

    keys: Literal["str", "int", "bytes", "bits"] = "str"
    values: Literal["str", "int", "bytes", "bits", "none"] = "str"
    shards: maps.Shards = 1
    expiring: maps.Expiring = False


class DictionaryStats(BaseModel):
    bits_per_entry: float = Field(description="All allocated bits, divided by the number of keys.")


DICTIONARIES = Kind(
    name="dictionaries",
    doc="Hash maps that take about as much memory as their keys and values alone.",
    config=DictionaryConfig,
    stats=DictionaryStats,
    example=maps.EXAMPLE,
    operations=maps.OPERATIONS,
    items=maps.ITEMS,
    records=maps.RECORDS,
    feed=Feed(joins=True),
    upkeep=maps.UPKEEP,
)
