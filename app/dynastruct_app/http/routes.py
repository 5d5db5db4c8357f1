"""The table of routes, generated from the contract."""

from collections.abc import Awaitable, Callable, Sequence
from functools import cache, partial
from typing import Any, Literal, TypeAlias

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel

from dynastruct_app.http import access, schemas
from dynastruct_app.http.access import Access
from dynastruct_app.http.handlers import BACKUP_MEDIA_TYPE, SVG_MEDIA_TYPE, Handlers
from dynastruct_app.http.replies import FormatOptions
from dynastruct_app.http.schemas import reply
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import ChangesOptions, Kind, Operation, Options, PageOptions, WriteOptions
from dynastruct_core.contract.kinds.allocators import ALLOCATE, ALLOCATORS
from dynastruct_core.contract.replies import CheckReport, Info, InstanceList, Renaming, ServerInfo

Handler: TypeAlias = Callable[[Request], Awaitable[Response]]

_DROPPED = {204: {"description": "Dropped."}}


class Status(BaseModel):
    status: Literal["ok", "ready"]


class _Group:
    """Routes under one path and one heading of the API page."""

    def __init__(self, app: FastAPI, described: bool, tag: str, prefix: str) -> None:
        self._app, self._described, self._tag, self._prefix = app, described, tag, prefix

    def add(
        self,
        route: str,
        name: str,
        needs: Access,
        handler: Handler,
        doc: str,
        responses: Callable[[], dict[int, Any]],
        body: Callable[[], dict[str, Any]] | None = None,
        options: Sequence[type[Options]] = (),
    ) -> None:
        method, _, suffix = route.partition(" ")

        async def endpoint(request: Request) -> Response:
            access.require(request.scope, needs)
            return await handler(request)

        if not self._described:
            self._app.add_api_route(self._prefix + suffix, endpoint, methods=[method])
            return
        parameters = schemas.query_parameters(*options)
        if "{name}" in self._prefix:
            parameters.insert(0, schemas.NAME_PARAMETER)
        if needs == "full" and method != "GET":
            parameters.append(schemas.IDEMPOTENCY_PARAMETER)
        if needs != "open":
            parameters.append(schemas.TIMEOUT_PARAMETER)
        extra: dict[str, Any] = {
            "parameters": parameters,
            "security": [] if needs == "open" else [{"key": []}],
            "x-access": needs,
        }
        self._app.add_api_route(
            self._prefix + suffix,
            endpoint,
            methods=[method],
            tags=[self._tag],
            summary=doc,
            operation_id=f"{self._tag}_{name}".replace("-", "_"),
            status_code=next(iter(replies := responses())),
            responses={**replies, "default": schemas.PROBLEM_RESPONSE},  # type: ignore[dict-item]
            openapi_extra=extra | ({"requestBody": body()} if body else {}),
        )


def add_routes(app: FastAPI, handlers: Handlers, described: bool) -> None:
    """Their descriptions take longer to build than all else in a start, and only the schema needs them."""
    server = _Group(app, described, "server", "")
    server.add(
        "GET /healthz",
        "health",
        "open",
        handlers.health,
        "Say that the process answers.",
        lambda: {200: reply(Status, "Alive.")},
    )
    server.add(
        "GET /readyz",
        "readiness",
        "open",
        handlers.readiness,
        "Say whether the stored instances are loaded.",
        lambda: {200: reply(Status, "Ready.")},
    )
    server.add(
        "GET /metrics",
        "metrics",
        "read",
        handlers.scrape,
        "Give metrics for Prometheus.",
        lambda: {200: schemas.text_reply("The metrics.", "text/plain")},
    )
    server.add(
        "GET /v1",
        "info",
        "read",
        handlers.server_info,
        "Give the version, limits and memory.",
        lambda: {200: reply(ServerInfo, "The server.")},
    )
    server.add(
        "GET /v1/instances",
        "instances",
        "read",
        handlers.instances,
        "List the instances.",
        lambda: {200: reply(InstanceList, "One page.")},
        options=(PageOptions, FormatOptions),
    )
    any_kind = _Group(app, described, "instances", "/v1/instances/{name}")
    _add_info_and_drop(any_kind, handlers, None, lambda: Info)
    any_kind.add(
        "POST /rename",
        "rename",
        "full",
        handlers.rename,
        "Give an instance another name, perhaps in place of the one that has it.",
        lambda: {200: reply(Info, "The instance, under its new name.")},
        lambda: schemas.request_body(Renaming, {"to": "live"}),
        (FormatOptions,),
    )
    _add_operation(_Group(app, described, ALLOCATORS.name, "/v1"), handlers.allocate, ALLOCATORS, ALLOCATE)
    for kind in KINDS.values():
        group = _Group(app, described, kind.name, f"/v1/{kind.name}/{{name}}")
        for operation in kind.by_name.values():
            handler = partial(handlers.execute, kind, operation)
            _add_operation(group, handler, kind, operation)
        _add_lifecycle(group, handlers, kind)


