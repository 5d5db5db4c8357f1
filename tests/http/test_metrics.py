import json
import re
import shutil
import threading
from pathlib import Path

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

import dynastruct
from dynastruct_app.http import metrics
from tests.support import engine_of, instance_of
from tests.support.server import Server, wait_until


def samples(text):
    families = text_string_to_metric_families(text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_requests_rows_and_instances_are_counted(server, http):
    before = samples(http.get("/metrics").text)
    with dynastruct.connect(server.url) as db:
        forest = db.forests.create("net")
        forest.insert([(1, 2), (2, 3), (3, 1)])
        db.allocate([[1], [2]])
        http.post("/v1/forests/net/insert", json={"edges": [[1]]})
        reply = http.get("/metrics")
        after = samples(reply.text)
        assert reply.headers["content-type"].startswith("text/plain")
        route = "POST", "/v1/forests/{name}/insert"
        for key, change in {
            ("dynastruct_requests_total", *route, "200"): 1,
            ("dynastruct_requests_total", *route, "422"): 1,
            ("dynastruct_request_seconds_count", *route): 2,
            ("dynastruct_rows_total", "forests", "insert"): 3,
            ("dynastruct_rows_total", "allocators", "allocate"): 2,
        }.items():
            assert after[key] - before.get(key, 0) == change
        assert after["dynastruct_instance_items", "forests", "net"] == 2
        assert after["dynastruct_instance_bytes", "forests", "net"] == forest.info().bytes
        journal = after["dynastruct_instance_journal_bytes", "forests", "net"]
        forest.insert([(n, n + 1) for n in range(10, 1000)])
        assert (
            samples(http.get("/metrics").text)["dynastruct_instance_journal_bytes", "forests", "net"]
            > journal
        )
        forest.drop()
        assert 'name="net"' not in http.get("/metrics").text


def test_no_request_adds_a_label_of_its_own(http):
    def probe(word):
        for path in (
            f"/{word}",
            f"/v1/{word}/x",
            f"/v1/forests/{word}",
            f"/v1/forests/x/{word}",
            f"/console/{word}",
        ):
            for method in ("GET", "PATCH", "PROPFIND"):
                http.request(method, path)
        http.get("/metrics")
        return http.get("/metrics").text

    first, second = probe("xyzzy"), probe("plugh")
    assert samples(first).keys() == samples(second).keys()
    assert not any(word in second for word in ("xyzzy", "plugh", "PROPFIND"))


def test_small_instances_share_a_series_and_a_busy_one_delays_no_scrape(local, monkeypatch):
    monkeypatch.setattr(metrics, "NAMED_INSTANCES", 2)
    forests = [local.forests.create(f"f{size}") for size in range(1, 6)]
    for size, forest in enumerate(forests, 1):
        forest.insert([(n, n + 1) for n in range(1000 * size)])
    scraped = []
    with instance_of(forests[-1]).held():
        scrape = threading.Thread(target=lambda: scraped.append(metrics.Metrics(engine_of(local)).text()))
        scrape.start()
        wait_until(lambda: scraped)
    sizes = {
        key[2]: value
        for key, value in samples(scraped[0].decode()).items()
        if key[0] == "dynastruct_instance_items"
    }
    assert sizes == {"f5": 5000, "f4": 4000, "(others)": 6000}


@pytest.mark.parametrize("form", ["json", "text"])
def test_the_log_has_one_line_for_each_request_whatever_its_path(compiled, form):
    env = {"DYNASTRUCT_LOG_FORMAT": form, "DYNASTRUCT_ACCESS_LOG": "1", "DYNASTRUCT_API_KEY": "hush-hush"}
    with Server("--in-memory", env=env) as server:
        httpx.get(f"{server.url}/a%0AERROR%20forged", headers={"Authorization": "Bearer hush-hush"})
        wait_until(lambda: "forged" in server.log())
        lines = server.log().splitlines()
    (line,) = [line for line in lines if "forged" in line]
    assert not any("hush" in line for line in lines)
    if form == "text":
        assert 'INFO Request method="GET" path="/a\\nERROR forged" status=404 ms=' in line
    else:
        assert all({"time", "level", "message"} <= json.loads(line).keys() for line in lines)
        assert (
            json.loads(line).items() >= {"path": "/a\nERROR forged", "status": 404, "level": "info"}.items()
        )


def test_an_operator_s_metrics_move_and_the_manual_s_alerts_name_real_ones(compiled, tmp_path):
    with dynastruct.open(tmp_path) as db:
        db.sets.create("broken")
    next(tmp_path.glob("*.sqlite")).write_bytes(b"not a database")
    with Server("--data-dir", tmp_path) as server, dynastruct.connect(server.wait_until_ready().url) as db:
        db.sets.create("s").insert([1])
        with pytest.raises(dynastruct.NotFound):
            db.sets["missing"]
        seen = samples(httpx.get(f"{server.url}/metrics").text)
    assert seen["dynastruct_damaged_instances",] == seen["dynastruct_commit_seconds_count",] == 1
    assert seen["dynastruct_refusals_total", "not-found"] == seen["dynastruct_requests_in_flight",] == 1
    assert 0 < seen["dynastruct_disk_free_bytes",] <= shutil.disk_usage(tmp_path).total
    page = (Path(__file__).parents[2] / "docs/operating.md").read_text()
    rules = yaml.safe_load(re.search(r"```yaml\n(groups:.*?)```", page, re.DOTALL)[1])["groups"][0]["rules"]
    named = {name for rule in rules for name in re.findall(r"dynastruct_\w+", rule["expr"])}
    assert len(named) >= len(rules) > 0
    assert named <= {name for name, *_ in seen}
