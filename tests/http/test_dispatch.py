"""One meaning on every way to the engine; commits, deadlines, room and followers."""

import base64
import contextlib
import gzip
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import dynastruct
from dynastruct_app.http import room
from dynastruct_core.contract.batches import short
from dynastruct_core.engine.local.runner import Runner
from dynastruct_core.engine.storage.log import Log
from tests.http.test_connections import Kept, add
from tests.support import clients, effort, engine_of, instance_of
from tests.support.inside import Inside
from tests.support.server import wait_until
from tests.support.wire import arrow_body, problem
from tests.support.workloads import every_variant

SPOILERS = [None, 1.5, True, 2**63, -1, [], [[]], "é" * 40_000]


def outcome(handle, operation, columns):
    try:
        reply = getattr(handle, operation)(**columns)
    except dynastruct.DynastructError as error:
        return type(error), error.detail, error.row
    return reply.to_dict(), reply.summary


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with dynastruct.open(tmp_path_factory.mktemp("ways")) as db, Inside(engine_of(db)) as inside:
        yield db, inside


@every_variant
@pytest.mark.soak
def test_every_way_gives_the_same_replies_errors_and_stored_state(stored, workload, monkeypatch):
    """Lists and Arrow, embedded and served, blocking and awaited, by a known plan and through FastAPI."""
    (db, inside), rng, calls = stored, random.Random(1), []
    for _, (operation, columns) in zip(range(effort(6, 200)), workload.writes(3), strict=False):
        calls.append((operation, columns))
        if lists := [name for name, rows in columns.items() if isinstance(rows, list) and rows]:
            name, spoilt = rng.choice(lists), rng.choice(SPOILERS)
            calls.append((operation, columns | {name: [*columns[name][:-1], spoilt]}))
    results = {}
    for way in ("lists", "arrow", "sync", "sync in arrow", "async", "json", "unplanned"):
        with monkeypatch.context() as patch, contextlib.ExitStack() as stack:
            if "arrow" in way:
                patch.setattr(short, "MOST_ROWS", 0)
            if way == "unplanned":
                patch.setattr("dynastruct_app.http.front._LONGEST_PLANNED", 0)
                inside.service.front.forget_plans()
            mode = {"sync in arrow": "sync", "unplanned": "sync"}.get(way, way)
            client = db if way in ("lists", "arrow") else clients.connect(mode, inside.url)
            stack.callback(client.close if client is not db else bool)
            handle = workload.create(client, seed=1)
            replies = [outcome(handle, *call) for call in calls]
            own = workload.collection(db)["it"]
            instance_of(own).is_sound = False  # So that the answers come from the file.
            results[way] = replies, workload.answers(own)
            own.drop()
        assert results[way] == results["lists"], way


@pytest.fixture
def served(tmp_path):
    with dynastruct.open(tmp_path) as db, Inside(engine_of(db), max_memory=3 << 20) as inside:
        table = db.dictionaries.create("d", keys="int", values="int")
        with httpx.Client(base_url=f"{inside.url}/v1/dictionaries/d", timeout=60) as http:
            assert http.post("/increment", json={"keys": [0], "amounts": [0]}).is_success
            yield inside, table, http


def in_flight(inside):
    return inside.service.front.metrics.in_flight


def test_writes_that_wait_together_share_a_commit_and_none_is_seen_before_it(served, monkeypatch):
    (inside, table, _), commits, append = served, [], Log.append
    sockets = [inside.connect() for _ in range(20)]
    sockets[0].sendall(add(0))
    Kept(sockets[0]).response()
    wait_until(lambda: not in_flight(inside))

    def counted(log, *entries):
        commits.append(instance_of(table)._lock._is_owned())
        append(log, *entries)

    monkeypatch.setattr(Log, "append", counted)
    with instance_of(table).held():
        for number, sock in enumerate(sockets):
            sock.sendall(add(1.5 if number == 7 else 1, f"Idempotency-Key: {number}"))
        wait_until(lambda: in_flight(inside) >= 19)
    replies = [json.loads(Kept(sock).response()[1]) for sock in sockets]
    assert replies.pop(7)["code"] == "invalid"
    assert sorted(reply["values"][0] for reply in replies) == list(range(1, 20))
    assert commits in ([True] * count for count in (1, 2, 3))


def test_a_fault_in_the_server_is_a_problem_and_leaves_what_was_stored(served, monkeypatch):
    _, table, http = served
    call = Runner.call
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "call", lambda *given: call(*given) and 1 / 0)
        problem(http.post("/insert", json={"keys": [5], "values": [5]}), 500)
        problem(http.post("/query", json={"keys": [5]}), 500)
    assert dict(table) == {0: 0}


def test_a_retry_is_known_however_it_was_compressed(served):
    _, table, http = served
    text = b'{"keys": [1], "amounts": [1]}'
    for key, tries in {
        "json": [
            {"content": text},
            *(
                {"content": gzip.compress(text, mtime=n), "headers": {"Content-Encoding": "gzip"}}
                for n in (1, 2)
            ),
        ],
        "arrow": [arrow_body(codec, keys=[2] * 99, amounts=[1] * 99) for codec in (None, "zstd", "lz4")],
    }.items():
        replies = [
            http.post(
                "/increment",
                content=each["content"],
                headers=each.get("headers", {}) | {"Idempotency-Key": key},
            )
            for each in tries
        ]
        assert (
            len({(each.status_code, each.text, each.headers["dynastruct-revision"]) for each in replies}) == 1
        )
    problem(
        http.post("/increment", json={"keys": [1], "amounts": [2]}, headers={"Idempotency-Key": "json"}), 409
    )
    assert dict(table) == {0: 0, 1: 1, 2: 99}


