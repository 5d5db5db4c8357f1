"""Assembles the application: the guards, then the routes."""

from functools import cache, partial
from typing import Any

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from dynastruct_app.http import access, problems
from dynastruct_app.http.console import add_pages
from dynastruct_app.http.handlers import Handlers
from dynastruct_app.http.routes import add_routes
from dynastruct_app.keys import Keyring
from dynastruct_app.settings import Settings
from dynastruct_core import __version__
from dynastruct_core.contract.catalog import KINDS

_DESCRIPTION = """Dynamic data structures that come with guarantees.

A request is an object of columns of equal length, in JSON or as an Arrow stream, and the reply has one row
for each of its rows."""


def create_app(handlers: Handlers, keyring: Keyring, settings: Settings) -> ASGIApp:
    """A browser's preflight carries no key, so CORS lies outside the check for one."""
    app: ASGIApp = access.KeyGuard(access.SlashGuard(_fastapi(handlers)), keyring)
    if origins := settings.allow_origin:
        shown = ["Dynastruct-Revision", "Retry-After"]
        app = CORSMiddleware(app, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=shown)
    return app if keyring.is_needed else access.BrowserGuard(app, settings)


def _fastapi(handlers: Handlers) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    problems.install(app)
    add_routes(app, handlers, described=False)
    schema = cache(partial(_schema, handlers))
    add_pages(app, lambda: handlers.lanes.run("/openapi.json", schema))
    return app


def _schema(handlers: Handlers) -> dict[str, Any]:
    app = FastAPI(
        title="Dynastruct",
        version=__version__,
        description=_DESCRIPTION,
        openapi_tags=[{"name": kind.name, "description": kind.doc} for kind in KINDS.values()],
        openapi_url=None,
    )
    add_routes(app, handlers, described=True)
    schema = app.openapi()
    schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    return schema
