"""How a kind declares itself. Routes, schemas, access rights and stored records follow from this."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from dynastruct_core.contract.columns import Column, Columns, Group
from dynastruct_core.contract.errors import Invalid, NotFound
from dynastruct_core.contract.limits import DEFAULT_PAGE_ROWS, MAX_WAIT_SECONDS

INT_MIN, INT_MAX = -(1 << 63), (1 << 63) - 1
DECIMAL = re.compile(r"-?[0-9]{1,40}")
INT_SCHEMA = {"type": ["integer", "string"], "format": "int64", "pattern": "^-?[0-9]+$"}


def _read_decimal(value: object) -> object:
    is_decimal = isinstance(value, str) and DECIMAL.fullmatch(value)
    return int(value) if is_decimal or isinstance(value, np.integer) else value  # type: ignore[call-overload]


Int64 = Annotated[
    int,
    Field(strict=True, ge=INT_MIN, le=INT_MAX),
    BeforeValidator(_read_decimal),
    WithJsonSchema(INT_SCHEMA),
]
"""The API's `int`: a number or a decimal string, never a float or a boolean."""


class Options(BaseModel):
    """What an operation takes in the query string."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise Invalid.from_validation("option", error) from None

    def arguments_for(self, config: Any) -> Mapping[str, Any]:
        """What the structure of an instance with this config takes: by default, every option's value."""
        return vars(self)


def _is_no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a revision is an integer")
    return value


_Revision = Annotated[int, Field(ge=0, lt=1 << 53), BeforeValidator(_is_no_flag)]


class WriteOptions(Options):
    """What every write takes."""

    if_revision: _Revision | None = Field(
        None, description="Write only if the instance is still at this revision."
    )


class ChangesOptions(Options):
    """Which changes are wanted."""

    since: _Revision | None = Field(None, description="A revision; by default, the present one.")
    wait: float = Field(
        0,
        ge=0,
        allow_inf_nan=False,
        description=f"Seconds to wait for a change, of which {MAX_WAIT_SECONDS} count.",
    )


class PageOptions(Options):
    """Which page of a list is wanted."""

    cursor: str | None = Field(None, description="From the page before; absent for the first.")
    limit: int = Field(DEFAULT_PAGE_ROWS, ge=1, description="A hint for the number of rows.")


class Config(BaseModel):
    """What an instance is created from. Every field has a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    seed: Int64 | None = Field(
        None, description="Makes the instance reproducible. Without it the server draws a secret one."
    )

    def shown(self) -> dict[str, Any]:
        """The config as info gives it."""
        return self.model_dump()


class Batch(NamedTuple):
    """The columns of a reply, and its summary if the operation has one."""

    columns: Columns
    summary: dict[str, Any] | None = None
    revision: int | None = None
    """The instance's, after the operation."""


class Record(NamedTuple):
    """A piece of an instance's content, or a change to it: one of `Kind.records`."""

    name: str
    columns: Columns


@dataclass(frozen=True, eq=False)
class Operation:
    """One `POST /v1/{kind}/{name}/{operation}`."""

    name: str
    doc: str
    inputs: tuple[Column, ...]
    outputs: tuple[Column, ...]
    example: dict[str, Any]
    """A JSON request that is valid for an instance made from `Kind.example`."""
    writes: bool = False
    summary: tuple[Column | Group, ...] = ()
    options: type[Options] = Options
    one_input: bool = False
    """The inputs are alternatives: a request gives exactly one of them."""
    quick: bool = False
    """A row takes microseconds whatever the instance holds, so a small batch needs no thread."""
    refusal: Callable[[Any], str | None] | None = None
    """Given a config, says why such an instance does not have this operation."""
    method: str = ""
    """The structure's method, where the operation's own name is taken."""


CLEAR = Operation("clear", "Return the instance to the state it was created in.", (), (), {}, writes=True)


@dataclass(frozen=True)
class Feed:
    """Which of a kind's records make its change feed. The first column of its items names an item."""

    put: str = "put"
    """Has the columns of `items`."""
    delete: str = "delete"
    clear: str | None = None
    joins: bool = False
    """Whether two records of one name, joined row after row, load as the two would."""
    as_items: Callable[[Any, Columns], Columns] = lambda config, columns: columns
    """Gives the rows of a record, and of a page of items, their one spelling."""
    is_derived: Callable[[Any], bool] = lambda config: False
    """Given a config, whether writes change items that their records do not name: see `changed_items`."""


@dataclass(frozen=True)
class Kind:
    """One family of instances, such as `forests`."""

    name: str
    doc: str
    config: type[Config]
    stats: type[BaseModel]
    example: dict[str, Any]
    operations: tuple[Operation, ...]
    items: tuple[Column, ...]
    records: dict[str, tuple[Column, ...]]
    """The stored format of this kind's content. What a release has written stays readable."""
    variants: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)
    """Modules that take the place of `structure` for some configs. No other instance loads their kernels."""
    short_rows: Callable[[Any], int | None] = lambda config: None
    """Given a config, the most rows that its `short_` methods take, if they take more than is usual."""
    page_options: type[PageOptions] = PageOptions
    """What `items` takes. Fields beyond the cursor and the limit go to `Structure.items` by keyword."""
    feed: Feed | None = None
    upkeep: Operation | None = None
    """A write that has no route. The engine makes it whenever `Structure.needs_upkeep`."""
    by_name: dict[str, Operation] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "by_name", {each.name: each for each in (*self.operations, CLEAR)})

    @property
    def module_name(self) -> str:
        """What the kind is called in Python: its structure's package, its picture and its collection."""
        return self.name.replace("-", "_")

    def has_upkeep(self, config: Config) -> bool:
        return self.upkeep is not None and not (self.upkeep.refusal and self.upkeep.refusal(config))

    def operation(self, name: str) -> Operation:
        if name not in self.by_name:
            raise NotFound(f"{self.name} have no operation {name!r:.80}; they have {', '.join(self.by_name)}")
        return self.by_name[name]

    def parse_config(self, given: object) -> Config:
        if not isinstance(given, dict):
            raise Invalid("invalid config: it must be an object, such as {}")
        try:
            return self.config.model_validate(given)
        except ValidationError as error:
            raise Invalid.from_validation("config", error) from None
