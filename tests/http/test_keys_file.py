"""Keys from a file, each for some instances only."""

import hashlib
import logging

import httpx
import pytest

import dynastruct
from dynastruct_app.http.wire import listener
from dynastruct_app.keys import Keyring
from dynastruct_app.settings import Settings
from dynastruct_core.contract.catalog import KINDS
from tests.support import engine_of
from tests.support.inside import Inside
from tests.support.server import wait_until
from tests.support.workloads import WORKLOADS

BILLING = '[[keys]]\nname = "billing"\nkey = "b-key"\naccess = "write"\ninstances = ["billing.*"]\n'
READER = f'[[keys]]\nname = "all"\nsha256 = "{hashlib.sha256(b"r-key").hexdigest()}"\naccess = "read"\n'


@pytest.fixture
def keys(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "TICK_SECONDS", 0.05)
    monkeypatch.setattr("dynastruct_app.http.wire.connection.IDLE_SECONDS", 10_000)
    (path := tmp_path / "keys.toml").write_text(BILLING + READER)
    return path


def client(inside, key):
    return httpx.Client(base_url=inside.url, headers={"Authorization": f"Bearer {key}"}, timeout=120)


def test_no_route_shows_a_scoped_key_a_trace_of_another_instance(local, keys):
    """Every answer is the same, byte for byte, whether or not the others exist."""
    local.sets.create("billing.a").add(1)
    local.sets.create("billing.b")

    def answers():
        found = {}
        for path, methods in paths.items():
            for method in methods:
                kind = path.split("/")[2] if path.count("/") > 2 else ""
                body = {"json": {"to": "billing.z"}} if path.endswith("rename") else {}
                reply = http.request(
                    method, path.format(name=f"secret-{kind if kind in KINDS else 'sets'}"), **body
                )
                assert "{name}" not in path or reply.status_code == 403, path
                found[method, path] = reply.status_code, reply.text
        for query in ("limit=1", "limit=2", "limit=1&cursor=billing.b"):
            found[query] = http.get(f"/v1/instances?{query}").text
        found["onto"] = http.post(
            "/v1/instances/billing.a/rename", json={"to": "secret-sets", "replace": True}
        ).text
        return found

    with Inside(engine_of(local), keys_file=keys) as inside, client(inside, "b-key") as http:
        paths = http.get("/openapi.json").json()["paths"]
        alone = answers()
        for kind, workload in WORKLOADS.items():
            workload.run(workload.create(local, f"secret-{kind}"), 1, 2)
        local.sets.create("a-secret")
        assert "a-secret" in client(inside, "r-key").get("/metrics").text
        assert answers() == alone
    assert len(alone) > 100
    assert "billing.a" in alone["get", "/metrics"][1]
    assert "billing.b" in alone["limit=2"]
    assert "forbidden" in alone["onto"]


def test_a_change_counts_at_once_and_a_wrong_file_changes_nothing(local, keys, caplog):
    local.sets.create("billing.a")
    caplog.set_level(logging.INFO, "dynastruct")
    with Inside(engine_of(local), keys_file=keys, api_key="root", access_log=True) as inside:

        def status(key):
            return client(inside, key).post("/v1/sets/billing.a/insert", json={"keys": [1]}).status_code

        assert [status(key) for key in ("b-key", "b-key", "r-key", "root", "other")] == [
            200,
            200,
            403,
            200,
            401,
        ]
        assert any(getattr(record, "fields", {}).get("key") == "billing" for record in caplog.records)
        for wrong in ("[[keys]]\nname = 1", "", None):
            caplog.clear()
            keys.unlink() if wrong is None else keys.write_text(wrong)
            wait_until(lambda: wrong == "" or "the keys stay as they were" in caplog.text)  # noqa: B023
            assert status("b-key") == 200
        keys.write_text(BILLING.replace("b-key", "new-key"))
        wait_until(lambda: status("new-key") == 200)
        assert [status("b-key"), status("root")] == [401, 200]
    assert "b-key" not in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("keys = [", "invalid keys file"),
        (BILLING.replace("write", "admin"), "access"),
        (BILLING.replace("instances", "instance"), "no such field"),
        (BILLING.replace('["billing.*"]', '"billing.*"'), "instances"),
        (BILLING.replace('key = "b-key"\n', ""), "either key or sha256"),
        (BILLING.replace("b-key", ""), "key"),
        (BILLING + BILLING, "same key"),
        (None, "cannot read"),
    ],
)
def test_a_wrong_file_stops_the_start(keys, content, cause):
    keys.unlink() if content is None else keys.write_text(content)
    with pytest.raises(dynastruct.Invalid, match=cause) as refused:
        Keyring(Settings(keys_file=keys))
    assert "b-key" not in str(refused.value)
