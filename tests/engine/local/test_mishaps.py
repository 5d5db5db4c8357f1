"""Interrupts, forks and failing flushes in an embedded database, held against the models."""

import contextlib
import itertools
import os
import random
import shutil
import signal
import sys
import threading
import warnings

import apsw
import pytest

import dynastruct
from dynastruct_core.engine.storage.log import Log
from tests.support import effort, instance_of, structure_of
from tests.support.workloads import every_kind


@contextlib.contextmanager
def at_line(number, event):
    """Let `event` happen at that line of ours, counted from 0. Yields a list that says whether it did."""
    lines, reached = itertools.count(), []

    def trace(frame, kind, _):
        if not frame.f_globals.get("__name__", "").startswith("dynastruct"):
            return None
        if kind == "line" and next(lines) == number:
            reached.append(True)
            event()
        return trace

    sys.settrace(trace)
    try:
        yield reached
    finally:
        sys.settrace(None)


def interrupt():
    raise KeyboardInterrupt


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def settle(handle, model, write):
    """The write is there whole or not at all. Asking from another thread shows that no lock has leaked."""
    found = []
    asking = threading.Thread(target=lambda: found.append(handle.check().problems), daemon=True)
    asking.start()
    asking.join(60)
    assert found == [[]]
    if not model.matches(handle):
        model.apply(*write)
    assert model.matches(handle)


@every_kind
@pytest.mark.soak
@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")  # Interrupted before its first line.
@pytest.mark.parametrize("place", ["folder", "memory", "memory, past its history"])
def test_an_interrupt_at_any_line_of_a_write_leaves_it_whole_or_undone(tmp_path, workload, place):
    folder, stride = tmp_path if place == "folder" else None, effort(1 if workload.kind == "sets" else 13, 1)
    with dynastruct.open(folder) as db:
        handle, model, writes = workload.create(db, seed=1), workload.model(), workload.writes(1)
        handler, misses = signal.getsignal(signal.SIGINT), 0
        for number in itertools.count(0, stride):
            write = next(writes)
            if place == "memory, past its history":  # Only a real signal can be held back.
                instance_of(handle).history.is_whole = False
            event = press_ctrl_c if "past" in place else interrupt
            with contextlib.suppress(KeyboardInterrupt), at_line(number, event) as reached:
                getattr(handle, write[0])(**write[1])
                assert not reached, "the interrupt was swallowed"
            settle(handle, model, write)
            assert signal.getsignal(signal.SIGINT) is handler
            if (misses := misses + (not reached)) > 2 or number > effort(450, 3000):
                break
        assert number > 60
        expected = workload.answers(handle)
    if folder:
        with dynastruct.open(folder) as db:
            assert workload.answers(workload.collection(db)["it"]) == expected


@pytest.mark.parametrize("step", ["create", "drop", "rename", "clear"])
def test_ctrl_c_at_any_line_leaves_the_names_as_the_folder_has_them(tmp_path, step):
    def state(db):
        return {info.name: list(db.sets[info.name]) for info in db.instances()}

    acts = {
        "create": (lambda db: db.sets.create("c"), {"a": [1], "b": [], "c": []}),
        "drop": (lambda db: db.drop("a"), {"b": []}),
        "rename": (lambda db: db.rename("a", "b", replace=True), {"b": [1]}),
        "clear": (lambda db: db.sets["a"].clear(), {"a": [], "b": []}),
    }
    for number in itertools.count(0, effort(19, 1)):
        with dynastruct.open(tmp_path / str(number)) as db:
            db.sets.create("a").add(1)
            db.sets.create("b")
            with contextlib.suppress(KeyboardInterrupt), at_line(number, press_ctrl_c) as reached:
                acts[step][0](db)
            assert (held := state(db)) in ({"a": [1], "b": []}, acts[step][1])
        with dynastruct.open(tmp_path / str(number)) as db:
            assert state(db) == held
        if not reached:
            break
    assert held == acts[step][1]


