"""The transports to a server. Short batches go as JSON and others as Arrow. Retries keep a write's key."""

import dataclasses
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, BinaryIO, TypeVar

import orjson
import pyarrow as pa
from pydantic import BaseModel

from dynastruct._modes import finish
from dynastruct._threads import in_thread, off_the_loop
from dynastruct._transports.base import SHORTCUT_ROWS, Job, Meanwhile, Shortcut, T, checked_options
from dynastruct._transports.http.messages import (
    Chunks,
    Endpoint,
    NoAnswer,
    Request,
    Response,
    Route,
    Silence,
    new_key,
)
from dynastruct._transports.http.pool import Pool
from dynastruct_core.contract.batches import arrow_stream, check, short
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import (
    Busy,
    DynastructError,
    Invalid,
    Timeout,
    TooLarge,
    Unavailable,
    from_problem,
)
from dynastruct_core.contract.kind import Batch, Config, Kind, Operation, PageOptions
from dynastruct_core.contract.limits import MIB, RECEIPT_SECONDS
from dynastruct_core.contract.replies import Changes, CheckReport, Info, InstanceList, Page, ServerInfo
from dynastruct_core.contract.stored import backup_format

M = TypeVar("M", bound=BaseModel)

_JSON = {"Content-Type": "application/json"}
_ARROW = {"Content-Type": arrow_stream.MEDIA_TYPE, "Accept": arrow_stream.MEDIA_TYPE}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_RETRY_WINDOW = RECEIPT_SECONDS * 0.8
"""No retry starts later than this, since the server would soon have forgotten the idempotency key."""
_GATEWAY_ERRORS = {413: TooLarge, 429: Busy, 502: Unavailable, 503: Unavailable, 504: Unavailable}
_UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, OSError, StopIteration, pa.ArrowException)
"""What parsers raise on a body that is not ours."""


