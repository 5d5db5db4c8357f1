"""Revisions, the change feed and renames, in every mode of the SDK and on a cluster."""

import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import dynastruct
from dynastruct_core.contract import limits
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.engine.local import checkpoints, feed
from tests.support import effort, engine_of, instance_of
from tests.support.inside import Inside
from tests.support.workloads import ALL_WORKLOADS

FED = {name: workload for name, workload in ALL_WORKLOADS.items() if KINDS[workload.kind].feed}


def rows_of(items):
    return {repr(row[0]): row for row in zip(*items.to_dict().values(), strict=True)}


class Copy:
    def __init__(self, handle):
        self.rows = {}
        self.apply(next(iter(handle.follow())))

    def apply(self, change):
        if change.cleared:
            self.rows = {}
        for key in rows_of(change.deleted):
            self.rows.pop(key, None)
        self.rows |= rows_of(change.put)
        self.revision = change.revision

    def catch_up(self, handle):
        while (change := handle.changes(self.revision)).revision != self.revision:
            assert change.revision > self.revision
            self.apply(change)
        assert self.revision == handle.info().revision
        assert self.rows == {key: row for page in handle.pages() for key, row in rows_of(page).items()}


@pytest.mark.soak
@pytest.mark.parametrize("workload", FED.values(), ids=list(FED))
def test_a_copy_from_the_feed_equals_the_instance_through_everything(tmp_path, workload, monkeypatch):
    monkeypatch.setattr(feed, "STEP_BYTES", 2000)
    rng, folder, copy = random.Random(1), tmp_path / "0", None
    for life in range(effort(3, 30)):
        with dynastruct.open(folder) as db:
            handle = workload.create(db, seed=1)
            copy = copy or Copy(workload.run(handle, 0, 5))
            events = ["read", "read", "checkpoint", "bulk", "clear" if life == 1 else "read"]
            for event in rng.sample(events, len(events)):
                workload.run(handle, rng.random(), 3)
                if event == "read":
                    copy.catch_up(handle)
                elif event == "checkpoint":
                    checkpoints.write_checkpoint(instance_of(handle))
                elif event == "bulk":
                    handle.insert(**workload.rows(range(100, 300)))
                    handle.delete(**workload.removal(workload.rows(range(100, 280))))
                else:
                    handle.clear()
            if life % 2:  # A copy of an open folder is what a kill leaves.
                folder = shutil.copytree(folder, tmp_path / str(life))
    with dynastruct.open(folder) as db:
        copy.catch_up(workload.collection(db)["it"])


def test_the_feed_has_the_same_shape_in_every_mode(db):
    table = db.dictionaries.create("d", keys="bytes", values="bytes")
    start = table.insert([b"\xff", b"gone"], [b"\0", b""]).revision
    copy = Copy(table)
    table.insert([b"new", b"brief"], [b"\x80", b""])
    last = table.delete([b"gone", b"brief"]).revision
    change = table.changes(start)
    assert (change.revision, change.cleared) == (last, False)
    assert (change.put.to_dict(), sorted(change.deleted["keys"])) == (
        {"keys": [b"new"], "values": [b"\x80"]},
        [b"brief", b"gone"],
    )
    copy.catch_up(table)
    assert table.changes(last, wait=0.01).revision == last
    with pytest.raises(dynastruct.Invalid, match="ahead of the instance"):
        table.changes(last + 1)
    with pytest.raises(dynastruct.ChangesExpired):
        table.changes(0)
    for wrong in ({"since": -1}, {"wait": -1}, {"wait": float("nan")}, {"wait": float("inf")}):
        with pytest.raises(dynastruct.Invalid):
            table.changes(**wrong)
    with pytest.raises(dynastruct.Invalid, match="forests have no change feed"):
        db.forests.create("f").changes()


def test_only_a_change_raises_the_revision_and_only_the_right_one_lets_a_write_through(connect):
    table = connect(batch_rows=2).cuckoo_tables.create("t", values="int")
    first = table.info().revision
    assert table.delete(["absent"]).revision == table.query(["a"]).revision == first < 1 << 53
    second = table.insert(list("abcde"), range(5), if_revision=first).revision
    for write in (table.pack, table.clear, lambda **asked: table.increment(["a"], [1], **asked)):
        with pytest.raises(dynastruct.RevisionChanged) as refused:
            write(if_revision=first)
        assert isinstance(refused.value, dynastruct.Conflict)
    with pytest.raises(dynastruct.Invalid, match="if_revision"):
        table.delete(["a"], if_revision=-1)
    assert (table.info().revision, table.query(["a"]).values) == (second, [0])
    assert second > first


def test_racing_writers_lose_no_update(server):
    def add(_):
        for _ in range(25):
            while True:
                seen = table.query(["n"])
                try:
                    table.insert(["n"], [(seen.values[0] or 0) + 1], if_revision=seen.revision)
                    break
                except dynastruct.RevisionChanged:
                    continue

    with dynastruct.connect(server.url) as db, ThreadPoolExecutor(6) as pool:
        table = db.dictionaries.create("d", values="int")
        list(pool.map(add, range(6)))
        assert table["n"] == 150


