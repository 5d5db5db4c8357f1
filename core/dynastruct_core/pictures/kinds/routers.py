"""A router's vertices by status and its links by load: a cube as rings of clusters, a network by distance."""

import functools
import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynastruct_core.contract.kinds.routers import VERTEX_STATUSES
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.pictures import layouts, traffic
from dynastruct_core.pictures.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MARGIN,
    ORANGE,
    PALE,
    RED,
    TOP,
    WHITE,
    WIDTH,
    Canvas,
    Point,
    counted,
    short,
)
from dynastruct_core.structures.routers.modes.embedded.routing import EmbeddedRouting
from dynastruct_core.structures.routers.space.graph import Graph, find_ports
from dynastruct_core.structures.routers.structure import Router

_HEIGHT, _RING_RADIUS = 680, 275
_CENTRE = complex(WIDTH / 2, TOP + 14 + _RING_RADIUS)
_LEAST_DOT, _LEAST_PIE, _LARGEST_DOT = 2.5, 5.0, 13.0
"""Radii. A cube whose vertices would be too small to click is drawn as clusters, with a pie for each."""
_MOST_NODES, _NEIGHBOURHOOD, _MOST_LABELS, _MOST_LINKS = 200, 80, 48, 600
_BRANCHES = 8
"""The links that a neighbourhood follows from a node, so that a hub does not fill it."""
_LONGEST_CLICKABLE_ID = 1024
_BY_STATUS = (BLUE, ORANGE, RED)


class _Link(NamedTuple):
    one: int
    two: int
    load: int
    is_down: bool = False


def draw(name: str, router: Router) -> Canvas:
    space = router.space
    healthy, active = np.count_nonzero(space.healthy), np.count_nonzero(space.active)
    failed = len(space.healthy) - healthy
    counts = f"{active:,} active, {healthy - active:,} pruned, {failed:,} failed"
    subtitle = f"{counts}; {counted(space.failed_links, 'link')} down; {counted(router.size, 'demand')}."
    is_traffic = router.config.routing == "traffic"
    canvas = Canvas(name, subtitle, _HEIGHT)
    notes = _draw_cube(canvas, router) if space.graph.k else _draw_network(canvas, router)
    canvas.text((MARGIN, 68), " ".join(filter(None, notes)), GREY)
    if is_traffic:
        canvas.legend(traffic.LEGEND)
        return canvas
    statuses = zip(_BY_STATUS, map(str.capitalize, VERTEX_STATUSES), strict=True)
    canvas.legend([*statuses, (GREEN, "Links in use: the wider, the more paths"), (INK, "Dashed: link down")])
    return canvas


def _draw_cube(canvas: Canvas, router: Router) -> list[str]:
    k, d = router.space.graph.k, router.space.graph.d
    levels = _levels_that_fit(k, d, _LEAST_DOT)
    if levels < d:
        levels = _levels_that_fit(k, d, _LEAST_PIE)
    for level in range(1, levels):
        centres, radius = _rings(k, level)
        for centre in centres:
            canvas.dot(centre, radius * 0.96, PALE, fill_opacity=0.45)
    places, radius = _rings(k, levels)
    if levels < d:
        return [f"A ({k},{d}) cube.", *_draw_summary(canvas, router, places, radius)]
    vertices = np.arange(k**d)
    links, note = _most_telling(_links_among(router, vertices))
    _draw_graph(canvas, router, vertices, links, places, min(radius, _LARGEST_DOT))
    return [f"A ({k},{d}) cube.", note]


def _levels_that_fit(k: int, d: int, least_radius: float) -> int:
    shrink = layouts.nested_rings(k, 1)[1]
    return max(1, min(d, int(math.log(least_radius / _RING_RADIUS, shrink))))


def _rings(k: int, levels: int) -> tuple[list[Point], float]:
    places, radius = layouts.nested_rings(k, levels)
    return [_point(_CENTRE + _RING_RADIUS * complex(*at)) for at in places.values()], _RING_RADIUS * radius


def _point(at: complex) -> Point:
    return at.real, at.imag


def _draw_summary(canvas: Canvas, router: Router, places: list[Point], radius: float) -> list[str]:
    """A pie of statuses for each cluster, and the paths between the children of the whole cube."""
    space, k = router.space, router.space.graph.k
    crossing = np.triu(router.store.view().clients[: k * k].reshape(k, k))
    links, note = _most_telling([_Link(one, two, crossing[one, two]) for one, two in np.argwhere(crossing)])
    _draw_links(canvas, links, _rings(k, 1)[0], [f"cluster {digit}" for digit in range(k)])
    span = len(space.healthy) // len(places)
    healthy, active = (flags.reshape(-1, span).sum(axis=1) for flags in (space.healthy, space.active))
    for cluster, counts in enumerate(np.column_stack([active, healthy - active, span - healthy]).tolist()):
        listed = ", ".join(map("{:,} {}".format, counts, VERTEX_STATUSES))
        _draw_pie(canvas, places[cluster], radius, counts)
        tooltip = f"{cluster * span} to {(cluster + 1) * span - 1}: {listed}"
        canvas.dot(places[cluster], radius, WHITE, tooltip, fill_opacity=0)
    return [f"Each pie is a cluster of {span:,} vertices, and each line a whole matching.", note]


def _draw_pie(canvas: Canvas, at: Point, radius: float, counts: list[int]) -> None:
    # A ring whose stroke is as wide as the ring is a disc, and one dash of it is a wedge.
    start, around = 0.0, math.pi * radius
    for colour, count in zip(_BY_STATUS, counts, strict=True):
        if length := around * count / sum(counts):
            dash = {"stroke_dasharray": f"{length:.2f} {around:.2f}", "stroke_dashoffset": -start}
            canvas.dot(at, radius / 2, "none", "", stroke=colour, stroke_width=radius, **dash)
            start += length


