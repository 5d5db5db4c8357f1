"""The replies that are not batches."""

from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import NAME_PATTERN, NAME_RULE, check_name


class Info(BaseModel):
    """What an instance is and how it is doing."""

    kind: str
    name: str
    config: dict[str, Any]
    size: int = Field(description="The number of items.")
    bytes: int = Field(description="Everything the instance has allocated, id maps and slack included.")
    revision: int | None = Field(
        default=None,
        description="Rises with each write that changes anything. Null for a map with several shards.",
    )
    stats: dict[str, Any]
    damaged: str | None = Field(
        default=None, description="Only in a list: why the instance's file cannot be read."
    )
    busy: bool | None = Field(
        default=None, description="Only in a list: a long call runs, so the stats are old or empty."
    )
    compiling: bool | None = Field(
        default=None, description="Only while some of its kernels are not compiled, so that a call may wait."
    )

    def to_json(self) -> dict[str, Any]:
        absent = {name for name in ("damaged", "busy", "compiling") if not getattr(self, name)}
        return self.model_dump(exclude=absent)


class InstanceList(BaseModel):
    """One page of the instances, in order of name."""

    instances: list[Info]
    cursor: str | None = Field(description="Continues the list; null at its end.")


class Renaming(BaseModel):
    """What `rename` is asked."""

    model_config = ConfigDict(extra="forbid", strict=True)

    to: str = Field(description=NAME_RULE, json_schema_extra={"pattern": f"^{NAME_PATTERN}$"})
    replace: bool = Field(
        False, description="Whether an instance that has that name is dropped in the same step."
    )

    @classmethod
    def parse(cls, given: object) -> Self:
        try:
            asked = cls.model_validate(given)
        except ValidationError as error:
            raise Invalid.from_validation("rename", error) from None
        check_name(asked.to)
        return asked


class CheckReport(BaseModel):
    """The outcome of recomputing an instance's invariants."""

    ok: bool
    problems: list[str]


class MemoryUse(BaseModel):
    """The bytes that all instances hold, and may hold."""

    used: int
    limit: int


class ServerInfo(BaseModel):
    """The server's version, limits and memory."""

    version: str
    limits: dict[str, int]
    memory: MemoryUse


class Problem(BaseModel):
    """An error, sent as `application/problem+json`."""

    status: int
    code: str
    detail: str
    row: int | None = Field(default=None, description="The row at fault, counted from 0, where there is one.")


class Page(NamedTuple):
    """Some of an instance's items, and the cursor of the next page (None at the end)."""

    columns: Columns
    cursor: str | None


class Changes(NamedTuple):
    """Applying `cleared`, then `deleted`, then `put` to a copy brings it to `revision`."""

    revision: int
    cleared: bool
    put: Columns
    deleted: Columns
    types: str = ""
    """Those of the columns of items, as the header `Dynastruct-Types` spells them."""
