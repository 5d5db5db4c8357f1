"""The `placements` kind."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field

from dynastruct_core.contract.columns import Column, FromConfig, Group
from dynastruct_core.contract.kind import INT_MAX, Config, Feed, Kind, Operation, Options

MAX_COPIES, MAX_CURRENT = 16, 32
MAX_BINS = 1 << 20
MAX_STORED = 1 << 29
"""Of all items' copies, and of all their choices. It keeps every index within 32 bits."""
SMALLEST, LARGEST = 1e-100, 1e100
"""Of a size, and of a capacity other than 0. Within these, prices compare exactly and nothing overflows."""

IdType = Literal["int", "str"]


class PlacementConfig(Config):
    """Copies of items in bins that have capacities, with no two copies of an item in one zone."""

    ids: IdType = Field("int", description="The type of the bins' names.")
    item_ids: IdType | None = Field(None, description="The type of the items' names; by default as `ids`.")
    copies: int = Field(1, ge=1, le=MAX_COPIES, description="The number of bins that each item needs.")
    tolerance: float = Field(
        0.0,
        ge=0,
        le=1e6,
        description="With 0.05, no copy moves for balance while the fullest bin is within 5% of the least "
        "possible.",
    )

    @property
    def item_type(self) -> IdType:
        return self.item_ids or self.ids


class PlacementStats(BaseModel):
    max_utilization: float = Field(description="The highest load over capacity.")
    mean_utilization: float = Field(description="The whole load over the working bins' capacity.")
    short: int = Field(description="Items with too few working zones for their copies.")
    bins: int = Field(description="All bins, whether they work or not.")
    failed_bins: int = Field(description="Bins that have failed and not recovered.")
    zones: int = Field(description="Zones with a working bin.")


def _is_no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it is a number of moves")
    return value


class MoveOptions(Options):
    max_moves: Annotated[int, Field(ge=0, le=INT_MAX), BeforeValidator(_is_no_flag)] | None = Field(
        None, description="Caps the moves made for balance. Those that the rules force are always made."
    )
    dry_run: bool = Field(False, description="Give the same reply, and change nothing.")


_ITEM, _BIN = FromConfig("item_type", ("int", "str")), FromConfig("ids")
_ITEMS = Column("items", _ITEM, "The items' names.")
_BINS = Column("bins", _BIN, "The bins' names.")
_CAPACITIES = Column("capacities", "weight", "Each bin's share of the load. 0 drains it.")
_ZONES = Column("zones", "str", "Null makes a bin its own zone.", nullable=True)
_SIZES = Column("sizes", "weight", "What each copy adds to its bin's load.")
_CHOICES = Column("choices", _BIN, "The bins that may take the item; null for any.", "list", nullable=True)
_CURRENT = Column("current", _BIN, "Where its copies are today.", "list", nullable=True, optional=True)
_PLACES = Column("bins", _BIN, "The bins that have the item's copies.", "list")
BIN_TABLE = (_BINS, _CAPACITIES, _ZONES, Column("failed", "bool", "Whether the bin is down."))
_LOADS = (
    Column("loads", "weight", "The sum of its copies' sizes."),
    Column("utilizations", "weight", "The load over the capacity."),
)
_FIGURES = (
    Column("max_utilization", "weight", "The highest load over capacity."),
    Column("lower_bound", "weight", "No placement has a lower `max_utilization`."),
)
_CHANGES = (
    *_FIGURES,
    Column("balanced", "bool", "True when a `rebalance` would move nothing."),
    Column("short", "count", "The number of items with too few working zones for their copies."),
    Group(
        "moved",
        "Made one by one, in order, these never put two copies of an item in one zone.",
        (
            _ITEMS,
            Column("from", _BIN, "Null for a copy that is made up.", nullable=True),
            Column("to", _BIN, "Null for a copy that is lost.", nullable=True),
        ),
    ),
)


def _write(
    name: str, doc: str, inputs: tuple[Column, ...], output: Column | None, example: dict[str, Any]
) -> Operation:
    outputs = (output,) if output else ()
    return Operation(name, doc, inputs, outputs, example, writes=True, summary=_CHANGES, options=MoveOptions)


_DELETED = Column("deleted", "bool", "False for one that was not there.")
_CHANGED = Column("changed", "bool", "False if it was so already, or is no bin.")

PLACEMENTS = Kind(
    name="placements",
    doc="Copies of items on bins with capacities and zones, as even as is possible, by the fewest moves.",
    config=PlacementConfig,
    stats=PlacementStats,
    example={"copies": 2},
    operations=(
        _write(
            "set-bins",
            "Add bins, or change them. Without the column `zones`, a known bin keeps its zone.",
            (_BINS, _CAPACITIES, replace(_ZONES, optional=True)),
            Column("created", "bool", "False for a bin that was there."),
            {"bins": [1, 2, 3], "capacities": [4, 4, 8], "zones": ["east", "east", "west"]},
        ),
        _write("delete-bins", "Remove bins, and move their copies.", (_BINS,), _DELETED, {"bins": [9]}),
        _write(
            "insert",
            "Place items. A known item keeps its bins as far as its new row allows.",
            (_ITEMS, replace(_SIZES, optional=True), replace(_CHOICES, optional=True), _CURRENT),
            _PLACES,
            {"items": [10, 11, 12]},
        ),
        _write("delete", "Remove items.", (_ITEMS,), _DELETED, {"items": [12]}),
        _write("fail", "Report bins as down, and move their copies.", (_BINS,), _CHANGED, {"bins": [2]}),
        _write("recover", "Report bins as up again.", (_BINS,), _CHANGED, {"bins": [2]}),
        _write("rebalance", "Make the moves that `max_moves` held back.", (), None, {}),
        Operation(
            "query",
            "Look up the items' bins.",
            (_ITEMS,),
            (Column("found", "bool", "True for a short item too."), _PLACES),
            {"items": [10, 99]},
            quick=True,
        ),
        Operation(
            "loads",
            "Look up how full bins are. One that is unknown, or does not work, holds nothing.",
            (_BINS,),
            _LOADS,
            {"bins": [1, 2]},
            quick=True,
        ),
        Operation("list-bins", "List all bins, in order of name.", (), (*BIN_TABLE, *_LOADS), {}),
        Operation(
            "contents",
            "List the items that have a copy in each bin.",
            (_BINS,),
            (Column("items", _ITEM, "In order of name.", "list"),),
            {"bins": [1, 2]},
        ),
        Operation(
            "certificate",
            "Prove the lower bound.",
            (),
            (),
            {},
            summary=(
                *_FIGURES,
                Column(
                    "certificate",
                    _BIN,
                    "Bins that force the bound: an item must put into them its copies, less the zones that "
                    "it can use outside them.",
                    "list",
                ),
            ),
        ),
    ),
    items=(_ITEMS, _SIZES, _CHOICES, _PLACES),
    records={
        "items": (_ITEMS, _SIZES, _CHOICES, _PLACES),
        "deleted": (_ITEMS,),
        "bins": BIN_TABLE,
        "deleted-bins": (_BINS,),
    },
    feed=Feed(put="items", delete="deleted"),
)
