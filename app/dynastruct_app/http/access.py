"""Who may call: API keys, and without one, the checks that keep web pages from driving a local server."""

import ipaddress
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send

from dynastruct_app.http import problems
from dynastruct_app.http.front import EXCHANGE, KEY_NAME
from dynastruct_app.http.replies import as_response
from dynastruct_app.keys import Grant, Keyring
from dynastruct_app.settings import Settings, is_loopback
from dynastruct_core.contract.errors import DynastructError, Forbidden, Invalid, Unauthorized
from dynastruct_core.contract.limits import NAME_RULE

Access: TypeAlias = Literal["open", "read", "full"]

STATIC_PREFIX, CONSOLE_PREFIX = "/static", "/console"
_OPEN_PREFIXES = (f"{STATIC_PREFIX}/", f"{CONSOLE_PREFIX}/")
OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json"})
_GRANTED = "dynastruct.access"


def require(scope: Scope, needed: Access) -> None:
    if needed == "full" and not scope[_GRANTED].writes:
        raise Forbidden("this request needs a key that may write, and came with a read-only one")


def require_name(scope: Scope, name: str) -> str:
    """The refusal is the same whether or not such an instance exists."""
    if not scope[_GRANTED].covers(name):
        raise Forbidden("this key is limited to instances with other names")
    return name


def visible(scope: Scope) -> Callable[[str], bool] | None:
    """Which names the key may know of; None for all."""
    grant: Grant = scope[_GRANTED]
    return None if grant.patterns is None else grant.covers


def _header(scope: Scope, name: bytes) -> str | None:
    value: bytes | None = scope[EXCHANGE].headers.get(name)
    return None if value is None else value.decode("latin-1")


class Guard:
    """A middleware that answers with a problem if `inspect` raises one.

    `front` remembers a verdict by the headers in its `_planned_by`, so a guard may read no other.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    def inspect(self, scope: Scope) -> None:
        raise NotImplementedError

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        try:
            self.inspect(scope)
        except DynastructError as error:
            app = as_response(problems.encode(error), scope)
        await app(scope, receive, send)


class KeyGuard(Guard):
    """Everything needs a key unless it is listed as open, so a new route cannot be left open by mistake."""

    def __init__(self, app: ASGIApp, keyring: Keyring) -> None:
        super().__init__(app)
        self._keyring = keyring

    def inspect(self, scope: Scope) -> None:
        if not self._keyring.is_needed:
            scope[_GRANTED] = Grant(writes=True)
        elif scope["path"] not in OPEN_PATHS and not scope["path"].startswith(_OPEN_PREFIXES):
            scheme, _, key = (_header(scope, b"authorization") or "").partition(" ")
            if scheme.lower() != "bearer" or not (grant := self._keyring.grant(key.strip().encode())):
                raise Unauthorized("the API key is missing or wrong; send it as 'Authorization: Bearer KEY'")
            scope[_GRANTED], scope[KEY_NAME] = grant, grant.name


class BrowserGuard(Guard):
    """For a server without a key. A foreign Host is DNS rebinding, a foreign Origin another site's page."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        super().__init__(app)
        self._settings, self._is_ours = settings, lru_cache(maxsize=16)(self._judge_host)

    def inspect(self, scope: Scope) -> None:
        host, origin = _header(scope, b"host"), _header(scope, b"origin")
        if host is not None and not self._is_ours(host):
            raise Forbidden("without an API key this Host is refused; set a key, or pass --allow-host")
        if origin is not None and origin.lower() not in (
            f"{scope['scheme']}://{host}".lower(),
            *self._settings.allow_origin,
        ):
            raise Forbidden("without an API key this Origin is refused; set a key, or pass --allow-origin")

    def _judge_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if is_loopback(name) or name in (self._settings.host.lower(), *self._settings.allow_host):
                return True
            # Nobody can rebind a bare address, and a server on all interfaces is called by its addresses.
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return not is_loopback(self._settings.host)


class SlashGuard(Guard):
    """Routing decodes the path first, which would read the name `a%2Fclear` as `a` and an operation."""

    def inspect(self, scope: Scope) -> None:
        if b"%2f" in scope.get("raw_path", b"").lower():
            raise Invalid(f"the path holds an encoded '/': {NAME_RULE}")