def _draw_network(canvas: Canvas, router: Router) -> list[str]:
    total = len(router.space.healthy)
    if total == 0:
        return ["The network has no nodes yet."]
    first = traffic.busiest_node(router) if router.config.routing == "traffic" else 0
    nodes = np.arange(total) if total <= _MOST_NODES else _neighbourhood(router.space.graph, first)
    links = _links_among(router, nodes)
    # The places depend on neither loads nor failures, so that a node stays where it was clicked.
    evenly = links[:: 1 + len(links) // (2 * _MOST_LINKS)]
    places = _places(len(nodes), tuple((link.one, link.two) for link in evenly))
    radius = 8.0 if len(nodes) <= _NEIGHBOURHOOD else 5.5
    if router.config.routing == "traffic":
        links, note = [], traffic.draw_links(canvas, router, nodes, [link[:2] for link in links], places)
    else:
        links, note = _most_telling(links)
    _draw_graph(canvas, router, nodes, links, places, radius)
    notes = [f"A neighbourhood of {len(nodes)} nodes." if len(nodes) < total else "", note]
    if isinstance(router.routing, EmbeddedRouting) and router.routing.overlay:
        embedding = router.routing.overlay.embedding
        for at, vertex in enumerate(embedding.vertex_at[nodes].tolist()):
            if vertex >= 0:
                cluster, (x, y) = str(vertex // embedding.cube.spans[1]), places[at]
                canvas.text((x, y + 0.45 * radius), cluster, WHITE, "middle", font_size=1.25 * radius)
        notes.append("A number is a host's cluster in the cube.")
    return notes


def _neighbourhood(graph: Graph, first: int) -> Int64s:
    """Breadth first from one node, and then from others, over links that are up or down."""
    chosen: dict[int, None] = {}
    for start in (first, *range(_NEIGHBOURHOOD)):
        queue = [start]
        for node in queue:
            if node not in chosen and len(chosen) < _NEIGHBOURHOOD:
                chosen[node] = None
                queue += graph.neighbors[graph.offsets[node] : graph.offsets[node + 1]][:_BRANCHES].tolist()
    return np.array(list(chosen), np.int64)


@functools.lru_cache(maxsize=8)
def _places(nodes: int, links: tuple[tuple[int, int], ...]) -> list[Point]:
    """The console asks for the same network again and again, and the layout is most of the work."""
    places = layouts.fitted(layouts.by_distance(range(nodes), links), _HEIGHT)
    return [places[node] for node in range(nodes)]


def _links_among(router: Router, vertices: Int64s) -> list[_Link]:
    """A link's ends are positions in `vertices`. Asking for each pair takes no longer at a hub."""
    graph, pairs = router.space.graph, np.column_stack(np.triu_indices(len(vertices), 1))
    find_ports(graph, vertices[pairs].ravel(), found := np.empty(pairs.size, np.int64))
    pairs, ports = pairs[found[::2] >= 0], found[::2][found[::2] >= 0]
    columns = (*pairs.T, router.store.view().loads[ports], graph.link_down[ports])
    return list(map(_Link, *(column.tolist() for column in columns)))


def _most_telling(links: list[_Link]) -> tuple[list[_Link], str]:
    """The links to draw, with the failed and the busiest last and so on top; and what is left out."""
    links = sorted(links, key=lambda link: (link.is_down, link.load))
    if len(links) <= _MOST_LINKS:
        return links, ""
    links = [link for link in links if link.is_down or link.load]
    return links[-_MOST_LINKS:], f"{'Less busy' if len(links) > _MOST_LINKS else 'Idle'} links are left out."


def _draw_links(canvas: Canvas, links: list[_Link], places: list[Point], labels: Sequence[str]) -> None:
    busiest, widest = max([1, *(link.load for link in links)]), 4 if len(links) < _MOST_LINKS // 3 else 2.5
    for one, two, load, is_down in links:
        ends, name, share = (places[one], places[two]), f"{labels[one]} to {labels[two]}", load / busiest
        if is_down:
            canvas.line(*ends, INK, 1.5, f"{name}: down", stroke_dasharray="4 3")
        elif load:
            tooltip = f"{name}: {counted(load, 'path')}"
            canvas.line(*ends, GREEN, 0.9 + (widest - 0.9) * share, tooltip, opacity=0.4 + 0.35 * share)
        else:
            canvas.line(*ends, GREY, 0.7, opacity=0.35)


def _draw_graph(
    canvas: Canvas, router: Router, vertices: Int64s, links: list[_Link], places: list[Point], radius: float
) -> None:
    ids, transit = router.space.names(vertices).to_pylist(), router.store.view().transit[vertices].tolist()
    labels = [short(each, 40) for each in ids]
    _draw_links(canvas, links, places, labels)
    for at, code in enumerate(router.space.statuses(vertices).tolist()):
        data = {"data_vertex": json.dumps(ids[at]), "data_status": VERTEX_STATUSES[code]}
        if len(str(ids[at])) > _LONGEST_CLICKABLE_ID:
            del data["data_vertex"]
        tooltip = f"{labels[at]}: {VERTEX_STATUSES[code]}, {counted(transit[at], 'path')} through it"
        canvas.dot(places[at], radius, _BY_STATUS[code], tooltip, stroke=WHITE, stroke_width=0.6, **data)
    for each, (x, y) in zip(ids, places, strict=True):
        if router.space.graph.k and radius >= 10:
            canvas.text((x, y + 4), str(each), WHITE, "middle", font_size=11)
        elif len(ids) <= _MOST_LABELS:
            canvas.label((x, y + radius + 12), short(each))
