"""A forest, with each edge pointing away from its owner."""

from collections import Counter

from dynastruct_core.pictures import layouts
from dynastruct_core.pictures.canvas import BLUE, GREY, ORANGE, PALE, RED, SKY, Canvas, counted, short
from dynastruct_core.pictures.reading import first_edges
from dynastruct_core.structures.forests.structure import Forest

_HEIGHT, _MOST_VERTICES, _MOST_LABELS = 480, 100, 48
_BY_OUT_DEGREE = (PALE, "Owns no edge"), (SKY, "Owns 1"), (BLUE, "2"), (ORANGE, "3"), (RED, "More")


def draw(name: str, forest: Forest) -> Canvas:
    known = first_edges(forest)
    vertices = layouts.neighbourhood(layouts.neighbours_of(known), _MOST_VERTICES)
    shown, out_degrees = set(vertices), Counter(tail for tail, _ in known)
    edges = [edge for edge in known if shown.issuperset(edge)]
    subtitle = f"{counted(forest.size, 'edge')}. No vertex owns more than {forest.stats().max_out_degree}."
    part = f" This is a neighbourhood of {len(edges)}." if len(edges) < forest.size else ""
    canvas = Canvas(name, subtitle + part, _HEIGHT)
    places = layouts.fitted(layouts.layered(edges, vertices), _HEIGHT)
    radius = 7 if len(vertices) <= _MOST_LABELS else 4
    for tail, head in edges:
        canvas.arrow(places[tail], places[head], GREY, radius, f"{short(tail, 40)} → {short(head, 40)}")
    for vertex, (x, y) in places.items():
        colour, _ = _BY_OUT_DEGREE[min(out_degrees[vertex], len(_BY_OUT_DEGREE) - 1)]
        canvas.dot((x, y), radius, colour, short(vertex, 80), stroke=GREY)
        if len(vertices) <= _MOST_LABELS:
            canvas.label((x, y + radius + 13), short(vertex, 8))
    canvas.legend(_BY_OUT_DEGREE)
    return canvas
