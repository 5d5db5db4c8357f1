"""A placement's bins, zone by zone. A bar's width is a capacity and its height a utilization."""

import math
from typing import Any, NamedTuple

import numpy as np

from dynastruct_core.contract.kinds.placements import PlacementStats
from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.pictures.canvas import (
    BLUE,
    GREY,
    INK,
    MARGIN,
    ORANGE,
    PALE,
    RED,
    TOP,
    WIDTH,
    Canvas,
    counted,
    short,
)
from dynastruct_core.structures.placements.state import NONE
from dynastruct_core.structures.placements.structure import Placements

_MOST_ZONES, _MOST_BARS = 24, 160
_HEIGHT, _LEFT, _BASE, _CEILING = 380, MARGIN + 64, 290, TOP + 26
_GAP, _LETTER = 8, 6.6
_NARROWEST = 0.2
"""Of the mean width, so that a bin with little or no capacity still shows."""


class _Bin(NamedTuple):
    name: Any
    capacity: float
    load: float
    is_failed: bool

    @property
    def utilization(self) -> float:
        return self.load and self.load / self.capacity


def draw(name: str, placement: Placements) -> Canvas:
    stats, zones = placement.stats(), _shown_zones(placement)
    copies = counted(placement.config.copies, "copy", "copies")
    subtitle = (
        f"{counted(placement.size, 'item')}, each with {copies}, on "
        f"{counted(stats.bins, 'bin')} in {counted(stats.zones, 'working zone')}. {stats.short:,} short."
    )
    canvas, bins = Canvas(name, subtitle, _HEIGHT), [each for _, members in zones for each in members]
    _draw_axis(canvas, stats)
    least = _NARROWEST * math.fsum(each.capacity for each in bins) / max(len(bins), 1) or 1
    room = WIDTH - MARGIN - _LEFT - _GAP * (len(zones) - 1)
    scale, left = room / (math.fsum(max(each.capacity, least) for each in bins) or 1), float(_LEFT)
    for zone, members in zones:
        start = left
        for each in members:
            _draw_bin(canvas, stats, each, left, width := max(each.capacity, least) * scale)
            left += width
        canvas.line((start, _BASE + 23), (left, _BASE + 23), GREY, 2, short(zone, 80))
        letters = max(int((left - start + _GAP) / _LETTER) - 1, 1)
        # Zones such as host-0017 differ at the end.
        label = short(zone, letters) if len(zone) <= letters else "…" + short(zone[1 - letters :], letters)
        canvas.text(
            ((start + left) / 2, _BASE + 39), label if letters > 1 else "", anchor="middle", font_size=11
        )
        left += _GAP
    if stats.mean_utilization:
        level = _level(stats, stats.mean_utilization)
        mean = f"Mean: {stats.mean_utilization:.4g}"
        canvas.line((_LEFT, level), (WIDTH - MARGIN, level), INK, 1, mean, stroke_dasharray="4 3")
    if len(bins) < stats.bins:
        sample = f"{len(bins):,} of the bins, from each zone's fullest to its emptiest"
        canvas.text((WIDTH - MARGIN, TOP + 8), sample, GREY, "end")
    canvas.legend([(ORANGE, "At the maximum"), (BLUE, "Below it"), (RED, "Failed"), (GREY, "Drained")])
    canvas.text((WIDTH - MARGIN, _HEIGHT - 14), "Width is capacity. The dashes are the mean.", GREY, "end")
    return canvas


def _level(stats: PlacementStats, utilization: float) -> float:
    return _BASE - (_BASE - _CEILING) * (utilization and utilization / stats.max_utilization)


def _draw_axis(canvas: Canvas, stats: PlacementStats) -> None:
    canvas.text((MARGIN, TOP + 8), "Utilization", GREY)
    for value in sorted({0, stats.max_utilization / 2, stats.max_utilization}):
        level = _level(stats, value)
        canvas.line((_LEFT, level), (WIDTH - MARGIN, level), PALE)
        canvas.text((_LEFT - 8, level + 4), f"{value:.4g}", GREY, "end")


def _draw_bin(canvas: Canvas, stats: PlacementStats, each: _Bin, left: float, width: float) -> None:
    height, state = _BASE - _level(stats, each.utilization), f"{each.load:.6g} / {each.capacity:.6g}"
    colour = ORANGE if each.utilization == stats.max_utilization > 0 else BLUE
    if each.is_failed or each.capacity == 0:
        height, (colour, state) = 5, (RED, "failed") if each.is_failed else (GREY, "drained")
    height, margin = max(height, 1), min(width / 8, 1)
    canvas.box(
        (left + margin, _BASE - height),
        width - 2 * margin,
        height,
        colour,
        f"{short(each.name, 80)}: {state}",
    )
    if _LETTER * len(label := short(each.name)) <= width + 1:
        canvas.text((left + width / 2, _BASE + 15), label, GREY, "middle", font_size=10)


def _shown_zones(placement: Placements) -> list[tuple[str, list[_Bin]]]:
    """The zones with the fullest bins, in order of name. The bins that have no zone are drawn as one."""
    store, (records, by_zone) = placement.store, placement.store.tables.bins
    if len(by_zone) == 0:
        return []
    known = by_zone.astype(np.int64)
    zones, loads = records["zone"][known], records["load"][known]
    utilizations = np.divide(loads, records["capacity"][known], out=np.zeros(len(known)), where=loads > 0)
    ends = np.append(np.flatnonzero(np.diff(zones)) + 1, len(known))
    starts = np.append(0, ends[:-1])
    fullest = np.argsort(-np.maximum.reduceat(utilizations, starts), kind="stable")[:_MOST_ZONES]
    share, shown = _MOST_BARS / (ends - starts)[fullest].sum(), []
    for start, end in zip(starts[fullest], ends[fullest], strict=True):
        members = known[start:end]
        if share < 1:
            ranks = np.linspace(0, len(members) - 1, math.ceil(share * len(members))).round().astype(int)
            members = members[np.argsort(-utilizations[start:end], kind="stable")[ranks]]
        bins = _describe(placement, members)
        name = "No zone" if zones[start] == NONE else store.zone_ids.names([int(zones[start])])[0]
        shown.append((name, bins if share < 1 else sorted(bins)))
    return sorted(shown, key=lambda zone: zone[0])


def _describe(placement: Placements, bins: Int64s) -> list[_Bin]:
    figures = placement.store.tables.bins.records[["capacity", "load", "is_failed"]][bins].tolist()
    names = placement.store.bin_ids.names(bins.tolist())
    return [_Bin(name, *each) for name, each in zip(names, figures, strict=True)]