def in_a_child(work):
    """Whether `work` returned true in a forked child, which then ends as a program does."""
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if not child:
        try:
            os._exit(0 if work() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def is_refused_everything(db, handle, write):
    uses = [lambda: getattr(handle, write[0])(**write[1]), handle.info, handle.drop, db.instances]
    for use in (*uses, lambda: db.sets.create("new"), lambda: db.rename("it", "other")):
        with pytest.raises(dynastruct.Conflict, match="forked"):
            use()
    db.close()
    return True


def test_a_child_cannot_keep_a_folder_locked(tmp_path):
    (wait, go), (is_up, up) = os.pipe(), os.pipe()

    def open_and_die_leaving_a_child():
        db = dynastruct.open(tmp_path)
        db.sets.create("s").add(1)
        if not os.fork():
            os.write(up, b"!")
            os._exit(len(os.read(wait, 1)))
        return os.read(is_up, 1)

    dynastruct.open().sets.create("loads-the-kernels")
    try:
        assert in_a_child(open_and_die_leaving_a_child)
        with dynastruct.open(tmp_path) as db:
            assert list(db.sets["s"]) == [1]
    finally:
        os.write(go, b"!")


def test_a_child_has_its_own_copy_of_a_database_in_memory(local):
    numbers = local.sets.create("s")
    numbers.add(1)
    assert in_a_child(lambda: numbers.add(2) or list(numbers) == [1, 2])
    assert list(numbers) == [1]


class FlakyDisk(apsw.VFS):
    """SQLite's own file system, except that the next `failures` flushes fail."""

    failures = flushes = 0

    def __init__(self):
        self.base = apsw.vfs_names()[0]
        super().__init__("flaky", self.base, makedefault=True)

    def xOpen(self, name, flags):  # noqa: N802
        disk = self

        class File(apsw.VFSFile):
            def xSync(self, flags):  # noqa: N802
                if disk.failures:
                    disk.failures -= 1
                    error = apsw.IOError("the flush failed")
                    error.extendedresult = apsw.SQLITE_IOERR_FSYNC
                    raise error
                disk.flushes += 1
                super().xSync(flags)

        return File(self.base, name, flags)


@pytest.fixture
def disk():
    disk = FlakyDisk()
    yield disk
    disk.unregister()


@pytest.mark.parametrize(("failures", "error"), [(1, "nothing changed"), (2, "may or may not")])
def test_a_write_whose_flush_fails_stays_refused_or_is_called_doubtful(tmp_path, disk, failures, error):
    with dynastruct.open(tmp_path / "data", sync="full") as db:
        numbers = db.sets.create("s")
        numbers.add(1)
        disk.failures = failures
        with pytest.raises(dynastruct.Unavailable, match=error):
            numbers.add(2)
        crashed = shutil.copytree(tmp_path / "data", tmp_path / "crashed")
        assert list(numbers) == [1]
        flushes = disk.flushes
        numbers.add(3)
        assert disk.flushes > flushes
    with dynastruct.open(crashed) as db, dynastruct.open(tmp_path / "data") as later:
        assert (list(db.sets["s"]), list(later.sets["s"])) == ([1], [1, 3])


def test_what_a_dead_process_wrote_is_flushed_before_it_is_served(tmp_path, monkeypatch):
    with dynastruct.open(tmp_path) as db:
        db.sets.create("s").add(1)
    secured = []
    monkeypatch.setattr(Log, "secure", lambda log: secured.append(log.path))
    with dynastruct.open(tmp_path, sync="full") as db:
        assert 1 in db.sets["s"]
    assert secured == list(tmp_path.glob("*.sqlite"))


@every_kind
@pytest.mark.soak
def test_a_model_holds_through_forks_interrupts_failing_flushes_and_restarts(tmp_path, disk, workload):
    rng, model, writes = random.Random(1), workload.model(), workload.writes(2)
    for _ in range(effort(2, 40)):
        with dynastruct.open(tmp_path, sync="full") as db:
            handle = workload.create(db, seed=1)
            assert model.matches(handle)
            for event in rng.sample(["none", "none", "fork", "interrupt", "flush", "flushes"], 6):
                write, before = next(writes), structure_of(handle)
                if event == "fork":
                    assert in_a_child(lambda: is_refused_everything(db, handle, write))  # noqa: B023
                disk.failures = {"flush": 1, "flushes": 2}.get(event, 0)
                line = rng.randrange(200) if event == "interrupt" else -1
                with contextlib.suppress(KeyboardInterrupt, dynastruct.Unavailable), at_line(line, interrupt):
                    getattr(handle, write[0])(**write[1])
                    model.apply(*write)
                disk.failures = 0
                if event == "interrupt":
                    settle(handle, model, write)
                assert model.matches(handle)
                assert event not in ("none", "fork") or structure_of(handle) is before
