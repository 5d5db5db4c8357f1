"""The SDK beside proxies, gateways and other services, all of them on loopback."""

import contextlib
import http.client
import json
import os
import select
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pytest
import trustme

import dynastruct
from tests.support import clients

both_apis = pytest.mark.parametrize("mode", ["sync", "async"])
INFO = json.dumps({"version": "1", "limits": {}, "memory": {"used": 0, "limit": 0}}).encode()


def response(status, body=b"", *headers):
    lines = [f"HTTP/1.1 {status} X", *headers, f"Content-Length: {len(body)}", "", ""]
    return "\r\n".join(lines).encode() + body


def problem(status, code, *headers):
    return response(status, json.dumps({"status": status, "code": code, "detail": code}).encode(), *headers)


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def answer(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while "Transfer-Encoding" in self.headers:
            self.body += self.rfile.read((size := int(self.rfile.readline(), 16)) + 2)[:-2]
            if not size:
                break
        self.server.seen.append((self.command, self.path, self.headers))
        self.wfile.write(self.server.answer(self))

    do_GET = do_PUT = do_POST = do_DELETE = do_CONNECT = answer  # noqa: N815


@pytest.fixture
def peer():
    """Starts a service whose responses come from a function of the request."""
    with contextlib.ExitStack() as stack:

        def start(answer, tls=None):
            service = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
            service.answer, service.seen = answer, []
            service.url = f"{'https' if tls else 'http'}://127.0.0.1:{service.server_port}"
            if tls:
                service.socket = tls.wrap_socket(service.socket, server_side=True)
            threading.Thread(target=service.serve_forever, args=(0.005,), daemon=True).start()
            stack.callback(service.shutdown)
            return service

        yield start


@pytest.fixture
def client(mode):
    with contextlib.ExitStack() as stack:
        yield lambda url, **more: stack.enter_context(contextlib.closing(clients.connect(mode, url, **more)))


def forwarding(server, prefix=""):
    def answer(request):
        target = urlsplit(request.path)._replace(scheme="", netloc="").geturl().removeprefix(prefix)
        kept = {k: v for k, v in request.headers.items() if k.startswith(("Content-T", "Acc", "Dyn", "Idem"))}
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            connection.request(request.command, target, request.body, kept)
            reply = connection.getresponse()
            headers = [f"{k.title()}: {v}" for k, v in reply.getheaders() if k.lower()[:9] in PASSED_ON]
            return response(reply.status, reply.read(), *headers)

    return answer


PASSED_ON = ("content-t", "dynastruc")


def use_everything(db, tmp_path):
    table = db.cuckoo_tables.create("t", keys="int", values="int")
    table.insert(np.arange(100_000), np.arange(100_000))
    assert table.insert([1], [5], overwrite=False).created == [False]
    assert table.query(np.arange(100_000)).to_numpy("values").sum() == 4_999_950_000
    table.backup(tmp_path / "backup")
    table.drop()
    assert db.restore("t", tmp_path / "backup").size == 100_000


@pytest.fixture
def set_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return lambda proxy: monkeypatch.setenv("ALL_PROXY", proxy.url)


@pytest.fixture
def tls(tmp_path):
    """The contexts of a service and of a client that trusts it."""
    authority, theirs, ours = (
        trustme.CA(),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        ssl.create_default_context(),
    )
    authority.issue_cert("127.0.0.1", "db.invalid").configure_cert(theirs)
    authority.configure_trust(ours)
    return theirs, ours


@both_apis
def test_tls_and_a_path_prefix(server, peer, client, tls, tmp_path):
    gateway = peer(forwarding(server, "/under"), tls[0])
    use_everything(client(f"{gateway.url}/under/", verify=tls[1]), tmp_path)
    assert all(path.startswith("/under/v1") for _, path, _ in gateway.seen)
    assert client(f"{gateway.url}/under", verify=False).info().version
    for url, verify in ((gateway.url, True), (gateway.url.replace("127.0.0.1", "localhost"), tls[1])):
        with pytest.raises(dynastruct.Unavailable, match="certificate"):
            client(url, verify=verify, retries=0).info()


@both_apis
def test_a_proxy_is_used_except_for_loopback(server, peer, client, set_proxy, tmp_path):
    set_proxy(proxy := peer(forwarding(server)))
    for host in ("127.0.0.1", "localhost"):
        client(f"http://{host}:{server.port}").info()
    assert proxy.seen == []
    use_everything(client("http://db.invalid:7450"), tmp_path)
    assert proxy.seen[0][1].startswith("http://db.invalid:7450/v1/")


@both_apis
def test_tls_through_a_proxy(peer, client, set_proxy, tls):
    service = peer(lambda _: response(200, INFO), tls[0])

    def tunnel(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
        request.close_connection = True
        with socket.create_connection(("127.0.0.1", service.server_port)) as far:
            ends = {far: request.connection, request.connection: far}
            while data := (source := select.select(list(ends), [], [])[0][0]).recv(1 << 16):
                ends[source].sendall(data)
        return b""

    set_proxy(proxy := peer(tunnel))
    assert client("https://db.invalid", api_key="secret", verify=tls[1]).info().version == "1"
    assert (proxy.seen[0][2]["Authorization"], service.seen[0][2]["Authorization"]) == (None, "Bearer secret")


@both_apis
@pytest.mark.parametrize(
    "foreign",
    [
        response(200, b"<html>Please sign in</html>", "Content-Type: text/html"),
        response(200, b'{"ok": true}', "Content-Type: application/json"),
        response(200, b"[]"),
        response(200),
        response(307, b"", "Location: /sign-in"),
        response(404, b'{"error": "no route"}'),
        b"-ERR unknown command\r\n",
    ],
    ids=range(7),
)
def test_a_foreign_response_raises_our_error_and_replaces_no_file(server, peer, client, foreign, tmp_path):
    gateway = peer(forwarding(server))
    db = client(gateway.url, retries=0)
    table = db.cuckoo_tables.create("t", keys="int", values="int")
    gateway.answer = lambda _: foreign
    (file := tmp_path / "kept.csv").write_text("good")
    calls = [db.info, db.instances, table.check, table.picture, table.clear, table.drop]
    calls += [lambda: table.insert([1], [1]), lambda: table.query(range(9999)), lambda: list(table.scan())]
    calls += [lambda: table.backup(file), lambda: db.export("t", file), lambda: db.allocate([(0, 1)])]
    for call in calls:
        with pytest.raises(dynastruct.DynastructError) as caught:
            call()
        assert type(caught.value) in (dynastruct.DynastructError, dynastruct.Unavailable)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["good"]
    assert not any("sign-in" in path for _, path, _ in gateway.seen)


@both_apis
def test_half_a_backup_replaces_no_file(server, peer, client, tmp_path):
    gateway = peer(forwarding(server))
    table, file = client(gateway.url).sets.create("s"), tmp_path / "backup"
    table.backup(file)
    good = file.read_bytes()
    for bad in (good[:-1], good[:-20] + bytes(20), good + b"more"):
        gateway.answer = lambda _, bad=bad: response(200, bad)
        with pytest.raises(dynastruct.DynastructError, match="no whole backup"):
            table.backup(file)
    assert file.read_bytes() == good


@both_apis
@pytest.mark.parametrize(
    "framed",
    [
        b"HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n" + response(200, INFO),
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n{\r\n%x\r\n%b\r\n0\r\n\r\n"
        % (len(INFO) - 1, INFO[1:]),
        b"HTTP/1.0 200 OK\r\nServer: old\r\n\r\n" + INFO,
        response(200, INFO),
    ],
    ids=["interim", "chunked", "ended by closing", "closed when idle"],
)
def test_every_framing_is_read_and_a_closed_connection_costs_no_try(peer, client, framed):
    def answer(request):
        request.close_connection = True
        for byte in framed:
            request.wfile.write(bytes([byte]))
        return b""

    db = client(peer(answer).url, retries=0)
    assert [db.info().version for _ in range(3)] == ["1"] * 3


@both_apis
def test_busy_is_waited_out_with_the_same_key(peer, client, monkeypatch):
    answers, pauses = [problem(429, "busy", "Retry-After: 2")] * 8 + [response(204)], []
    service = peer(lambda _: answers.pop(0))

    async def pause(_, seconds):
        pauses.append(seconds)

    for transport in dynastruct._transports.http.transport.HttpTransport.__subclasses__():
        monkeypatch.setattr(transport, "pause", pause)
    client(service.url).drop("it")
    assert len({headers["Idempotency-Key"] for _, _, headers in service.seen}) == 1
    assert len(pauses) == 8
    assert min(pauses) >= 2
    service.answer = lambda _: problem(429, "busy", "Retry-After: 2")
    for settings in ({"retries": 0}, {"timeout": 1.9}):
        with pytest.raises(dynastruct.Busy):
            client(service.url, **settings).drop("it")


@both_apis
def test_the_timeout_is_sent_and_ends_the_call(peer, client):
    service = peer(lambda _: problem(504, "timeout"))
    for timeout in (20.5, None, float("inf")):
        with pytest.raises(dynastruct.Timeout):
            client(service.url, timeout=timeout).info()
    assert [headers["Dynastruct-Timeout"] for _, _, headers in service.seen] == ["20.500000", None, None]
    with pytest.raises(dynastruct.Timeout, match="no answer"):
        client(peer(lambda _: b"").url, timeout=0.1, retries=0).info()
    with pytest.raises(dynastruct.Invalid, match="timeout"):
        client(service.url, timeout=0)


@both_apis
def test_a_lost_write_stays_in_doubt_when_its_retry_times_out(peer, client):
    answers = [response(502, b"the reply was lost"), problem(504, "timeout")]
    with pytest.raises(dynastruct.Unavailable, match="was lost"):
        client(peer(lambda _: answers.pop(0)).url, retries=1).drop("it")
