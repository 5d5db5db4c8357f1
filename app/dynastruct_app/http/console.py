"""Serves the console and the API page: static files that reach the instances only through the API.

Every address in them is relative, so they work behind a proxy that adds a prefix to the path.
"""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles

from dynastruct_app.http.access import CONSOLE_PREFIX, STATIC_PREFIX
from dynastruct_app.http.replies import json_response

_FOLDER = Path(__file__).parents[1] / "console"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def add_pages(app: FastAPI, schema: Callable[[], Awaitable[dict[str, Any]]]) -> None:
    async def console() -> Response:
        return FileResponse(_FOLDER / "index.html", headers=_HEADERS)

    async def docs() -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json?relative",
            title="Dynastruct - Swagger UI",
            swagger_js_url=f".{STATIC_PREFIX}/swagger-ui-bundle.js",
            swagger_css_url=f".{STATIC_PREFIX}/swagger-ui.css",
            swagger_favicon_url=f".{STATIC_PREFIX}/favicon.png",
            swagger_ui_parameters={"validatorUrl": None},
        )

    async def openapi(request: Request) -> Response:
        """Not every generator of clients resolves a relative server, so only the API page asks for one."""
        return json_response(
            await schema() | ({"servers": [{"url": "."}]} if "relative" in request.query_params else {})
        )

    for path, page in (("/", console), ("/docs", docs), ("/openapi.json", openapi)):
        app.add_api_route(path, page, include_in_schema=False)
    app.mount(CONSOLE_PREFIX, StaticFiles(directory=_FOLDER / "assets"))
    app.mount(STATIC_PREFIX, StaticFiles(packages=[("fastapi_offline", "static")]))