class HttpTransport(ABC):
    batch_bytes = 16 * MIB
    shortcut_takes_arrays = False

    def __init__(self, endpoint: Endpoint, retries: int, batch_rows: int) -> None:
        self._endpoint, self._retries, self.batch_rows = endpoint, retries, batch_rows
        self._pool = self._new_pool()
        self._deadline = {"Dynastruct-Timeout": f"{endpoint.timeout:f}"} if endpoint.timeout else {}
        self._checks_types = False
        """Whether the server is known to honour `Dynastruct-Types`, as all do that have revisions."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._endpoint, self._retries, self.batch_rows)

    @abstractmethod
    def _new_pool(self) -> Pool: ...

    @abstractmethod
    async def pause(self, seconds: float) -> None: ...

    @abstractmethod
    async def _use_file(self, work: Callable[[], T]) -> T: ...

    def _route(
        self,
        method: str,
        path: str,
        headers: Mapping[str, str] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Route:
        return Route(self._endpoint, method, path, {**self._deadline, **(headers or {})}, options)

    async def _request(self, request: Request) -> Response:
        """A successful response, after as many tries as it takes and are allowed."""
        tries_left, pause, started = self._retries, 0.0, time.monotonic()
        doubt: DynastructError | None = None
        """Why an earlier try of a write may have applied."""
        while True:
            if self._pool.is_closed:
                raise Unavailable("the database is closed")
            if request.sink:
                request.sink.truncate(request.sink.seek(0))
            response = None
            try:
                response = await self._pool.exchange(request)
                if 200 <= response.status < 300:
                    return response
                error = self._error_in(response)
            except NoAnswer as cause:
                failure = Timeout if isinstance(cause, Silence) else Unavailable
                error = failure(f"no answer from {self._endpoint.place}: {cause}")
            if not isinstance(error, Unavailable):
                raise error
            waited = time.monotonic() - started
            if response and isinstance(error, Busy):
                pause = max(_retry_after(response), _FIRST_PAUSE) * random.SystemRandom().uniform(1, 1.5)
                goes_on = self._retries > 0 and waited + pause < (self._endpoint.timeout or _RETRY_WINDOW)
            elif response and isinstance(error, Timeout) and not doubt:
                goes_on = False
            else:
                goes_on, tries_left = tries_left > 0, tries_left - 1
                if request.key and not (response and isinstance(error, Timeout)):
                    doubt = error
            if not goes_on or waited + pause > _RETRY_WINDOW:
                raise doubt or error
            await self.pause(pause)
            pause = min(max(3 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    def _error_in(self, response: Response) -> DynastructError:
        try:
            return from_problem(orjson.loads(response.body))
        except _UNREADABLE:
            return self._foreign(response)

    def _foreign(self, response: Response) -> DynastructError:
        """For a response that is not the server's own: perhaps a proxy's, or a sign-in page."""
        moved = response.headers.get(b"location")
        said = (b"see " + moved if moved else response.body)[:200].decode(errors="replace")
        return _GATEWAY_ERRORS.get(response.status, DynastructError)(
            f"HTTP {response.status} from {self._endpoint.place}, which is not a Dynastruct reply: {said}"
        )

    async def _model(self, model: type[M], request: Request) -> M:
        response = await self._request(request)
        try:
            parsed = model.model_validate_json(response.body)
        except _UNREADABLE:
            raise self._foreign(response) from None
        self._checks_types |= getattr(parsed, "revision", None) is not None
        return parsed

    async def _columns(self, request: Request) -> tuple[Columns, dict[str, Any], int | None]:
        response = await self._request(request)
        try:
            return *arrow_stream.read_trusted(response.body), _revision_in(response)
        except _UNREADABLE:
            raise self._foreign(response) from None

    async def server_info(self) -> ServerInfo:
        return await self._model(ServerInfo, Request(self._route("GET", "v1")))

    async def instances(self, page: PageOptions) -> InstanceList:
        return await self._model(InstanceList, Request(self._route("GET", "v1/instances", None, dict(page))))

    async def create(self, kind: Kind, name: str, config: dict[str, Any]) -> Info:
        route = self._route("PUT", _path(kind, name), _JSON)
        return await self._model(Info, Request(route, orjson.dumps(config)))

    async def info(self, name: str, kind: Kind | None) -> Info:
        return await self._model(Info, Request(self._route("GET", _path(kind, name))))

    async def drop(self, name: str, kind: Kind | None) -> None:
        response = await self._request(Request(self._route("DELETE", _path(kind, name)), key=new_key()))
        if response.status != 204:
            raise self._foreign(response)

    @property
    def is_closed(self) -> bool:
        return self._pool.is_closed

    async def rename(self, name: str, to: str, replace: bool) -> Info:
        route = self._route("POST", f"{_path(None, name)}/rename", _JSON)
        return await self._model(
            Info, Request(route, orjson.dumps({"to": to, "replace": replace}), new_key())
        )

    async def changes(self, kind: Kind, name: str, since: int | None, wait: float) -> Changes:
        options = {"since": since, "wait": f"{min(wait, (self._endpoint.timeout or wait * 2) / 2):f}"}
        response = await self._request(
            Request(self._route("GET", f"{_path(kind, name)}/changes", None, options))
        )
        try:
            elements = response.headers[b"dynastruct-types"].decode().split(",")
            declared = {
                column.name: dataclasses.replace(column, element=element)  # type: ignore[arg-type]
                for column, element in zip(kind.items, elements, strict=True)
            }
            fields = orjson.loads(response.body)
            put, deleted = (
                short.as_arrow(declared, short.from_json(declared, fields[each]))
                for each in ("put", "deleted")
            )
            return Changes(fields["revision"], fields["cleared"], put, deleted)
        except _UNREADABLE:
            raise self._foreign(response) from None

    def bind(self, kind: Kind, name: str, operation: Operation, config: Config) -> Shortcut:
        """Its result is to be awaited."""
        headers = _JSON | {"Dynastruct-Types": check.types_of(operation, config)}
        routed = partial(self._route, "POST", f"{_path(kind, name)}/{operation.name}", headers)
        plain, writes = routed(), operation.writes
        inputs, outputs = check.resolve(operation.inputs, config), check.resolve(operation.outputs, config)
        choices = [{each: inputs[each]} for each in inputs] if operation.one_input else [inputs]
        checkers = [short.checker(expected, most_rows=SHORTCUT_ROWS) for expected in choices]
        promised = {
            each for each, column in outputs.items() if column.element != "none" and not column.optional
        }
        encoded = {each: column for each, column in outputs.items() if column.element == "bytes"}

        async def run(given: Mapping[str, Any], options: Mapping[str, Any] | None) -> Batch | None:
            for checker in checkers:
                if rows := checker(given):
                    break
            if not rows or not self._checks_types or not promised:
                return None
            route = routed(checked_options(operation, options)) if options else plain
            response = await self._request(Request(route, short.to_json(rows), new_key() if writes else None))
            try:
                columns = orjson.loads(response.body)
                summary = columns.pop("summary", None)
                if columns.keys() >= promised:
                    decoded = short.from_json(encoded, columns) if encoded else columns
                    return tuple.__new__(Batch, (decoded, summary, _revision_in(response)))
            except _UNREADABLE:
                pass
            raise self._foreign(response)

        return run

    async def execute(
        self,
        kind: Kind,
        name: str,
        operation: Operation,
        options: Mapping[str, Any],
        columns: Columns,
        meanwhile: Meanwhile = None,
    ) -> Batch:
        route = self._route("POST", f"{_path(kind, name)}/{operation.name}", _ARROW, options)
        request = Request(
            route, arrow_stream.write(columns), new_key() if operation.writes else None, meanwhile
        )
        reply, notes, revision = await self._columns(request)
        self._checks_types |= revision is not None
        return Batch(reply, notes.get("summary"), revision)

    async def allocate(self, columns: Columns, options: Mapping[str, Any]) -> Batch:
        route = self._route("POST", "v1/allocate", _ARROW, options)
        reply, notes, _ = await self._columns(Request(route, arrow_stream.write(columns)))
        return Batch(reply, notes.get("summary"))

    async def items(self, kind: Kind, name: str, page: PageOptions) -> Page:
        route = self._route("GET", f"{_path(kind, name)}/items", _ARROW, dict(page))
        columns, notes, _ = await self._columns(Request(route))
        return Page(columns, notes["cursor"])

    async def check(self, kind: Kind, name: str) -> CheckReport:
        return await self._model(CheckReport, Request(self._route("GET", f"{_path(kind, name)}/check")))

    async def picture(self, kind: Kind, name: str) -> str:
        response = await self._request(Request(self._route("GET", f"{_path(kind, name)}/picture.svg")))
        if not response.headers.get(b"content-type", b"").startswith(b"image/svg+xml"):
            raise self._foreign(response)
        return response.body.decode(errors="replace")

    async def backup(self, kind: Kind, name: str, output: BinaryIO) -> None:
        """A backup may take any time while its bytes keep coming, so it names no deadline."""
        route = Route(self._endpoint, "GET", f"{_path(kind, name)}/backup", {})
        await self._request(Request(route, sink=output))
        output.seek(0)
        try:
            await self._use_file(lambda: all(backup_format.read(iter(partial(output.read, MIB), b""))))
        except Invalid as error:
            raise DynastructError(f"what {self._endpoint.place} sent is no whole backup: {error}") from None

    async def restore(self, kind: Kind, name: str, read: Chunks) -> Info:
        headers = {"Content-Type": "application/octet-stream"}
        route = Route(self._endpoint, "PUT", f"{_path(kind, name)}/backup", headers)
        return await self._model(Info, Request(route, read, new_key()))

    async def close(self) -> None:
        self._pool.close()


class BlockingHttp(HttpTransport):
    def _new_pool(self) -> Pool:
        return Pool(self._endpoint)

    async def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    async def _use_file(self, work: Callable[[], T]) -> T:
        return work()

    def bind(self, kind: Kind, name: str, operation: Operation, config: Config) -> Shortcut:
        run = super().bind(kind, name, operation, config)
        return lambda given, options: finish(run(given, options))

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        other = in_thread(lambda: finish(second()))
        return await first(), other.result()


class AsyncHttp(HttpTransport):
    """asyncio is imported on use, since it would slow the start of every blocking program."""

    def _new_pool(self) -> Pool:
        from dynastruct._transports.http.awaited import AwaitedPool

        return AwaitedPool(self._endpoint)

    async def pause(self, seconds: float) -> None:
        import asyncio

        await asyncio.sleep(seconds)

    async def _use_file(self, work: Callable[[], T]) -> T:
        return await off_the_loop(work)

    async def side_by_side(self, first: Job[T], second: Job[T]) -> tuple[T, T]:
        import asyncio

        other = asyncio.ensure_future(second())
        try:
            return await first(), await other
        finally:
            other.cancel()  # Also keeps asyncio from logging an error of its that nobody has read.


def _path(kind: Kind | None, name: str) -> str:
    return f"v1/{kind.name if kind else 'instances'}/{name}"


def _revision_in(response: Response) -> int | None:
    revision = response.headers.get(b"dynastruct-revision")
    return int(revision) if revision else None


def _retry_after(response: Response) -> float:
    try:
        return float(response.headers[b"retry-after"])
    except (KeyError, ValueError):
        return 1.0
