"""The directory, the hosts and their fence, without Ray. tests/cluster has the tests that need it."""

import random
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import dynastruct
from dynastruct_app import engines, settings
from dynastruct_core.contract import limits
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.engine.cluster import calls, directory, transfers
from dynastruct_core.engine.cluster.host import Host
from dynastruct_core.engine.cluster.placement import Report, choose_hosts
from dynastruct_core.engine.cluster.runtime import DIRECTORY, Down
from dynastruct_core.engine.local import checkpoints
from tests.support.server import wait_until
from tests.support.toy_cluster import Quit, ToyCluster, _Runtime
from tests.support.workloads import every_kind

TABLES = KINDS["cuckoo-tables"]


@every_kind
def test_every_kind_answers_as_on_one_server_and_its_backups_move_both_ways(toy, local, workload, tmp_path):
    ours, theirs = (workload.run(workload.create(db, seed=5), 1, 15) for db in (toy.db, local))
    assert ours.info().model_dump(exclude={"revision", "bytes"}) == theirs.info().model_dump(
        exclude={"revision", "bytes"}
    )
    for source, target in ((ours, local), (theirs, toy.db)):
        source.backup(tmp_path / "backup")
        target.restore("copy", tmp_path / "backup")
        assert workload.answers(workload.collection(target)["copy"]) == workload.answers(theirs)


def test_a_picture_bears_the_instance_s_own_name(toy, local):
    assert toy.db.forests.create("f").picture() == local.forests.create("f").picture()
    assert "t, the first of 2 shards" in toy.engine.picture(
        TABLES, toy.db.cuckoo_tables.create("t", shards=2).name
    )


def test_shards_and_instances_go_where_memory_is_free():
    def reports(*free, nodes="abc", empty=(0, 0, 0)):
        return {at: Report(nodes[at], None, True, 100 - each, 100, empty[at]) for at, each in enumerate(free)}

    assert choose_hosts(reports(10, 80, 30), 1) == (1,)
    assert Counter(choose_hosts(reports(50, 51, 49), 6)) == {0: 2, 1: 2, 2: 2}
    assert Counter(choose_hosts(reports(1, 60, 30), 6)) == {1: 4, 2: 2}
    assert choose_hosts(reports(60, 80, 0, empty=(0, 1, 0)), 1) == (0,)
    assert choose_hosts(reports(80, 80, 50, nodes="aab"), 1) == (2,)


def test_a_new_instance_avoids_the_full_host(tmp_path):
    with ToyCluster(tmp_path, max_memory=10_000_000) as toy:
        toy.db.cuckoo_tables.create("big", keys="int", values="int").insert(range(200_000), range(200_000))
        toy.db.forests.create("next")
        assert toy.host_of("next") != toy.host_of("big")
        assert toy.db.info().memory.limit == 20_000_000


def test_a_front_end_follows_a_name_that_another_has_made_again(toy):
    other = toy.front_end()
    toy.db.dictionaries.create("d", keys="int", shards=2).insert([1, 2], ["x", "y"])
    for keys in ("int", "str"):
        old = toy.db.dictionaries["d"]
        other.drop("d")
        other.dictionaries.create("d", keys=keys)
        assert old.insert(["1"], ["z"]).created == [True]
        assert other.dictionaries["d"].query(["1"]).values == ["z"]
    other.drop("d")
    other.forests.create("d")
    assert toy.db.forests["d"].info().kind == "forests"


def test_of_many_who_create_one_name_one_wins(toy):
    def create(_):
        return toy.front_end()._transport.engine.create(TABLES, "t", {"shards": 2})[1]

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(create, range(6))) == 1
    assert len(toy.parts()) == 2


def test_lost_requests_and_replies_change_nothing(toy, monkeypatch):
    monkeypatch.setattr(calls, "_PAUSE_SECONDS", 0)
    rng = random.Random(1)
    toy.fate = lambda request: rng.choice(["lose request", "lose reply", None, None])
    for shards in (1, 3) * 3:
        table = toy.db.cuckoo_tables.create("t", keys="int", values="int", shards=shards)
        for count in range(1, 8):
            assert table.increment(range(20), [1] * 20).values == [count] * 20
        table.drop()
    assert toy.parts() == {}


