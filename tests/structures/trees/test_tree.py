import tracemalloc
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.trees import structure as tree_module
from tests.support import effort, structure_of
from tests.support.kinds.trees import TreeModel
from tests.support.relabelling import LABELLINGS, assert_reserves_enough, loaded_copy
from tests.support.tree_inputs import REAL_TREES, columns_of, path, random_tree, star

NODES = 3000


def crowded(rng):
    """A few roots and hubs, whose slots are often asked for twice and reach the highest."""
    parents = np.r_[[-1] * 3, rng.integers(np.minimum(np.arange(3, NODES), 12))]
    return parents, rng.choice(np.r_[np.arange(300), 2**32 - 1 - np.arange(100)], NODES)


SHAPES = {
    "random": lambda rng: random_tree(NODES, rng),
    "path": lambda rng: path(NODES),
    "star": lambda rng: star(2 * NODES),
    "crowded": crowded,
}


def listed(columns):
    return dict(zip(("nodes", "parents", "slots"), (each.to_pylist() for each in columns), strict=True))


def assert_agrees(tree, model, nodes, slots):
    assert tree.check().problems == []
    assert tree.info().size == len(model.rows)
    assert model.matches(tree)
    reply, slots_of = tree.query(nodes), [model.children.get(node, {}) for node in nodes]
    assert reply.found == [node in model.rows for node in nodes]
    assert list(zip(nodes, reply.parents, reply.slots, reply.values, strict=True)) == [
        model.rows.get(node, (node, None, None, None)) for node in nodes
    ]
    assert tree.children(nodes).children == [[each[slot] for slot in sorted(each)] for each in slots_of]
    pairs = [(node, slot) for node, each in zip(nodes, slots_of, strict=True) for slot in (*each, *slots)]
    assert tree.child(*zip(*pairs, strict=True)).children == [
        model.children.get(node, {}).get(slot) for node, slot in pairs
    ]


