"""The operations and stored records that cuckoo tables and dictionaries share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Operation, Options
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
Expiring = Annotated[bool, Field(description="Whether keys may have a time to live.")]
MAX_SECONDS = 10**11


def _needs_expiring(config: Any) -> str | None:
    return None if config.expiring else "it needs an instance that was created with `expiring: true`"


def _is_no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a time is a number of seconds")
    return value


class TimedOptions(Options):
    ttl: (
        Annotated[float, Field(ge=0, le=MAX_SECONDS, allow_inf_nan=False), BeforeValidator(_is_no_flag)]
        | None
    ) = Field(
        None, description="Seconds until the keys that this stores expire; `increment` sets it for new keys."
    )

    def arguments_for(self, config: Any) -> Mapping[str, Any]:
        if self.ttl is not None and (reason := _needs_expiring(config)):
            raise Invalid(f"ttl is not possible here: {reason}")
        return {name: value for name, value in self if value is not None}


class InsertOptions(TimedOptions, keyed.InsertOptions):
    pass


def _needs_int_values(config: Any) -> str | None:
    return None if config.values == "int" else f"it needs int values, and this instance has {config.values}"


KEYS = Column("keys", FromConfig("keys"), "The keys.")

EXAMPLE = {"keys": "str", "values": "int", "expiring": True}
ITEMS = (KEYS, VALUES)
_FOUND = Column("found", "bool", "Whether it is there.")
_SECONDS = Column("seconds", "weight", "Until the key expires; null for never.", nullable=True)
_DEADLINES = Column(
    "deadlines", "int", "When each key expires, in microseconds since 1970; 2^63 - 1 for never."
)
RECORDS = keyed.records(KEYS) | {
    "put": (KEYS, VALUES, replace(_DEADLINES, optional=True)),
    "times": (KEYS, _DEADLINES),
    "clock": (Column("times", "int", "Times that have come. A key that was due by then stays expired."),),
}
UPKEEP = Operation("upkeep", "Remove some expired keys.", (), (), {}, writes=True, refusal=_needs_expiring)
OPERATIONS = (
    replace(
        keyed.insert(KEYS, "Store a value under each key.", {"keys": ["ann", "bo"], "values": [31, 47]}),
        options=InsertOptions,
    ),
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
        options=TimedOptions,
        refusal=_needs_int_values,
    ),
    Operation(
        "expire",
        "Give keys a time to live, or take it away.",
        (KEYS, _SECONDS),
        (_FOUND,),
        {"keys": ["ann", "bo"], "seconds": [3600, None]},
        writes=True,
        quick=True,
        refusal=_needs_expiring,
    ),
    Operation(
        "ttl",
        "Say how long keys have to live.",
        (KEYS,),
        (_FOUND, _SECONDS),
        {"keys": ["ann", "cy"]},
        quick=True,
        refusal=_needs_expiring,
    ),
)
