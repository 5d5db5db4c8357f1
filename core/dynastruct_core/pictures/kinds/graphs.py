"""A graph or a neighbourhood of it, and below that where its bytes go."""

from collections import Counter
from itertools import cycle
from typing import Any

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.pictures import charts, layouts
from dynastruct_core.pictures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MARGIN,
    ORANGE,
    PINK,
    RED,
    SKY,
    Canvas,
    Point,
    counted,
    short,
)
from dynastruct_core.structures.graphs.graph import Graph

_DRAWING_HEIGHT, _EMPTY_HEIGHT = 480, 56
_MOST_VERTICES, _MOST_EDGES, _MOST_LABELS, _MOST_WEIGHTS = 64, 240, 40, 30
_CROWDED_EDGES, _CROWDED_COLOUR = 120, "#aab2c0"
_MOST_LISTS = 256
"""The vertices whose neighbours are read, to choose those that are shown."""
_HUB_DEGREE = 129
"""From here a list is a hub in either layout."""
_OF_COMPONENTS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK, "#f0e442", "#8c6d31", "#6a3d9a", GREY, "#b2df8a")
_COMPLETE, _CUT, _HUB = (BLUE, "Vertex"), (SKY, "Has neighbours that are not shown"), (ORANGE, "Hub")


def draw(name: str, graph: Graph[Any]) -> Canvas:
    vertices, edges, weights = _shown_part(graph)
    parts = {part: nbytes for part, nbytes in graph.bytes_by_part().items() if nbytes}
    height = _DRAWING_HEIGHT if vertices else _EMPTY_HEIGHT
    chart_height = 40 + charts.ROW_HEIGHT * len(parts)
    subtitle = counted(graph.size, "directed edge" if graph.config.directed else "undirected edge")
    subtitle += f", in the {graph.config.layout} layout."
    if len(edges) < graph.size:
        subtitle += f" This is a neighbourhood of {len(edges)}." if edges else " A sample found none to show."
    canvas = Canvas(name, subtitle, height + chart_height)
    places = layouts.fitted(layouts.by_distance(vertices, edges), height)
    ids = dict(zip(vertices, graph.ids.ids(np.array(vertices, np.int64)).to_pylist(), strict=True))
    radius = 7 if len(vertices) <= _MOST_LABELS else 5
    _draw_edges(canvas, graph, dict(zip(edges, weights, strict=True)), places, ids, radius)
    styles = _styles(graph, vertices, edges)
    components = _components(graph, ids) if graph.config.components else {}
    colours = dict(zip(dict.fromkeys(components.values()), cycle(_OF_COMPONENTS)))
    for vertex, (x, y) in places.items():
        colour = colours[components[vertex]] if components else styles[vertex][0]
        canvas.dot(
            (x, y),
            radius,
            colour,
            short(ids[vertex], 80) + f": component {components.get(vertex)}" * bool(components),
        )
    for vertex, (x, y) in places.items():
        if len(vertices) <= _MOST_LABELS or styles[vertex] == _HUB:
            canvas.label((x, y + radius + 13), short(ids[vertex], 10))
    legend = [(colour, f"Component {each}") for each, colour in colours.items()][:5]
    canvas.legend(legend or [style for style in (_COMPLETE, _CUT, _HUB) if style in styles.values()], height)
    each = "directed edge" if graph.config.directed else "direction of an edge"
    heading = f"Where its {graph.nbytes:,} bytes go" + f", in all and for each {each}" * (graph.size > 0)
    canvas.text((MARGIN, height + 20), heading, font_weight=600)
    charts.shares(canvas, parts, graph.size * (1 if graph.config.directed else 2), height + 24)
    return canvas


def _components(graph: Any, ids: dict[int, Any]) -> dict[int, int]:
    if not ids:
        return {}
    return dict(zip(ids, graph.short_component(list(ids.values())).columns["components"], strict=True))


