"""The wire itself, as a client in another language sees it."""

import gzip
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import jsonschema_rs
import numpy as np
import pyarrow as pa
import pytest

from dynastruct_core.contract.catalog import KINDS
from tests.support.wire import ARROW, arrow_body, problem
from tests.support.workloads import ALL_WORKLOADS

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def table(http):
    http.put("/v1/cuckoo-tables/t", json={"keys": "int", "values": "int"})
    return lambda operation, **request: http.post(f"/v1/cuckoo-tables/t/{operation}", **request)


@pytest.mark.parametrize("ints", ["number", "string"])
@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_every_example_in_the_schema_works_and_its_reply_fits(http, kind, ints):
    schema, base = http.get("/openapi.json").json(), f"/v1/{kind.name}/{{name}}"
    calls = [("put", base), *[("post", f"{base}/{name}") for name in kind.by_name]]
    calls[2:2] = [("get", base + end) for end in ("", "/items", "/check")]
    for method, path in calls:
        described = schema["paths"][path][method]
        example = (
            None if method == "get" else described["requestBody"]["content"]["application/json"]["example"]
        )
        operation = kind.by_name.get(path.rpartition("/")[2])
        if operation and operation.refusal:  # No one config has all of a kind's operations.
            configs = [
                kind.example,
                *(each.config for each in ALL_WORKLOADS.values() if each.kind == kind.name),
            ]
            fitting = next(each for each in configs if not operation.refusal(kind.parse_config(each)))
            http.delete(base.format(name="example"))
            http.put(
                base.format(name="example"),
                json=kind.example
                | {
                    field: fitting[field] for field in ("layout", "components", "routing") if field in fitting
                },
            )
        takes_ints = any(parameter["name"] == "ints" for parameter in described["parameters"])
        query = {"ints": ints} if takes_ints else {}
        response = http.request(method, path.format(name="example"), params=query, json=example)
        reply = described["responses"][str(response.status_code)]["content"]["application/json"]["schema"]
        jsonschema_rs.validate({**reply, "components": schema["components"]}, response.json())


def test_every_reference_in_the_schema_leads_to_a_component(http):
    response = http.get("/openapi.json")
    known = {f"#/components/schemas/{name}" for name in response.json()["components"]["schemas"]}
    references = set(re.findall(r'"\$ref":"([^"]*)"', response.text))
    assert references
    assert references <= known


def test_statuses_of_create_and_drop(http):
    assert http.put("/v1/forests/f").status_code == 201
    assert http.put("/v1/forests/f", json={"ids": "int", "walk_factor": 2}).status_code == 200
    problem(http.put("/v1/forests/f", json={"ids": "str"}), 409, "conflict")
    assert list(http.get("/v1/instances/f").json()) == [
        "kind",
        "name",
        "config",
        "size",
        "bytes",
        "revision",
        "stats",
    ]
    problem(http.delete("/v1/routers/f"), 404, "not-found")
    assert http.delete("/v1/instances/f").status_code == 204
    problem(http.delete("/v1/forests/f"), 404, "not-found")


def test_instances_come_in_pages(http):
    for name in "cab":
        http.put(f"/v1/forests/{name}")
    first = http.get("/v1/instances?limit=2").json()
    second = http.get("/v1/instances", params={"limit": 2, "cursor": first["cursor"]}).json()
    assert [info["name"] for info in first["instances"] + second["instances"]] == ["a", "b", "c"]
    assert second["cursor"] is None


@pytest.mark.parametrize(
    ("request_line", "status", "cause"),
    [
        ("GET /nowhere", 404, "no such route"),
        ("GET /v1/woods/t", 404, "there are forests"),
        ("POST /v1/cuckoo-tables/t/link", 404, "have insert, delete"),
        ("GET /v1/cuckoo-tables/t/insert", 405, "takes POST"),
        ("PATCH /v1/cuckoo-tables/t", 405, "takes DELETE, GET, PUT"),
        ("PUT /v1/forests/a%2Fb", 422, "a name is"),
        ("POST /v1/cuckoo-tables/t%2Fclear", 422, "a name is"),
        ("PUT /v1/forests/a%23b", 422, "a name is"),
        ("PUT /v1/forests/%2E%2E", 422, "a name is"),
        ("PUT /v1/forests/a%0A", 422, "a name is"),
        ("POST /v1/cuckoo-tables/t/clear?overwrite=false", 422, "no such field"),
        ("GET /v1/cuckoo-tables/t/items?limit=1&limit=2", 422, "more than once"),
        ("GET /v1/cuckoo-tables/t/items?ints=float", 422, "ints"),
        ("GET /v1/cuckoo-tables/t/items?cursor=x", 422, "cursor"),
    ],
)
def test_bad_requests_get_problems(http, table, request_line, status, cause):
    assert cause in problem(http.request(*request_line.split()), status)["detail"]


