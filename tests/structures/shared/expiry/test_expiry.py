"""Keys that expire, beside a dict of values and deadlines. The tests set the clock."""

import random
import shutil
import threading
import time

import numpy as np
import pytest

import dynastruct
from dynastruct_core.engine.local import checkpoints, journal, sweeper
from dynastruct_core.structures.shared.expiry import expiring_map, timetable
from tests.engine.local.test_feed import Copy
from tests.support import effort, instance_of, structure_of

CONFIGS = {
    "cuckoo-int": ("cuckoo_tables", {"keys": "int"}),
    "cuckoo-bytes": ("cuckoo_tables", {"keys": "bytes", "strategy": "dancing-kickout"}),
    "dictionary-str": ("dictionaries", {"keys": "str"}),
    "dictionary-bits": ("dictionaries", {"keys": "bits"}),
}
SPELLINGS = {"int": lambda n: n - 9, "bytes": b"\xff%d".__mod__, "str": "é{}".format, "bits": "{:b}".format}


class Clock:
    seconds = 1_800_000_000


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(expiring_map, "clock", lambda: clock.seconds * 1_000_000)
    return clock


@pytest.fixture
def no_sweeper(monkeypatch):
    """The test takes the sweeper's steps itself."""
    monkeypatch.setattr(sweeper, "TICK_SECONDS", 3600)


class Model:
    def __init__(self, clock):
        self.clock, self.rows = clock, {}

    def settle(self):
        self.rows = {
            key: row for key, row in self.rows.items() if row[1] is None or row[1] > self.clock.seconds
        }

    def deadline(self, seconds):
        return None if seconds is None else self.clock.seconds + seconds

    def write(self, table, rng, keys):
        ttl, numbers = rng.choice([None, 1, 3, 10]), [rng.randrange(99) for _ in keys]
        operation, overwrite, expected = rng.choice("iiiade"), rng.random() < 0.7, []
        times = [rng.choice([None, 0, 2, 20]) for _ in keys]
        for key, number, seconds in zip(keys, numbers, times, strict=True):
            known = self.rows.get(key)
            if operation == "i" and (overwrite or not known):
                self.rows[key] = number, self.deadline(ttl)
            elif operation == "a":
                self.rows[key] = (known[0] + number, known[1]) if known else (number, self.deadline(ttl))
            elif operation == "d":
                self.rows.pop(key, None)
            elif operation == "e" and known:
                self.rows[key] = known[0], self.deadline(seconds)
            expected.append(self.rows[key][0] if operation == "a" else bool(known) != (operation == "i"))
        replied = {
            "i": lambda: table.insert(keys, numbers, overwrite=overwrite, ttl=ttl).created,
            "a": lambda: table.increment(keys, numbers, ttl=ttl).values,
            "d": lambda: table.delete(keys).deleted,
            "e": lambda: table.expire(keys, times).found,
        }[operation]()
        assert replied == expected

    def compare(self, table, keys):
        self.settle()
        rows = [self.rows.get(key, (None, None)) for key in keys]
        for count in (5, len(keys)):
            assert table.query(keys[:count]).values == [value for value, _ in rows[:count]]
        lifetimes = table.ttl(keys)
        assert lifetimes.found == [key in self.rows for key in keys]
        assert lifetimes.seconds == [due and due - self.clock.seconds for _, due in rows]
        assert dict(table.scan(limit=64)) == {key: value for key, (value, _) in self.rows.items()}
        assert (len(table), table.check().problems) == (len(self.rows), [])


@pytest.mark.soak
@pytest.mark.usefixtures("no_sweeper")
@pytest.mark.parametrize(("kind", "config"), CONFIGS.values(), ids=list(CONFIGS))
def test_keys_expire_as_in_the_model_through_jumps_restarts_and_restores(
    tmp_path, clock, monkeypatch, kind, config
):
    monkeypatch.setattr(timetable, "STEP_KEYS", 40)
    rng, model, folder, copy = random.Random(1), Model(clock), tmp_path / "0", None
    keys = [SPELLINGS[config["keys"]](number) for number in range(600)]
    for life in range(1, effort(4, 60)):
        with dynastruct.open(folder) as db:
            table = getattr(db, kind).create("it", values="int", expiring=True, **config)
            copy = copy or Copy(table)
            model.compare(table, keys)
            for _ in range(25):
                model.write(table, rng, rng.choices(keys, k=rng.choice([1, 20, 300])))
                model.compare(table, keys)
                clock.seconds += rng.choice([0, 0, 1, 2, -4])
                model.compare(table, keys)
                if (event := rng.random()) < 0.3:
                    sweeper.step(instance_of(table))
                elif event < 0.4:
                    copy.catch_up(table)
                elif event < 0.45:
                    checkpoints.write_checkpoint(instance_of(table))
            table.backup(tmp_path / "backup")
            with dynastruct.open() as other:
                other.restore("copy", tmp_path / "backup")
                model.compare(getattr(other, kind)["copy"], keys)
            if life % 2:  # A copy of an open folder is what a kill leaves.
                sweeper.step(instance_of(table))
                folder = shutil.copytree(folder, tmp_path / str(life))
        clock.seconds += rng.choice([2, -30])


