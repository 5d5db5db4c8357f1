"""A graph's picture shows true edges, reads a bounded part of the graph, and accounts for every byte."""

import itertools
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

from dynastruct_core.structures.graphs.hopscotch import table
from tests.support import graph_inputs, structure_of

SVG = "{http://www.w3.org/2000/svg}"
both_layouts = pytest.mark.parametrize("layout", ["hopscotch", "compact"])
every_shape = pytest.mark.parametrize("shape", [{}, {"reverse": True}, {"directed": False}], ids=str)


def drawn(graph):
    return ElementTree.fromstring(graph.picture())


def tooltips(picture, tag="*"):
    return [title.text for title in picture.findall(f"{SVG}{tag}/{SVG}title")]


def texts(picture):
    return [text.text for text in picture.iter(f"{SVG}text")]


def edges_in(picture):
    matches = filter(None, (re.fullmatch(r"(\d+) [→—] (\d+)", tip) for tip in tooltips(picture)))
    return [(int(match[1]), int(match[2])) for match in matches]


def bytes_in(picture):
    parts = (re.fullmatch(r"(.+): ([\d,]+) bytes", tip) for tip in tooltips(picture, "rect"))
    return {part[1]: int(part[2].replace(",", "")) for part in parts}


def colours_in(picture):
    return {dot.findtext(f"{SVG}title"): dot.get("fill") for dot in picture.iter(f"{SVG}circle")}


def legend_of(picture):
    """By meaning, the colour. Each of its dots has no tooltip, and is followed by its text."""
    pairs = itertools.pairwise(picture)
    return {text.text: dot.get("fill") for dot, text in pairs if dot.tag == f"{SVG}circle" and len(dot) == 0}


@both_layouts
@every_shape
def test_a_small_graph_is_shown_whole(local, layout, shape):
    graph = local.graphs.create("g", layout=layout, **shape)
    graph.insert([(0, leaf) for leaf in range(40)] + [(70, 4_000_000_000), (90, 90), (5, 0)])
    picture = drawn(graph)
    ends = sorted if shape.get("directed") is False else list
    assert sorted(tuple(ends(edge)) for edge in edges_in(picture)) == sorted(graph.scan())
    assert not any("neighbourhood" in text for text in texts(picture))
    assert list(legend_of(picture)) == ["Vertex"]


@both_layouts
@every_shape
def test_a_large_graph_is_shown_by_a_neighbourhood_with_all_of_its_edges(local, layout, shape):
    graph, edges = local.graphs.create("g", layout=layout, **shape), graph_inputs.grid(100)
    graph.insert(edges)
    picture, whole = drawn(graph), nx.Graph(edges.tolist())
    part = nx.Graph(shown := edges_in(picture))
    assert part.order() == 64
    assert nx.is_connected(part)
    assert nx.utils.graphs_equal(part, whole.subgraph(part))
    assert any(f"neighbourhood of {len(shown)}." in text for text in texts(picture))
    if shape:
        cut = legend_of(picture)["Has neighbours that are not shown"]
        marked = {int(name) for name, colour in colours_in(picture).items() if name and colour == cut}
        assert marked == {vertex for vertex in part if part.degree(vertex) < whole.degree(vertex)}


@both_layouts
@every_shape
def test_a_hub_is_shown_without_reading_its_list(local, layout, shape, monkeypatch):
    graph = local.graphs.create("g", layout=layout, **shape)
    graph.insert([(30_001, leaf) for leaf in range(50_000)])
    monkeypatch.setattr(table, "_MOST_ROWS_SAMPLED", 100)
    monkeypatch.delattr(type(structure_of(graph).out), "lists")
    picture = drawn(graph)
    assert 30 < len(edges_in(picture)) <= 64
    assert all(graph.query(edges_in(picture)).found)
    assert colours_in(picture)["30001"] == legend_of(picture)["Hub"]


def test_a_sample_that_finds_no_edge_says_so(local, monkeypatch):
    graph = local.graphs.create("g")
    graph.insert([(1, leaf) for leaf in range(1000)] + [(2, 3)])
    graph.delete([(2, 3)])
    monkeypatch.setattr(table, "_MOST_ROWS_SAMPLED", 10)
    assert any("found none to show" in text for text in texts(drawn(graph)))


@both_layouts
def test_a_dense_graph_is_cut_short(local, layout):
    graph = local.graphs.create("g", layout=layout)
    graph.insert(list(itertools.product(range(200), repeat=2)))
    shown = edges_in(drawn(graph))
    assert len(shown) == len(np.unique(shown)) ** 2 == 225


@both_layouts
@every_shape
@pytest.mark.parametrize("count", [0, 3, 20_000])
def test_the_parts_add_up_to_the_bytes(local, layout, shape, count):
    graph = local.graphs.create("g", layout=layout, **shape)
    edges = graph_inputs.arrival("power law", 2000, count, np.random.default_rng(1))
    graph.insert(edges)
    graph.delete(edges[::3])
    parts = bytes_in(drawn(graph))
    assert sum(parts.values()) == graph.info().bytes
    assert 0 < parts["Bookkeeping"] < 2048


def test_weights_are_shown_and_ids_stay_text(db):
    graph = db.graphs.create("g", ids="str", weighted=True)
    graph.insert([("<script>", "a\0&"), ("a\0&", "x" * 60_000)], [2.5, -1])
    picture = drawn(graph)
    assert sorted(tooltips(picture, "line")) == ["<script> → a\\x00&: 2.5", f"a\\x00& → {'x' * 40}…: -1"]
    assert {"<script>", "2.5", "-1"} <= set(texts(picture))
    assert bytes_in(picture)["Weights"] == 16
