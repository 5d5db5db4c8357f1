import json
import signal
import socket
import time

import httpx
import pytest

import dynastruct
from dynastruct_app import settings
from tests.support.server import Server, run_command


def test_version():
    assert run_command("--version").stdout == f"dynastruct {dynastruct.__version__}\n"


@pytest.mark.parametrize(
    ("flags", "variables", "cause"),
    [
        ({}, {"API_KEY": ""}, "DYNASTRUCT_API_KEY: it is set but empty"),
        ({}, {"API_KEY": "a", "READ_KEY": " "}, "DYNASTRUCT_READ_KEY: it is set but empty"),
        ({}, {"API_KEY": "secret with spaces"}, "printable ASCII"),
        ({}, {"READ_KEY": "secret"}, "needs a DYNASTRUCT_API_KEY"),
        ({}, {"API_KEY": "secret", "READ_KEY": "secret"}, "differs"),
        ({"host": "0.0.0.0"}, {}, "--allow-no-key"),
        ({}, {"HOST": "::"}, "--allow-no-key"),
        ({}, {"PORT": "http"}, "DYNASTRUCT_PORT"),
        ({"max_memory": "lots"}, {}, "--max-memory"),
        ({"max_body": "2GiB"}, {}, "--max-body"),
        ({"sync": "fast"}, {}, "--sync"),
        ({"allow_origin": ["*"]}, {}, "--allow-origin"),
        ({"tls_cert": __file__}, {}, "go together"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, flags, variables, cause):
    for name, value in variables.items():
        monkeypatch.setenv(f"DYNASTRUCT_{name}", value)
    with pytest.raises(dynastruct.Invalid, match=cause) as refusal:
        settings.load(flags)
    assert "secret" not in str(refusal.value)


def test_flags_win_over_variables_and_a_key_or_a_flag_opens_other_addresses(monkeypatch):
    monkeypatch.setenv("DYNASTRUCT_PORT", "1")
    monkeypatch.setenv("DYNASTRUCT_MAX_MEMORY", "2GiB")
    loaded = settings.load({"port": 2, "host": "0.0.0.0", "allow_no_key": True})
    assert (loaded.port, loaded.max_memory) == (2, 2**31)
    monkeypatch.setenv("DYNASTRUCT_API_KEY", "key")
    assert settings.load({"host": "0.0.0.0"}).host == "0.0.0.0"
    assert settings.load({}).host == "127.0.0.1"


def refusal(*arguments, code=1, **env):
    result = run_command(*arguments, env=env)
    assert (result.returncode, result.stderr.count("\n")) == (code, 1), result.stderr
    return result.stderr


def test_the_server_refuses_to_start_in_one_line(tmp_path):
    assert "DYNASTRUCT_API_KEY" in refusal("serve", "--in-memory", DYNASTRUCT_API_KEY="")
    assert "PEM" in refusal(
        "serve", "--in-memory", "--port", 0, "--tls-cert", __file__, "--tls-key", __file__
    )
    assert "as the data folder" in refusal("serve", "--data-dir", __file__, code=4)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refusal("serve", "--in-memory", "--port", taken.getsockname()[1], code=4)
    with dynastruct.open(tmp_path):
        assert "in use by another" in refusal("serve", "--port", 0, "--data-dir", tmp_path)


def test_backup_and_restore(server, tmp_path):
    with dynastruct.connect(server.url) as db:
        db.dictionaries.create("d")["a"] = "b"
        assert run_command("backup", "d", tmp_path / "d.backup", "--url", server.url).returncode == 0
        restored = run_command(
            "restore", "e", tmp_path / "d.backup", "--json", env={"DYNASTRUCT_URL": server.url}
        )
        assert json.loads(restored.stdout)["size"] == 1
        assert db.dictionaries["e"] == {"a": "b"}
    assert "no instance named x" in refusal("backup", "x", tmp_path / "d.backup", "--url", server.url, code=3)
    assert "No such file" in refusal("restore", "x", tmp_path / "missing", "--url", server.url)
    assert "does not start as" in refusal("restore", "x", __file__, "--url", server.url)


def test_a_cold_server_answers_while_it_compiles_and_a_request_waits_for_its_kind(tmp_path):
    with Server("--in-memory", env={"DYNASTRUCT_CACHE_DIR": str(tmp_path)}) as server:
        with httpx.Client(base_url=server.url, timeout=600) as http:
            assert http.get("/healthz").status_code == 200
            assert http.put("/v1/cuckoo-tables/t").json()["compiling"] is True
            assert http.post("/v1/cuckoo-tables/t/query", json={"keys": ["a"]}).json()["found"] == [False]
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.log()


def test_sigterm_finishes_a_request_in_flight(compiled, tmp_path):
    with Server("--data-dir", tmp_path) as server:
        httpx.put(f"{server.url}/v1/forests/f", timeout=60)

        def slow_body():
            yield b'{"edges": '
            httpx.get(f"{server.url}/healthz")  # By now the server has begun on the first request.
            server.process.terminate()
            time.sleep(0.5)
            yield b"[[1, 2]]}"

        assert httpx.post(f"{server.url}/v1/forests/f/insert", content=slow_body()).json()["status"] == [
            "inserted"
        ]
        assert server.process.wait(60) == 0
    assert not list(tmp_path.glob("*-wal"))
    with dynastruct.open(tmp_path) as db:
        assert list(db.forests["f"].scan()) == [(1, 2)]
