"""The one tree of errors. Each leaf has the HTTP status and the `code` that it travels under."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import ValidationError


class DynastructError(Exception):
    """The root of the tree; raised as it is only for a fault inside the server."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal"

    def __init__(self, detail: str, row: int | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.row = row
        """The row at fault, counted from 0, where there is one."""
        self.applied = 0
        """How many rows had taken effect, when the SDK cut the input into several batches."""

    def __str__(self) -> str:
        where = "" if self.row is None else f"row {self.row}: "
        done = f" (the first {self.applied} rows were applied)" if self.applied else ""
        return f"{where}{self.detail}{done}"

    def to_problem(self) -> dict[str, Any]:
        """The body of an `application/problem+json` reply."""
        problem = {"status": self.status, "code": self.code, "detail": self.detail}
        return problem if self.row is None else {**problem, "row": self.row}


class Unauthorized(DynastructError):
    """The API key is missing or wrong."""

    status, code = 401, "unauthorized"


class Forbidden(DynastructError):
    """The key, host or origin does not allow this request."""

    status, code = 403, "forbidden"


class NotFound(DynastructError, LookupError):
    """There is no such instance or route."""

    status, code = 404, "not-found"


class MethodNotAllowed(DynastructError):
    """The route exists, under another HTTP method."""

    status, code = 405, "method-not-allowed"


class Conflict(DynastructError):
    """The name, idempotency key or data folder is in use for something else."""

    status, code = 409, "conflict"


class RevisionChanged(Conflict):
    """The instance is no longer at the write's `if_revision`. The write changed nothing."""

    status, code = 412, "revision-changed"


class ChangesExpired(DynastructError):
    """The instance does not remember the changes since that revision. Read its content afresh."""

    status, code = 410, "changes-expired"


class CursorExpired(DynastructError):
    """The scan cannot go on without the risk of skipping items."""

    status, code = 409, "cursor-expired"


class TooLarge(DynastructError):
    """The request or its reply is past a stated limit."""

    status, code = 413, "too-large"


class UnsupportedMediaType(DynastructError):
    """The body is in a format that the route does not read."""

    status, code = 415, "unsupported-media-type"


class Invalid(DynastructError, ValueError):
    """The request is malformed. It changed nothing."""

    status, code = 422, "invalid"

    @classmethod
    def from_validation(cls, subject: str, error: ValidationError) -> "Invalid":
        """Say in one line what pydantic found wrong with a config or with options."""
        causes = []
        for found in error.errors()[:5]:
            field = ".".join(str(part)[:64] for part in found["loc"])
            cause = found["msg"].removeprefix("Value error, ")
            if found["type"] == "extra_forbidden":
                cause = "there is no such field"
            causes.append(f"{field}: {cause}" if field else cause)
        return cls(f"invalid {subject}: {'; '.join(causes)}")


class Unavailable(DynastructError):
    """The server cannot be reached, or cannot answer yet."""

    status, code = 503, "unavailable"


class PartlyApplied(Unavailable):
    """Some shards took their rows and others did not. The same idempotency key completes the batch."""

    code = "partly-applied"


class Busy(Unavailable):
    """The server holds too much work in flight, and has not started on this request."""

    status, code = 429, "busy"


class Timeout(Unavailable):
    """The call's time was up. A write that a server answered so changed nothing."""

    status, code = 504, "timeout"


class InDoubt(Unavailable):
    """The disk failed in the middle of a write, which may be there after a restart. A retry settles it."""

    code = "in-doubt"


class Damaged(DynastructError):
    """The instance's file cannot be read."""

    status, code = 503, "damaged"


class OutOfMemory(DynastructError):
    """The write would pass the memory limit. It changed nothing."""

    status, code = 507, "out-of-memory"


class DiskFull(DynastructError):
    """There was no room to store the write. It changed nothing."""

    status, code = 507, "disk-full"


_BY_CODE = {
    error.code: error
    for family in DynastructError.__subclasses__()
    for error in (family, *family.__subclasses__())
}


def from_problem(problem: Mapping[str, Any]) -> DynastructError:
    """The inverse of `DynastructError.to_problem`."""
    return _BY_CODE.get(problem["code"], DynastructError)(problem["detail"], problem.get("row"))
