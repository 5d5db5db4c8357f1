"""The operations and stored records that cuckoo tables and dictionaries share."""

from typing import Annotated, Any

from pydantic import Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Operation
from dynastruct_core.contract.kinds import keyed
from dynastruct_core.contract.kinds.keyed import VALUES

MAX_SHARDS = 256
Shards = Annotated[
    int,
    Field(
        ge=1,
        le=MAX_SHARDS,
        description="On a cluster, the number of parts that the keys are spread over. One server keeps one.",
    ),
]


def _needs_int_values(config: Any) -> str | None:
    return None if config.values == "int" else f"it needs int values, and this instance has {config.values}"


KEYS = Column("keys", FromConfig("keys"), "The keys.")

EXAMPLE = {"keys": "str", "values": "int"}
ITEMS = (KEYS, VALUES)
RECORDS = keyed.records(KEYS)
OPERATIONS = (
    keyed.insert(KEYS, "Store a value under each key.", {"keys": ["ann", "bo"], "values": [31, 47]}),
    keyed.delete(KEYS, "Remove keys.", ["bo"]),
    keyed.query(KEYS, "Look keys up.", ["ann", "cy"]),
    Operation(
        "increment",
        "Add to `int` values. An absent key starts at 0; an overflow refuses the batch.",
        (KEYS, Column("amounts", "int", "What to add; it may be negative.")),
        (Column("values", "int", "The value after this row."),),
        {"keys": ["ann", "cy"], "amounts": [1, -5]},
        writes=True,
        quick=True,
        refusal=_needs_int_values,
    ),
)
