"""The server's framing against RFC 9112, its limits and its clocks, on raw sockets."""

import contextlib
import http.client
import json
import random
import re
import shutil
import socket
import ssl
import subprocess
import threading

import httpx
import pytest
import trustme

import dynastruct
from dynastruct_app.http.wire import connection, listener
from tests.support import effort, engine_of
from tests.support.inside import Inside
from tests.support.server import wait_until
from tests.support.wire import mutate


@pytest.fixture
def inside(local, caplog):
    local.dictionaries.create("d", keys="int", values="int")
    with Inside(engine_of(local), max_body=1 << 20) as inside:
        yield inside
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


def post(operation, columns, *fields, version="1.1"):
    body = json.dumps(columns).encode()
    head = [f"POST /v1/dictionaries/d/{operation} HTTP/{version}", "Host: localhost", *fields]
    return "\r\n".join([*head, f"Content-Length: {len(body)}", "", ""]).encode() + body


def add(amount, *fields):
    return post("increment", {"keys": [1], "amounts": [amount]}, *fields)


def chunked(operation, body, size=5):
    pieces = [body[at : at + size] for at in range(0, len(body), size)]
    head = b"POST /v1/dictionaries/d/%b HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    framed = b"".join(b"%x;note=1\r\n%b\r\n" % (len(piece), piece) for piece in pieces)
    return head % operation + framed + b"0\r\nHost: evil.example\r\n\r\n"


HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


class Kept:
    """Lets the standard library read one response after another from a socket."""

    def __init__(self, sock):
        self._file = sock.makefile("rb")
        self.read, self.readline, self.peek = self._file.read, self._file.readline, self._file.peek

    def makefile(self, _):
        return self

    def close(self):
        pass

    flush = close

    def response(self, method="GET"):
        response = http.client.HTTPResponse(self, method=method)
        response.begin()
        return response.status, response.read()


def converse(inside, sent, pieces=1):
    """Every response to these bytes, after which the client closes its half."""
    with inside.connect() as sock:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        size = -(-len(sent) // pieces)
        with contextlib.suppress(ConnectionError, OSError):
            for at in range(0, len(sent), size):
                sock.sendall(sent[at : at + size])
            sock.shutdown(socket.SHUT_WR)
        kept, responses = Kept(sock), []
        with contextlib.suppress(ConnectionResetError):
            while kept.peek(1):
                responses.append(kept.response())
        return responses


def statuses(responses):
    return [status for status, _ in responses]


@pytest.mark.parametrize("pieces", [1, 7, 3000])
def test_pipelined_requests_of_every_sort_are_answered_in_order_after_a_half_close(inside, pieces):
    offer = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
    turn = add(1) + HEALTH + chunked(b"increment", b'{"keys":[1],"amounts":[1]}') + add(1, *offer) + add(1.5)
    responses = converse(inside, (turn + post("query", {"keys": [1]})) * 20, pieces)
    assert statuses(responses) == [200, 200, 200, 200, 422, 200] * 20
    totals = [json.loads(body).get("values") for _, body in responses]
    assert totals == [
        each for n in range(0, 60, 3) for each in ([n + 1], None, [n + 2], [n + 3], None, [n + 3])
    ]


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"nonsense\r\n\r\n", 400),
        (b"GET /healthz HTTP/1.1\r\n\r\n", 400),
        (b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nHost: other\r\n\r\n", 400),
        (b"GET /healthz HTTP/1.1\r\nHost : localhost\r\n\r\n", 400),
        (b"GET /healthz HTTP/2.0\r\nHost: localhost\r\n\r\n", 505),
        (b"CONNECT localhost:1 HTTP/1.1\r\nHost: localhost\r\n\r\n", 400),
        (add(1, "Content-Length: 3"), 400),
        (add(1, "Transfer-Encoding: chunked"), 400),
        (chunked(b"increment", b'{"keys":[1],"amounts":[1]}').replace(b"5;", b"z;"), 400),
        (chunked(b"increment", b'{"keys":[1],"amounts":[1]}').replace(b"chunked", b"gzip, chunked"), 400),
        (add(1, "X-Long: " + "a" * 70_000), 431),
        (add(1, "X-Long: " + "a" * 2_000_000), 431),
        (add(1, *["X-Many: " + "a" * 100] * 700), 431),
    ],
    ids=range(13),
)
def test_what_cannot_be_framed_is_refused_in_its_turn_and_nothing_after_it_runs(inside, local, sent, status):
    responses = converse(inside, add(1) + sent + add(1))
    assert (statuses(responses), json.loads(responses[1][1])["status"]) == ([200, status], status)
    assert local.dictionaries["d"][1] == 1


def test_a_body_that_is_cut_short_changes_nothing(inside, local):
    assert statuses(converse(inside, add(1) + add(1)[:-1])) == [200, 400]
    assert local.dictionaries["d"][1] == 1


def test_connection_close_and_http_1_0(inside):
    assert statuses(converse(inside, add(1, "Connection: close") + add(1))) == [200]
    old = post("query", {"keys": [1]}, version="1.0")
    with inside.connect() as sock:
        sock.sendall(post("query", {"keys": [1]}, "Connection: keep-alive", version="1.0") + old)
        received = b"".join(iter(lambda: sock.recv(4096), b""))
    assert re.findall(rb"connection: (\S+)", received) == [b"keep-alive", b"close"]