def test_while_a_host_is_down_the_others_answer(toy):
    db = toy.front_end(patience=0)
    near, far = (db.cuckoo_tables.create(name) for name in ("near", "far"))
    far["k"] = "kept"
    toy.kill(down := toy.host_of("far"))
    with pytest.raises(dynastruct.Unavailable):
        far["k"]
    near["k"] = db.cuckoo_tables.create("new", shards=2)["k"] = "taken"
    assert {info.name: bool(info.damaged) for info in db.instances()} == {"far": 1, "near": 0, "new": 0}
    toy.restart(down)
    assert toy.db.cuckoo_tables["far"]["k"] == "kept"


def test_only_so_many_requests_wait_for_a_restart(toy):
    table = toy.front_end(patience=60).cuckoo_tables.create("t")
    toy.kill(down := toy.host_of("t"))
    with ThreadPoolExecutor(calls.MOST_WAITING + 4) as pool:
        asked = [pool.submit(table.info) for _ in range(calls.MOST_WAITING + 4)]
        wait_until(lambda: sum(each.done() for each in asked) == 4)
        toy.restart(down)
    assert sum(each.exception() is None for each in asked) == calls.MOST_WAITING


def test_a_name_is_not_free_until_its_parts_are_gone(toy):
    db = toy.front_end(patience=0)
    db.cuckoo_tables.create("t")
    toy.kill(down := toy.host_of("t"))
    for call in (lambda: db.drop("t"), lambda: db.cuckoo_tables.create("t")):
        with pytest.raises(dynastruct.Unavailable):
            call()
    toy.restart(DIRECTORY)
    toy.restart(down)
    assert toy.db.forests.create("t").info().kind == "forests"
    assert len(toy.parts()) == 1


def test_what_a_dead_front_end_left_is_swept_away(toy, monkeypatch):
    toy.db.forests.create("kept")
    toy.fate = lambda request: "lose request" if request.method in ("publish", "abandon") else None
    with pytest.raises(dynastruct.Unavailable):
        toy.front_end(patience=0).cuckoo_tables.create("t", shards=2)
    assert (len(toy.parts()), len(toy.db.instances())) == (3, 1)
    monkeypatch.setattr(directory, "BUILD_SECONDS", 0)
    monkeypatch.setattr(limits, "RECEIPT_SECONDS", 0)
    wait_until(lambda: len(toy.actors[DIRECTORY]._tenure.held.by_id) == 1)
    assert len(toy.parts()) == 1


def test_a_backup_that_nobody_reads_is_given_up(toy, monkeypatch):
    toy.db.cuckoo_tables.create("t")["k"] = "v"
    chunks = toy.engine.backup(TABLES, "t")
    monkeypatch.setattr(transfers, "PARCEL_BYTES", 1)
    (part,) = toy.parts().values()
    while not part.journal.backlogs:
        next(chunks)
    monkeypatch.setattr(transfers, "IDLE_SECONDS", 0)
    wait_until(lambda: not part.journal.backlogs)
    with pytest.raises(dynastruct.Unavailable, match="interrupted"):
        list(chunks)


def test_everything_comes_back_on_fewer_nodes_and_spreads_to_new_ones(tmp_path):
    with ToyCluster(tmp_path) as toy:
        toy.engine.create(TABLES, "t", {"keys": "int", "shards": 4}, "make")
        toy.db.cuckoo_tables["t"].insert(range(99), map(str, range(99)))
        toy.db.forests.create("dropped")
        toy.engine.drop("dropped", None, "drop")
    with ToyCluster(tmp_path, nodes="c") as toy:
        assert [report.node for report in toy.wait_for_hosts(2).values()] == ["c", "c"]
        toy.nodes += "de"
        assert {report.node for report in toy.wait_for_hosts(3).values()} == set("cde")
        assert toy.db.cuckoo_tables["t"].query(range(99)).values == list(map(str, range(99)))
        assert toy.engine.create(TABLES, "t", {"keys": "int", "shards": 4}, "make")[1]
        toy.engine.drop("dropped", None, "drop")
        assert [info.name for info in toy.db.instances()] == ["t"]