@pytest.mark.parametrize(
    "bad",
    [
        "9223372036854775808",
        "1e400",
        "18446744073709551616",
        "1.5",
        "1.0",
        "true",
        "null",
        '"1.0"',
        '""',
        "[]",
    ],
)
def test_a_bad_int_in_json_is_refused(table, bad):
    found = problem(
        table("insert", content=f'{{"keys": [1, {bad}], "values": [1, 2]}}', headers=JSON), 422, "invalid"
    )
    assert found.get("row") == (None if bad == "1e400" else 1)
    assert table("query", json={"keys": [1]}).json() == {"found": [False], "values": [None]}


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b"[]",
        b"\xff",
        b'{"keys": 1}',
        b'{"keys": [1], "more": [1]}',
        b'{"keys": [NaN]}',
        b'{"keys": ' + b"[" * 1000 + b"]" * 1000 + b"}",
        b"[" * 1_000_000,
    ],
    ids=lambda body: str(body[:20]),
)
def test_malformed_json_is_refused(table, body):
    problem(table("query", content=body, headers=JSON), 422, "invalid")


def test_json_nests_as_deep_as_the_stated_limit_and_no_deeper(http, table):
    depth = http.get("/v1").json()["limits"]["max_json_depth"]
    for levels, cause in ((depth, "must be a JSON object"), (depth + 1, "not valid JSON")):
        assert (
            cause in problem(table("query", content="[" * levels + "]" * levels, headers=JSON), 422)["detail"]
        )


def test_ints_travel_as_strings_on_request(http, table):
    big = str(2**53 + 1)
    table(
        "insert",
        content=b"\xef\xbb\xbf" + json.dumps({"keys": [big], "values": [big]}).encode(),
        headers=JSON,
    )
    assert table("query?ints=string", json={"keys": [int(big), 0]}).json()["values"] == [big, None]
    assert http.get("/v1/cuckoo-tables/t/items?ints=string").json() == {
        "keys": [big],
        "values": [big],
        "cursor": None,
    }
    assert (
        http.put("/v1/routers/r?ints=string", json={"k": 2, "d": 1, "seed": big}).json()["config"]["seed"]
        == big
    )
    routed = http.post("/v1/routers/r/insert?ints=string", json={"demands": [big], "pairs": [[0, 1]]})
    assert routed.json()["paths"] == [["0", "1"]]
    assert http.post("/v1/routers/r/fail?ints=string", json={"vertices": [0]}).json()["summary"][
        "parked"
    ] == [big]
    assert http.get("/v1/routers/r/items?ints=string").json()["pairs"] == [["0", "1"]]
    http.put("/v1/forests/f")
    assert http.post("/v1/forests/f/insert?ints=string", json={"edges": [[1, 2]]}).json()["flips"] == [0]
    http.put("/v1/graphs/g")
    http.post("/v1/graphs/g/insert", json={"edges": [[1, 2]]})
    routed = http.post("/v1/graphs/g/route?ints=string", json={"pairs": [[1, 2]]})
    assert routed.json() == {"paths": [["1", "2"]], "distances": [1]}


def test_bytes_are_base64_in_json(http):
    http.put("/v1/dictionaries/d", json={"keys": "bytes", "values": "none"})
    assert http.post("/v1/dictionaries/d/insert", json={"keys": ["/wA="]}).json() == {"created": [True]}
    assert http.get("/v1/dictionaries/d/items").json()["keys"] == ["/wA="]
    assert problem(http.post("/v1/dictionaries/d/query", json={"keys": ["", "/w*A="]}), 422)["row"] == 1


@pytest.mark.parametrize(
    ("accept", "is_arrow"),
    [
        (ARROW, True),
        ("*/*", False),
        (f"application/json;q=0.5, {ARROW}", True),
        (f"{ARROW};q=0.5, application/json", False),
        (f"{ARROW};q=0", False),
    ],
)
def test_accept_chooses_the_reply_s_format(table, accept, is_arrow):
    response = table("query", json={"keys": [1]}, headers={"Accept": accept})
    assert response.headers["content-type"] == (ARROW if is_arrow else "application/json")


