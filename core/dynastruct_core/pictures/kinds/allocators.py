"""An allocator's loads."""

import numpy as np

from dynastruct_core.pictures import charts
from dynastruct_core.pictures.canvas import BLUE, ORANGE, Canvas, counted, short
from dynastruct_core.pictures.charts import Bar
from dynastruct_core.structures.allocators.structure import Allocator

_MOST_BARS = 64


def draw(name: str, allocator: Allocator) -> Canvas:
    placement, _, bin_ids = allocator.named
    stats, in_use = allocator.stats(), int(placement.counters.bins_in_use)
    subtitle = f"{counted(allocator.size, 'item')} in {counted(in_use, 'bin')}, {stats.parked:,} parked."
    canvas = Canvas(
        name, f"{subtitle} No placement has a maximum load below {stats.max_load:,}.", charts.COLUMNS_HEIGHT
    )
    if in_use <= _MOST_BARS:
        indices = np.flatnonzero(placement.bins["mentions"])
        bins = sorted(
            zip(
                bin_ids.ids(indices).to_pylist(),
                placement.bins[["load", "is_failed"]][indices].tolist(),
                strict=True,
            )
        )
        bars = [
            Bar(
                short(each) + " ✕" * is_failed,
                load,
                _colour(load, stats.max_load),
                f"{short(each, 80)}: {load:,}",
            )
            for each, (load, is_failed) in bins
        ]
        charts.columns(canvas, bars, "Bins (✕ failed)", "Items")
    else:
        # The bins are kept in order of load, so evenly spaced ones give the whole curve.
        ranks = np.linspace(0, in_use - 1, _MOST_BARS).round().astype(int)
        view = placement.view()
        loads = [
            int(view.bins["load"][view.by_load[rank]]) if rank < view.at_least[1] else 0 for rank in ranks
        ]
        bars = [
            Bar(f"{rank + 1:,}", load, _colour(load, stats.max_load))
            for rank, load in zip(ranks, loads, strict=True)
        ]
        charts.columns(canvas, bars, f"{_MOST_BARS} evenly spaced bins, by rank from the fullest", "Items")
    canvas.legend([(ORANGE, "At the maximum"), (BLUE, "Below it")])
    return canvas


def _colour(load: int, max_load: int) -> str:
    return ORANGE if load == max_load else BLUE
