"""A sharded map beside the same map in one piece, without Ray."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.stored import backup_format, entries
from dynastruct_core.engine.cluster import backups, shard_hash
from dynastruct_core.engine.interface import Call
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.kernels.hashing import derive_seed
from tests.support.toy_cluster import ToyCluster
from tests.support.workloads import ALL_WORKLOADS

TABLES = KINDS["cuckoo-tables"]
MAPS = {name: each for name, each in ALL_WORKLOADS.items() if each.kind in ("cuckoo-tables", "dictionaries")}
SEED, KEYS = 7, list(range(40))


@pytest.fixture
def table(toy):
    return toy.db.cuckoo_tables.create("t", keys="int", values="int", shards=2, seed=SEED)


def keys_of(shard, count=2):
    return np.flatnonzero(shard_hash.shards_of(pa.array(KEYS), SEED, count) == shard).tolist()


def increment(db, keys, key, amount=1):
    columns = {"keys": keys, "amounts": [amount] * len(keys)}
    call = Call(
        TABLES, "t", TABLES.operation("increment"), columns, idempotency=Idempotency(key, str(columns))
    )
    return db._transport.engine.execute(call).columns["values"].to_pylist()


@pytest.mark.parametrize("workload", MAPS.values(), ids=list(MAPS))
def test_shards_answer_as_one_piece_does(toy, local, workload, tmp_path):
    ours, theirs = (workload.create(db, shards=5) for db in (toy.db, local))
    assert len(ours.insert(**workload.rows([]))) == 0
    for operation, columns in itertools.islice(workload.writes(3), 30):
        assert (
            getattr(ours, operation)(**columns).to_dict() == getattr(theirs, operation)(**columns).to_dict()
        )
    assert workload.answers(ours) == workload.answers(theirs)
    for source, target in ((ours, local), (theirs, toy.db)):
        source.backup(tmp_path / "backup")
        target.restore("copy", tmp_path / "backup")
        assert workload.answers(workload.collection(target)["copy"]) == workload.answers(theirs)
    assert len(toy.parts()) == 10
    ours.clear()
    assert (ours.info().size, list(ours.scan())) == (0, [])


def test_a_restore_may_change_a_map_s_shards(toy, table, tmp_path):
    table.insert(KEYS, KEYS)
    table.backup(tmp_path / "map")
    assert toy.db.restore("wider", tmp_path / "map", shards=5).config["shards"] == 5
    assert (toy.db.cuckoo_tables["wider"].query(KEYS).values, len(toy.parts())) == (KEYS, 7)
    toy.db.forests.create("f").backup(tmp_path / "forest")
    for file, shards in (("map", 0), ("forest", 2)):
        with pytest.raises(dynastruct.Invalid, match="shards"):
            toy.db.restore("refused", tmp_path / file, shards=shards)


def test_a_key_s_shard_never_changes():
    def splitmix(word):
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        return word ^ word >> 31

    keys, secret = [0, -1, 2**53, 2**53 + 1, -(2**63), 2**63 - 1], derive_seed(SEED, "shards")
    expected = [(splitmix((key ^ secret) % 2**64) >> 32) * 256 >> 32 for key in keys]
    assert shard_hash.shards_of(pa.array(keys), SEED, 256).tolist() == expected
    texts = pa.array(["skipped", "", "a", "a\0", "a longer key, past one word", "😀"])[1:]
    assert shard_hash.shards_of(texts, SEED, 256).tolist() == [44, 67, 161, 108, 87]


@pytest.mark.parametrize(
    "keys", [np.arange(70_000) << 40, [f"{n:b}" for n in range(70_000)]], ids=["int", "str"]
)
def test_patterned_keys_spread_evenly(keys):
    sizes = np.bincount(shard_hash.shards_of(pa.array(keys), SEED, 7))
    assert (len(sizes), abs(sizes - 10_000).max() < 500) == (7, True)


def test_info_and_metrics_cover_all_shards(toy):
    words = toy.db.dictionaries.create("d", keys="int", values="none", shards=3)
    words.insert(range(1000))
    info, parts = words.info(), [part.info() for part in toy.parts().values()]
    assert all(0 < part.size < 1000 for part in parts)
    assert (info.size, info.bytes, info.config["shards"]) == (1000, sum(part.bytes for part in parts), 3)
    assert (info.stats, info.config["seed"]) == ({"bits_per_entry": 8 * info.bytes / 1000}, None)
    assert [usage[:4] for usage in toy.engine.usage()] == [("dictionaries", "d", 1000, info.bytes)]


def test_a_capacity_is_divided_among_the_shards(toy):
    whole, split = (toy.db.cuckoo_tables.create(f"t{n}", capacity=200_000, shards=n) for n in (1, 4))
    assert split.info().bytes == pytest.approx(whole.info().bytes, rel=0.3)


def test_check_finds_a_key_in_the_wrong_shard(toy, table):
    stray = pa.array(keys_of(0)[:1])
    toy.parts()[toy.placement("t").part(1)].content.structure.insert(stray, stray)
    assert table.check().problems == ["shard 1: 1 keys belong to other shards"]


@pytest.mark.parametrize("fate", ["lose request", "lose reply"])
def test_a_retry_completes_a_partly_applied_batch_once(toy, table, fate):
    down, hasty = toy.host_of("t", 1), toy.front_end(patience=0)
    toy.fate = lambda request: fate if request.actor == down and "increment" in request.arguments else None
    for _ in range(2):
        with pytest.raises(dynastruct.PartlyApplied, match="1 of 2 shards"):
            increment(hasty, KEYS * 2, "key")
    assert table.query(keys_of(0)).values == [2] * len(keys_of(0))
    toy.fate = lambda request: None
    for shard in (0, 1):
        toy.restart(toy.host_of("t", shard))
    for db in (toy.db, toy.front_end()):
        assert increment(db, KEYS * 2, "key") == [1] * 40 + [2] * 40
    assert table.query(KEYS).values == [2] * 40


def test_a_key_is_refused_for_another_batch_that_shares_no_shard_with_the_first(toy, table):
    for key in "abcd":
        increment(toy.db, keys_of(0), key)
        with pytest.raises(dynastruct.Conflict, match="different request"):
            increment(toy.db, keys_of(1), key)
    assert not any(table.query(keys_of(1)).found)


def test_a_malformed_batch_reaches_no_shard_and_an_overflow_names_its_row(toy, table):
    with pytest.raises(dynastruct.Invalid) as refusal:
        increment(toy.db, [*KEYS, 1.5], "malformed")
    assert (refusal.value.row, table.info().size) == (40, 0)
    full = keys_of(1)[-1]
    table[full] = 2**63 - 1
    with pytest.raises(dynastruct.Invalid, match="does not fit") as refusal:
        increment(toy.db, keys_of(1), "one shard")
    assert (refusal.value.row, table.info().size) == (len(keys_of(1)) - 1, 1)
    with pytest.raises(dynastruct.PartlyApplied, match="does not fit") as refusal:
        increment(toy.db, KEYS, "both")
    assert refusal.value.row == full
    table[full] = 0
    increment(toy.db, KEYS, "both")
    assert table.query(KEYS).values == [1] * 40


def test_a_reply_past_the_limit_is_refused_though_each_shard_s_is_within_it(toy, monkeypatch):
    texts = toy.db.cuckoo_tables.create("t", keys="int", shards=2, seed=SEED)
    texts.insert(KEYS, ["v" * 1000] * 40)
    monkeypatch.setattr(limits, "MAX_REPLY_BYTES", 35_000)
    with pytest.raises(dynastruct.TooLarge):
        toy.engine.execute(Call(TABLES, "t", TABLES.operation("query"), {"keys": KEYS}))


def test_a_scan_goes_on_during_writes_from_any_front_end_and_expires_with_its_instance(toy, table):
    table.insert(range(500), range(500))
    engines, seen, cursor = itertools.cycle([toy.engine, toy.front_end()._transport.engine]), [], None
    for number in itertools.count(1000, 50):
        columns, cursor = next(engines).items(
            TABLES, "t", page := TABLES.page_options(cursor=cursor, limit=90)
        )
        seen += columns["keys"].to_pylist()
        if cursor is None:
            break
        table.insert(range(number, number + 50), range(50))
    assert set(seen) >= set(range(500))
    with pytest.raises(dynastruct.Invalid, match="cursor"):
        toy.engine.items(TABLES, "t", TABLES.page_options(cursor=f"{toy.placement('t').id}.2."))
    table.drop()
    toy.db.cuckoo_tables.create("t", shards=2)
    with pytest.raises(dynastruct.CursorExpired):
        toy.engine.items(TABLES, "t", page)


def test_a_shard_that_starts_over_during_a_backup_takes_no_other_s_rows_with_it(
    toy, table, local, monkeypatch
):
    monkeypatch.setattr("dynastruct_core.engine.cluster.transfers.PARCEL_BYTES", 1)
    table.insert(KEYS, KEYS)
    second, chunks = toy.parts()[toy.placement("t").part(1)], []
    for chunk in (download := toy.engine.backup(TABLES, "t")):
        chunks.append(chunk)
        if second.journal.backlogs:
            break
    with second.held():
        second.is_sound = False  # As after a failed write: it loads again from its file.
    chunks += download
    assert entries.CLEAR in [entry.name for entry in backup_format.read(chunks)]
    local._transport.engine.restore(TABLES, "copy", chunks)
    toy.engine.restore(TABLES, "copy", chunks)
    for db in (local, toy.db):
        assert sorted(db.cuckoo_tables["copy"].scan()) == list(zip(KEYS, KEYS, strict=True))


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("fault", ["cut short", "no record", "missing", "memory limit"])
def test_a_restore_that_fails_leaves_nothing(tmp_path, monkeypatch, shards, fault):
    monkeypatch.setattr(backups, "PARCEL_BYTES", 1)
    rows = pa.array(range(400_000 if fault == "memory limit" else 99))
    header = entries.Header(
        TABLES, "t", TABLES.parse_config({"keys": "int", "values": "int", "shards": shards}), 1
    )
    records = [Record("put", {"keys": rows, "values": rows})]
    records += {"no record": [Record("x", {"keys": rows})], "missing": [Record("put", {"keys": rows})]}.get(
        fault, []
    )
    chunks = list(backup_format.write([header.to_entry(), *entries.encode(records)]))
    with ToyCluster(tmp_path, max_memory=2_000_000) as toy:
        with pytest.raises((dynastruct.Invalid, dynastruct.OutOfMemory), match=fault) as refusal:
            toy.engine.restore(TABLES, "t", chunks[:-1] if fault == "cut short" else chunks)
        assert refusal.value.detail.count("cannot be restored") == (fault != "memory limit")
        assert (toy.db.instances(), toy.parts(), toy.db.info().memory.used) == ([], {}, 0)