def _add_info_and_drop(
    group: _Group, handlers: Handlers, kind: Kind | None, info: Callable[[], type[BaseModel]]
) -> None:
    group.add(
        "GET",
        "info",
        "read",
        partial(handlers.info, kind),
        "Describe an instance.",
        lambda: {200: reply(info(), "The instance.")},
        options=(FormatOptions,),
    )
    group.add("DELETE", "drop", "full", partial(handlers.drop, kind), "Drop an instance.", lambda: _DROPPED)


def _add_operation(group: _Group, handler: Handler, kind: Kind, operation: Operation) -> None:
    group.add(
        f"POST /{operation.name}",
        operation.name,
        "full" if operation.writes else "read",
        handler,
        operation.doc,
        lambda: {
            200: reply(
                schemas.reply_model(kind, operation), "One row for each row of the request.", arrow=True
            )
        },
        lambda: schemas.request_body(schemas.request_model(kind, operation), operation.example, arrow=True),
        (operation.options, *([WriteOptions] if operation.writes else []), FormatOptions),
    )


def _add_lifecycle(group: _Group, handlers: Handlers, kind: Kind) -> None:
    info, backup = cache(partial(schemas.info_model, kind)), {"content": {BACKUP_MEDIA_TYPE: schemas.BINARY}}

    def created() -> dict[int, Any]:
        return {201: reply(info(), "Created.")}

    group.add(
        "PUT",
        "create",
        "full",
        partial(handlers.create, kind),
        "Create an instance.",
        lambda: created() | {200: reply(info(), "It already exists with this config.")},
        lambda: schemas.request_body(kind.config, kind.example),
        (FormatOptions,),
    )
    _add_info_and_drop(group, handlers, kind, info)
    group.add(
        "GET /items",
        "items",
        "read",
        partial(handlers.items, kind),
        "Scan the content.",
        lambda: {200: reply(schemas.items_model(kind), "One page.", arrow=True)},
        options=(kind.page_options, FormatOptions),
    )
    group.add(
        "GET /changes",
        "changes",
        "read",
        partial(handlers.changes, kind),
        "Give the net change after a revision." if kind.feed else "Refused: this kind has no change feed.",
        lambda: {200: reply(schemas.changes_model(kind), "One step of the change.")},
        options=(ChangesOptions, FormatOptions),
    )
    group.add(
        "GET /check",
        "check",
        "read",
        partial(handlers.check, kind),
        "Recompute every invariant.",
        lambda: {200: reply(CheckReport, "What was found.")},
    )
    group.add(
        "GET /picture.svg",
        "picture",
        "read",
        partial(handlers.picture, kind),
        "Draw the instance, or a summary of a large one.",
        lambda: {200: schemas.text_reply("The drawing.", SVG_MEDIA_TYPE)},
    )
    group.add(
        "GET /backup",
        "backup",
        "full",
        partial(handlers.backup, kind),
        "Download the instance as of one moment.",
        lambda: {200: {"description": "A backup.", **backup}},
    )
    group.add(
        "PUT /backup",
        "restore",
        "full",
        partial(handlers.restore, kind),
        "Create an instance from a backup.",
        created,
        lambda: backup,
    )