def test_a_successor_waits_while_the_old_host_has_the_folder(toy):
    toy.db.cuckoo_tables.create("t")["k"] = "v"
    placement = toy.placement("t")
    successor = Host(_Runtime(toy, "b"), toy.terms, placement.hosts[0])
    wait_until(lambda: "earlier process" in successor.report(False).obstacle)
    with pytest.raises(Down):
        successor.info(placement.part(0))
    toy.kill(toy.host_of("t"))
    wait_until(lambda: successor.report(False).is_loaded)
    assert successor.info(placement.part(0)).size == 1
    successor.close()


def test_a_host_that_has_lost_its_folder_writes_nothing(toy):
    """As when a file server has taken the lock from a silent client, and a successor has signed."""
    table = toy.db.cuckoo_tables.create("t")
    folder, (part,) = toy.terms.host_folder(toy.placement("t").hosts[0]), toy.parts().values()
    (folder / "OWNER").write_text("a successor")

    def files():
        return {path.name: (path.stat().st_size, path.stat().st_mtime_ns) for path in folder.iterdir()}

    before = files()
    for write in (table.clear, lambda: checkpoints.write_checkpoint(part), part.journal.files.remove):
        with pytest.raises(Quit):
            write()
    assert files() == before


def test_a_write_during_which_the_folder_was_lost_is_not_acknowledged(toy, monkeypatch):
    table = toy.db.cuckoo_tables.create("t")
    owner, (part,) = toy.terms.host_folder(toy.placement("t").hosts[0]) / "OWNER", toy.parts().values()
    monkeypatch.setattr(part.journal.log, "append", lambda *_: owner.write_text("a successor"))
    with pytest.raises(Quit):
        table["k"] = "v"


def test_lost_files_are_reported_and_never_replaced_by_empty_ones(toy):
    toy.db.cuckoo_tables.create("t")
    host, folder = toy.host_of("t"), toy.terms.host_folder(toy.placement("t").hosts[0])
    toy.kill(host)
    shutil.rmtree(folder)
    toy.restart(host)
    wait_until(lambda: "does not see it" in toy.db.instances()[0].damaged)
    folder.mkdir()
    with pytest.raises(dynastruct.Damaged, match="files of t are missing"):
        toy.db.cuckoo_tables["t"].info()
    toy.db.drop("t")


def test_a_front_end_with_other_settings_is_refused(toy):
    for change, setting in (({"sync": "full"}, "--sync normal"), ({"max_memory": 5}, "--max-memory unset")):
        with pytest.raises(dynastruct.Conflict, match=setting):
            toy.front_end(**change)


def test_a_server_and_a_cluster_refuse_each_other_s_folders(toy, tmp_path):
    with pytest.raises(dynastruct.Conflict, match="a cluster's data folder"):
        engines.open_engine(settings.load({"data_dir": toy.terms.data_dir}))
    with dynastruct.open(tmp_path / "single") as db:
        db.forests.create("f")
    with pytest.raises(dynastruct.Conflict, match="single server"):
        ToyCluster(tmp_path / "single")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"cluster": "local", "data_dir": "d"}, "not the address of a Ray head"),
        ({"cluster": "127.0.0.1:6379"}, "needs --data-dir"),
        ({"cluster": "127.0.0.1:6379", "in_memory": True}, "exclude each other"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        settings.load(flags)


def test_without_ray_a_server_runs_and_a_cluster_names_the_extra(tmp_path):
    code = """
import sys
sys.modules["ray"] = None  # Any import of it now fails.
from dynastruct_app import engines, server, settings
engines.open_engine(settings.load({"in_memory": True})).close()
engines.open_engine(settings.load({"cluster": "127.0.0.1:6379", "data_dir": "d"}))
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "a cluster needs Ray" in done.stderr.splitlines()[-1]
