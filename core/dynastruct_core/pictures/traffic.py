"""The links of a router that carries traffic, coloured by the utilization of their busier direction."""

import json
from bisect import bisect_right
from typing import Any

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.pictures.canvas import GREEN, INK, ORANGE, PINK, RED, SKY, WHITE, Canvas, Point, short

_STEPS, _COLOURS = (0.5, 0.8, 1.0), (SKY, GREEN, ORANGE, RED)
LEGEND = [
    *zip(_COLOURS, ("Under 50%", "To 80%", "To 100%", "Over"), strict=True),
    (PINK, "Halo: forces the bound"),
    (INK, "Dashed: down"),
]
_MOST_LINKS, _LONGEST_CLICKABLE_ID = 900, 1024
_MOST_DEMANDS_TO_PROVE = 200_000
"""Past this, a picture shows the bound only if it is at hand."""
_FORCING_SHARE = 0.95
"""The links that have this much of the certificate's weight are marked."""


def busiest_node(router: Any) -> int:
    utilizations = router.routing.utilizations()
    return int(router.routing.arcs["tail"][utilizations.argmax()]) if len(utilizations) else 0


def draw_links(canvas: Canvas, router: Any, nodes: Int64s, pairs: list[Any], places: list[Point]) -> str:
    """`pairs` are positions in `nodes`. Returns a note."""
    routing, ids = router.routing, router.space.names(nodes).to_pylist()
    ports = router.space.ports(nodes[np.array(pairs, np.int64).ravel()]).reshape(-1, 2)
    busier, is_down = routing.utilizations()[ports].max(axis=1), router.space.graph.link_down[ports[:, 0]]
    note, is_forcing = f"The busiest link is at {routing.peak:.1%}", np.zeros(len(routing.arcs), np.bool_)
    if routing.peak and (routing.has_certificate or router.size <= _MOST_DEMANDS_TO_PROVE):
        bound, lengths = routing.certificate()
        heaviest = np.argsort(-(weights := lengths * routing.arcs["capacity"]), kind="stable")
        is_forcing[heaviest[: 1 + np.searchsorted(np.cumsum(weights[heaviest]), _FORCING_SHARE)]] = True
        note += f", and no routing has it under {min(bound, routing.peak):.1%}"
    for at in np.lexsort((busier, is_down))[-_MOST_LINKS:].tolist():
        one, two = pairs[at]
        ends, name = (places[one], places[two]), f"{short(ids[one], 40)} to {short(ids[two], 40)}"
        if is_down[at]:
            canvas.line(*ends, INK, 1.5, stroke_dasharray="4 3")
        else:
            if is_forcing[ports[at]].any():
                canvas.line(*ends, PINK, 11, opacity=0.55, stroke_linecap="round", data_forcing="")
            canvas.line(*ends, _COLOURS[bisect_right(_STEPS, busier[at] - 1e-12)], 1 + 3 * min(busier[at], 1))
        data: dict[str, Any] = {
            "data_edge": json.dumps([ids[one], ids[two]]),
            "data_status": "failed" if is_down[at] else "active",
        }
        if len(data["data_edge"]) > _LONGEST_CLICKABLE_ID:
            del data["data_edge"]
        # Wide enough to click.
        canvas.line(
            *ends,
            WHITE,
            8,
            f"{name}: {'down' if is_down[at] else f'{busier[at]:.1%}'}",
            stroke_opacity=0,
            **data,
        )
    return f"{note}."