def test_a_client_that_expects_100_is_told_to_go_on_only_if_its_body_is_wanted(inside):
    head, _, body = add(1, "Expect: 100-continue").partition(b"\r\n\r\n")
    with inside.connect() as sock:
        kept = Kept(sock)
        for total in (1, 2):
            sock.sendall(head + b"\r\n\r\n")
            assert kept.readline() + kept.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
            sock.sendall(body)
            assert kept.response() == (200, b'{"values":[%d]}' % total)
        sock.sendall(re.sub(rb"Length: \d+", b"Length: 9000000000", head) + b"\r\n\r\n")
        assert (kept.readline()[:12], b"connection: close" in kept.read()) == (b"HTTP/1.1 413", True)


def test_head_answers_as_get_does_with_no_body_and_the_absolute_form_is_understood(inside):
    with inside.connect() as sock:
        kept = Kept(sock)
        for path in (b"/healthz", b"/v1/dictionaries/d", b"/v1/dictionaries/d/backup", b"/"):
            sock.sendall(b"HEAD %b HTTP/1.1\r\nHost: localhost\r\n\r\n" % path)
            assert kept.response("HEAD") == (200, b"")
        sock.sendall(HEALTH.replace(b"/healthz", b"http://localhost/healthz"))
        assert kept.response() == (200, b'{"status":"ok"}')


@pytest.mark.soak
def test_mangled_requests_get_whole_responses_and_break_nothing(inside, local):
    rng = random.Random(1)
    sound = [
        add(0),
        HEALTH,
        chunked(b"query", b'{"keys":[1]}'),
        add(0, "Connection: upgrade", "Upgrade: h2c"),
    ]
    seen = set()
    for _ in range(effort(300, 20_000)):
        sent = mutate(rng, b"".join(rng.choices(sound, k=3))) or b" "
        seen.update(statuses(converse(inside, sent, rng.choice([1, 1, 5]))))
    assert {200, 400, 422} <= seen
    assert 500 not in seen
    wait_until(
        lambda: not inside.service._listener.connections and not inside.service.front.metrics.in_flight
    )


def test_silent_clients_are_dropped_and_one_that_waits_for_the_server_is_not(local, monkeypatch):
    monkeypatch.setattr(listener, "TICK_SECONDS", 0.005)
    local.dictionaries.create("d", keys="int", values="int")
    with Inside(engine_of(local)) as inside, inside.connect() as patient:
        patient.sendall(b"GET /v1/dictionaries/d/changes?wait=100 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for sent in (b"", HEALTH[:20], add(1)[:-3]):
            with inside.connect() as sock, contextlib.suppress(ConnectionResetError):
                sock.sendall(sent)
                assert sock.recv(1) == b""
        local.dictionaries["d"][1] = 1
        assert Kept(patient).response()[0] == 200


def test_a_client_that_reads_nothing_makes_the_server_hold_little(inside, local):
    local.dictionaries["d"].insert(range(100), range(100))
    with inside.connect() as sock:
        sock.settimeout(0.3)
        with contextlib.suppress(TimeoutError):
            for _ in range(2000):
                sock.sendall(post("query", {"keys": list(range(100))}) * 100)
        (held,) = inside.service._listener.connections
        assert (
            held.transport.get_write_buffer_size() + sum(each.buffered for each in list(held._waiting))
            < 2 * connection.BUFFER_BYTES
        )
        assert statuses(converse(inside, HEALTH)) == [200]


def test_a_stop_waits_for_no_idle_tls_client_and_no_follower(local):
    authority, ours = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(ours)
    authority.configure_trust(theirs := ssl.create_default_context())
    revision, polled = local.sets.create("s").info().revision, []
    with Inside(engine_of(local), ours) as inside, httpx.Client(verify=theirs, timeout=100) as idle:
        assert idle.get(f"{inside.url}/healthz").is_success
        url = f"{inside.url}/v1/sets/s/changes?wait=300"
        (
            follower := threading.Thread(
                target=lambda: polled.append(httpx.get(url, verify=theirs, timeout=100))
            )
        ).start()
        wait_until(lambda: inside.service._handlers.feed._vigils)
        inside.stop(grace=1000)
        follower.join()
    assert polled[0].json()["revision"] == revision


NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}
http {{
    access_log off; client_max_body_size 0;
    client_body_temp_path {folder}; proxy_temp_path {folder};
    fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
    upstream kept {{ server 127.0.0.1:{upstream}; keepalive 4; }}
    server {{
        listen 127.0.0.1:{port};
        location /plain/ {{ proxy_pass http://127.0.0.1:{upstream}/; }}
        location /kept/ {{
            proxy_pass http://kept/; proxy_http_version 1.1; proxy_request_buffering off;
            proxy_set_header Connection ""; proxy_set_header Host $http_host;
        }}
    }}
}}
"""


@pytest.mark.skipif(not shutil.which("nginx"), reason="nginx is not installed")
def test_behind_nginx_under_a_prefix(local, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with Inside(engine_of(local)) as inside:
        (tmp_path / "nginx.conf").write_text(NGINX.format(folder=tmp_path, port=port, upstream=inside.port))
        nginx = subprocess.Popen(["nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf"])
        try:
            for prefix in ("plain", "kept"):
                base = f"http://127.0.0.1:{port}/{prefix}"
                with dynastruct.connect(base, retries=30) as db:
                    table = db.dictionaries.create(prefix, keys="int", values="int")
                    table.insert(range(200_000), range(200_000))
                    table[-1] = 7
                    table.backup(tmp_path / "backup")
                    assert (db.restore(f"{prefix}2", tmp_path / "backup").size, table[-1]) == (200_001, 7)
                for page in ("/", "/docs"):
                    assets = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", httpx.get(base + page).text)
                    assert {httpx.get(httpx.URL(base + page).join(each)).status_code for each in assets} == {
                        200
                    }
                    assert all(f"/{prefix}/" in str(httpx.URL(base + page).join(each)) for each in assets)
        finally:
            nginx.terminate()
            nginx.wait()
