"""Errors as `application/problem+json`."""

import logging
from typing import TYPE_CHECKING

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Match

from dynastruct_app.http.replies import Encoded, as_response
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import (
    Busy,
    DynastructError,
    Invalid,
    MethodNotAllowed,
    NotFound,
    Unauthorized,
)

if TYPE_CHECKING:
    from fastapi import FastAPI

logger = logging.getLogger("dynastruct")

MEDIA_TYPE = "application/problem+json"
_MORE_LINES: dict[type, bytes] = {Unauthorized: b"www-authenticate: Bearer\r\n", Busy: b"retry-after: 1\r\n"}
_FAULT = DynastructError("the server failed; its log has the cause")


def encode(error: Exception) -> Encoded:
    if not isinstance(error, DynastructError):
        logger.error("A request failed", exc_info=error)
        error = _FAULT
    lines = b"content-type: %b\r\n%b" % (MEDIA_TYPE.encode(), _MORE_LINES.get(type(error), b""))
    return error.status, lines, orjson.dumps(error.to_problem()), error.code


def install(app: "FastAPI") -> None:
    for handled in (DynastructError, ClientDisconnect, HTTPException, Exception):
        app.add_exception_handler(handled, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    allowed = None
    if isinstance(error, ClientDisconnect):
        error = Invalid("the connection closed before the whole body had arrived")
    elif isinstance(error, HTTPException) and error.status_code != 405:
        error = NotFound(_why_no_route(request.scope["path"]))
    elif isinstance(error, HTTPException):
        routes = [route for route in request.app.routes if route.matches(request.scope)[0] != Match.NONE]
        allowed = ", ".join(
            sorted({method for route in routes for method in getattr(route, "methods", ("GET",))})
        )
        error = MethodNotAllowed(f"this route takes {allowed}")
    # Starlette raises any other error again, for the log.
    response = as_response(encode(error if isinstance(error, DynastructError) else _FAULT), request.scope)
    if allowed:
        response.headers["Allow"] = allowed
    return response


def _why_no_route(path: str) -> str:
    match path.split("/"):
        case ["", "v1", kind, _, _] if kind in KINDS:
            return f"no such operation; {kind} have {', '.join(KINDS[kind].by_name)}"
        case ["", "v1", kind, _, *_] if kind not in KINDS and kind != "instances":
            return f"no such kind; there are {', '.join(KINDS)}"
    return "no such route; /docs lists them"
