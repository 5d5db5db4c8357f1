"""Short lists and Arrow give the same replies, effects and state. `test_maps` has the two maps."""

import random
from itertools import pairwise

import pytest

from dynastruct_core.contract.kinds.arrays import ArrayConfig
from dynastruct_core.contract.kinds.meshes import MeshConfig
from dynastruct_core.contract.kinds.sets import SetConfig
from dynastruct_core.contract.kinds.trees import TreeConfig
from dynastruct_core.structures.arrays.structure import VariableArray
from dynastruct_core.structures.meshes.structure import Mesh
from dynastruct_core.structures.sets.structure import OrderedSet
from dynastruct_core.structures.shared import short
from dynastruct_core.structures.trees.structure import Tree
from tests.structures.shared.test_maps import draw
from tests.support import effort
from tests.support.short_calls import Twins

pytestmark = pytest.mark.soak
STEPS = effort(40, 2000)
every_type = pytest.mark.parametrize("values", ["none", "int", "str", "bytes", "bits"])


def value_maker(rng, element):
    """Now and then a value is too long for the reused buffers."""
    pool = [draw(rng, element) for _ in range(300)]
    pool += {"bytes": [b"x" * 70_000], "str": ["é" * 40_000], "bits": ["01" * 300_000]}.get(element, [])
    return lambda rows: None if element == "none" else rng.choices(pool, k=rows)


@every_type
@pytest.mark.parametrize("kind", ["arrays", "sets"])
def test_arrays_and_sets(kind, values):
    rng = random.Random(1)
    fresh = value_maker(rng, values)
    if kind == "sets":
        twins, name = Twins(OrderedSet, SetConfig(values=values), values=values), "keys"
        keys = [draw(rng, "int") for _ in range(1500)]
    else:
        twins, name = Twins(VariableArray, ArrayConfig(values=values), values=values), "indices"
        keys = [rng.getrandbits(32) >> rng.randrange(24) for _ in range(1500)]
    for rows, deletes in twins.phases(rng, STEPS):
        batch = {name: rng.choices(keys, k=rows)}
        for read in ["query"] + ["next", "previous"] * (kind == "sets"):
            twins.call(read, **batch)
        if deletes:
            twins.call("delete", **batch)
        else:
            twins.call("insert", **batch, values=fresh(rows), overwrite=rng.random() < 0.7)


@every_type
def test_trees(values):
    rng, twins = random.Random(2), Twins(Tree, TreeConfig(values=values), values=values)
    fresh = value_maker(rng, values)
    twins.call("insert", nodes=[0, 1], parents=[None, 0], slots=[None, None], values=fresh(2))
    twins.call("insert", nodes=[0, 1], parents=[None, 0], slots=[7, 7], values=fresh(2))
    for rows, deletes in twins.phases(rng, STEPS):
        nodes, slots = rng.choices(range(1500), k=rows), rng.choices(range(300), k=rows)
        parents = [rng.choice([0, 0, None, rng.randrange(1500)]) for _ in nodes]
        twins.call("query", nodes=nodes)
        twins.call("child", nodes=[parent or 0 for parent in parents], slots=slots)
        twins.call("children", nodes=[*nodes[1:], 0])
        if deletes:
            twins.call("delete", nodes=nodes)
        else:
            twins.call("insert", nodes=nodes, parents=parents, slots=slots, values=fresh(rows))
    assert twins.short.shape.array.spilled > 0


@pytest.mark.parametrize("dimension", [2, 3])
def test_meshes(dimension):
    rng, twins = (
        random.Random(3),
        Twins(Mesh, MeshConfig(dimension=dimension), simplices="rows", faces="rows"),
    )
    # Vertex 0 is a hub, and the few vertices of the others overfill faces.
    pool = [[0, *rng.sample(range(1, 400), dimension)] for _ in range(500)]
    pool += [rng.sample(range(1, 16), dimension + 1) for _ in range(500)]
    bad = [[1] * (dimension + 1), [1, 2], [*range(dimension), 0]]
    for rows, deletes in twins.phases(rng, STEPS):
        batch = rng.choices(pool, k=rows)
        if rng.random() < 0.2:
            batch[rng.randrange(rows)] = rng.choice(bad)
        twins.call("query", simplices=batch)
        twins.call("opposite", faces=[each[1:] for each in batch])
        twins.call("delete" if deletes else "insert", simplices=batch)
    assert twins.short.simplices.array.spilled > 0


@pytest.mark.parametrize("element", ["str", "bytes"])
@pytest.mark.parametrize("odd", ["", "\0", "a\0b", "é" * 9, "x" * 16, "y" * 65_000], ids=len)
def test_many_rows_reach_a_kernel_as_they_were_given(element, odd):
    for place in (0, 50, 99):
        texts = [odd if row == place else str(row) * (row % 20) for row in range(100)]
        encoded, buffer = [text.encode() for text in texts], short.BlobBuffer(element, 100, "keys")
        size = buffer.fill(texts if element == "str" else encoded)
        if size < short.TOO_LONG:
            offsets, data = buffer.blobs
            assert [data[start:stop].tobytes() for start, stop in pairwise(offsets)] == encoded
        assert size == (sum(map(len, encoded)) if len(odd) < 100 else short.TOO_LONG)
