"""`dynastruct.place`, which plans from two files and needs no server."""

from collections.abc import Mapping
from typing import Any, Unpack

from dynastruct import _connect
from dynastruct._files.options import File, Progress, ReadOptions, no_progress
from dynastruct._files.reports import PlanReport
from dynastruct_core.contract.limits import MAX_ROWS


def place(
    bins: File,
    items: File,
    config: Mapping[str, Any] | None = None,
    *,
    max_moves: int | None = None,
    output: File | None = None,
    spreadsheet_safe: bool = True,
    progress: Progress = no_progress,
    **options: Unpack[ReadOptions],
) -> PlanReport:
    """Plan the fewest moves that spread a table of items over a table of bins. Nothing is stored.

    `config` is as for a placement; `copies` is by default as many as most items have now. The plan is in the
    report, and is also written to `output`. The options apply to both files.
    """
    from dynastruct._files import place

    # The moves are fewest only if all items come in one batch.
    with _connect.open(batch_rows=MAX_ROWS) as db:
        report = place.plan(db.placements, bins, items, config or {}, max_moves, progress, options)
    if output is not None:
        place.write(report, output, spreadsheet_safe, progress)
    return report
