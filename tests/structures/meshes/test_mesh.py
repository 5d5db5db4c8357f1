from functools import partial
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

import dynastruct
from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.meshes import structure as mesh_module
from tests.support import effort, structure_of
from tests.support.kinds.meshes import MeshModel
from tests.support.mesh_inputs import REAL_MESHES, fan, grid, read_mesh
from tests.support.relabelling import LABELLINGS, assert_reserves_enough, loaded_copy

SHAPES = {
    "triangles": lambda rng: grid(20, 2),
    "tetrahedra": lambda rng: grid(5, 3),
    "dimension 5": lambda rng: grid(2, 5)[:1500],
    "vertex hub": lambda rng: fan(4000, 2),
    "edge hub": lambda rng: fan(1500, 3),
    "tangled triangles": lambda rng: rng.random((3000, 90)).argsort()[:, :3],
    "tangled tetrahedra": lambda rng: rng.random((3000, 22)).argsort()[:, :4],
    "dimension 16": lambda rng: rng.random((600, 20)).argsort()[:, :17],
}


def assert_agrees(mesh, model, simplices):
    assert mesh.check().problems == []
    assert mesh.info().size == len(model.is_odd)
    assert model.matches(mesh)
    assert mesh.query(simplices).found == [frozenset(each) in model.is_odd for each in simplices.tolist()]
    faces = simplices[:, 1:].tolist()
    assert mesh.opposite(faces).vertices == [model.opposite(face) for face in faces]


# Multiples of a power of two all compete for the same open records.
MESH_LABELLINGS = {**LABELLINGS, "strided": lambda count, rng: 1024 * rng.permutation(count)}