def _shown_part(graph: Graph[Any]) -> tuple[list[int], list[tuple[int, int]], list[float | None]]:
    """Some vertices, as indices, with all the edges between them and their weights."""
    vertices = np.array(layouts.neighbourhood(_explore(graph), _MOST_VERTICES), np.int64)
    ranks = np.indices((len(vertices),) * 2).reshape(2, -1).T
    if not graph.config.directed:
        ranks = ranks[ranks[:, 0] <= ranks[:, 1]]
    # By the later end, so that a dense part can be cut short after any vertex.
    ranks = ranks[np.argsort(ranks.max(axis=1), kind="stable")]
    found, weights = graph.out.find(vertices[ranks].ravel())
    if np.count_nonzero(found) > _MOST_EDGES:
        found &= ranks.max(axis=1) < ranks[found][_MOST_EDGES].max()
    edges = [(tail, head) for tail, head in vertices[ranks[found]].tolist()]
    linked = {end for edge in edges for end in edge}
    shown = [vertex for vertex in vertices.tolist() if vertex in linked]
    return shown, edges, weights[found].tolist() if graph.config.weighted else [None] * len(edges)


def _explore(graph: Graph[Any]) -> dict[int, list[int]]:
    """The neighbours that the first few lists give, breadth first from the longest in a sample."""
    tails: Int64s = graph.out.some_tails(_MOST_LISTS)
    starts = tails[np.argsort(-graph.out.degrees(tails), kind="stable")].tolist()
    read: dict[int, list[int]] = {}
    for start in starts:
        queue = [start]
        for vertex in queue:
            if vertex not in read and len(read) < _MOST_LISTS:
                heads = np.concatenate([table.some_heads(vertex, _MOST_VERTICES) for table in graph.tables])
                read[vertex] = np.unique(heads).tolist()
                queue += read[vertex][: _MOST_VERTICES // 8]
    links = {(min(one, two), max(one, two)): None for one, others in read.items() for two in others}
    return layouts.neighbours_of(links)


def _styles(
    graph: Graph[Any], vertices: list[int], edges: list[tuple[int, int]]
) -> dict[int, tuple[str, str]]:
    """By the lists that the graph keeps: without `reverse`, a vertex knows nothing of its in-edges."""
    degrees = np.stack([table.degrees(np.array(vertices, np.int64)) for table in graph.tables]).T
    shown = Counter(tail for tail, _ in edges)
    if graph.into or not graph.config.directed:
        shown.update(head for tail, head in edges if graph.into or head != tail)
    return {
        vertex: _HUB if lists.max() >= _HUB_DEGREE else _CUT if lists.sum() > shown[vertex] else _COMPLETE
        for vertex, lists in zip(vertices, degrees, strict=True)
    }


def _draw_edges(
    canvas: Canvas,
    graph: Graph[Any],
    weights: dict[tuple[int, int], float | None],
    places: dict[int, Point],
    ids: dict[int, Any],
    radius: int,
) -> None:
    labels, colour = [], GREY if len(weights) <= _CROWDED_EDGES else _CROWDED_COLOUR
    for (tail, head), weight in weights.items():
        tooltip = f"{short(ids[tail], 40)} {'→' if graph.config.directed else '—'} {short(ids[head], 40)}"
        tooltip += "" if weight is None else f": {weight:g}"
        start, end = complex(*places[tail]), complex(*places[head])
        # Nearer the head, so that the weights of two opposite edges lie apart.
        middle = start + (end - start) * (0.65 if graph.config.directed else 0.5)
        if tail == head:
            canvas.dot((start.real, start.imag - 1.6 * radius), radius, "none", tooltip, stroke=colour)
            middle -= 3.6j * radius
        elif graph.config.directed:
            canvas.arrow(places[tail], places[head], colour, radius, tooltip)
        else:
            canvas.line(places[tail], places[head], colour, 1.2, tooltip)
        if weight is not None and len(weights) <= _MOST_WEIGHTS:
            labels.append(((middle.real, middle.imag + 4), f"{weight:.3g}"))
    for at, text in labels:
        canvas.label(at, text)
