"""The `allocators` kind, and `allocate`, which solves one batch and stores nothing."""

from typing import Any, Literal

import pyarrow as pa
from pydantic import BaseModel, Field

from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Column, Columns, FromConfig, Group
from dynastruct_core.contract.kind import Config, Feed, Int64, Kind, Operation, Options
from dynastruct_core.contract.limits import MAX_BATCH_BYTES

MAX_CHOICES = 8
MAX_ITEMS = 1 << 27
"""Keeps the number of all choices within 32 bits."""

IdType = Literal["int", "str"]
Method = Literal["optimal", "selfless", "rrr", "edr", "peel", "greedy"]
TWO_CHOICE_METHODS = ("selfless", "rrr", "edr")


class AllocatorConfig(Config):
    """Items that each name some bins, placed so that the fullest bin is as empty as is possible."""

    ids: IdType = Field("int", description="The type of the bins' names.")
    item_ids: IdType | None = Field(None, description="The type of the items' names; by default as `ids`.")

    @property
    def item_type(self) -> IdType:
        return self.item_ids or self.ids


class AllocatorStats(BaseModel):
    max_load: int = Field(description="The most items in one bin. No placement has fewer.")
    mean_moves: float = Field(description="Other items moved for each row of a write.")
    parked: int = Field(description="Items with no working choice.")
    failed_bins: int = Field(description="Bins that have failed and not recovered.")


class AllocateOptions(Options):
    method: Method = Field("optimal", description="`selfless`, `rrr` and `edr` take two choices an item.")
    ids: IdType | None = Field(None, description="The type of the bins' names; by default that of the first.")
    seed: Int64 | None = Field(None, description="Repeats the random choices of an earlier call.")


_ITEM, _BIN = FromConfig("item_type", ("int", "str")), FromConfig("ids")
_ITEMS = Column("items", _ITEM, "The items' names.")
_BINS = Column("bins", _BIN, "The bins' names.")
_CHOICES = Column("choices", _BIN, f"The 1 to {MAX_CHOICES} bins that may take the item.", "list")
_PLACES = Column("bins", _BIN, "The bin that has the item; null if it has none.", nullable=True)
_MAX_LOAD = Column("max_load", "count", "The most items in one bin.")
_PROOF = (
    "A set S of bins in which more than (max_load - 1) * |S| placed items have all their working choices."
)
_CHANGES = (_MAX_LOAD, Group("moved", "The other items that changed bin.", (_ITEMS, _PLACES)))


def _report(name: str, doc: str) -> Operation:
    changed = Column("changed", "bool", "False if it was so already.")
    return Operation(name, doc, (_BINS,), (changed,), {"bins": [2]}, writes=True, summary=_CHANGES)


ALLOCATORS = Kind(
    name="allocators",
    doc="Placements of items in bins that stay exactly optimal.",
    config=AllocatorConfig,
    stats=AllocatorStats,
    example={},
    operations=(
        Operation(
            "insert",
            "Place items. A known item gets the new choices.",
            (_ITEMS, _CHOICES),
            (_PLACES,),
            {"items": [10, 11, 12], "choices": [[1, 2], [1], [2, 3]]},
            writes=True,
            summary=_CHANGES,
        ),
        Operation(
            "delete",
            "Remove items.",
            (_ITEMS,),
            (Column("deleted", "bool", "False for an item that was not there."),),
            {"items": [12]},
            writes=True,
            summary=_CHANGES,
        ),
        _report(
            "fail", "Report bins as down, and move their items. An item with no working choice is parked."
        ),
        _report("recover", "Report bins as up again."),
        Operation(
            "query",
            "Look up the items' bins.",
            (_ITEMS,),
            (Column("found", "bool", "True for a parked item too."), _PLACES),
            {"items": [10, 99]},
            quick=True,
        ),
        Operation(
            "loads",
            "Count each bin's items.",
            (_BINS,),
            (Column("loads", "count", "The number of items."),),
            {"bins": [1, 2]},
            quick=True,
        ),
        Operation(
            "certificate",
            "Prove that no placement has a smaller maximum load.",
            (),
            (),
            {},
            summary=(_MAX_LOAD, Column("certificate", _BIN, _PROOF, "list")),
        ),
    ),
    items=(_ITEMS, _CHOICES, _PLACES),
    records={
        "items": (_ITEMS, _CHOICES, _PLACES),
        "deleted": (_ITEMS,),
        "bins": (_BINS, Column("failed", "bool", "Whether the bin is down.")),
    },
    feed=Feed(put="items", delete="deleted"),
)

ALLOCATE = Operation(
    "allocate",
    "Place one batch of items, and store nothing.",
    (_CHOICES,),
    (Column("bins", _BIN, "The bin that takes the item."),),
    {"choices": [[0, 1], [1, 2], [1, 0]]},
    summary=(_MAX_LOAD, Column("certificate", _BIN, f"Only for `optimal`. {_PROOF}", "list", optional=True)),
    options=AllocateOptions,
)


def conform_choices(
    given: Columns, ids: IdType | None, from_json: bool = False, max_bytes: int = MAX_BATCH_BYTES
) -> tuple[Columns, IdType]:
    """The checked columns of an `allocate`, and the type of its bins' names."""
    rows = check.line_up({"choices": _CHOICES}, given)
    ids = ids or ("str" if isinstance(_first_choice(rows["choices"]), str) else "int")
    expected = check.resolve(ALLOCATE.inputs, ALLOCATORS.parse_config({"ids": ids}))
    return check.conform(expected, rows, from_json=from_json, max_bytes=max_bytes), ids


def _first_choice(rows: Any) -> object:
    try:
        first = rows[0]
        # A dictionary or a run wraps its value.
        while isinstance(first, pa.DictionaryScalar | pa.RunEndEncodedScalar):
            first = first.value
        return first[0].as_py() if isinstance(first[0], pa.Scalar) else first[0]
    except (LookupError, TypeError, ValueError, OverflowError):
        return None  # The check of the column names the fault.