@pytest.mark.parametrize("labelling", LABELLINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_growth_churn_and_draining_agree_with_a_model(local, shape, labelling):
    rng, tree, model = np.random.default_rng(1), local.trees.create("t"), TreeModel()
    parents, slots = SHAPES[shape](rng)
    labels, empty_bytes = LABELLINGS[labelling](len(parents), rng), tree.info().bytes
    columns, in_order = columns_of(parents, slots, labels), np.arange(len(parents))
    for inserts, deletes in (
        (rng.permutation(in_order), []),
        (in_order, rng.permutation(in_order)[:2700]),
        (rng.permutation(in_order), in_order[:99:-1]),
        (in_order, in_order),
        (in_order[:9], in_order[::-1]),
    ):
        given = listed(each.take(inserts) for each in columns)
        assert tree.insert(**given).status == model.apply("insert", given)
        given = {"nodes": labels[deletes].tolist()}
        assert tree.delete(**given).status == model.apply("delete", given)
        assert_agrees(tree, model, labels.tolist(), [1])
    assert (tree.info().size, tree.info().bytes) == (0, empty_bytes)


@pytest.mark.parametrize("shape", SHAPES)
def test_inserts_of_far_labels_stay_within_what_they_reserve(local, monkeypatch, shape):
    rng, tree = np.random.default_rng(6), local.trees.create("t")
    parents = SHAPES[shape](rng)[0]
    columns = columns_of(parents, *(LABELLINGS["huge"](len(parents), rng) for _ in range(2)))
    structure = structure_of(tree)
    for rows in np.split(np.arange(len(parents)), [*range(1, 80), len(parents) // 2]):
        write = partial(tree.insert, *(each.take(rows) for each in columns))
        assert_reserves_enough(monkeypatch, structure, structure.shape.array, write)


def test_relabel_stays_within_what_it_reserves(local, monkeypatch):
    """A star is numbered twice over, which takes the most."""
    tree, claims = local.trees.create("t"), []
    tree.insert(*columns_of(*star(200_000), 3 * np.arange(200_000)))
    monkeypatch.setattr(structure_of(tree), "reserve", claims.append)
    tracemalloc.start()
    structure_of(tree).relabel()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert claims[0] / 2 < peak <= claims[0]


def test_the_example_in_every_mode(db):
    tree, top = db.trees.create("t", values="str"), 2**32 - 1
    reply = tree.insert(
        [top, 1, 1, 2, 3, 4, 5], [None, top, top, 9, top, top, 5], [7, top, 0, 0, top, 0, 0], [*"abcdefg"]
    )
    assert reply.status == [
        "inserted",
        "inserted",
        "exists",
        "no-parent",
        "slot-taken",
        "inserted",
        "no-parent",
    ]
    assert tree.query([top, 1, 2]).to_dict() == {
        "found": [True, True, False],
        "parents": [None, top, None],
        "slots": [None, top, None],
        "values": ["a", "b", None],
    }
    assert tree.child([top, top, 2], [0, 1, 0]).children == [4, None, None]
    assert tree.children([top, 1, 2]).children == [[4, 1], [], []]
    assert tree.relabel().to_dict() == {"old": [1, 4, top], "new": [2, 1, 0]}
    assert list(tree.scan()) == [(0, None, None, "a"), (1, 0, 0, "f"), (2, 0, top, "b")]
    assert tree.delete([0, 1, 1, 2, 0]).status == ["has-children", "deleted", "absent", "deleted", "deleted"]
    assert tree.relabel().to_dict() == {"old": [], "new": []}


def test_only_a_root_may_lack_a_slot(local):
    tree = local.trees.create("t")
    with pytest.raises(dynastruct.Invalid, match="only a root") as refusal:
        tree.insert([0, 1], [None, 0], [None, None])
    assert (refusal.value.row, tree.info().size) == (1, 0)


@pytest.mark.parametrize(
    ("element", "values"),
    [("int", [-(2**63), 0, 2**63 - 1]), ("bytes", [b"", b"\0", b"\xff" * 99_999]), ("bits", ["", "0", "00"])],
)
def test_values_stay_exact_through_a_relabel(local, element, values):
    tree = local.trees.create("t", values=element)
    tree.insert([9000, 70, 500_000], [None, 9000, 70], [0, 0, 0], values)
    assert tree.relabel().new == [1, 0, 2]
    assert tree.query([0, 1, 2]).values == values


@pytest.mark.parametrize("shape", ["random", "crowded"])
def test_relabel_gives_preorder_and_is_stored(tmp_path, shape):
    rng, before, after = np.random.default_rng(2), TreeModel(), TreeModel()
    given = listed(columns_of(*SHAPES[shape](rng), LABELLINGS["huge"](NODES, rng)))
    before.apply("insert", given)
    with dynastruct.open(tmp_path) as db:
        db.trees.create("t").insert(**given)
        reply = db.trees["t"].relabel()
        again = db.trees["t"].relabel()
    assert again.old == again.new
    new = dict(zip(reply.old, reply.new, strict=True))
    waiting = sorted((node for node, parent, *_ in before.rows.values() if parent is None), reverse=True)
    while waiting:
        node, parent, slot, _ = before.rows[waiting.pop()]
        assert new[node] == len(after.rows)
        after.insert(new[node], new.get(parent), slot)
        waiting += [child for _, child in sorted(before.children[node].items(), reverse=True)]
    with dynastruct.open(tmp_path) as db:
        assert_agrees(db.trees["t"], after, list(range(NODES)), [0])


@pytest.mark.parametrize("spine_slot", [0, 1])
def test_relabel_makes_a_comb_small_whichever_slot_its_spine_has(local, spine_slot):
    """With the spine first, slot order would put each leaf a whole subtree away from its parent."""
    tree, below = local.trees.create("t"), np.arange(20_000)
    parents, slots = np.r_[-1, below // 2 * 2], np.r_[0, (below + 1 + spine_slot) % 2]
    labels = np.random.default_rng(5).permutation(len(parents))
    tree.insert(*columns_of(parents, slots, labels))
    new = np.array(tree.relabel().new)[labels]
    assert new.tolist() == list(range(len(parents)))
    assert tree.child(parents[1:], slots[1:]).children == new[1:].tolist()
    assert tree.info().bytes <= 2 * len(parents)


def test_a_save_survives_a_relabel_and_children_that_come_before_their_parents(local, monkeypatch):
    monkeypatch.setattr(tree_module, "SAVE_ROWS", 100)
    rng, tree = np.random.default_rng(3), local.trees.create("t")
    columns = columns_of(*crowded(rng), NODES - np.arange(NODES))
    tree.insert(*columns)
    structure = structure_of(tree)
    for relabel_at in (None, 5):
        records = []
        for step, record in enumerate(structure.save()):
            records.append(record)
            records += structure.delete(pa.array(rng.integers(NODES, size=300))).effects()
            if step == relabel_at:
                records += structure.relabel().effects()
            records += structure.insert(*(each[200 * step : 200 * step + 200] for each in columns)).effects()
        assert step > 5
        assert list(loaded_copy(local.trees.create(f"copy-{relabel_at}"), records).scan()) == list(
            tree.scan()
        )


@pytest.mark.soak
@pytest.mark.parametrize("shape", [path, star])
def test_very_deep_and_very_wide(local, shape):
    last = effort(200_000, 1_000_000)
    tree, (parents, slots) = local.trees.create("t"), shape(last + 1)
    tree.insert(*columns_of(parents, slots))
    assert tree.info().bytes <= 4 * tree.info().size == 4 * (last + 1)
    assert tree.child(parents[-2:], slots[-2:]).children == [last - 1, last]
    assert tree.children([0]).children == [np.flatnonzero(parents == 0).tolist()]
    assert tree.delete([0, last]).status == ["has-children", "deleted"]
    if shape is path:
        assert tree.relabel().new[-1] == last - 1
        assert tree.check().ok


def test_a_reply_of_too_many_children_is_refused(local, monkeypatch):
    tree = local.trees.create("t")
    tree.insert(*columns_of(*star(1001)))
    for module in ("contract.limits", "structures.trees.shape"):
        monkeypatch.setattr(f"dynastruct_core.{module}.MAX_REPLY_BYTES", 80_000)
    assert len(tree.children([0] * 10)) == 10
    with pytest.raises(dynastruct.TooLarge, match="reply"):
        structure_of(tree).children(pa.array([0] * 11))


def put(*rows):
    columns = zip(("nodes", "parents", "slots"), zip(*rows, strict=True), strict=True)
    return Record("put", {name: pa.array(each, pa.int64()) for name, each in columns})


FORGERIES = {
    "is missing": [put((1, 99, 0))],
    "its descendant": [put((1, 99, 0), (99, 1, 0))],
    "its own parent": [put((1, 1, 0))],
    "one slot": [put((0, None, None), (1, 0, 5), (99, 0, 5))],
    "two places": [put((0, None, None), (1, 0, 5)), put((1, 0, 6))],
    "before its children": [put((0, None, None), (1, 0, 5)), Record("delete", {"nodes": pa.array([0])})],
}


@pytest.mark.parametrize("cause", FORGERIES)
def test_load_refuses_what_no_tree_could_hold(local, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        loaded_copy(local.trees.create("t"), FORGERIES[cause])


def test_a_tree_that_passes_check_with_a_flipped_bit_is_still_a_tree(local):
    """A flip in a slot, or in the parent of a node, can give another sound tree."""
    rng, tree, noticed = np.random.default_rng(4), local.trees.create("t"), 0
    parents, slots = crowded(rng)
    tree.insert(*columns_of(parents[:200], slots[:200], rng.permutation(200)))
    array = structure_of(tree).shape.array
    for bit in rng.integers(8 * 8 * array.counters.top, size=500):
        array.words.array.view(np.uint8)[bit // 8] ^= 1 << bit % 8
        if tree.check().ok:
            rows, model = list(tree.scan()), TreeModel()
            while any([model.insert(*row) == "inserted" for row in rows]):  # noqa: C419
                continue
            assert_agrees(tree, model, list(range(200)), [0])
        else:
            noticed += 1
        array.words.array.view(np.uint8)[bit // 8] ^= 1 << bit % 8
    assert noticed > 400


def test_check_notices_a_missing_value(local):
    tree = local.trees.create("t", values="int")
    tree.insert([5], [None], [None], [7])
    structure_of(tree).values.remove(np.array([5]))
    assert tree.check().problems == ["the values are not those of the nodes"]


@pytest.mark.parametrize("name", REAL_TREES)
def test_real_trees_are_small_in_preorder(local, real_data, name):
    tree, (parents, slots) = local.trees.create("t"), REAL_TREES[name](real_data)
    tree.insert(*columns_of(parents, slots))
    tree.relabel()
    assert tree.info().bytes <= 3 * tree.info().size == 3 * len(parents)
    assert tree.check().ok
