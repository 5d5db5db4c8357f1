"""The one protocol that every structure keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, NamedTuple, TypeAlias

from pydantic import BaseModel

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Record

Reserve: TypeAlias = Callable[[int], None]
"""Claims that many bytes on top of what the structure holds now, or raises OutOfMemory."""


class Outcome(NamedTuple):
    """What an operation returns."""

    columns: Columns
    summary: dict[str, Any] | None = None
    effects: Callable[[], list[Record]] = list
    """What a write changed, for `load` to repeat. Called before any other operation, and only if needed."""


class Slice(NamedTuple):
    """Some items, and the position after them (None at the end)."""

    columns: Columns
    position: int | None


class Structure(ABC):
    """One instance's data. The engine makes one call at a time, with checked columns.

    Each operation of the kind is a method of the same name (`-` becomes `_`) that takes the operation's
    columns and options as keyword arguments and returns an `Outcome`. A method that raises has changed
    nothing: a write first validates its rows and calls `reserve` with the most that it can allocate, and only
    then mutates. Reads and deletes never call `reserve`, so that they work at the memory limit.

    Arrow costs more than a few rows do. So a short batch goes to `short_<operation>`, if there is one, with
    each column as a checked Python list, which it must not change. That runs the same kernels under the same
    rules, or returns None, having changed nothing, to get the batch in Arrow. Any column of an `Outcome`, in
    its reply, summary or effects, may be such a list.
    """

    scans_survive_writes: ClassVar[bool] = False
    """Whether a scan during writes still returns every item that is present throughout."""

    positions: ClassVar[int] = 1 << 63
    """Scan positions lie below this."""

    def __init__(self, config: Any, seed: int, reserve: Reserve) -> None:
        self.config = config
        self.seed = seed
        self.reserve = reserve

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of items."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Every byte allocated. Takes constant time."""

    @property
    def standby_bytes(self) -> int:
        """Memory that a later read or delete may need, and that the budget keeps free for it."""
        return 0

    @property
    def scan_epoch(self) -> int:
        """Changes when positions lose their meaning, even though `scans_survive_writes`."""
        return 0

    @property
    def needs_upkeep(self) -> bool:
        """Whether the kind's `upkeep` has work to do. It only reads, and any thread may ask at any time."""
        return False

    def overdue(self) -> int:
        """How many of the items that `size` counts are hidden, and only wait for upkeep."""
        return 0

    @abstractmethod
    def stats(self) -> BaseModel:
        """The kind's statistics."""

    @abstractmethod
    def check(self) -> list[str]:
        """Recompute every invariant and name those that fail. Safe on a corrupted structure."""

    @abstractmethod
    def items(self, position: int, limit: int) -> Slice:
        """About `limit` items, and at most about PAGE_BYTES, from any `position` below `positions`."""

    def changed_items(self, records: list[Record]) -> Columns:
        """For a feed that `is_derived`: the items that the latest effects may have changed."""
        raise NotImplementedError

    @abstractmethod
    def save(self) -> Iterator[Record]:
        """The logical content, in short records that share no memory with the structure.

        Writes may come between two records, and their effects are then stored between them. So a record
        or effect says what an item is now, not how it changed, and every item that no write touches is saved.
        """

    @abstractmethod
    def load(self, records: Iterable[Record]) -> None:
        """Fill a new structure from saved records and effects, in order, making no choice of its own.

        The columns have their declared types, but the content may be hostile: raise Invalid for what no
        structure could have written, before a kernel trusts it. A record may be cut into several by rows.
        """
