"""Where a server is, and what passes to and from it."""

import base64
import contextlib
import ipaddress
import os
import re
import socket
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeAlias
from urllib.parse import quote, unquote_to_bytes, urlencode, urlsplit

from dynastruct._transports.base import Meanwhile
from dynastruct_core.contract.errors import Invalid

if TYPE_CHECKING:
    import ssl

_CONNECT_SECONDS = 10.0
_GRACE_SECONDS = 1.0
"""How long after the timeout we still listen for the server's word that the call changed nothing."""
_FOR_EVER = 1e6
"""Sockets cannot count much further."""


class Endpoint:
    """A server's checked address, and what every request to it shares."""

    def __init__(
        self, url: str, api_key: str | None, timeout: float | None, verify: "ssl.SSLContext | bool"
    ) -> None:
        self._arguments, self._verify = (url, api_key, timeout, verify), verify
        try:
            parts = urlsplit(str(url))
            self.host, port = (parts.hostname or "").encode("idna").decode(), parts.port
        except ValueError as error:
            raise Invalid(f"the server's URL is malformed: {error}") from None
        if parts.scheme not in ("http", "https") or not re.fullmatch(r"[!-~]+", self.host):
            raise Invalid("the server's URL must look like http://127.0.0.1:7450")
        if api_key and not re.fullmatch(r"[!-~]+", api_key):
            raise Invalid("an API key is printable ASCII with no spaces")
        if timeout is not None and not timeout > 0:
            raise Invalid("timeout is a number of seconds above 0, or None for no limit")
        self.scheme, self.port = (
            parts.scheme,
            {"http": 80, "https": 443}[parts.scheme] if port is None else port,
        )
        self.place = (f"[{self.host}]" if ":" in self.host else self.host) + (f":{port}" if port else "")
        self.prefix = quote(parts.path.rstrip("/"), safe="/%:@!$&'()*+,;=")
        self.headers = {"Host": self.place, "User-Agent": "dynastruct"}
        if parts.username or parts.password:
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self.headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        elif api_key:
            self.headers["Authorization"] = f"Bearer {api_key}"
        self.timeout = float(timeout) if timeout is not None and timeout < _FOR_EVER else None
        self.connect_seconds = min(self.timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
        self.silent_seconds = self.timeout and self.timeout + min(self.timeout, _GRACE_SECONDS)

    def __reduce__(self) -> tuple[Any, ...]:
        if not isinstance(self._verify, bool | str):
            raise Invalid("a database with an SSLContext cannot be pickled; connect in each process")
        return Endpoint, self._arguments

    @cached_property
    def tls(self) -> "ssl.SSLContext | None":
        if self.scheme != "https":
            return None
        import httpx

        return httpx.create_ssl_context(verify=self._verify)

    def has_proxy(self) -> bool:
        """Whether the environment names one for this address. Loopback never has one."""
        if _is_this_machine(self.host):
            return False
        from urllib.request import getproxies, proxy_bypass

        return bool({self.scheme, "all"} & getproxies().keys()) and not proxy_bypass(self.place)


def _is_this_machine(host: str) -> bool:
    with contextlib.suppress(OSError):
        host = socket.inet_ntoa(socket.inet_aton(host))  # Such as 127.1.
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


class Route:
    """All of a request that does not depend on its rows, spelt once."""

    def __init__(
        self,
        endpoint: Endpoint,
        method: str,
        path: str,
        headers: Mapping[str, str],
        options: Mapping[str, Any] | None = None,
    ) -> None:
        query = options and urlencode(
            {
                name: str(value).lower() if isinstance(value, bool) else value
                for name, value in options.items()
                if value is not None
            }
        )
        self.method, self.target = method, f"{endpoint.prefix}/{path}" + (f"?{query}" if query else "")
        self.headers = {**endpoint.headers, **headers}
        lines = "".join([f"{name}: {value}\r\n" for name, value in self.headers.items()])
        self.head = f"{method} {self.target} HTTP/1.1\r\n{lines}".encode()


Chunks: TypeAlias = Callable[[], Iterator[bytes]]
"""Gives a long body from its start, again for each try."""


@dataclass(slots=True)
class Request:
    route: Route
    body: bytes | memoryview | Chunks = b""
    key: str | None = None
    """A write's idempotency key."""
    meanwhile: Meanwhile = None
    sink: BinaryIO | None = None
    """Takes the body of a successful response as it arrives."""


def new_key() -> str:
    """From the system, so that a forked child does not repeat its parent's."""
    return os.urandom(16).hex()


class Response(NamedTuple):
    status: int
    headers: dict[bytes, bytes]
    """By their names in lower case."""
    body: bytes


class NoAnswer(Exception):
    """The connection failed. The server may or may not have acted."""


class Silence(NoAnswer):
    """The server took the connection, and then said nothing for too long."""
