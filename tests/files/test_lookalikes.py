"""Files that look like something else: each is read rightly, with a note, or refused with both readings."""

import io
import json
import pickle
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import dynastruct
from dynastruct._files import source
from tests.files.samples import EDGES

FRAME = pd.DataFrame([(*edge, weight) for edge, weight in EDGES], columns=["source", "target", "weight"])
ARCS = [(edge, None) for edge, _ in EDGES]
GRAPH = nx.DiGraph([(*edge, {"weight": weight}) for edge, weight in EDGES])


def saved(write, *first, **options):
    write(*first, stream := io.BytesIO(), **options)
    return stream.getvalue()


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def npy(array):
    return saved(lambda stream: np.save(stream, array))


def renamed(name):
    return nx.DiGraph([(*edge, {name: weight, "colour": "red"}) for edge, weight in EDGES])


DENSE = np.pad(nx.to_numpy_array(GRAPH, range(1, 5)), (1, 0))
READ = [
    ("g.csv", FRAME.set_axis(["u", "v", "w"], axis=1).to_csv(), EDGES, "Columns not used: 1"),
    ("g.csv", FRAME.set_axis([0, 1, 2], axis=1).iloc[:, :2].to_csv(), ARCS, "source from '0'"),
    (
        "g.csv",
        FRAME.rename_axis("Unnamed: 0").set_axis(["a", "b", "w"], axis=1).to_csv(),
        EDGES,
        "'Unnamed: 0'",
    ),
    ("g.csv", FRAME.set_axis(["a", "b", "w"], axis=1).reset_index().to_csv(index=False), EDGES, "'index'"),
    ("g.txt", FRAME.set_axis(range(1, 5)).to_csv(sep=" ", index_label=False), EDGES, "R's row names"),
    (
        "g.parquet",
        saved(FRAME.set_axis([3, 5, 8, 9]).set_axis(["a", "b", "w"], axis=1).to_parquet),
        EDGES,
        "__index",
    ),
    ("g.csv", FRAME.astype(float).to_csv(index=False), EDGES, "as whole numbers"),
    ("g.parquet", saved(FRAME.astype(float).to_parquet), EDGES, "as whole numbers"),
    ("g.csv", FRAME.to_csv(index=False) + "Total,,15\n", EDGES, "as a total"),
    ("g.txt", "// a note\n1 2\n1 3\n% more\n2 3\n3 4\n", ARCS, "1 comment line"),
    ("g.csv", nx.to_pandas_adjacency(GRAPH).to_csv(), EDGES, "Read as a matrix"),
    (
        "g.csv",
        ":END_ID(P),w:float,:START_ID(P),:TYPE\n2,5,1,K\n3,7,1,K\n3,2,2,K\n4,1,3,K\n",
        EDGES,
        "':TYPE'",
    ),
    ("g.csv", "Flows\n\n,1,2,3,4,\n1,0,5,7,0,\n2,,,2,,\n3,,,,1,\n4,0,0,0,0,", EDGES, "1 title line"),
    ("g.adjlist", saved(nx.write_adjlist, GRAPH), ARCS, "in no edge"),
    ("g.txt", saved(nx.write_adjlist, GRAPH), ARCS, "in no edge"),
    ("g.sif", "1 pp 2 3\n2 pd 3\n3 pp 4\n", ARCS, "'pp', 'pd'"),
    ("g.gml", saved(nx.write_gml, renamed("cost")).replace(b"5.0", b"50e-1"), EDGES, "not used: 'colour'"),
    ("g.graphml", saved(nx.write_graphml, renamed("length")), EDGES, "weight from 'length'"),
    ("g.graphml", saved(nx.write_graphml, renamed("pull")), ARCS, "'pull'"),
    ("g.gexf", saved(nx.write_gexf, renamed("weight")), EDGES, "not used: 'colour'"),
    ("g.edgelist", saved(nx.write_edgelist, renamed("distance")), EDGES, "not used: 'colour'"),
    ("g.net", saved(nx.write_pajek, GRAPH), EDGES, "places and looks"),
    ("g.net", "*Vertices 5\n*Arcslist\n1 2 3\n2 3\n3 4\n", ARCS, "no edge, left out: 1"),
    ("g.json", json.dumps(nx.cytoscape_data(GRAPH)), EDGES, "not used: 'nodes'"),
    ("g.zip", zipped(g_csv=FRAME.to_csv(index=False), README_md="Hello"), EDGES, "'README.md'"),
    ("g.xlsx", saved(FRAME.to_excel, startrow=2, startcol=1), EDGES, "Columns not used: 2"),
    ("g.npy", npy(FRAME.to_numpy()), EDGES, "as whole numbers"),
    ("g.npy", npy(FRAME.to_numpy(">i4")[:, :2].T), ARCS, "two rows"),
    ("g.npz", saved(lambda to: scipy.sparse.save_npz(to, scipy.sparse.csc_array(DENSE))), EDGES, "from 0"),
    ("g.mtx", saved(lambda to: scipy.io.mmwrite(to, DENSE[1:, 1:])), EDGES, ""),
]


