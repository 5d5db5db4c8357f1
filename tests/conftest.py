import gc
import os
import random
import signal
from pathlib import Path
from types import SimpleNamespace

# Before anything imports a kernel. Servers that the tests start inherit these.
os.environ["DYNASTRUCT_BOUNDS_CHECKS"] = "1"
os.environ["DYNASTRUCT_CACHE_DIR"] = str(Path(__file__).parents[1] / ".cache")
for _name in [name for name in os.environ if name.startswith("DYNASTRUCT_")]:
    if _name not in ("DYNASTRUCT_BOUNDS_CHECKS", "DYNASTRUCT_CACHE_DIR"):
        del os.environ[_name]

# A run in the background of a shell inherits an order to ignore Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)

import httpx
import hypothesis
import pytest

import dynastruct
from dynastruct_core.engine.cluster import directory
from dynastruct_core.engine.local import engine, warm_up
from tests.support import clients
from tests.support.ray_cluster import RayCluster
from tests.support.server import Server
from tests.support.toy_cluster import ToyCluster

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("seeded")


# `make test-cluster` sets this. The shared server is then a front end, and the tests that need Ray run.
ON_CLUSTER = os.environ.get("CLUSTER") == "1"
collect_ignore = [] if ON_CLUSTER else ["cluster"]


def pytest_collection_finish():
    """The libraries and the tests themselves stay to the end, and full collections need not visit them."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def repeatable_seeds(request):
    """An engine in this process draws the same seeds in each run of a test. A soak tries new ones."""
    with pytest.MonkeyPatch.context() as patch:
        if not os.environ.get("SOAK"):
            rng = random.Random(request.node.nodeid)
            patch.setattr(engine, "secrets", SimpleNamespace(randbits=rng.getrandbits))
        yield


@pytest.fixture(scope="session")
def compiled():
    """Compile once, so that every server finds the kernels in the cache."""
    warm_up.fill_cache()


@pytest.fixture(scope="session")
def cluster(compiled):
    with RayCluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def shared_server(compiled, tmp_path_factory, request):
    if ON_CLUSTER:
        yield request.getfixturevalue("cluster").front_end()
        return
    with Server("--data-dir", tmp_path_factory.mktemp("shared")) as server:
        yield server


@pytest.fixture
def server(shared_server):
    """The shared server, with no instances."""
    yield shared_server
    with dynastruct.connect(shared_server.url) as db:
        for info in db.instances():
            db.drop(info.name)
    assert "Traceback" not in shared_server.log()


@pytest.fixture
def http(server):
    # The server speaks plain HTTP, and loading certificates would slow every test.
    with httpx.Client(base_url=server.url, timeout=120, verify=False) as client:
        yield client


@pytest.fixture
def local():
    with dynastruct.open() as db:
        yield db


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A cluster of two nodes inside this process."""
    monkeypatch.setattr(directory, "TICK_SECONDS", 0.02)
    with ToyCluster(tmp_path / "cluster") as toy:
        yield toy


@pytest.fixture(params=clients.MODES)
def connect(request):
    """Opens the database in one of the ways that the SDK has, or over JSON. All must answer alike."""
    url = None if request.param == "embedded" else request.getfixturevalue("server").url
    opened = []

    def connect(**settings):
        opened.append(clients.connect(request.param, url, **settings))
        return opened[-1]

    yield connect
    for db in opened:
        db.close()


@pytest.fixture
def db(connect):
    return connect()


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("REAL_DATA"):
        pytest.skip("REAL_DATA does not name a folder of real data")
    return Path(os.environ["REAL_DATA"])
