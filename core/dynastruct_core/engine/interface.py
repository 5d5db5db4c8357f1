"""What the HTTP layer and the embedded SDK ask of an engine. Any thread may call."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from dynastruct_core.contract.kind import Batch, Kind, Operation, PageOptions
from dynastruct_core.contract.replies import Changes, CheckReport, Info, InstanceList, Page, ServerInfo
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.timings import Timings


class Call(NamedTuple):
    """One batch for one instance, not yet checked."""

    kind: Kind
    name: str
    operation: Operation
    columns: Mapping[str, Any]
    options: Mapping[str, Any] = {}
    from_json: bool = False
    idempotency: Idempotency | None = None
    in_arrow: bool = False
    """The reply must be in Arrow. Otherwise that to a short batch of lists may be lists too."""
    deadline: Deadline | None = None
    types: bytes | None = None
    """What the caller takes the columns' types to be, since JSON cannot tell text from base64."""


class Health(NamedTuple):
    """What an operator watches, beside the instances' sizes."""

    damaged: int
    free_disk: int | None
    commits: Timings
    checkpoints: Timings


class Usage(NamedTuple):
    kind: str
    name: str
    size: int
    nbytes: int
    journal_bytes: int


class WouldBlock(Exception):
    """The call would have to wait, and the caller asked not to."""


class Engine(Protocol):
    """A `key` is an idempotency key. Only the attributes, `watch` and calls without `wait` never block."""

    max_body: int
    is_ready: bool

    def prepare(self) -> None:
        """Load the stored instances, then set `is_ready`."""

    def close(self, wait: float | None = None) -> bool:
        """False if some call was still running after `wait` seconds. What was answered is stored even so."""

    def health(self) -> Health: ...

    def server_info(self) -> ServerInfo: ...

    def usage(self) -> list[Usage]:
        """Every instance's figures, without waiting for any that is busy."""

    def instances(self, page: PageOptions, visible: Callable[[str], bool] | None = None) -> InstanceList: ...

    def create(self, kind: Kind, name: str, given: object, key: str | None = None) -> tuple[Info, bool]:
        """The instance's info, and whether this request (or the one that it repeats) created it."""

    def info(self, name: str, kind: Kind | None = None) -> Info: ...

    def drop(self, name: str, kind: Kind | None = None, key: str | None = None) -> None: ...

    def execute(self, call: Call, wait: bool = True) -> Batch:
        """Check a batch, run it and store its effects.

        With `wait` off, raises WouldBlock rather than wait.
        """

    def execute_together(self, calls: Sequence[Call], wait: bool = True) -> list[Batch | Exception]:
        """Run writes to one instance in order, in one commit, and give each one's reply or error.

        The list may end early, and the rest have then not run. With `wait`, it has at least one.
        """

    def changes(self, kind: Kind, name: str, since: int | None) -> Changes:
        """The net change after a revision, or its first step if it is long."""

    def watch(self, name: str, since: int, notify: Callable[[], None]) -> Callable[[], None]:
        """Call `notify`, from any thread, when the name may be past that revision.

        Returns a way to cancel.
        """

    def rename(self, name: str, to: str, replace: bool, key: str | None = None) -> Info: ...

    def allocate(
        self, columns: Mapping[str, Any], options: Mapping[str, Any], from_json: bool = False
    ) -> Batch:
        """Solve one batch of choices, and store nothing."""

    def items(self, kind: Kind, name: str, page: PageOptions) -> Page: ...

    def check(self, kind: Kind, name: str) -> CheckReport: ...

    def picture(self, kind: Kind, name: str) -> str: ...

    def backup(self, kind: Kind, name: str) -> Generator[bytes, None, None]: ...

    def restore(self, kind: Kind, name: str, chunks: Iterable[bytes], key: str | None = None) -> Info:
        """Create an instance from a backup. Nothing of it is visible until all of it has been checked."""
