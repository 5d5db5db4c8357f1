"""Connections through the environment's proxy, of any sort that httpx knows."""

import httpx

from dynastruct._modes import finish
from dynastruct._threads import off_the_loop
from dynastruct._transports.http.connection import Connection
from dynastruct._transports.http.messages import Endpoint, NoAnswer, Request, Response, Silence


class Proxied(Connection):
    """A client of its own, which is thrown away if a call is interrupted, with whatever state it is in."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._origin = f"{endpoint.scheme}://{endpoint.place}"
        timeout = httpx.Timeout(endpoint.silent_seconds, connect=endpoint.connect_seconds)
        self._client = httpx.Client(verify=endpoint.tls or False, timeout=timeout)

    def close(self) -> None:
        self._client.close()

    async def exchange(self, request: Request) -> Response:
        self.is_reusable, self.has_heard = False, True  # httpx itself replaces a connection that went stale.
        route, body, sink = request.route, request.body, request.sink
        headers = route.headers | ({"Idempotency-Key": request.key} if request.key else {})
        content = body() if callable(body) else bytes(body)
        try:
            with self._client.stream(
                route.method, self._origin + route.target, content=content, headers=headers
            ) as response:
                if sink and response.status_code == 200:
                    sink.writelines(response.iter_bytes())
                    answer = b""
                else:
                    answer = response.read()
        except (httpx.ReadTimeout, httpx.WriteTimeout):
            raise Silence("timed out") from None
        except httpx.RequestError as error:
            raise NoAnswer(str(error) or type(error).__name__) from None
        self.is_reusable = True
        return Response(response.status_code, {name.lower(): it for name, it in response.headers.raw}, answer)


class AwaitedProxied(Proxied):
    """On a thread, since httpx's asyncio client is tied to one event loop."""

    async def exchange(self, request: Request) -> Response:
        self.is_reusable = False
        return await off_the_loop(lambda: finish(Proxied.exchange(self, request)))
