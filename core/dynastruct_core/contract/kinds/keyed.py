"""The operations and stored records of every kind in which a key may have a value."""

from dataclasses import replace
from typing import Any

from pydantic import Field

from dynastruct_core.contract.columns import Column, FromConfig
from dynastruct_core.contract.kind import Operation, Options
from dynastruct_core.contract.limits import MAX_VALUE_BYTES

VALUES = Column(
    "values", FromConfig("values"), "The values; left out when `values` is `none`.", max_bytes=MAX_VALUE_BYTES
)


class InsertOptions(Options):
    overwrite: bool = Field(True, description="Whether a known key gets the new value.")


def insert(keys: Column, doc: str, example: dict[str, Any]) -> Operation:
    created = Column("created", "bool", "False for one that was already there.")
    return Operation(
        "insert", doc, (keys, VALUES), (created,), example, writes=True, quick=True, options=InsertOptions
    )


def delete(keys: Column, doc: str, example: list[Any]) -> Operation:
    deleted = Column("deleted", "bool", "False for one that was not there.")
    return Operation("delete", doc, (keys,), (deleted,), {keys.name: example}, writes=True, quick=True)


def query(keys: Column, doc: str, example: list[Any]) -> Operation:
    outputs = (Column("found", "bool", "Whether it is there."), replace(VALUES, nullable=True))
    return Operation("query", doc, (keys,), outputs, {keys.name: example}, quick=True)


def records(keys: Column) -> dict[str, tuple[Column, ...]]:
    return {"put": (keys, VALUES), "delete": (keys,)}