def test_a_handle_that_assumes_old_types_stores_nothing_wrong(served):
    inside, *_ = served
    with dynastruct.connect(inside.url) as db:
        texts = db.dictionaries.create("t", values="str")
        texts["a"] = "b"
        db.drop("t")
        blobs = db.dictionaries.create("t", values="bytes")
        with pytest.raises(dynastruct.Invalid):
            texts["a"] = base64.b64encode(b"!").decode()
        assert len(blobs) == 0


def test_a_call_that_waits_past_its_time_or_its_client_changes_nothing_and_delays_no_list(served):
    inside, table, http = served
    soon = {"Dynastruct-Timeout": "0.05"}
    with instance_of(table).held():
        for _ in range(2):
            problem(http.post("/increment", json={"keys": [1], "amounts": [1]}, headers=soon), 504, "timeout")
            problem(http.post("/query", json={"keys": [1]}, headers=soon), 504, "timeout")
        problem(http.get("/check", headers=soon), 504, "timeout")
        problem(http.delete(str(http.base_url).rstrip("/"), headers=soon), 504, "timeout")
        with inside.connect() as sock:
            sock.sendall(add(1))
            wait_until(lambda: in_flight(inside) == 1)
        wait_until(lambda: not in_flight(inside))
        (listed,) = httpx.get(f"{inside.url}/v1/instances", timeout=60).json()["instances"]
        assert (listed["name"], listed["size"], listed["busy"]) == ("d", 1, True)
    assert http.post("/query", json={"keys": [1]}).json()["found"] == [False]
    for wrong in ("-1", "0", "nan", "soon"):
        problem(http.post("/query", json={"keys": [1]}, headers={"Dynastruct-Timeout": wrong}), 422)


def test_a_long_read_gives_one_answer_in_slices_and_stops_when_its_client_has_gone(local, monkeypatch):
    ring = local.graphs.create("g")
    ring.insert([(n, (n + 1) % 50) for n in range(50)])
    pairs, slices, call = [[n % 50, 7 * n % 50] for n in range(3000)], [], Runner.call
    with Inside(engine_of(local)) as inside:
        with dynastruct.connect(inside.url) as db:
            assert db.graphs["g"].route(pairs).to_dict() == ring.route(pairs).to_dict()

        def leaving(*given):
            slices.append(sock.close())
            wait_until(lambda: not in_flight(inside))
            return call(*given)

        monkeypatch.setattr(Runner, "call", leaving)
        body, sock = json.dumps({"pairs": pairs * 5}).encode(), inside.connect()
        sock.sendall(
            b"POST /v1/graphs/g/route HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b"
            % (len(body), body)
        )
        wait_until(lambda: slices and inside.service.front.lanes.are_idle)
    assert len(slices) == 1


def test_large_bodies_wait_for_room_or_are_refused_and_small_ones_pass(served, monkeypatch):
    inside, table, http = served
    large = {"keys": list(range(10_000))}
    with ThreadPoolExecutor(2) as pool:
        with instance_of(table).held():
            first = pool.submit(http.post, "/query", json=large)
            wait_until(lambda: inside.service.front.room.used)
            second = pool.submit(http.post, "/query", json=large)
            wait_until(lambda: inside.service.front.room._waiting)
            monkeypatch.setattr(room, "WAIT_SECONDS", 0)
            refused = http.post("/query", json=large)
            assert problem(refused, 429, "busy")
            assert refused.headers["retry-after"] == "1"
            assert httpx.put(f"{inside.url}/v1/dictionaries/other", timeout=60).status_code == 201
        assert first.result().json() == second.result().json()
    wait_until(lambda: inside.service.front.room.used == 0)


def test_idle_followers_hold_no_thread_and_share_one_reading_of_the_feed(served, monkeypatch):
    (inside, table, _), readings = served, []
    since, engine, sockets = table.info().revision, inside.engine, []
    for _ in range(effort(150, 1000)):
        sockets.append(inside.connect())
        sockets[-1].sendall(
            b"GET /v1/dictionaries/d/changes?since=%d&wait=200 HTTP/1.1\r\nHost: localhost\r\n\r\n" % since
        )
    vigils = inside.service._handlers.feed._vigils
    wait_until(lambda: sum(vigil.followers for vigil in list(vigils.values())) == len(sockets))
    assert sum(thread.name.startswith("dynastruct-worker") for thread in threading.enumerate()) < 64
    assert inside.service.front.lanes.are_idle
    sockets.pop().close()
    wait_until(lambda: in_flight(inside) == len(sockets))
    changes = engine.changes
    monkeypatch.setattr(engine, "changes", lambda *given: readings.append(given) or changes(*given))
    table[3] = 4
    for sock in sockets:
        with sock:
            assert json.loads(Kept(sock).response()[1])["put"] == {"keys": [3], "values": [4]}
    assert len(readings) == 1
    wait_until(lambda: not vigils and not instance_of(table).watchers)