def test_arrow_in_and_out_with_the_summary_in_the_metadata(http):
    http.put("/v1/routers/r")
    http.post(
        "/v1/routers/r/insert", **arrow_body(demands=pa.array([7], pa.uint8()), pairs=pa.array([[0, 9]]))
    )
    request = arrow_body("zstd", vertices=pa.array([9]))
    reply = pa.ipc.open_stream(
        http.post(
            "/v1/routers/r/fail", content=request["content"], headers={"Content-Type": ARROW, "Accept": ARROW}
        ).content
    ).read_all()
    assert reply.to_pydict() == {"changed": [True]}
    assert json.loads(reply.schema.metadata[b"summary"])["parked"] == [7]


def test_other_media_types_and_encodings_are_refused(table):
    problem(table("query", data={"keys": "1"}), 415, "unsupported-media-type")
    problem(table("query", content=b"{}", headers={"Content-Encoding": "br"}), 415)
    zipped = gzip.compress(b'{"keys": [1]}')
    assert table("query", content=zipped, headers={"Content-Encoding": "gzip"}).json()["found"] == [False]
    problem(table("query", content=zipped[:-3], headers={"Content-Encoding": "gzip"}), 422)


def test_an_idempotency_key_repeats_the_first_reply(http, table):
    def increment(key, amount):
        return table("increment", json={"keys": [1], "amounts": [amount]}, headers={"Idempotency-Key": key})

    assert [increment(key, 5).json()["values"] for key in "aba"] == [[5], [10], [5]]
    problem(increment("a", 6), 409, "conflict")
    problem(increment("k" * 256, 1), 422)
    assert table("query", json={"keys": [1]}).json()["values"] == [10]
    for _ in range(2):
        assert http.put("/v1/forests/f", headers={"Idempotency-Key": "make"}).status_code == 201
    for status in (201, 200):
        assert http.delete("/v1/forests/f", headers={"Idempotency-Key": "drop"}).status_code == 204
        assert http.put("/v1/forests/f").status_code == status


def test_a_body_over_the_limit_is_refused_before_it_has_all_arrived(server, table):
    start = b"POST /v1/cuckoo-tables/t/query HTTP/1.1\r\nHost: localhost\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(start + b"Content-Length: 67108865\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(start + b"Transfer-Encoding: chunked\r\n\r\n")
        connection.sendall(b"4000001\r\n" + b" " * (2**26 + 1))
        assert connection.recv(12) == b"HTTP/1.1 413"
    assert table("query", content=iter([b'{"keys": []}'.ljust(2**26)]), headers=JSON).status_code == 200


def test_small_bodies_that_expand_past_the_limit_are_refused(table):
    zeros = pa.array(np.zeros(9_000_000, np.int64))
    bombs = [
        arrow_body("zstd", keys=zeros),
        arrow_body("lz4", keys=zeros),
        arrow_body(keys=pa.Array.from_buffers(pa.null(), 2**30, [None])),
    ]
    bombs.append({"content": gzip.compress(b" " * (2**26 + 1), 1), "headers": {"Content-Encoding": "gzip"}})
    bombs.append({"content": b'{"keys": [' + b"[]," * 11_000_000 + b"[]]}", "headers": JSON})
    for bomb in bombs:
        problem(table("query", **bomb), 413, "too-large")


def test_a_reply_over_the_limit_is_refused(http):
    http.put("/v1/cuckoo-tables/long")
    http.post("/v1/cuckoo-tables/long/insert", json={"keys": ["k"], "values": ["v" * 2**20]})
    assert (
        "reply"
        in problem(http.post("/v1/cuckoo-tables/long/query", json={"keys": ["k"] * 5000}), 413)["detail"]
    )


def test_other_instances_and_health_answer_during_a_long_write(http, table):
    http.put("/v1/dictionaries/big", json={"keys": "int", "values": "none"})
    body, answered = arrow_body(keys=pa.array(np.arange(3_000_000))), 0
    with ThreadPoolExecutor(81) as pool:
        writing = pool.submit(http.post, "/v1/dictionaries/big/insert", **body)
        while http.get("/v1").json()["memory"]["used"] < 100_000:
            assert not writing.done()
        # More requests than there are threads wait for the busy instance.
        waiting = [pool.submit(http.get, "/v1/dictionaries/big") for _ in range(80)]
        while not writing.done():
            assert (
                http.get("/healthz").status_code
                == table("insert", json={"keys": [1], "values": [1]}).status_code
                == 200
            )
            answered += 1
    assert answered > 3
    assert {each.result().json()["size"] for each in waiting} == {3_000_000}


def test_the_api_page_needs_nothing_from_outside(http):
    page = http.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) >= 2
    assert all(asset.startswith("./static/") and http.get(asset).status_code == 200 for asset in assets)
    assert "http" not in page
