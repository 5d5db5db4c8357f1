import tracemalloc

import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.engine.local import memory
from tests.support import effort, structure_of
from tests.support.workloads import every_kind, every_variant

LIMIT = 3_000_000


@every_variant
def test_at_the_memory_limit_writes_change_nothing_and_reads_and_deletes_work(workload):
    with dynastruct.open(max_memory=LIMIT) as db:
        handle, count = workload.create(db), 0
        with pytest.raises(dynastruct.OutOfMemory, match=str(LIMIT)):  # noqa: PT012
            while True:
                before = handle.info()
                handle.insert(**workload.rows(range(count, count + 1000)))
                count += 1000
                assert handle.info().bytes <= db.info().memory.used <= LIMIT
        assert (handle.info(), before.size) == (before, count)
        assert db.info().memory.used > LIMIT / 2
        assert len(workload.answers(handle)[2]) == count
        for start in range(0, count, 1000):
            assert all(handle.delete(**workload.removal(workload.rows(range(start, start + 1000)))).deleted)
            assert db.info().memory.used <= LIMIT
        handle.insert(**workload.rows(range(1000)))


@pytest.mark.soak
@every_variant
def test_a_write_reserves_at_least_what_it_keeps(local, workload):
    handle, claims = workload.create(local), []
    structure = structure_of(handle)
    structure.reserve = claims.append
    for start, stop in (
        (0, 1),
        (1, 50),
        (50, 5000),
        *((n, n + 3000) for n in range(5000, effort(30_000, 300_000), 3000)),
    ):
        before = structure.nbytes + structure.standby_bytes
        handle.insert(**workload.rows(range(start, stop)))
        assert structure.nbytes + structure.standby_bytes <= before + sum(claims) + 200
        claims.clear()


@pytest.mark.parametrize(
    "create",
    [
        lambda db: db.routers.create("big", k=32, d=4),
        lambda db: db.cuckoo_tables.create("big", capacity=10**10),
    ],
    ids=["router", "capacity"],
)
def test_an_instance_too_large_is_refused_before_memory_is_taken(compiled, create):
    with dynastruct.open(max_memory=LIMIT) as db:
        tracemalloc.start()
        with pytest.raises(dynastruct.OutOfMemory):
            create(db)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < LIMIT
        assert (db.instances(), db.info().memory.used) == ([], 0)


@every_kind
def test_stored_data_opens_under_a_lower_limit_and_a_backup_does_not(tmp_path, workload):
    with dynastruct.open(tmp_path / "data") as db:
        workload.create(db).insert(**workload.rows(range(20_000)))
        db.backup("it", tmp_path / "backup")
    with dynastruct.open(tmp_path / "data", max_memory=100_000) as db:
        handle = workload.collection(db)["it"]
        assert handle.info().size == 20_000
        with pytest.raises(dynastruct.OutOfMemory):
            handle.insert(**workload.rows(range(20_000, 40_000)))
        handle.drop()
        with pytest.raises(dynastruct.OutOfMemory):
            db.restore("it", tmp_path / "backup")
        assert db.info().memory.used == 0


def test_the_number_of_instances_is_limited(local, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INSTANCES", 2)
    for name in "aba":
        local.forests.create(name)
    with pytest.raises(dynastruct.TooLarge, match="2 instances"):
        local.forests.create("c")


def test_a_reply_of_long_ids_is_limited(local):
    forest, edge = local.forests.create("f", ids="str"), ("a" * 60_000, "b" * 60_000)
    forest.insert([edge])
    with pytest.raises(dynastruct.TooLarge, match="reply"):
        structure_of(forest).out_edges(pa.array([edge[0]] * 5000))


def test_the_default_limit_is_a_share_of_what_the_process_may_use(monkeypatch):
    monkeypatch.setattr(memory.machine, "memory_bytes", lambda: 1_000_000)
    assert memory.default_limit() == 600_000
