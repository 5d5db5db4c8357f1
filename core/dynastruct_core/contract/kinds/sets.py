"""The `sets` kind."""

from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Feed, Int64, Kind, Operation, PageOptions
from dynastruct_core.contract.kinds import keyed
from dynastruct_core.contract.kinds.keyed import VALUES


class SetConfig(Config):
    """An ordered set of integers, each of which may have a value."""

    values: Literal["none", "str", "int", "bytes", "bits"] = "none"


class SetStats(BaseModel):
    bits_per_entry: float = Field(description="All allocated bits, divided by the number of keys.")


class RangeOptions(PageOptions):
    """Which page of a range is wanted. Each page of a scan takes the same range."""

    low: Int64 | None = Field(None, description="The least key to return.")
    high: Int64 | None = Field(None, description="The greatest key to return.")


KEYS = Column("keys", "int", "The keys.")


def _neighbor(name: str, relation: str) -> Operation:
    return Operation(
        name,
        f"Find the nearest key that is strictly {relation} than each of these, which need not be in the set.",
        (KEYS,),
        (Column("keys", "int", f"Null if no key is {relation}.", nullable=True),),
        {"keys": [2, 4]},
        quick=True,
    )


SETS = Kind(
    name="sets",
    doc="Ordered sets of integers that store only the gaps between their keys.",
    config=SetConfig,
    stats=SetStats,
    example={},
    operations=(
        keyed.insert(KEYS, "Add keys, with their values if the set has them.", {"keys": [2, 3, 5]}),
        keyed.delete(KEYS, "Remove keys.", [3]),
        keyed.query(KEYS, "Look keys up.", [2, 4]),
        _neighbor("next", "greater"),
        _neighbor("previous", "smaller"),
    ),
    items=(KEYS, VALUES),
    records=keyed.records(KEYS),
    page_options=RangeOptions,
    feed=Feed(joins=True),
)
