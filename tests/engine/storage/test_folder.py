"""What a start, a stop and a shortage may do to a data folder."""

import contextlib
import os
import shutil
import sys

import pytest

import dynastruct
from dynastruct_core.contract.stored.entries import Header
from dynastruct_core.engine.local import checkpoints, inspection, janitor
from dynastruct_core.engine.storage import disk
from dynastruct_core.engine.storage.log import Log
from tests.samples import FOLDER
from tests.support import instance_of
from tests.support.server import wait_until

resource = pytest.importorskip("resource")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def crashed(tmp_path):
    """A folder as a kill leaves it: keys 0 to 9 in a checkpoint, and 10 to 39 written one by one."""
    with dynastruct.open(tmp_path / "original") as db:
        numbers = db.sets.create("s")
        numbers.insert(range(10))
        checkpoints.write_checkpoint(instance_of(numbers))
        for key in range(10, 40):
            numbers.add(key)
        return shutil.copytree(tmp_path / "original", tmp_path / "crashed")


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


HARMS = {
    "cut": lambda data: data[: len(data) // 2],
    "flipped": lambda data: flip(data, len(data) // 2),
    "beheaded": lambda data: flip(data, 1),
    "emptied": lambda data: b"",
    "missing": None,
}


def harm(folder, pattern, how):
    (path,) = folder.glob(pattern)
    path.write_bytes(HARMS[how](path.read_bytes())) if HARMS[how] else path.unlink()


@pytest.mark.parametrize(
    ("pattern", "how"), [*(("*-wal", how) for how in HARMS), ("*.sqlite", "emptied"), ("*.sqlite", "missing")]
)
def test_nothing_that_reads_a_damaged_instance_changes_its_files(crashed, pattern, how):
    harm(crashed, pattern, how)
    before = contents(crashed)
    assert [bool(each.problems) for each in inspection.verify(crashed)] == [True]
    assert contents(crashed) == before
    with dynastruct.open(crashed) as db:
        assert [(info.name, bool(info.damaged)) for info in db.instances()] == [("s", True)]
    assert {name: data for name, data in contents(crashed).items() if data} == {
        name: data for name, data in before.items() if data
    }
    with dynastruct.open(crashed) as db:
        db.drop("s")
    assert set(contents(crashed)) == {"LOCK", "CEILING"}


def test_salvage_gives_the_state_before_the_damage(crashed, local, tmp_path):
    assert inspection.salvage(crashed, "s").loss is None
    harm(crashed, "*-wal", "flipped")
    before, saved = contents(crashed), inspection.salvage(crashed, "s")
    (tmp_path / "backup").write_bytes(b"".join(saved.backup))
    assert 10 < saved.size == local.restore("s", tmp_path / "backup").size < 40
    assert list(local.sets["s"]) == list(range(saved.size))
    assert f"every write after revision {saved.revision} is lost" in saved.loss
    assert contents(crashed) == before


def test_verify_refuses_a_folder_in_use_and_one_that_is_not_ours(tmp_path):
    with pytest.raises(dynastruct.NotFound, match="not a Dynastruct data folder"):
        list(inspection.verify(tmp_path))
    with dynastruct.open(tmp_path), pytest.raises(dynastruct.Conflict, match="in use"):
        list(inspection.verify(tmp_path))


def test_a_drop_or_a_rename_that_dies_at_any_step_leaves_one_of_two_states(tmp_path, monkeypatch):
    copies = []

    def copying(real):
        def step(*arguments, **named):
            copies.append(shutil.copytree(tmp_path / "data", tmp_path / str(len(copies))))
            return real(*arguments, **named)

        return step

    with dynastruct.open(tmp_path / "data") as db:
        for name in "ab":
            db.dictionaries.create(name)["was"] = name
        with monkeypatch.context() as patch:
            for owner, step in ((os, "unlink"), (os, "replace"), (os, "fsync"), (Log, "append")):
                patch.setattr(owner, step, copying(getattr(owner, step)))
            db.rename("a", "b", replace=True)
            db.drop("b")
    states = []
    for copy in copies:
        with dynastruct.open(copy) as db:
            states.append({info.name: db.dictionaries[info.name]["was"] for info in db.instances()})
    assert [state for at, state in enumerate(states) if state != [None, *states][at]] == [
        {"a": "a", "b": "b"},
        {"b": "a"},
        {},
    ]


@contextlib.contextmanager
def open_files_limited_to(count):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (count, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_more_instances_than_descriptors_fit_and_take_little_disk_once_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(janitor, "IDLE_SECONDS", 0.1)
    count = len(os.listdir("/dev/fd")) + 80
    with open_files_limited_to(count), dynastruct.open(tmp_path) as db:
        sets = [db.sets.create(f"s{number}") for number in range(count)]
        for key in range(2):
            for numbers in sets:
                numbers.add(key)
        for key in range(150):
            sets[0].add(key)
        wait_until(lambda: not list(tmp_path.glob("*-wal")))
        assert max(path.stat().st_size for path in tmp_path.iterdir()) < 64 << 10
    with open_files_limited_to(count), dynastruct.open(tmp_path) as db:
        assert sorted(info.size for info in db.instances()) == [2] * (count - 1) + [150]


@pytest.mark.parametrize("spare", range(3))
def test_running_out_of_descriptors_is_named_and_is_no_damage(tmp_path, spare):
    with dynastruct.open(tmp_path) as db:
        db.sets.create("s").add(1)
    with dynastruct.open(tmp_path) as db:
        db.sets.create("loads-the-kernels")
        with open_files_limited_to(len(os.listdir("/dev/fd")) + 40), contextlib.ExitStack() as hoard:
            files = []
            with contextlib.suppress(OSError):
                while True:
                    files.append(hoard.enter_context(open(os.devnull)))
            for file in files[:spare]:
                file.close()
            refusals = []
            for use in (lambda: db.sets["s"].add(2), lambda: db.sets.create("t")):
                try:
                    use()
                except dynastruct.Unavailable as error:
                    refusals.append(error.detail)
        assert refusals
        assert all("open files" in refusal for refusal in refusals)
        assert 1 in db.sets["s"]
        assert not any(info.damaged for info in db.instances())


def test_a_stop_writes_no_second_copy_of_bulk_data(tmp_path):
    with dynastruct.open(tmp_path) as db:
        db.cuckoo_tables.create("t", keys="int", values="int").insert(range(200_000), range(200_000))
        before = {path.name: path.stat().st_size for path in tmp_path.iterdir()}
    assert {path.name: path.stat().st_size for path in tmp_path.iterdir()} == before


def test_macos_is_asked_to_empty_the_drive_s_cache(tmp_path, monkeypatch):
    fcntl, asked = pytest.importorskip("fcntl"), []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    disk.flush(tmp_path)
    assert asked == [51]


def test_a_released_file_keeps_its_format_until_it_is_written_to(tmp_path):
    def formats():
        found = {}
        for path in folder.glob("*.sqlite"):
            with contextlib.closing(Log(path, "normal", read_only=True)) as log:
                first = next(log.read())
            found[Header.from_entry(first).name] = bytes(first.body[:11])
        return found

    folder = shutil.copytree(FOLDER / "format-1/data", tmp_path / "data")
    with dynastruct.open(folder) as db:
        numbers = db.sets["sets"]
        before, revision = list(numbers), numbers.info().revision
        numbers.insert([-7], if_revision=revision)
        assert numbers.changes(revision).put.keys == [-7]
        db.rename("arrays", "renamed")
    assert {name for name, start in formats().items() if start != b'{"format":1'} == {"sets", "renamed"}
    with dynastruct.open(folder) as db:
        assert list(db.sets["sets"]) == sorted({*before, -7})
        assert db.sets["sets"].changes(revision).put.keys == [-7]


@pytest.mark.parametrize(("values", "is_folded"), [(10, True), (400, False)])
def test_small_commits_fold_a_little_bulk_data_and_never_much(tmp_path, values, is_folded):
    with dynastruct.open(tmp_path) as db:
        table = db.cuckoo_tables.create("t", keys="int", values="bytes")
        table.insert(range(values), [bytes(100_000)] * values)
        for key in range(1100):
            table[-1] = b"%d" % key
        (path,) = tmp_path.glob("*.sqlite")
        assert (path.stat().st_size > 100_000 * values) == is_folded
        crashed = shutil.copytree(tmp_path, tmp_path / "crashed")
    with dynastruct.open(crashed) as db:
        assert (len(db.cuckoo_tables["t"]), db.cuckoo_tables["t"][-1]) == (values + 1, b"1099")