@pytest.mark.usefixtures("no_sweeper")
def test_keys_that_expire_at_once_go_in_short_steps_and_their_memory_returns(local, clock):
    table, count = local.cuckoo_tables.create("t", keys="int", values="int", expiring=True), 100_000
    table.insert(np.arange(count), np.arange(count), ttl=5)
    table[-1], full = 7, table.info().bytes
    clock.seconds += 5
    assert (len(table), table.get(3), list(table.items())) == (1, None, [(-1, 7)])
    sizes = [structure_of(table).size]
    while sweeper.step(instance_of(table)):
        sizes.append(structure_of(table).size)
    assert (max(-np.diff(sizes)), sizes[-1]) == (timetable.STEP_KEYS, 1)
    assert table.info().bytes < full / 20


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_follower_hears_of_an_expiry_that_nobody_asks_about(tmp_path, clock, is_stored):
    with dynastruct.open(tmp_path if is_stored else None) as db:
        table = db.dictionaries.create("d", expiring=True)
        revision, has_changed = table.insert(["a"], ["x"], ttl=1).revision, threading.Event()
        instance_of(table).watchers.add(has_changed.set)
        clock.seconds += 1
        assert has_changed.wait(120)
        assert table.changes(revision).deleted["keys"] == ["a"]


def test_times_in_every_mode(db):
    table = db.cuckoo_tables.create("t", values="int", expiring=True)
    before = time.time()
    table.insert(["a", "b", "gone"], [1, 2, 3], ttl=5000.5)
    table.increment(["a", "c"], [1, 1], ttl=9000)
    assert table.expire(["b", "gone", "absent"], [None, 0, 5]).found == [True, True, False]
    lifetimes = table.ttl(["a", "b", "c", "gone"])
    waited = time.time() - before
    assert lifetimes.found == [True, True, True, False]
    assert lifetimes.seconds == [
        pytest.approx(5000.5, abs=waited),
        None,
        pytest.approx(9000, abs=waited),
        None,
    ]
    assert table.expire(["a", "c"], None).found == [True, True]
    assert table.ttl(["a", "c"]).seconds == [None, None]
    table.changes()  # Takes a step of the sweeper's.
    assert "3 keys" in table.picture()


def test_a_bad_time_changes_nothing(db):
    table, plain = db.dictionaries.create("d", expiring=True), db.dictionaries.create("plain")
    table.insert(["a", "b"], ["x", "y"])
    for wrong in (-1, float("nan"), float("inf"), 1e300, "soon"):
        with pytest.raises(dynastruct.Invalid, match="ttl"):
            table.insert(["c"], ["z"], ttl=wrong)
        with pytest.raises(dynastruct.Invalid, match=r"seconds|JSON"):
            table.expire(["a", "b"], [1, wrong])
    assert table.ttl(["a", "b", "c"]).to_dict() == {"found": [True, True, False], "seconds": [None] * 3}
    for call in (
        lambda: plain.insert(["a"], ["x"], ttl=1),
        lambda: plain.expire(["a"], 1),
        lambda: plain.ttl(["a"]),
    ):
        with pytest.raises(dynastruct.Invalid, match="expiring: true"):
            call()
    assert plain.info().size == 0


def test_the_timetable_counts_against_the_memory_limit():
    with dynastruct.open(max_memory=8 << 20) as db:
        table = db.cuckoo_tables.create("t", keys="int", values="none", expiring=True)
        with pytest.raises(dynastruct.OutOfMemory):
            table.insert(np.arange(300_000), ttl=1000)
        assert len(table) == 0
        table.insert(np.arange(300_000))


@pytest.mark.usefixtures("no_sweeper")
def test_a_long_sweep_causes_no_fold_for_requests_to_wait_for(tmp_path, clock, monkeypatch):
    monkeypatch.setattr(journal, "FOLD_BYTES", 100_000)
    monkeypatch.setattr(checkpoints, "is_due", lambda *_: False)
    with dynastruct.open(tmp_path) as db:
        table = db.cuckoo_tables.create("t", keys="int", values="int", expiring=True)
        table.insert(np.arange(50_000), np.arange(50_000), ttl=1)
        (file,) = tmp_path.glob("*.sqlite")
        unfolded = file.read_bytes()
        clock.seconds += 2
        while sweeper.step(instance_of(table)):
            assert file.read_bytes() == unfolded
        assert structure_of(table).size == 0
