"""The `sets` kind."""

from dataclasses import replace
from typing import Literal

from pydantic import BaseModel, Field

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Config, Int64, Kind, Operation, PageOptions
from dynastruct_core.contract.kinds.maps import VALUES, InsertOptions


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
        Operation(
            "insert",
            "Add keys, with their values if the set has them.",
            (KEYS, VALUES),
            (Column("created", "bool", "False for a key that was already there."),),
            {"keys": [2, 3, 5]},
            writes=True,
            options=InsertOptions,
        ),
        Operation(
            "delete",
            "Remove keys.",
            (KEYS,),
            (Column("deleted", "bool", "False for a key that was not there."),),
            {"keys": [3]},
            writes=True,
        ),
        Operation(
            "query",
            "Look keys up.",
            (KEYS,),
            (Column("found", "bool", "Whether the key is there."), replace(VALUES, nullable=True)),
            {"keys": [2, 4]},
            quick=True,
        ),
        _neighbor("next", "greater"),
        _neighbor("previous", "smaller"),
    ),
    items=(KEYS, VALUES),
    records={"put": (KEYS, VALUES), "delete": (KEYS,)},
    page_options=RangeOptions,
)
