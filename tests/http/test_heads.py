"""A remembered head gives just what the parser would."""

import socket

import pytest

HEAD = b"POST /v1/dictionaries/d/increment HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
BODY = b'{"keys":["a"],"amounts":[1]}'
LENGTH = b"Content-Length: %d\r\n" % len(BODY)
PLAIN = HEAD + LENGTH + b"\r\n" + BODY


def keyed(key, after=b""):
    return HEAD + LENGTH + b"Idempotency-Key: %b\r\n%b\r\n" % (key, after) + BODY


@pytest.fixture
def talk(http, server):
    """Sends packets, and gives the status and body of as many replies. The plain head is known by then."""
    http.put("/v1/dictionaries/d", json={"values": "int"})
    with socket.create_connection(("127.0.0.1", server.port), 30) as peer, peer.makefile("rb") as replies:

        def talk(*packets, count=1):
            for packet in packets:
                peer.sendall(packet)
                http.get("/healthz")  # The server has then read it by itself.
            return [read_reply(replies) for _ in range(count)]

        for _ in range(3):
            talk(PLAIN)
        yield talk


def read_reply(replies):
    status = int(replies.readline().split()[1])
    headers = dict(line.strip().split(b": ", 1) for line in iter(replies.readline, b"\r\n"))
    return status, replies.read(int(headers[b"content-length"]))


def totals(*numbers):
    return [(200, b'{"values":[%d]}' % number) for number in numbers]


def test_each_request_has_its_own_key(talk):
    keys = [b"a1", b"b2", b"a1", b"with-dash", b"with-dash", b"b2"]
    assert [talk(keyed(key))[0] for key in keys] + talk(PLAIN) == totals(4, 5, 4, 6, 6, 5, 7)
    assert [talk(keyed(key))[0][0] for key in (b"", b"x" * 256)] == [422, 422]


def test_a_header_after_the_key_counts(talk):
    assert talk(keyed(b"a1", b"Dynastruct-Timeout: never\r\n"))[0][0] == 422


def test_split_and_joined_packets(talk):
    assert talk(PLAIN[:-5], PLAIN[-5:]) == totals(4)
    assert talk(PLAIN * 2, count=2) == totals(5, 6)
    assert talk(PLAIN + b"PO", PLAIN[2:], count=2) == totals(7, 8)


@pytest.mark.parametrize("begun", [HEAD + b"Content-Length: %d\r\n\r\n" % len(PLAIN), b"P"])
def test_a_known_request_inside_another_is_not_run(talk, http, begun):
    assert talk(begun, PLAIN)[0][0] in (400, 422)
    assert http.post("/v1/dictionaries/d/query", json={"keys": ["a"]}).json()["values"] == [3]
