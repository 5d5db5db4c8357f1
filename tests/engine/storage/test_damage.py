"""Files and backups that were cut short, corrupted or forged."""

import random
import shutil

import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.engine.storage import mark
from tests.support import effort
from tests.support.wire import mutate
from tests.support.workloads import WORKLOADS, every_kind, every_variant


@every_kind
@pytest.mark.soak
def test_a_damaged_file_is_reported_and_kept_and_the_others_load(tmp_path, workload):
    rng, original, copy, outcomes = random.Random(1), tmp_path / "original", tmp_path / "copy", []
    with dynastruct.open(original) as db:
        expected = workload.answers(workload.run(workload.create(db), 1, 80))
        (file,) = original.glob("*.sqlite")
        db.dictionaries.create("other")["a"] = "b"
    content = file.read_bytes()
    used = [at for at, byte in enumerate(content) if byte]
    cuts = [
        content[:length] for length in (0, 10, 100, len(content) // 2, len(content) - 8192, len(content) - 1)
    ]
    places = [rng.choice(rng.choice([used, used[:700], range(100)])) for _ in range(effort(5, 300))]
    flips = (content[:at] + bytes([content[at] ^ 1 << rng.randrange(8)]) + content[at + 1 :] for at in places)
    for damaged in (*cuts, *flips):
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(original, copy)
        (copy / file.name).write_bytes(damaged)
        with dynastruct.open(copy) as db:
            assert db.dictionaries["other"] == {"a": "b"}
            listed = db.instances()[0]
            assert (listed.kind, listed.name) == (workload.kind, "it")
            outcomes.append(bool(listed.damaged))
            if not listed.damaged:
                assert workload.answers(workload.collection(db)["it"]) == expected
                continue
            for use in (lambda: workload.collection(db)["it"], lambda: workload.create(db)):
                with pytest.raises(dynastruct.Damaged, match=file.name):
                    use()
            assert (copy / file.name).read_bytes() == damaged
            db.drop("it")
            assert workload.create(db).info().size == 0
    assert all(outcomes[:5])
    assert sum(outcomes) > len(outcomes) / 4


def crash_and_damage_the_journal(folder, workload, how, sync="normal"):
    """A copy of an open folder is what a crash leaves."""
    with dynastruct.open(folder / "original", sync=sync) as db:
        workload.run(workload.create(db), 1, 20)
        crashed = shutil.copytree(folder / "original", folder / "crashed")
    (wal,) = crashed.glob("*-wal")
    content = wal.read_bytes()
    if how == "deleted":
        wal.unlink()
    else:
        wal.write_bytes(
            content[:-100] + (b"" if how == "cut" else bytes([content[-100] ^ 1]) + content[-99:])
        )
    return crashed


@every_kind
@pytest.mark.parametrize("how", ["cut", "flipped", "deleted"])
def test_writes_lost_with_a_damaged_write_ahead_log_are_noticed(tmp_path, workload, how):
    crashed = crash_and_damage_the_journal(tmp_path, workload, how)
    for _ in range(2):
        with dynastruct.open(crashed) as db:
            assert "were acknowledged" in db.instances()[0].damaged
    next(crashed.glob("*-mark")).unlink()
    with dynastruct.open(crashed) as db:
        assert workload.collection(db)["it"].check().ok


@pytest.mark.parametrize(("sync", "damaged"), [("normal", False), ("full", True)])
def test_after_a_power_loss_only_sync_full_expects_every_write(tmp_path, monkeypatch, caplog, sync, damaged):
    crashed = crash_and_damage_the_journal(tmp_path, WORKLOADS["forests"], "cut", sync)
    monkeypatch.setattr(mark, "BOOT", mark.BOOT + 3600)
    with dynastruct.open(crashed) as db:
        assert bool(db.instances()[0].damaged) == damaged
    assert caplog.text.count("were acknowledged") == 1


def test_a_file_with_no_label_is_still_reported(tmp_path):
    with dynastruct.open(tmp_path) as db:
        db.forests.create("f")
    for path in tmp_path.glob("*.*"):
        path.write_bytes(b"noise")
    with dynastruct.open(tmp_path) as db:
        (listed,) = db.instances()
        assert (listed.kind, listed.name[:8]) == ("unknown", "damaged-")


def entries_of(handle, path):
    handle.backup(path)
    return list(backup_format.read([path.read_bytes()]))


def try_restore(db, path, content):
    """Whether the backup was taken. Either way, it has left nothing unsound behind."""
    path.write_bytes(content)
    used = db.info().memory.used
    try:
        kind = db.restore("copy", path).kind
    except dynastruct.Invalid as error:
        assert "backup" in error.detail  # noqa: PT017
        assert ([info.name for info in db.instances()], db.info().memory.used) == (["it"], used)
        return False
    assert WORKLOADS[kind].collection(db)["copy"].check().problems == []
    db.drop("copy")
    return True


@every_kind
@pytest.mark.soak
def test_a_backup_that_is_cut_or_changed_is_refused(local, tmp_path, workload):
    rng, path, handle = random.Random(2), tmp_path / "backup", workload.run(workload.create(local), 1, 30)
    whole = b"".join(backup_format.write(entries_of(handle, path)))
    assert try_restore(local, path, whole)
    cuts = [
        whole[:length] for length in (*range(0, len(whole), effort(137, 37)), len(whole) - 13, len(whole) - 1)
    ]
    for changed in (*cuts, whole + b"\0", *(mutate(rng, whole) for _ in range(effort(40, 1500)))):
        assert try_restore(local, path, changed) == (changed == whole)


@every_variant
@pytest.mark.soak
def test_a_backup_with_right_checksums_and_wrong_content_crashes_nothing(local, tmp_path, workload):
    rng, path, handle = random.Random(3), tmp_path / "backup", workload.run(workload.create(local), 1, 30)
    expected, stored, outcomes = workload.answers(handle), entries_of(handle, path), set()
    for tries in range(1, 2001):
        forged, at = list(stored), rng.randrange(len(stored))
        forged[at] = Entry(forged[at].name, mutate(rng, forged[at].body))
        outcomes.add(try_restore(local, path, b"".join(backup_format.write(forged))))
        if tries >= effort(30, 2000) and len(outcomes) == 2:  # Few forgeries are sound enough to be taken.
            break
    assert outcomes == {True, False}
    assert workload.answers(handle) == expected


def route(path, pair=(0, 1)):
    return "paths", {"demands": [1], "pairs": [pair], "paths": pa.array([path], pa.list_(pa.int64()))}


FORGERIES = {
    "not a forest": ("forests", [("out-edges", {"vertices": [1, 2], "heads": [[2], [1]]})]),
    "more than 3": ("forests", [("out-edges", {"vertices": [1], "heads": [[2, 3, 4, 5]]})]),
    "have no record": ("forests", [("$receipt", {"keys": [1]})]),
    "expected an int": ("cuckoo-tables", [("put", {"keys": [1.5], "values": [1]})]),
    "values is missing": ("dictionaries", [("put", {"keys": ["a"]})]),
    "not a vertex": ("routers", [route([0, 10**9, 1])]),
    "not a simple path": ("routers", [route([0, 2, 0, 1])]),
    "between its demand's ends": ("routers", [route([0, 2])]),
    "is parked although": ("routers", [route(None)]),
    "not active": ("routers", [route([0, 2, 1]), ("vertices", {"vertices": [2], "failed": [True]})]),
    "link that is down": ("routers", [route([0, 1]), ("links", {"edges": [[1, 0]], "failed": [True]})]),
}


@pytest.mark.parametrize("cause", FORGERIES)
def test_content_that_no_instance_could_have_is_refused(local, tmp_path, cause):
    (kind, records), path = FORGERIES[cause], tmp_path / "backup"
    forged = [
        Entry(name, arrow_stream.write({key: pa.array(rows) for key, rows in columns.items()}))
        for name, columns in records
    ]
    path.write_bytes(b"".join(backup_format.write(entries_of(WORKLOADS[kind].create(local), path) + forged)))
    with pytest.raises(dynastruct.Invalid, match=cause):
        local.restore("copy", path)