@pytest.mark.parametrize(
    ("file", "content", "rows", "note"), READ, ids=[f"{each[0]} {each[3]}" for each in READ]
)
def test_one_graph_as_many_programs_save_it(load, file, content, rows, note):
    loaded = load("graphs", content, file)
    assert loaded.rows == rows
    assert note in " ".join(loaded.report.notes)


@pytest.mark.parametrize(
    ("file", "content", "arcs"),
    [
        ("out.x", "% sym unweighted\n1 2\n", {(1, 2), (2, 1)}),
        ("g.csv", "Source,Target,Type\n1,2,Undirected\n2,3,Directed\n", {(1, 2), (2, 1), (2, 3)}),
        ("g.csv", "from,to,directed\n1,2,FALSE\n2,3,TRUE\n", {(1, 2), (2, 1), (2, 3)}),
        ("g.net", "*Vertices 3\n*Arcs\n2 3\n*Edges\n1 2\n", {(1, 2), (2, 1), (2, 3)}),
        (
            "g.mtx",
            "%%MatrixMarket matrix array real symmetric\n3 3\n0\n1\n0\n0\n0\n2\n",
            {(1, 2), (2, 1), (3, 3)},
        ),
    ],
)
def test_marks_of_direction(load, file, content, arcs):
    assert {edge for edge, _ in load("graphs", content, file, {"directed": True}).rows} == arcs


@pytest.mark.parametrize(
    "cells",
    [
        ("a;b", "c"),
        ("a | b", "c"),
        ('"a, b"', "c"),
        ("\"['a', 'b']\"", "['c']"),
        ("['a' 'b']", "['c']"),
        ("\"[np.str_('a'), np.str_('b')]\"", "\"('c',)\""),
        ('"c(""a"", ""b"")"', "c"),
        ('"{a,b}"', "{c}"),
        ("a\nj,b", "c"),
    ],
)
def test_several_choices_in_one_cell_or_in_several_rows(load, cells):
    rows = load("allocators", "job,choices\nj,{}\nk,{}\n".format(*cells), "a.csv").rows
    assert [row[:2] for row in rows] == [("j", ["a", "b"]), ("k", ["c"])]


@pytest.mark.parametrize(
    ("kind", "file", "content", "rows"),
    [
        ("dictionaries", "s.csv", pd.Series({"b": 3, "a": 1}).to_csv(), [("a", 1), ("b", 3)]),
        ("dictionaries", "k.csv", "word,count\na,1\nb,2\ntotal,9\n", [("a", 1), ("b", 2), ("total", 9)]),
        ("dictionaries", "k.csv", "word,count\na,1\nb,2\nTotal,3\n", [("a", 1), ("b", 2)]),
        ("dictionaries", "k.txt", "; Keys\na\n; More\n;b\n", [(";b", None), ("a", None)]),
        ("dictionaries", "k.txt", "// Keys, here\na\n//\nb\n", [("a", None), ("b", None)]),
        ("dictionaries", "k.json", '{"key": "a", "value": 1}', [("a", 1)]),
        ("graphs", "m.csv", ",a,b,Total\na,0,2,2\nb,0,0,0\nTotal,0,2,2\n", [(("a", "b"), 2)]),
        ("allocators", "a.csv", "choices\na;b\na\n", [(1, ["a", "b"], "b"), (2, ["a"], "a")]),
        ("graphs", "g.json", "[1, 2]", [((1, 2), None)]),
        ("meshes", "m.json", '{"vertices": [0, 1, 2]}', [(0, 1, 2)]),
        ("meshes", "m.csv", "face\n0 1 2\n", [(0, 1, 2)]),
        (
            "meshes",
            "m.obj",
            "v 0 0 0\n" * 4 + "g a\nf -4/1 2//1 \\\r\n 3/1/1 4 # A quad\n",
            [(1, 2, 3), (1, 3, 4)],
        ),
        ("meshes", "m.off", "CNOFF4 1 0\n" + "0 0 0\n" * 4 + "4 0 1 2 3 255 0 0\n", [(0, 1, 2), (0, 2, 3)]),
        ("trees", "t.csv", "id,parent_id\n1,0\n2,1\n", [(1, None, None, None), (2, 1, 0, None)]),
        ("trees", "t.csv", "parent,child\n0,1\n", [(0, None, None, None), (1, 0, 0, None)]),
        (
            "trees",
            "t.csv",
            "depth,unit_no,parent_unit_no\n1,7,\n2,8,7\n",
            [(7, None, None, None), (8, 7, 0, None)],
        ),
    ],
)
def test_tables_of_other_kinds(load, kind, file, content, rows):
    assert load(kind, content, file).rows == rows


