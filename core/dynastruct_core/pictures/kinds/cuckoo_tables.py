"""How full a cuckoo table's buckets are."""

import numpy as np

from dynastruct_core.kernels.jit import Int64s
from dynastruct_core.pictures import charts
from dynastruct_core.pictures.canvas import BLUE, GREY, MARGIN, ORANGE, PALE, WIDTH, Canvas, counted
from dynastruct_core.pictures.charts import Bar
from dynastruct_core.structures.cuckoo_tables.chained_table import ChainedTable
from dynastruct_core.structures.cuckoo_tables.structure import CuckooMap
from dynastruct_core.structures.shared.cuckoo.buckets import SLOTS
from dynastruct_core.structures.shared.cuckoo.table import Table

_MOST_COUNTED, _MOST_DRAWN, _CELL = 65_536, 56, 12
_STRIP_TOP = charts.COLUMNS_HEIGHT - 8


def draw(name: str, cuckoo: CuckooMap) -> Canvas:
    stats, (loads, buckets) = cuckoo.stats(), _sampled_loads(cuckoo.table)
    subtitle = (
        f"{counted(cuckoo.size, 'key')} in {counted(buckets, 'bucket')} of {SLOTS} slots: "
        f"{stats.occupancy:.1%} full. No insert has moved more than {counted(stats.max_kickouts, 'key')}."
    )
    canvas = Canvas(name, subtitle, _STRIP_TOP + SLOTS * _CELL + 44)
    counts = np.bincount(loads, minlength=SLOTS + 1).tolist()
    bars = [Bar(str(load), count, _colour(load)) for load, count in enumerate(counts)]
    up = "Buckets" if len(loads) == buckets else f"Buckets, of {len(loads):,} evenly spaced ones"
    charts.columns(canvas, bars, "Keys in the bucket", up)
    _draw_slots(canvas, loads[:_MOST_DRAWN].tolist())
    canvas.legend([(BLUE, "A key"), (ORANGE, "A key in a full bucket"), (PALE, "A free slot")])
    return canvas


def _sampled_loads(table: Table | ChainedTable) -> tuple[Int64s, int]:
    """The keys in each of some evenly spaced buckets, and the number of all buckets."""
    buckets = len(table.view().parents if isinstance(table, ChainedTable) else table.tags)
    chosen = np.linspace(0, buckets - 1, min(buckets, _MOST_COUNTED)).round().astype(np.int64)
    if isinstance(table, Table):
        tags = table.tags.array[chosen].view(np.uint8).reshape(-1, SLOTS)
        return np.count_nonzero(tags, axis=1).astype(np.int64), buckets
    links, loads = table.view().links, np.zeros(len(chosen), np.int64)
    following = links[chosen]
    for _ in range(SLOTS):
        loads += following != 0
        following = np.where(following != 0, links[following], 0)
    return loads, buckets


def _draw_slots(canvas: Canvas, loads: list[int]) -> None:
    canvas.text((MARGIN, _STRIP_TOP - 10), f"{counted(len(loads), 'bucket')}, one in each column", GREY)
    step = (WIDTH - 2 * MARGIN) / _MOST_DRAWN
    for column, load in enumerate(loads):
        for slot in range(SLOTS):
            at = MARGIN + column * step, _STRIP_TOP + (SLOTS - 1 - slot) * _CELL
            canvas.box(at, step - 2, _CELL - 2, _colour(load) if slot < load else PALE)


def _colour(load: int) -> str:
    return ORANGE if load == SLOTS else BLUE
