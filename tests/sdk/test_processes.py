"""One connection serves forks, pools, threads, event loops and exit handlers, and survives any interrupt."""

import asyncio
import copy
import gc
import itertools
import multiprocessing
import pickle
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import dynastruct
from dynastruct._transports.http.pool import MOST_CONNECTIONS
from tests.support.workloads import every_kind

# An interrupt between two statements leaves a socket to the interpreter, which closes it with this warning.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore:.*never awaited", "ignore:.*fork:DeprecationWarning"
)


@pytest.fixture
def table(server):
    with dynastruct.connect(server.url, retries=0, timeout=60) as db:
        table = db.cuckoo_tables.create("same", keys="int", values="int")
        table.insert(range(1000), range(1000))
        yield table


def connections_to(server):
    gc.collect()
    return sum(each.raddr[1:] == (server.port,) for each in psutil.Process().net_connections())


def count_and_read(table, key):
    """A key shared with another process would make one of the increments a replay."""
    for _ in range(50):
        table.increment([-1], [1])
        assert table[key] == key


def test_forked_children_get_their_own_answers(table):
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=count_and_read, args=(table, key)) for key in (1, 2, 3)]
    for child in children:
        child.start()
    count_and_read(table, 4)
    for child in children:
        child.join()
    assert ([child.exitcode for child in children], table[-1]) == ([0, 0, 0], 200)


def test_threads_get_their_own_answers(table):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count_and_read, [table] * 4, range(4)))
    assert table[-1] == 200


def test_a_handle_is_pickled_or_says_to_connect(table, local):
    assert table[7] == pickle.loads(pickle.dumps(table))[7] == copy.deepcopy(table)[7] == 7
    for db in (local, dynastruct.connect(verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))):
        with pytest.raises(dynastruct.Invalid, match="connect in each process"):
            pickle.dumps(db)


@every_kind
def test_a_handle_of_any_kind_is_pickled(server, workload):
    with dynastruct.connect(server.url) as db:
        handle = workload.run(workload.create(db), 1, 2)
        assert pickle.loads(pickle.dumps(handle)).info().size == handle.info().size


def test_one_client_serves_several_event_loops_and_any_number_of_tasks(server, table):
    db, before = dynastruct.connect_async(server.url, retries=0), connections_to(server)

    async def read(count):
        replies = await asyncio.gather(*(db.cuckoo_tables["same"].query([key]) for key in range(count)))
        assert [reply.values[0] for reply in replies] == list(range(count))

    asyncio.run(read(2 * MOST_CONNECTIONS))
    assert connections_to(server) - before <= MOST_CONNECTIONS
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(asyncio.run, [read(20) for _ in range(4)]))
    asyncio.run(db.close())
    assert connections_to(server) == before


@pytest.mark.parametrize("mode", ["server", "embedded"])
def test_calls_work_after_the_main_thread_has_returned(server, mode):
    program = """if True:
        import asyncio, atexit, sys, threading
        import numpy as np
        import dynastruct

        url = sys.argv[1].replace("127.0.0.1", "localhost")
        db = dynastruct.connect(url) if url else dynastruct.open()
        table, keys = db.cuckoo_tables.create("ids", keys="int", values="none"), np.arange(300_000)

        async def ask():
            return await dynastruct.connect_async(url).cuckoo_tables["ids"].query(keys)

        def work():
            table.insert(keys)
            print(sum(table.query(keys).found), sum(asyncio.run(ask()).found) if url else len(table))

        threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()
        atexit.register(work)
    """
    url = server.url if mode == "server" else ""
    done = subprocess.run([sys.executable, "-c", program, url], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("300000 300000\n" * 2, "")


def is_interrupted(call, line):
    """Raise KeyboardInterrupt at the given step through the SDK's own code, if the call has that many."""
    steps = itertools.count()

    def trace(frame, event, _):
        if not frame.f_globals.get("__name__", "").startswith("dynastruct."):
            return None
        if event == "line" and next(steps) == line:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    assert next(steps) <= line, "the interrupt was swallowed"
    return False


@pytest.mark.parametrize("keys", [[-1, -2], np.arange(-200, 0)], ids=["short", "long"])
@pytest.mark.parametrize("is_connected", [True, False])
def test_an_interrupt_at_any_line_leaves_the_next_call_its_own_answer(server, table, keys, is_connected):
    before = connections_to(server)

    def call():
        table.increment(keys, [1] * len(keys))

    for line in itertools.count():
        if not is_connected:
            table._transport._pool._close_idle()
        if not is_interrupted(call, line):
            break
        assert table.query([line]).values == [line]
    assert line > 50
    assert len(set(table.query(keys).values)) == 1
    assert connections_to(server) <= before


def test_a_task_cancelled_at_any_step_leaves_the_next_call_its_own_answer(server, table):
    async def main():
        async with dynastruct.connect_async(server.url, retries=0) as db:
            same, cancelled = db.cuckoo_tables["same"], 0
            for turn in range(2 * MOST_CONNECTIONS):
                task = asyncio.create_task(same.increment([-1, -2], [1, 1]))
                for _ in range(turn % 12):
                    await asyncio.sleep(0)
                cancelled += task.cancel()
                await asyncio.wait([task])
                assert (await same.query([turn])).values == [turn]
            return cancelled

    before = connections_to(server)
    assert asyncio.run(main()) > 0
    assert len(set(table.query([-1, -2]).values)) == 1
    assert connections_to(server) == before