def test_no_revision_repeats_though_writes_are_lost_and_the_clock_stands_still(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: 10**15)
    with dynastruct.open(tmp_path / "data") as db:
        seen = [db.sets.create("s").insert([1]).revision]
        db.backup("s", tmp_path / "backup")
        db.drop("s")
        seen.append(db.restore("s", tmp_path / "backup").revision)
        early = shutil.copytree(tmp_path / "data", tmp_path / "early")
        seen += [db.sets["s"].insert([key]).revision for key in (2, 3)]
    with dynastruct.open(early) as db:
        follower = db.sets["s"].follow(since=seen[-1])
        assert next(follower).put.keys == [1]
        seen += [db.sets["s"].insert([key]).revision for key in (4, 5, 6)]
        with pytest.raises(dynastruct.ChangesExpired):
            db.sets["s"].changes(seen[3])
        db.sets.create("other")
        seen.append(db.rename("other", "s", replace=True).revision)
    assert seen == sorted(set(seen))


def test_history_is_bounded_and_a_follower_beyond_it_starts_again(local, monkeypatch):
    monkeypatch.setattr(limits, "HISTORY_BYTES", 2000)
    numbers = local.sets.create("s")
    follower = numbers.follow()
    start = next(follower).revision
    for key in range(100):
        numbers.add(key)
    assert instance_of(numbers).history.nbytes <= 2000
    with pytest.raises(dynastruct.ChangesExpired):
        numbers.changes(start)
    change = next(follower)
    assert (change.cleared, change.put.keys) == (True, list(range(100)))


def test_the_first_reader_gets_all_that_the_file_still_has(tmp_path):
    with dynastruct.open(tmp_path) as db:
        numbers = db.sets.create("s")
        start = numbers.info().revision
        numbers.insert(range(0, 10**6, 10))
        assert not instance_of(numbers).history.writes
        assert len(numbers.changes(start).put) == 10**5


def test_a_follower_goes_on_across_a_restart(tmp_path):
    with dynastruct.open(tmp_path) as db, Inside(engine_of(db)) as first:
        db.sets.create("s").add(1)
        client = dynastruct.connect(first.url, retries=0)
        follower = client.sets["s"].follow()
        assert next(follower).put.keys == [1]
    with ThreadPoolExecutor(1) as pool, client, dynastruct.open(tmp_path) as db:
        waiting = pool.submit(next, follower)
        db.sets["s"].add(2)
        with Inside(engine_of(db), port=first.port):
            assert (waiting.result(60).cleared, waiting.result().put.keys) == (False, [2])


def test_rename_in_every_mode(db):
    db.sets.create("old").insert([1])
    live = db.sets.create("live")
    with pytest.raises(dynastruct.Conflict, match="taken"):
        db.rename("old", "live")
    for name, to, error in (
        ("old", "a/b", ValueError),
        ("old", "old", ValueError),
        ("none", "x", LookupError),
    ):
        with pytest.raises(error):
            db.rename(name, to, replace=True)
    assert live.query([1]).found == [False]
    assert db.rename("old", "live", replace=True).name == "live"
    assert (live.query([1]).found, [info.name for info in db.instances()]) == ([True], ["live"])


@pytest.mark.parametrize("place", ["folder", "cluster"])
def test_readers_of_a_replaced_name_never_find_it_missing(request, tmp_path, place):
    db = request.getfixturevalue("toy").db if place == "cluster" else dynastruct.open(tmp_path)
    reader = request.getfixturevalue("toy").front_end() if place == "cluster" else db
    db.dictionaries.create("live", values="int")["version"] = 0
    live, stop = reader.dictionaries["live"], threading.Event()

    def read():
        versions = []
        while not stop.is_set():
            versions += [live["version"], *dict(live.scan()).values()]
        return [*versions, live["version"]]

    with db, ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for version in range(1, 9):
                db.dictionaries.create("next", values="int")["version"] = version
                db.rename("next", "live", replace=True)
        finally:
            stop.set()
        assert reading.result() == sorted(reading.result())
        assert reading.result()[-1] == 8


def test_a_repeated_rename_changes_nothing(local):
    local.sets.create("a").add(1)
    engine_of(local).rename("a", "b", True, "key")
    local.sets.create("a")
    assert engine_of(local).rename("a", "b", True, "key").size == 1
    assert "a" in local.sets


def test_a_cluster_has_revisions_and_a_feed_except_for_a_sharded_map(toy):
    numbers = toy.db.sets.create("s")
    copy = Copy(numbers)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(numbers.changes, copy.revision, 60)
        revision = numbers.insert([1], if_revision=copy.revision).revision
        assert waiting.result().revision == revision
    toy.restart(toy.host_of("s"))
    copy.catch_up(numbers)
    table = toy.db.dictionaries.create("d", shards=2)
    assert table.info().revision is table.insert(["a"], ["b"]).revision is None
    for use in (table.changes, lambda: table.delete(["a"], if_revision=1)):
        with pytest.raises(dynastruct.Invalid, match="several shards"):
            use()


@pytest.mark.parametrize("lost", ["drop", "rename"])
def test_a_cluster_finishes_a_rename_that_was_cut_short(toy, lost):
    for name in "ab":
        toy.db.dictionaries.create(name, shards=2).update(dict.fromkeys("wxyz", name))
    stale = toy.front_end().dictionaries["a"]
    toy.fate = lambda request: "lose request" if request.method == lost and "host" in request.actor else None
    with pytest.raises(dynastruct.Unavailable):
        toy.front_end(patience=0).rename("a", "b", replace=True)
    toy.restart(next(name for name in toy.recipes if "host" not in name))
    toy.fate = lambda request: None
    assert dict(toy.front_end().dictionaries["b"].scan()) == dict.fromkeys("wxyz", "a")
    assert (len(toy.parts()), toy.db.dictionaries["b"]["w"]) == (2, "a")
    with pytest.raises(dynastruct.NotFound):
        stale.insert(["w"], ["late"])
