import ssl

import httpx
import pytest
import trustme

import dynastruct
from tests.support.server import Server
from tests.support.wire import problem

FULL, READ = "full-key-5f1c", "read-key-9b7e"
KEYS = {"DYNASTRUCT_API_KEY": FULL, "DYNASTRUCT_READ_KEY": READ}
PAGE = "https://app.example"

# Stated here, apart from the contract, so that a write declared as a read fails this file.
READING_POSTS = {"query", "connected", "out-edges", "route", "status", "neighbors"}
READING_POSTS |= {"ttl", "links", "what-if", "component", "members", "contents", "list-bins"}
READING_POSTS |= {
    "loads",
    "certificate",
    "allocate",
    "degree",
    "next",
    "previous",
    "child",
    "children",
    "opposite",
}


@pytest.fixture(scope="module")
def locked(compiled):
    with Server("--in-memory", "--allow-origin", PAGE, env=KEYS) as server:
        yield server.wait_until_ready()


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_every_route_in_the_schema_checks_its_key(locked):
    with httpx.Client(base_url=locked.url) as http:
        routes = [
            (method, path, how)
            for path, methods in http.get("/openapi.json").json()["paths"].items()
            for method, how in methods.items()
        ]
        assert len(routes) > 50
        for method, path, described in routes:
            last = path.rpartition("/")[2]
            reads = (method == "get" and last != "backup") or (method == "post" and last in READING_POSTS)
            needs = "open" if path in ("/healthz", "/readyz") else "read" if reads else "full"
            assert described["x-access"] == needs, path
            wrong = [
                {},
                bearer("wrong"),
                bearer(FULL[:-1]),
                {"Authorization": FULL},
                {"Authorization": f"Basic {FULL}"},
            ]
            statuses = [
                http.request(method, path.format(name="x"), headers=each).status_code
                for each in [*wrong, bearer(READ), bearer(FULL)]
            ]
            refusals = [status if status in (401, 403) else None for status in statuses]
            assert refusals == [None if needs == "open" else 401] * len(wrong) + [
                403 if needs == "full" else None,
                None,
            ], path
    assert FULL not in locked.log()
    assert READ not in locked.log()


def test_only_static_pages_are_open_beyond_the_schema(locked):
    with httpx.Client(base_url=locked.url) as http:
        assert [http.get(path).status_code for path in ("/docs", "/static/swagger-ui.css")] == [200, 200]
        for path in ("/nowhere", "/v1/", "/healthz/x", "/metrics"):
            assert problem(response := http.get(path), 401, "unauthorized")
            assert response.headers["www-authenticate"] == "Bearer"
        problem(http.get("/static/%2E%2E/v1"), 404)
        problem(http.get("/v1", headers={b"Authorization": b"Bearer \xff"}), 401)


def test_the_sdk_sends_the_key(locked, monkeypatch):
    monkeypatch.setenv("DYNASTRUCT_API_KEY", FULL)
    with dynastruct.connect(locked.url) as db, dynastruct.connect(locked.url, READ) as reader:
        db.dictionaries.create("d")["a"] = "b"
        assert reader.dictionaries["d"]["a"] == "b"
        with pytest.raises(dynastruct.Forbidden):
            reader.dictionaries["d"].clear()
    with dynastruct.connect(locked.url, "wrong") as db, pytest.raises(dynastruct.Unauthorized):
        db.instances()


def test_an_allowed_page_can_ask_before_it_sends_a_key(locked):
    asking = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization"}
    for origin, allowed in ((PAGE, PAGE), ("https://other.example", None)):
        response = httpx.options(f"{locked.url}/v1/forests/f", headers={"Origin": origin, **asking})
        assert response.headers.get("access-control-allow-origin") == allowed


def test_without_a_key_a_web_page_cannot_drive_the_server(http, server):
    hosts = ["evil.example", "127.0.0.1.evil.example", "localhost.evil.example:7450", "192.0.2.1", "[", ""]
    origins = ["https://evil.example", "null", "http://localhost:1", server.url + "0"]
    for headers in [{"Host": host} for host in hosts] + [{"Origin": origin} for origin in origins]:
        problem(http.put("/v1/forests/f", headers=headers), 403, "forbidden")
    for headers in ({"Host": "LOCALHOST:1"}, {"Host": "[::1]:7450"}, {"Origin": server.url}):
        assert http.get("/v1/instances", headers=headers).json()["instances"] == []


def test_flags_admit_the_user_s_own_pages_and_names(compiled):
    with Server(
        "--in-memory",
        "--allow-host",
        "db.example",
        env={"DYNASTRUCT_ALLOW_ORIGIN": f"http://a.example,{PAGE}/"},
    ) as server:
        response = httpx.get(
            f"{server.url}/v1", headers={"Origin": PAGE, "Host": "db.example:7450"}, timeout=60
        )
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, PAGE)
        problem(httpx.get(f"{server.url}/v1", headers={"Origin": "https://evil.example"}), 403)


def test_tls(compiled, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    with Server(
        "--in-memory", "--tls-cert", tmp_path / "cert.pem", "--tls-key", tmp_path / "key.pem"
    ) as server:
        with dynastruct.connect(server.url, verify=context) as db:
            assert db.instances() == []
        with (
            dynastruct.connect(server.url, retries=0) as db,
            pytest.raises(dynastruct.Unavailable, match="certificate"),
        ):
            db.instances()
