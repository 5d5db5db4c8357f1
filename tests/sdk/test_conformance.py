"""One suite for every way in: embedded, blocking, asyncio and JSON."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dynastruct
from tests.support import clients, effort
from tests.support.workloads import each_variant_with, every_kind, every_variant

both_maps = pytest.mark.parametrize("kind", ["cuckoo_tables", "dictionaries"])
AWKWARD_KEYS = {
    "int": [2**53, 2**53 + 1, 2**62 + 1, 2**62 + 2, -(2**63), 2**63 - 1, 0, -1],
    "str": ["a", "a\0", "a\0b", "", "\xff", "x/y", "A", "007", "7", "😀", "=1+1"],
    "bytes": [b"a", b"a\0", b"a\0b", b"", b"\xff", b"x/y", b"\0"],
}


@pytest.mark.soak
@every_variant
def test_every_mode_gives_the_same_replies_as_the_engine(db, local, workload):
    ours, reference = workload.create(db, seed=5), workload.create(local, seed=5)
    for _, (operation, columns) in zip(range(effort(12, 100)), workload.writes(1), strict=False):
        got, expected = getattr(ours, operation)(**columns), getattr(reference, operation)(**columns)
        assert (got.to_dict(), got.summary) == (expected.to_dict(), expected.summary)
    assert workload.answers(ours) == workload.answers(reference)
    assert ours.info().model_dump(exclude={"revision"}) == reference.info().model_dump(exclude={"revision"})


@every_kind
def test_the_life_of_an_instance(db, workload):
    handle = workload.create(db)
    empty = workload.answers(handle)
    assert len(handle.insert(**workload.rows([]))) == 0
    handle.insert(**workload.rows(range(9)))
    assert workload.create(db).info().size == workload.collection(db)["it"].info().size == 9
    assert [(info.kind, info.name, info.size) for info in db.instances()] == [(workload.kind, "it", 9)]
    assert db.info().memory.used >= handle.info().bytes > 0
    with pytest.raises(dynastruct.Conflict, match="seed"):
        workload.create(db, seed=1)
    handle.clear()
    assert workload.answers(handle) == empty
    db.drop("it")
    assert (db.instances(), db.info().memory.used) == ([], 0)
    for call in (handle.info, handle.check, handle.clear, handle.drop, lambda: workload.collection(db)["it"]):
        with pytest.raises(dynastruct.NotFound, match="no instance named it"):
            call()


def test_the_example_of_a_forest(db):
    net = db.forests.create("net")
    reply = net.insert([(1, 2), (2, 3), (3, 1), (2, 1), (4, 4)])
    assert reply.to_dict() == {
        "status": ["inserted", "inserted", "cycle", "exists", "cycle"],
        "flips": [0] * 5,
    }
    assert net.connected([(1, 3), (1, 4), (9, 9), (8, 9)]).connected == [True, False, True, False]
    assert net.query([(2, 1), (-7, 1)]).to_dict() == {"found": [True, False], "tails": [1, None]}
    assert net.out_edges([1, 2, 3, 99]).heads == [[2], [], [2], []]
    assert net.delete([(3, 2), (3, 2)]).deleted == [True, False]
    assert list(net.scan()) == [(1, 2)]


@pytest.mark.parametrize("element", ["int", "str"])
def test_reads_of_an_empty_instance(db, element):
    one, two = AWKWARD_KEYS[element][:2]
    forest, router = db.forests.create("f", ids=element), db.routers.create("r", demand_ids=element)
    assert forest.query([(one, two)]).tails == router.query([one]).paths == [None]
    assert forest.connected([(one, two)]).connected == forest.delete([(one, two)]).deleted == [False]
    assert forest.out_edges([one]).heads == [[]]
    assert router.delete([one]).deleted == [False]
    assert list(forest.scan()) == list(router.scan()) == router.rebuild().rerouted == []


def test_a_demand_is_parked_and_routed_again(db):
    router = db.routers.create("r", k=4, d=1, demand_ids="str")
    assert router.insert(["a", "b", "a"], [(0, 3), (2, 2), (0, 1)]).paths == [[0, 1], [2], [0, 1]]
    reply = router.fail([1, 1])
    assert (reply.changed, reply.summary) == (
        [True, False],
        {"pruned": [], "restored": [], "rerouted": [], "parked": ["a"]},
    )
    assert router.query(["a", "c"]).to_dict() == {"found": [True, False], "paths": [None, None]}
    assert router.route([(0, 1)]).paths == [None]
    assert router.neighbors([0, 1]).neighbors == [[2, 3], []]
    assert router.fail(edges=[(1, 0), (0, 1), (2, 2)]).changed == [True, False, False]
    assert router.recover([1]).summary == {"pruned": [], "restored": [1], "rerouted": ["a"], "parked": []}
    assert len(router.query(["a"]).paths[0]) == 3
    assert router.route([(0, 3)] * 30, seed=4).paths == router.route([(0, 3)] * 30, seed=4).paths
    assert router.route([(0, 3)] * 30).paths != router.route([(0, 3)] * 30).paths


@both_maps
@pytest.mark.parametrize("element", AWKWARD_KEYS)
def test_awkward_keys_and_values_stay_exact(db, kind, element):
    keys, table = AWKWARD_KEYS[element], getattr(db, kind).create("m", keys=element, values=element)
    assert all(table.insert(keys, keys[::-1]).created)
    assert table.query(keys).values == keys[::-1]
    assert sorted(table.scan()) == sorted(zip(keys, keys[::-1], strict=True))
    assert all(table.delete(keys[::2]).deleted)
    assert table.query(keys).found == [row % 2 == 1 for row in range(len(keys))]


@pytest.mark.parametrize("element", ["int", "str"])
def test_awkward_ids_stay_exact(db, element):
    ids = AWKWARD_KEYS[element]
    forest, router = db.forests.create("f", ids=element), db.routers.create("r", demand_ids=element)
    assert set(forest.insert(itertools.pairwise(ids)).status) == {"inserted"}
    assert {end for edge in forest.scan() for end in edge} == set(ids)
    router.insert(ids, [(0, 1)] * len(ids))
    assert sorted(router.fail([0]).parked) == sorted(ids)


@pytest.mark.parametrize("bad", [2**63, -(2**63) - 1, 1.5, 1.0, True, None, "0x10", " 1", b"1", [1]])
def test_a_bad_int_names_its_row_and_changes_nothing(db, bad):
    table, forest = db.cuckoo_tables.create("t", keys="int", values="none"), db.forests.create("f")
    for call in (lambda: table.insert([1, 2, bad]), lambda: forest.insert([(1, 2), (2, 3), (4, bad)])):
        with pytest.raises(dynastruct.Invalid, match="expected an int") as refusal:
            call()
        assert refusal.value.row == 2
    assert table.info().size == forest.info().size == 0


REFUSALS = {
    "differ in length": lambda db: db.dictionaries.create("d").insert(["a"], []),
    "values is missing": lambda db: db.dictionaries.create("d").insert(["a"]),
    "expected a list": lambda db: db.dictionaries.create("d").query("abc"),
    "lone surrogate": lambda db: db.dictionaries.create("d").query(["\ud800"]),
    "string of 0 and 1": lambda db: db.dictionaries.create("d", keys="bits").query(["012"]),
    "values are none": lambda db: db.dictionaries.create("d", values="none").insert(["a"], ["b"]),
    "needs int values": lambda db: db.cuckoo_tables.create("d").increment(["a"], [1]),
    "does not fit": lambda db: db.cuckoo_tables.create("d", values="int").increment(["a", "a"], [2**62] * 2),
    "expected a pair": lambda db: db.forests.create("f").insert([(1, 2, 3)]),
    "not a vertex of this cube": lambda db: db.routers.create("r").route([(0, 256)]),
    "exactly one of": lambda db: db.routers.create("r").fail([1], edges=[(0, 1)]),
    "no such field": lambda db: db.forests.create("f", colour="red"),
    "keys: Input should be": lambda db: db.cuckoo_tables.create("t", keys="bits"),
    "limit: Input should be": lambda db: list(db.forests.create("f").scan(limit=0)),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_name_their_cause(db, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        REFUSALS[cause](db)


def test_one_rule_for_names(db):
    for name in ("a%2Fb", "..", "a#b", "a/b", "", "-a", "a\n", "é", "x" * 65, 5):
        for call in (db.forests.create, db.forests.__getitem__, db.drop):
            with pytest.raises(dynastruct.Invalid, match="not a valid name"):
                call(name)
    db.forests.create("A")
    db.routers.create("a")
    with pytest.raises(dynastruct.Conflict, match="taken by one of the routers"):
        db.forests.create("a")
    with pytest.raises(dynastruct.NotFound, match="one of the routers"):
        db.forests["a"]


def read_only(array):
    array.flags.writeable = False
    return array


KEYS = [3, 1, 4, 15, 9, 2]
COLUMN_FORMS = {
    "generator": lambda: (key for key in KEYS),
    "numpy scalars": lambda: list(np.array(KEYS)),
    "read-only": lambda: read_only(np.array(KEYS)),
    "strided": lambda: np.repeat(KEYS, 3)[::3],
    "uint8": lambda: np.array(KEYS, np.uint8),
    "big-endian": lambda: np.array(KEYS, ">i4"),
    "unaligned": lambda: np.frombuffer(b"\0" + np.array(KEYS).tobytes(), np.int64, offset=1),
    "series": lambda: pd.Series(KEYS, index=range(10, 16)),
    "nullable series": lambda: pd.Series(KEYS, dtype="Int32"),
    "categorical": lambda: pd.Series(KEYS, dtype="category"),
    "index": lambda: pd.Index(KEYS),
    "sliced": lambda: pa.array([7, *KEYS, 8])[1:-1],
    "chunked": lambda: pa.chunked_array([KEYS[:2], [], KEYS[2:]], pa.int16()),
}


def test_every_form_of_column_gives_the_same_result(connect):
    table = connect(batch_rows=4).cuckoo_tables.create("t", keys="int", values="int")
    for name, form in COLUMN_FORMS.items():
        table.clear()
        table.insert(form(), form())
        assert table.query(KEYS).values == KEYS, name


def test_every_form_of_pairs_gives_the_same_result(db):
    forest, edges = db.forests.create("f"), np.array([[1, 2], [3, 4], [5, 6]])
    forest.insert(edges)
    sliced = pa.FixedSizeListArray.from_arrays(np.r_[9, 9, edges.ravel()], 2)[1:]
    for form in (
        np.asfortranarray(edges),
        edges[:, ::-1],
        list(edges),
        pd.DataFrame(edges),
        pa.array(edges.tolist()),
        sliced,
    ):
        assert forest.query(form).tails == [1, 3, 5]


def test_a_gap_in_a_pandas_column_names_its_row(db):
    table = db.cuckoo_tables.create("t", keys="int", values="none")
    with pytest.raises(dynastruct.Invalid, match="got null") as refusal:
        table.insert(pd.Series([2**62 + 1, None], dtype="Int64"))
    assert refusal.value.row == 1


def test_a_large_input_is_cut_and_an_error_says_how_far_it_got(connect):
    table = connect(batch_rows=10).dictionaries.create("d", keys="int", values="int")
    reply = table.insert(range(25), range(25))
    assert reply.created == reply.to_arrow()["created"].to_pylist() == [True] * 25
    with pytest.raises(dynastruct.Invalid, match=r"row 23: .* first 20 rows were applied") as refusal:
        table.insert([*range(100, 123), 0.5, 124], range(25))
    assert (refusal.value.row, refusal.value.applied, table.info().size) == (23, 20, 45)


@pytest.mark.parametrize("column", ["vertices", "edges"])
def test_the_summaries_of_several_batches_merge_into_the_net_change(connect, column):
    rng, router = np.random.default_rng(1), connect(batch_rows=5).routers.create("r", k=2, d=6, seed=1)
    router.insert(range(64), rng.integers(64, size=(64, 2)))
    links = [
        (vertex, other)
        for vertex, others in enumerate(router.neighbors(range(64)).neighbors)
        for other in others
    ]
    for report in (router.fail, router.recover) * 4:
        before, paths = router.status(range(64)).status, router.query(range(64)).paths
        reply = report(
            **{column: rng.permutation(links)[:100] if column == "edges" else rng.permutation(64)[:38]}
        )
        after = router.status(range(64)).status
        assert reply.pruned == [vertex for vertex in range(64) if after[vertex] == "pruned" != before[vertex]]
        assert reply.restored == [
            vertex for vertex in range(64) if after[vertex] == "active" != before[vertex]
        ]
        now = router.query(range(64)).paths
        assert set(reply.parked) >= {demand for demand in range(64) if paths[demand] and not now[demand]}
        assert not any(now[demand] for demand in reply.parked)
        assert set(reply.rerouted) >= {
            demand for demand in range(64) if now[demand] not in (None, paths[demand])
        }
        assert all(now[demand] for demand in reply.rerouted)


@every_kind
def test_a_scan_during_writes_goes_on_or_expires(db, workload):
    handle = workload.create(db)
    handle.insert(**workload.rows(range(200)))
    everything, pages = set(map(repr, handle.scan())), handle.pages(limit=10)
    first = next(pages)
    handle.insert(**workload.rows([500]))
    if workload.kind not in ("cuckoo-tables", "dictionaries", "arrays", "sets"):
        with pytest.raises(dynastruct.CursorExpired):
            next(pages)
    else:
        assert len(first) + sum(map(len, pages)) - len(everything) in (0, 1)
    pages = handle.pages(limit=10)
    next(pages)
    handle.clear()
    with pytest.raises(dynastruct.CursorExpired):
        next(pages)


def test_a_handle_follows_a_name_that_was_created_again(db):
    old = db.dictionaries.create("d", keys="int")
    db.drop("d")
    db.dictionaries.create("d", keys="str")
    assert old.insert(iter(["a"]), ["b"]).created == [True]


@pytest.mark.soak
@each_variant_with("connect", clients.MODES, indirect=["connect"])
def test_backup_and_restore(db, workload, tmp_path):
    handle = workload.run(workload.create(db), 2, 25)
    assert (
        handle.backup(tmp_path / "one")
        == db.backup("it", tmp_path / "two")
        == (tmp_path / "one").stat().st_size
    )
    assert db.restore("copy", tmp_path / "one").size == handle.info().size
    assert workload.answers(workload.collection(db)["copy"]) == workload.answers(handle)
    with pytest.raises(dynastruct.Conflict, match="taken"):
        db.restore("it", tmp_path / "one")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one", "two"]


def test_the_secret_seed_is_never_shown(db):
    assert db.routers.create("r").info().config["seed"] is None
    assert db.routers.create("other").neighbors([0]).neighbors != db.routers["r"].neighbors([0]).neighbors


@pytest.mark.parametrize("bad_rows", [(), (5,), (95,), (45, 55), (55, 95)])
def test_a_long_read_keeps_its_order_and_names_its_first_bad_row(connect, bad_rows):
    table = connect(batch_rows=10).cuckoo_tables.create("t", keys="int", values="int")
    table.insert(range(0, 99, 2), range(50))
    keys = [0.5 if row in bad_rows else row for row in range(99)]
    if bad_rows:
        with pytest.raises(dynastruct.Invalid) as caught:
            table.query(keys)
        assert (caught.value.row, caught.value.applied) == (bad_rows[0], 0)
    assert table.query(range(99)).values == [None if key % 2 else key // 2 for key in range(99)]


@pytest.mark.parametrize("longest", [1, 300])
@pytest.mark.parametrize("rows", [129, 201, 1024, 1025])
def test_long_lists_of_text_are_stored_as_short_ones_are(db, rows, longest):
    table, keys = db.cuckoo_tables.create("it"), ["é" * longest, *map(str, range(rows - 1))]
    assert table.insert(keys, keys[::-1]).created == [True] * rows
    assert table.query([*keys[1:], "absent"]).values == [*keys[-2::-1], None]
    assert dict(table.scan()) == dict(zip(keys, keys[::-1], strict=True))
    assert table.delete(keys).deleted == [True] * rows