@pytest.mark.parametrize("labelling", MESH_LABELLINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_growth_churn_and_draining_agree_with_a_model(local, shape, labelling):
    rng = np.random.default_rng(1)
    pool = SHAPES[shape](rng)
    pool = MESH_LABELLINGS[labelling](pool.max() + 1, rng)[pool]
    mesh, model = local.meshes.create("m", dimension=pool.shape[1] - 1), MeshModel()
    empty_bytes = mesh.info().bytes
    for inserts, deletes in ((0.7, 0), (1, 0.1), (0.3, 0.9), (0.6, 0.3), (0, 1)):
        given = rng.permuted(rng.permutation(pool)[: int(inserts * len(pool))], axis=1).tolist()
        assert mesh.insert(given).status == model.apply("insert", {"simplices": given})
        given = rng.permuted(rng.permutation(pool)[: int(deletes * len(pool))], axis=1).tolist()
        assert mesh.delete(given).deleted == model.apply("delete", {"simplices": given})
        assert_agrees(mesh, model, rng.permuted(pool[::3], axis=1))
    assert (mesh.info().size, mesh.info().bytes) == (0, empty_bytes)


@pytest.mark.parametrize("shape", SHAPES)
def test_rows_in_order_see_the_changes_of_the_rows_before(local, shape):
    rng = np.random.default_rng(5)
    pool = SHAPES[shape](rng)
    mesh, model = local.meshes.create("m", dimension=pool.shape[1] - 1), MeshModel()
    for operation, column in (("insert", "status"), ("delete", "deleted"), ("insert", "status")):
        rows = pool[rng.integers(len(pool), size=len(pool))]
        given = rng.permuted(rows[np.argsort(rows.min(axis=1))], axis=1).tolist()
        assert getattr(getattr(mesh, operation)(given), column) == model.apply(
            operation, {"simplices": given}
        )
        assert_agrees(mesh, model, pool[::3])


@pytest.mark.parametrize("shape", SHAPES)
def test_inserts_of_far_labels_stay_within_what_they_reserve(local, monkeypatch, shape):
    rng = np.random.default_rng(6)
    pool = rng.permutation(SHAPES[shape](rng))
    pool = np.sort(LABELLINGS["huge"](pool.max() + 1, rng))[pool]
    mesh = local.meshes.create("m", dimension=pool.shape[1] - 1)
    structure = structure_of(mesh)
    for rows in np.split(pool, [*range(1, 80), len(pool) // 2]):
        assert_reserves_enough(monkeypatch, structure, structure.simplices.array, partial(mesh.insert, rows))


def test_the_example_in_every_mode(db):
    mesh = db.meshes.create("m")
    top = 2**32 - 1
    reply = mesh.insert([(top, 1, 0), (0, 1, top), (0, 1, 3), (1, 0, 4)])
    assert reply.status == ["inserted", "exists", "inserted", "face-full"]
    assert mesh.opposite([(1, 0), (3, 0), (0, 4), (1, 1)]).vertices == [[3, top], [1], [], []]
    assert mesh.query([(3, 1, 0), (0, 1, 4), (0, 1, 1)]).found == [True, False, False]
    assert sorted(mesh.scan()) == [(0, 1, 3), (0, top, 1)]
    assert mesh.relabel().old == [0, 1, 3, top]
    assert mesh.delete([(0, 0, 1), *mesh.scan()]).deleted == [False, True, True]
    assert mesh.relabel().to_dict() == {"old": [], "new": []}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ((4, 5), "expected 3 vertices"),
        ((4, 5, 4), "repeated"),
        ((4, 5, 2**32), "label"),
        ((4, 5, -1), "label"),
    ],
)
def test_a_malformed_simplex_names_its_row_and_changes_nothing(local, bad, cause):
    mesh = local.meshes.create("m")
    with pytest.raises(dynastruct.Invalid, match=cause) as refusal:
        mesh.insert([(0, 1, 2), bad])
    assert (refusal.value.row, mesh.info().size) == (1, 0)


@pytest.mark.parametrize("shape", ["triangles", "tetrahedra", "vertex hub"])
def test_relabel_shrinks_the_same_mesh_and_is_stored(tmp_path, shape):
    rng = np.random.default_rng(2)
    simplices = rng.permuted(SHAPES[shape](rng), axis=1)
    simplices, model = LABELLINGS["huge"](simplices.max() + 1, rng)[simplices], MeshModel()
    with dynastruct.open(tmp_path) as db:
        mesh = db.meshes.create("m", dimension=simplices.shape[1] - 1, seed=1)
        mesh.insert(simplices)
        before, reply = mesh.info().bytes, mesh.relabel()
        assert (reply.old, sorted(reply.new)) == (np.unique(simplices).tolist(), list(range(len(reply))))
        assert mesh.info().bytes < before / 2
    renamed = np.array(reply.new)[np.searchsorted(reply.old, simplices)]
    model.apply("insert", {"simplices": renamed.tolist()})
    with dynastruct.open(tmp_path) as db:
        assert_agrees(db.meshes["m"], model, renamed)


def test_relabel_keeps_labels_that_are_better(local):
    mesh, strip = local.meshes.create("m"), 1000 + np.arange(3000)[:, None] + np.arange(3)
    mesh.insert(strip)
    reply = mesh.relabel()
    assert reply.old == reply.new == list(range(1000, 4002))
    assert all(mesh.query(strip).found)


def test_relabel_without_the_memory_changes_nothing(compiled):
    with dynastruct.open(max_memory=3_000_000) as db:
        mesh = db.meshes.create("m")
        for rows in np.split(grid(100, 2) * 999, 20):
            mesh.insert(rows)
        before = mesh.info(), list(mesh.scan())
        with pytest.raises(dynastruct.OutOfMemory):
            mesh.relabel()
        assert (mesh.info(), list(mesh.scan())) == before


@pytest.mark.parametrize("relabel_at", [None, 0, 20])
def test_a_save_of_a_hub_survives_writes_and_a_relabel(local, monkeypatch, relabel_at):
    monkeypatch.setattr(mesh_module, "SAVE_ROWS", 20)
    rng, mesh, pool = np.random.default_rng(3), local.meshes.create("m"), fan(4000, 2) * 7
    mesh.insert(pool[:3000])
    structure, records = structure_of(mesh), []
    for step, record in enumerate(structure.save()):
        records.append(record)
        if step == relabel_at:
            records += structure.relabel().effects()
            continue
        for write, rows in ((structure.delete, 150), (structure.insert, 50)):
            records += write(pa.array(rng.permutation(pool)[:rows].tolist())).effects()
    assert step >= (20 if relabel_at is None else relabel_at)
    assert sorted(loaded_copy(local.meshes.create("copy"), records).scan()) == sorted(mesh.scan())


@pytest.mark.parametrize("limit", [1, 100])
def test_a_scan_in_small_pages_gives_a_hub_s_simplices_once(local, limit):
    mesh = local.meshes.create("m")
    mesh.insert(fan(1000, 2))
    assert sorted(map(list, mesh.scan(limit))) == fan(1000, 2).tolist()
    for position in (2**32 - 1, 2**32 + 5, 2**32 + 2**30 + 999, 2**32 + 2**31 + 2, 2**63 - 1):
        assert structure_of(mesh).items(position, limit).position in (
            None,
            *range(2**32 + 2**30, 2**32 + 2**30 + 99),
        )


@pytest.mark.soak
def test_a_hub_in_very_many_triangles(local):
    count = effort(200_000, 1_000_000)
    mesh, triangles = local.meshes.create("m"), fan(count, 2)[:, ::-1]
    mesh.insert(triangles)
    assert mesh.info().size == count
    assert mesh.info().bytes <= 12.5 * count
    assert mesh.opposite([(0, 1), (0, 77_777)]).vertices == [[2], [77_776, 77_778]]
    assert mesh.insert([(0, 77_777, 5)]).status == ["face-full"]
    assert all(mesh.delete(triangles[50_000:51_000]).deleted)


@pytest.mark.parametrize(
    ("simplices", "cause"),
    [
        ([[0, 1, 2], [0, 1, 3], [0, 1, 4]], "more than two"),
        ([[0, 1, 1]], "repeated"),
        ([[0, 1]], "expected 3"),
    ],
)
def test_load_refuses_what_no_mesh_could_hold(local, simplices, cause):
    with pytest.raises(dynastruct.Invalid, match=cause):
        loaded_copy(local.meshes.create("m"), [Record("put", {"simplices": pa.array(simplices)})])


def test_check_notices_every_flipped_bit_that_changes_an_answer(local):
    rng, mesh = np.random.default_rng(4), local.meshes.create("m")
    triangles = np.r_[fan(150, 2), grid(6, 2) + 200]
    edges = [edge for each in triangles.tolist() for edge in combinations(each, 2)]
    mesh.insert(triangles)
    array, expected, noticed = structure_of(mesh).simplices.array, mesh.opposite(edges).vertices, 0
    for bit in rng.integers(8 * 8 * array.counters.top, size=600):
        array.words.array.view(np.uint8)[bit // 8] ^= 1 << bit % 8
        if mesh.check().ok:
            assert mesh.opposite(edges).vertices == expected
        else:
            noticed += 1
        array.words.array.view(np.uint8)[bit // 8] ^= 1 << bit % 8
    assert noticed > 400


@pytest.mark.parametrize("file", REAL_MESHES)
def test_real_meshes_are_small_after_relabel(local, real_data, file):
    simplices = read_mesh(real_data / "meshes" / file)
    mesh = local.meshes.create("m", dimension=simplices.shape[1] - 1, seed=1)
    assert set(mesh.insert(simplices).status) == {"inserted"}
    reply = mesh.relabel()
    assert mesh.info().bytes <= {3: 4, 4: 6}[simplices.shape[1]] * len(simplices)
    assert all(mesh.query(np.array(reply.new)[np.searchsorted(reply.old, simplices)]).found)
    assert mesh.check().ok
