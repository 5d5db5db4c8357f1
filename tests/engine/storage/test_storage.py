"""Restarts and checkpoints, for every kind."""

import shutil
import sys
import threading

import pytest

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import PageOptions
from dynastruct_core.contract.stored import entries
from dynastruct_core.engine import receipts
from dynastruct_core.engine.interface import Call
from dynastruct_core.engine.local import checkpoints, janitor, snapshot, warm_up
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.storage import log
from tests.support import effort, engine_of, instance_of
from tests.support.server import wait_until
from tests.support.workloads import WORKLOADS, each_variant_with, every_kind, every_variant


def folder_bytes(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@every_variant
@pytest.mark.soak
def test_every_answer_is_the_same_after_each_restart(tmp_path, workload):
    with dynastruct.open(tmp_path) as db:
        expected = workload.answers(workload.create(db))
    for round_ in range(effort(3, 30)):
        with dynastruct.open(tmp_path, sync=("normal", "full")[round_ % 2]) as db:
            handle = workload.collection(db)["it"]
            assert workload.answers(handle) == expected
            workload.run(handle, round_, 12)
            if round_ % 3 == 1:
                checkpoints.write_checkpoint(instance_of(handle))
            if round_ % 5 == 3:
                handle.clear()
            expected = workload.answers(workload.run(handle, -round_, 5))


@every_kind
def test_replay_makes_no_choice_of_its_own(tmp_path, workload, monkeypatch):
    """With every seed but the cube's changed, as a release with other algorithms would have it."""
    with dynastruct.open(tmp_path) as db:
        expected = workload.answers(workload.run(workload.create(db), 1, 60))[:3]
    for module in (
        "forests.orientation",
        "shared.cuckoo.table",
        "dictionaries.structure",
        "routers.structure",
    ):
        monkeypatch.setattr(f"dynastruct_core.structures.{module}.derive_seed", lambda *given: hash(given))
    monkeypatch.delattr("dynastruct_core.structures.forests.batches.insert")
    monkeypatch.delattr("dynastruct_core.structures.routers.modes.sticky.place")
    with dynastruct.open(tmp_path) as db:
        assert workload.answers(workload.collection(db)["it"])[:3] == expected


def test_names_that_differ_in_case_survive_and_can_be_dropped(tmp_path):
    names = ["A", "a", "a.", "CON", "a.1.sqlite", "x" * 64]
    with dynastruct.open(tmp_path) as db:
        for name in names:
            db.dictionaries.create(name)["name"] = name
    with dynastruct.open(tmp_path) as db:
        assert [db.dictionaries[name]["name"] for name in names] == names
        for name in names:
            db.drop(name)
    with dynastruct.open(tmp_path) as db:
        assert db.instances() == []
    assert {path.name for path in tmp_path.iterdir()} <= {"LOCK", "CEILING"}


@pytest.mark.soak
@each_variant_with("target", ["checkpoint", "backup"])
def test_writes_between_the_records_of_a_snapshot_are_in_it(tmp_path, workload, target, monkeypatch):
    warm_up.structure_class(kind := KINDS[workload.kind], kind.parse_config(workload.config))
    for name, module in list(sys.modules.items()):
        if name.startswith("dynastruct_core.") and hasattr(module, "SAVE_ROWS"):
            monkeypatch.setattr(module, "SAVE_ROWS", 50)
    monkeypatch.setattr(checkpoints, "is_due", lambda *_: False)
    with dynastruct.open(tmp_path / "data") as db:
        handle, steps, taken = workload.create(db), snapshot.Snapshot.steps, []

        def steps_with_writes(self):
            saved = 0
            for number, step in enumerate(steps(self)):
                may_be_last, saved = self.saved_bytes == saved, self.saved_bytes
                taken.append(workload.answers(handle) if target == "backup" and may_be_last else None)
                yield step
                if number == 3:  # Enough for ids to be renumbered.
                    handle.delete(**workload.removal(workload.rows(range(300, 3000))))
                if number == 6 and clears:
                    handle.clear()
                    handle.insert(**workload.rows(range(200)))
                workload.run(handle, number, 2)

        for clears in (False, True):  # noqa: B007
            handle.insert(**workload.rows(range(3000)))
            with monkeypatch.context() as patch:
                patch.setattr(snapshot.Snapshot, "steps", steps_with_writes)
                if target == "checkpoint":
                    checkpoints.write_checkpoint(instance_of(handle))
                else:
                    handle.backup(tmp_path / "backup")
            assert len(taken) > 7
            if target == "backup":
                db.restore("copy", tmp_path / "backup")
                assert workload.answers(workload.collection(db)["copy"]) == taken[-1]
                db.drop("copy")
            else:
                expected = workload.answers(handle)
                instance_of(handle).is_sound = False
                assert workload.answers(handle) == expected
        assert instance_of(handle).journal.backlogs == []


@every_kind
def test_a_write_does_not_wait_for_a_checkpoint(tmp_path, workload, monkeypatch):
    stalled, resume, flush = threading.Event(), threading.Event(), checkpoints.flush
    with dynastruct.open(tmp_path) as db:
        handle = workload.run(workload.create(db), 1, 10)
        monkeypatch.setattr(checkpoints, "flush", lambda path: (stalled.set(), resume.wait(60), flush(path)))
        saving = threading.Thread(target=checkpoints.write_checkpoint, args=[instance_of(handle)])
        saving.start()
        assert stalled.wait(60)
        expected = workload.answers(workload.run(handle, 2, 10))
        assert saving.is_alive()
        resume.set()
        saving.join()
    with dynastruct.open(tmp_path) as db:
        assert workload.answers(workload.collection(db)["it"]) == expected


@every_kind
def test_disk_use_and_entries_follow_the_content_and_not_the_history(tmp_path, workload, monkeypatch):
    monkeypatch.setattr(janitor, "IDLE_SECONDS", 0.1)
    with dynastruct.open(tmp_path) as db:
        handle, rows = workload.create(db), workload.rows(range(20_000))
        instance = instance_of(handle)
        for _ in range(effort(7, 25)):
            handle.insert(**rows)
            handle.delete(**workload.removal(rows))
        wait_until(
            lambda: len(list(tmp_path.glob("*.sqlite"))) == 1 and instance.journal.log.nbytes < 2 << 20
        )
        few = workload.rows(range(3))
        for _ in range(800):
            handle.insert(**few)
            handle.delete(**workload.removal(few))
        wait_until(lambda: instance.journal.records < 1100)
    assert folder_bytes(tmp_path) < 2 << 20


def test_loading_only_new_keys_needs_no_checkpoint(tmp_path):
    with dynastruct.open(tmp_path, batch_rows=10_000) as db:
        db.dictionaries.create("d", keys="int", values="int").insert(range(500_000), range(500_000))
    assert [path.suffixes[0] for path in tmp_path.glob("*.sqlite")] == [".1"]


def call(workload, operation, columns, key):
    kind = KINDS[workload.kind]
    return Call(
        kind, "it", kind.operation(operation), columns, idempotency=Idempotency(key, operation), in_arrow=True
    )


@every_kind
@pytest.mark.parametrize("checkpoint", [False, True])
def test_idempotency_keys_hold_across_a_restart(tmp_path, workload, checkpoint):
    rows = workload.rows(range(9))
    with dynastruct.open(tmp_path) as db:
        handle = workload.create(db)
        first = engine_of(db).execute(call(workload, "insert", rows, "one"))
        engine_of(db).execute(call(workload, "clear", {}, "two"))
        handle.insert(**workload.rows(range(2)))
        if checkpoint:
            checkpoints.write_checkpoint(instance_of(handle))
        workload.create(db, "other")
        engine_of(db).drop("other", key="three")
        workload.create(db, "other")
    with dynastruct.open(tmp_path) as db:
        assert engine_of(db).execute(call(workload, "insert", rows, "one")) == first
        engine_of(db).execute(call(workload, "clear", {}, "two"))
        engine_of(db).drop("other", key="three")
        assert [(info.name, info.size) for info in db.instances()] == [("it", 2), ("other", 0)]
        with pytest.raises(dynastruct.Conflict):
            engine_of(db).execute(call(workload, "clear", {}, "one"))


def test_idempotency_keys_are_forgotten_by_age_and_by_size(local, monkeypatch):
    workload = WORKLOADS["cuckoo-tables"]
    remembered = instance_of(workload.create(local)).receipts

    def increment(key):
        reply = engine_of(local).execute(call(workload, "increment", {"keys": [1], "amounts": [1]}, key))
        return reply.columns["values"][0].as_py()

    assert [increment("a"), increment("a")] == [1, 1]
    with monkeypatch.context() as patch:
        patch.setattr(receipts, "RECEIPT_SECONDS", -2)
        assert increment("a") == 2
    monkeypatch.setattr(receipts, "RECEIPT_BYTES", 5000)
    totals = [increment(str(number)) for number in range(100)]
    assert remembered.nbytes <= 5000
    assert [increment("99"), increment("0")] == [totals[-1], totals[-1] + 1]


def test_a_cursor_expires_with_a_restart(tmp_path):
    kind, workload = KINDS["dictionaries"], WORKLOADS["dictionaries"]
    with dynastruct.open(tmp_path) as db:
        workload.create(db).insert(**workload.rows(range(100)))
        cursor = engine_of(db).items(kind, "it", PageOptions(limit=5)).cursor
    with dynastruct.open(tmp_path) as db, pytest.raises(dynastruct.CursorExpired):
        engine_of(db).items(kind, "it", PageOptions(cursor=cursor))


@pytest.mark.parametrize(("sync", "level"), [("normal", 1), ("full", 2)])
def test_sync_sets_how_sqlite_commits_also_after_a_checkpoint(tmp_path, sync, level):
    with dynastruct.open(tmp_path, sync=sync) as db:
        instance = instance_of(db.forests.create("f"))
        checkpoints.write_checkpoint(instance)
        pragmas = [
            instance.journal.log.open().execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("synchronous", "journal_mode")
        ]
        assert pragmas == [level, "wal"]


def test_a_new_file_is_on_disk_before_the_old_one_goes(tmp_path, monkeypatch):
    with dynastruct.open(tmp_path) as db:
        instance, seen = instance_of(db.forests.create("f")), []
        monkeypatch.setattr(
            log, "flush", lambda path: seen.append((path.suffix, len(list(tmp_path.glob("*.sqlite")))))
        )
        checkpoints.write_checkpoint(instance)
        assert seen == [(".draft", 1), (tmp_path.suffix, 2)]


def test_a_folder_has_one_user_at_a_time(tmp_path):
    with dynastruct.open(tmp_path), pytest.raises(dynastruct.Conflict, match="in use by another"):
        dynastruct.open(tmp_path)
    forest = dynastruct.open(tmp_path).forests.create("f")
    assert forest.insert([(1, 2)]).status == ["inserted"]
    del forest
    with dynastruct.open(tmp_path) as db:
        assert db.forests["f"].info().size == 1


def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, dynastruct.open(tmp_path / "data") as db:
        patch.setattr(entries, "FORMAT", entries.FORMAT + 1)
        db.placements.create("f").backup(tmp_path / "backup")
    (file,) = (tmp_path / "data").glob("*.sqlite")
    before = file.read_bytes()
    for _ in range(2):
        with pytest.raises(dynastruct.Conflict, match=r"has format 3, .* upgrade"):
            dynastruct.open(tmp_path / "data")
    assert file.read_bytes() == before
    with dynastruct.open() as db, pytest.raises(dynastruct.Invalid, match="has format 3"):
        db.restore("f", tmp_path / "backup")


def test_bulk_writes_are_written_once_and_small_ones_do_not_pile_up_after_them(tmp_path, monkeypatch):
    monkeypatch.setattr("dynastruct_core.engine.storage.log._MOST_FOLDED_BULK", 1 << 20)

    def sizes():
        return [sum(path.stat().st_size for path in folder.glob(each)) for each in ("*.sqlite", "*-wal")]

    folder, keys = tmp_path / "data", range(600_000)
    with dynastruct.open(folder, batch_rows=50_000) as db:
        table = db.cuckoo_tables.create("t", keys="int", values="int")
        table.insert(keys, keys)
        assert sizes()[0] < 1 << 20 < 9 << 20 < sizes()[1]
        crashed = shutil.copytree(folder, tmp_path / "crashed")
        for number in range(5000):
            table[number] = 0
        wait_until(lambda: not list(folder.glob("*.1.sqlite*")))
        assert sizes()[1] < 4 * table.info().bytes
    assert sizes()[1] == 0
    with dynastruct.open(crashed) as db:
        assert db.cuckoo_tables["t"].query(keys).values == list(keys)
