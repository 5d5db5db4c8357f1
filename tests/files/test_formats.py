"""Each format, as other programs write it."""

import bz2
import gzip
import io
import json
import lzma
import random

import meshio
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
from pyarrow import feather, parquet

import dynastruct
from dynastruct._files import source
from dynastruct._files.formats import json_rows, meshes
from tests.files.samples import EDGES, GRAPHS, items

SAVED = {
    "plain": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "returns": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("file", GRAPHS)
def test_every_text_format_however_it_is_saved(load, file):
    for how, save in SAVED.items():
        report, config, rows = load("graphs", save(GRAPHS[file]), file)
        assert (rows, config["directed"], report.read) == (EDGES, file != "g.graph", 4), how


@pytest.mark.parametrize("file", GRAPHS)
def test_a_stream_with_no_name_is_known_by_its_content(local, file):
    class Pipe(io.RawIOBase):
        """It cannot seek, and gives a few bytes at a time."""

        rest = gzip.compress(GRAPHS[file].encode())

        def read(self, size):
            given, self.rest = self.rest[: min(size, 5)], self.rest[min(size, 5) :]
            return given

    local.load("graphs", "g", Pipe(), format="metis" if file == "g.graph" else None)
    assert items(local.graphs["g"]) == EDGES


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("file", "write"),
    [
        ("g.gml", nx.write_gml),
        ("g.graphml", nx.write_graphml),
        ("g.json", lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))),
    ],
)
def test_what_networkx_writes(load, tmp_path, file, write, directed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(12, 30, 1, directed), lambda node: f'Zürich & "{node}" <')
    nx.set_edge_attributes(graph, {edge: at / 7 for at, edge in enumerate(graph.edges)}, "weight")
    write(graph, tmp_path / file)
    _, config, rows = load("graphs", (tmp_path / file).read_bytes(), file)
    again = type(graph)()
    again.add_weighted_edges_from((*edge, weight) for edge, weight in rows)
    assert (config["directed"], again.adj) == (directed, graph.adj)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_what_scipy_writes(load, symmetry):
    matrix = scipy.sparse.random(9, 9, 0.3, random_state=1)
    matrix = {"general": matrix, "symmetric": matrix + matrix.T}.get(symmetry, matrix - matrix.T)
    scipy.io.mmwrite(saved := io.BytesIO(), matrix, symmetry=symmetry)
    rows = load("graphs", saved.getvalue(), "m.mtx", {"directed": True}).rows
    assert dict(rows) == {(i + 1, j + 1): value for (i, j), value in matrix.todok().items()}


@pytest.mark.parametrize(
    ("file", "write"),
    [
        ("t.csv", pd.DataFrame.to_csv),
        ("t.csv", lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False, quoting=1)),
        ("t.json", lambda frame, path: frame.to_json(path, orient="records")),
        ("t.json", lambda frame, path: path.write_text(json.dumps(frame.to_dict("list")))),
        ("t.json", lambda frame, path: frame.to_json(path, orient="records", lines=True)),
        ("t.json", lambda frame, path: frame.to_json(path, orient="split")),
        ("t.json", pd.DataFrame.to_json),
        ("t.parquet", lambda frame, path: frame.astype({"To": "category"}).to_parquet(path)),
        ("t.feather", lambda frame, path: feather.write_feather(frame, path, chunksize=1)),
    ],
)
def test_what_pandas_writes(load, tmp_path, file, write):
    large = [2**62 + 1, 2**62 + 2]
    write(
        pd.DataFrame({"Note": ["a", "b"], "To": large, "From": [1, 2], "Weight": [0.5, 2]}), tmp_path / file
    )
    assert load("graphs", (tmp_path / file).read_bytes(), file).rows == [
        ((1, large[0]), 0.5),
        ((2, large[1]), 2),
    ]


@pytest.mark.parametrize(
    ("kind", "document", "rows"),
    [
        ("forests", {"edges": [[1, 2]]}, [[1, 2]]),
        ("forests", {"edges": [["1", "2"]]}, [["1", "2"]]),
        ("forests", [[1, 2]], [[1, 2]]),
        ("dictionaries", {"keys": ["7", "007"], "values": [1, 2]}, [["007", 2], ["7", 1]]),
        ("dictionaries", {"ann": 31, "bo": 47}, [["ann", 31], ["bo", 47]]),
        ("dictionaries", {"ann": {"age": 31.5}}, [["ann", '{"age": 31.5}']]),
        ("dictionaries", {"ann": [1, 2], "bo": []}, [["ann", "[1, 2]"], ["bo", "[]"]]),
        ("dictionaries", {"count": 1, "data": [{"key": "a", "value": "2020-01-01"}]}, [["a", "2020-01-01"]]),
        ("dictionaries", ["b", "a"], [["a", None], ["b", None]]),
        ("sets", [9007199254740993, 9007199254740992], [[2**53, None], [2**53 + 1, None]]),
        ("allocators", {"j": ["a"], "k": ["a", "b"]}, [["j", ["a"], "a"], ["k", ["a", "b"], "b"]]),
        ("allocators", {"choices": [[5], [5, 6]]}, [[1, [5], 5], [2, [5, 6], 6]]),
        ("meshes", [[0, 1, 2]], [[0, 1, 2]]),
    ],
)
def test_shapes_of_json(load, kind, document, rows):
    found = load(kind, json.dumps(document), "d.json").rows
    assert [sorted(row) if kind == "forests" else list(row) for row in found] == rows


