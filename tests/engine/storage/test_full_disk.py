"""A disk that fills, by way of the limit on file size: the system really refuses the writes."""

import contextlib
import multiprocessing
import os
import signal

import pytest

import dynastruct
from dynastruct_core.engine.local import checkpoints
from dynastruct_core.engine.storage.log import Log
from tests.support import instance_of, structure_of
from tests.support.workloads import every_kind

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def files_limited_to(nbytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (nbytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def endings(folder):
    return sorted(
        path.name.partition(".")[2]
        for path in folder.glob("*.*")
        if not path.name.endswith(("-wal", "-mark"))
    )


@every_kind
def test_a_write_that_does_not_fit_changes_nothing(tmp_path, workload):
    many = workload.rows(range(100_000))
    with dynastruct.open(tmp_path) as db:
        handle = workload.run(workload.create(db), 1, 8)
        expected = workload.answers(handle)
        with files_limited_to(800_000):
            with pytest.raises(dynastruct.DiskFull):
                handle.insert(**many)
            assert workload.answers(handle) == expected
            reloaded = structure_of(handle)
            with pytest.raises(dynastruct.DiskFull):
                handle.insert(**many)
            assert structure_of(handle) is reloaded, "a second refusal costs no second reload"
        expected = workload.answers(workload.run(handle, 2, 8))
    with dynastruct.open(tmp_path) as db:
        assert workload.answers(workload.collection(db)["it"]) == expected


@every_kind
def test_a_checkpoint_or_a_create_that_does_not_fit_leaves_nothing(tmp_path, workload):
    with dynastruct.open(tmp_path) as db:
        handle = workload.create(db)
        handle.insert(**workload.rows(range(30_000)))
        used = db.info().memory.used
        with files_limited_to(200_000), pytest.raises(dynastruct.DiskFull):
            checkpoints.write_checkpoint(instance_of(handle))
        for room in (10, 12_000):
            with files_limited_to(room), pytest.raises(dynastruct.DiskFull):
                workload.create(db, "other")
        assert (endings(tmp_path), db.info().memory.used) == (["1.sqlite", "label"], used)
        expected = workload.answers(workload.run(handle, 1, 5))
    with dynastruct.open(tmp_path) as db:
        assert workload.answers(workload.collection(db)["it"]) == expected


def die_in_a_checkpoint(folder, workload, method):
    handle = workload.collection(dynastruct.open(folder))["it"]
    setattr(Log, method, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    checkpoints.write_checkpoint(instance_of(handle))


@every_kind
@pytest.mark.parametrize(("dying_in", "generation"), [("publish", 1), ("delete", 2)])
def test_death_during_a_checkpoint_leaves_one_whole_file(tmp_path, workload, dying_in, generation):
    with dynastruct.open(tmp_path) as db:
        expected = workload.answers(workload.run(workload.create(db), 1, 30))
    child = multiprocessing.get_context("fork").Process(
        target=die_in_a_checkpoint, args=(tmp_path, workload, dying_in)
    )
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    assert len(endings(tmp_path)) == 3
    with dynastruct.open(tmp_path) as db:
        assert workload.answers(workload.collection(db)["it"]) == expected
        assert endings(tmp_path) == [f"{generation}.sqlite", "label"]
