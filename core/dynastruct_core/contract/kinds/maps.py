"""The operations and stored records that cuckoo tables and dictionaries share."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Operation, Options
from dynastruct_core.contract.limits import MAX_VALUE_BYTES

MAX_SHARDS = 256
Shards = Annotated[
    int,
    Field(
        ge=1,
        le=MAX_SHARDS,
        description="On a cluster, the number of parts that the keys are spread over. One server keeps one.",
    ),
]


class InsertOptions(Options):
    overwrite: bool = Field(True, description="Whether a known key gets the new value.")


def _needs_int_values(config: Any) -> str | None:
    return None if config.values == "int" else f"it needs int values, and this instance has {config.values}"


KEYS = Column("keys", FromConfig("keys"), "The keys.")
VALUES = Column(
    "values", FromConfig("values"), "The values; left out when `values` is `none`.", max_bytes=MAX_VALUE_BYTES
)

EXAMPLE = {"keys": "str", "values": "int"}
ITEMS = (KEYS, VALUES)
RECORDS = {"put": (KEYS, VALUES), "delete": (KEYS,)}
OPERATIONS = (
    Operation(
        "insert",
        "Store a value under each key.",
        (KEYS, VALUES),
        (Column("created", "bool", "False for a key that was already there."),),
        {"keys": ["ann", "bo"], "values": [31, 47]},
        writes=True,
        options=InsertOptions,
    ),
    Operation(
        "delete",
        "Remove keys.",
        (KEYS,),
        (Column("deleted", "bool", "False for a key that was not there."),),
        {"keys": ["bo"]},
        writes=True,
    ),
    Operation(
        "query",
        "Look keys up.",
        (KEYS,),
        (Column("found", "bool", "Whether the key is there."), replace(VALUES, nullable=True)),
        {"keys": ["ann", "cy"]},
        quick=True,
    ),
    Operation(
        "increment",
        "Add to `int` values. An absent key starts at 0; an overflow refuses the batch.",
        (KEYS, Column("amounts", "int", "What to add; it may be negative.")),
        (Column("values", "int", "The value after this row."),),
        {"keys": ["ann", "cy"], "amounts": [1, -5]},
        writes=True,
        refusal=_needs_int_values,
    ),
)