def test_arrow_as_a_stream_with_the_apis_columns(load):
    table = pa.table({"edges": pa.array([[1, 2]], pa.list_(pa.uint8(), 2)), "weights": [0.5]})
    with pa.ipc.new_stream(saved := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
    assert load("graphs", saved.getvalue(), "data").rows == [((1, 2), 0.5)]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pa.array([1, 2**63], pa.uint64()), "row 2: key: "),
        (pa.array([2**62 + 1, None]), "row 2: the key is missing"),
        (pa.array([1.5, 2.0]), "row 1: key: expected an int"),
        (pa.array([2.0**53, 2.0]), "row 1: key: expected an int"),
        (pa.array([True, False]), "row 1: key: expected an int"),
        (pa.array([[1], [2]]), "row 1: the key is of the type list"),
        (pa.array([{"a": 1}]), "row 1: the key is of the type struct"),
    ],
)
def test_a_typed_column_is_never_rounded_or_wrapped(load, column, cause):
    parquet.write_table(pa.table({"key": column}), saved := io.BytesIO())
    with pytest.raises(dynastruct.InvalidFile, match=cause):
        load("sets", saved.getvalue(), "k.parquet")


@pytest.mark.parametrize(("suffix", "first"), [("obj", 1), ("off", 0), ("ply", 0), ("vtu", 0), ("mesh", 1)])
def test_a_mesh_keeps_the_numbers_that_its_file_gives(load, tmp_path, suffix, first):
    triangles = np.array([[0, 1, 2], [1, 3, 2]], np.int32)
    meshio.write_points_cells(path := tmp_path / f"m.{suffix}", np.eye(4, 3), [("triangle", triangles)])
    loaded = load("meshes", gzip.compress(path.read_bytes()), "m.vtu.gz" if suffix == "vtu" else "unnamed")
    assert loaded.rows == list(map(tuple, triangles + first))


def test_a_mesh_that_meshio_cannot_read_or_never_finishes(load, monkeypatch):
    with pytest.raises(dynastruct.InvalidFile, match="meshio cannot read it"):
        load("meshes", "not a mesh", "m.ply")
    monkeypatch.setattr(meshes, "SECONDS", 0.01)
    with pytest.raises(dynastruct.InvalidFile, match="did not finish"):
        load("meshes", "ply\n", "m.ply")


def test_files_of_many_blocks(load, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 4099)
    graph = nx.relabel_nodes(nx.gnm_random_graph(9000, 12_000, 2), lambda node: node + 1)
    draw = random.Random(1)
    metis = "".join(
        "% note\n" * (draw.random() < 0.1) + " ".join(map(str, graph[node])) + "\n" for node in graph
    )
    files = {
        "g.graph": f"9000 12000\n{metis}",
        "g.graphml": "\n".join(nx.generate_graphml(graph)),
        "g.csv": "node1,node2,note\r\n" + "".join(f'{one},"{two}","é\r\n,"\r\n' for one, two in graph.edges),
        "g.gr": "p tw 9000 12000\n" + "".join(f"{one} {two}\n" for one, two in graph.edges),
    }
    for file, text in files.items():
        rows = load("graphs", text, file).rows
        assert {frozenset(edge) for edge, _ in rows} == set(map(frozenset, graph.edges)), file
    with pytest.raises(dynastruct.InvalidFile, match="line 24002: the line is too short"):
        load("graphs", files["g.csv"] + "5\r\n", "g.csv")
    late = load("graphs", "1 2\n" * 30_000 + "007 7\n")
    assert (late.config["ids"], late.rows) == ("str", [(("007", "7"), None), (("1", "2"), None)])


def test_json_under_the_other_suffix_and_with_a_name_that_comes_late(load, monkeypatch):
    assert load("graphs", GRAPHS["g.json"], "g.jsonl").rows == EDGES
    monkeypatch.setattr(json_rows, "BLOCK_ROWS", 1)
    report = load("sets", '{"key": 1}\n{"key": 2, "value": 3}\n', "k.jsonl").report
    assert report.notes == ["Names that only late rows have, not used: 'value'"]