TWO_SHEETS = workbook(one=[("source", "target"), (1, 2)], two=[("source", "target"), (3, 4)])
REFUSED = [
    ("graphs", "m.txt", "0 1 1\n0 0 1\n1 0 0\n", "--format matrix.*--column source", {"format": "matrix"}),
    ("graphs", "m.csv", ",A,B,C\na,0,1,0\nb,0,0,1\nc,1,0,0\n", "same names.*--column source", None),
    ("graphs", "m.npy", npy(DENSE), "--format matrix", {"format": "matrix"}),
    ("graphs", "g.txt", "a b c d\nb c\n", "--format adjlist.*--column target", {"format": "adjlist"}),
    ("graphs", "g.txt", "a binds b\nb binds c\n", "--format sif.*--column target", {"format": "sif"}),
    ("graphs", "g.xlsx", TWO_SHEETS, "'one', 'two'.*--sheet", {"sheet": "two"}),
    ("graphs", "g.zip", zipped(a_csv="1,2", b_csv="3,4"), "'a.csv', 'b.csv'.*--member", {"member": "b.csv"}),
    ("allocators", "a.csv", "job,choices\nj,a b\n", "one cell.*--separator", {"separator": "space"}),
    ("allocators", "a.csv", "job,x,y,z\nj,1,0,1\n", "matrix of items", {"columns": {"choices": [2, 3]}}),
    ("dictionaries", "k.csv", "key,value\na,b\nc,#N/A\n", "line 3: .*error, #N/A", {"verbatim": True}),
    (
        "dictionaries",
        "k.xlsx",
        workbook(s=[("key", "value"), ("a", "#REF!")]),
        "row 2: .*#REF!",
        {"verbatim": True},
    ),
    ("graphs", "g.txt", "1 2\n#N/A 3\n", "line 2: .*error", None),
    ("dictionaries", "k.xlsx", workbook(s=[("key", "value"), ("a", "=1+1")]), "formula in B2", None),
    ("sets", "k.xlsx", workbook(s=[("key",), (12345678901234567,)]), "row 2: key", None),
    ("trees", "t.csv", "node,parent\n1,\n2,1\n3,1\n3,2\n", "line 5: .*another parent", None),
    ("dictionaries", "k.csv", pickle.dumps(["a"]), "a pickle", None),
    ("dictionaries", "k.npy", npy(np.array([{}], object)), "pickled", None),
    ("dictionaries", "k.csv", b"\x89PNG\r\n\x1a\n", "an image", None),
    ("dictionaries", "k.csv", "<!DOCTYPE html>\n<html>", "a web page", None),
    ("dictionaries", "k.txt", bytes(range(256)), "binary data", None),
    ("graphs", "g.txt", "digraph {\n a -> b\n}", "Graphviz DOT.*gv2gml", None),
    ("meshes", "m.obj", "v 0 0 0\nf 1 2 3\n", "line 2: a corner", None),
    ("meshes", "m.off", "OFF\n3 2 0\n" + "0 0 0\n" * 3 + "3 0 1 2\n", "cut short", None),
]


@pytest.mark.parametrize(
    ("kind", "file", "content", "cause", "options"), REFUSED, ids=[each[3] for each in REFUSED]
)
def test_a_refusal_names_the_cause_and_the_option_that_settles_it(
    load, local, kind, file, content, cause, options
):
    with pytest.raises(dynastruct.InvalidFile, match=cause):
        load(kind, content, file, into="it")
    assert local.instances() == []
    assert options is None or load(kind, content, file, **options).rows


@pytest.mark.parametrize("suffix", ["zip", "zst", "gz"])
def test_what_expands_too_far_is_refused(load, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(source, "ANY_EXPANSION_BYTES", 1 << 20)
    with source.writing(path := tmp_path / f"big.txt.{suffix}") as output:
        output.write(b"1\n" * (4 << 20))
    with pytest.raises(dynastruct.InvalidFile, match="expands to over 250 times"):
        load("sets", path.read_bytes(), path.name)


def test_a_preview_tells_how_a_file_is_read_and_changes_nothing(local):
    shown = local.preview("graphs", "g", io.BytesIO(b"note,to,from,cost\nx,a,b,2\n"))
    assert shown.columns == {"source": ["from"], "target": ["to"], "weight": ["cost"]}
    assert (shown.rows, shown.config["ids"]) == ([{"edges": ["b", "a"], "weights": 2}], "str")
    assert ("Columns not used: 'note'" in shown.notes, local.instances()) == (True, [])
