"""A real server under concurrent clients and `kill -9`, held against models."""

import contextlib
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from tests.support import effort
from tests.support.server import COMMAND, Server, wait_until
from tests.support.workloads import WORKLOADS

# The server as it is, but with checkpoints after a few writes, so that kills land inside them too.
EAGER_CHECKPOINTS = """
from dynastruct_app.cli.main import main
from dynastruct_core.engine.local import journal
journal.Journal.has_too_much_history = lambda self, *_: self.log.entries > 16
main()
"""


class Writer:
    """Sends one instance a seeded run of writes, and remembers what the replies promised."""

    def __init__(self, workload, name, seed):
        self.workload, self.name, self._writes = workload, name, workload.writes(seed)
        self.model, self.in_doubt, self.acknowledged = workload.model(), None, 0

    def write_until_the_server_dies(self, url):
        with dynastruct.connect(url, retries=0) as db, contextlib.suppress(dynastruct.Unavailable):
            handle = self.workload.collection(db)[self.name]
            for self.in_doubt in self._writes:  # noqa: B020
                getattr(handle, self.in_doubt[0])(**self.in_doubt[1])
                self.model.apply(*self.in_doubt)
                self.acknowledged += 1

    def verify(self, db):
        """The write in doubt is there whole or not at all, and every other one is there."""
        handle = self.workload.collection(db)[self.name]
        assert handle.check().problems == []
        if self.in_doubt and not self.model.matches(handle):
            self.model.apply(*self.in_doubt)
        self.in_doubt = None
        assert self.model.matches(handle)


@pytest.mark.soak
def test_no_acknowledged_write_is_lost_to_a_kill(compiled, tmp_path):
    rng = random.Random(1)
    writers = [Writer(WORKLOADS[kind], f"{kind}-{seed}", seed) for kind in KINDS for seed in range(2)]
    with dynastruct.open(tmp_path) as db:
        for writer in writers:
            writer.workload.create(db, writer.name, seed=1)
    for kill in range(effort(2, 200)):
        command = (sys.executable, "-c", EAGER_CHECKPOINTS) if kill % 2 else COMMAND
        flags = ("--data-dir", tmp_path, "--sync", rng.choice(["normal", "full"]))
        with Server(*flags, command=command) as server, ThreadPoolExecutor(len(writers)) as pool:
            with dynastruct.connect(server.url) as db:
                for writer in writers:
                    writer.verify(db)
            before = [writer.acknowledged for writer in writers]
            running = [pool.submit(writer.write_until_the_server_dies, server.url) for writer in writers]
            for writer, count in zip(writers, before, strict=True):
                wait_until(lambda: writer.acknowledged > count)  # noqa: B023
            time.sleep(0.2 + rng.random() / 2)
            server.kill()
            for each in running:
                each.result()
            assert "ERROR" not in server.log()
    with dynastruct.open(tmp_path) as db:
        for writer in writers:
            writer.verify(db)
        assert len(list(tmp_path.glob("*.sqlite"))) == len(writers)
        assert not list(tmp_path.glob("*.draft*"))


@pytest.mark.soak
def test_retried_increments_count_once_across_kills(compiled, tmp_path):
    stop = threading.Event()

    def count(table):
        totals = []
        while not stop.is_set():
            totals += table.increment(["n"], [1]).values
        return totals

    with contextlib.ExitStack() as stack:
        server = stack.enter_context(Server("--data-dir", tmp_path))
        db = stack.enter_context(dynastruct.connect(server.url, retries=60))
        table, pool = db.dictionaries.create("d", values="int"), stack.enter_context(ThreadPoolExecutor(8))
        stack.callback(stop.set)
        running = [pool.submit(count, table) for _ in range(8)]
        for _ in range(effort(2, 10)):
            seen = table.get("n", 0)
            wait_until(lambda: table.get("n", 0) > seen + 50)  # noqa: B023
            server.kill()
            server = stack.enter_context(Server("--data-dir", tmp_path, port=server.port))
        stop.set()
        totals = sorted(total for each in running for total in each.result())
        assert totals == list(range(1, table["n"] + 1))


@pytest.mark.soak
def test_32_clients_on_shared_and_separate_instances(server):
    workloads = [WORKLOADS[kind] for kind in KINDS]

    def client(number):
        rng, workload, name = random.Random(number), workloads[number % len(workloads)], f"own-{number}"
        kept, totals = [], []
        with dynastruct.connect(server.url) as db:
            own, model, shared = (
                workload.create(db, name, seed=1),
                workload.model(),
                workload.create(db, workload.kind, seed=1),
            )
            counter = db.cuckoo_tables.create("counter", values="int")
            for step, write in zip(range(effort(12, 60)), workload.writes(number), strict=False):
                getattr(own, write[0])(**write[1])
                model.apply(*write)
                if rng.random() < 0.2:
                    assert model.matches(own)
                    own.drop()
                    own, model = workload.create(db, name, seed=1), workload.model()
                # Each client has rows of its own in the shared instance, so any order gives one result.
                first = 4 * (step * 32 + number)
                shared.insert(**workload.rows(range(first, first + 4)))
                assert all(shared.delete(**workload.removal(workload.rows([first + 3]))).deleted)
                kept += range(first, first + 3)
                totals += counter.increment(["n"], [1]).values
                with contextlib.suppress(dynastruct.NotFound, dynastruct.Conflict):
                    contested = workload.create(db, "contested")
                    contested.insert(**workload.rows(range(3)))
                    assert contested.check().ok
                    contested.drop()
            assert model.matches(own)
        return workload, kept, totals

    with ThreadPoolExecutor(32) as pool:
        results = list(pool.map(client, range(32)))
    totals = sorted(total for _, _, some in results for total in some)
    assert totals == list(range(1, len(totals) + 1))
    with dynastruct.connect(server.url) as db:
        for workload in workloads:
            model = workload.model()
            model.apply(
                "insert",
                workload.rows([row for each, kept, _ in results if each is workload for row in kept]),
            )
            assert model.matches(workload.collection(db)[workload.kind])
        assert db.info().memory.used >= sum(info.bytes for info in db.instances())
