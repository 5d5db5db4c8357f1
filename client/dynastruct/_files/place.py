"""Plans the moves for a table of bins and a table of items, in a placement that is then thrown away."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import tables
from dynastruct._files.checking import check_file
from dynastruct._files.kinds.placements import BinsAlone, ItemsAlone, Placements
from dynastruct._files.lists import lengths
from dynastruct._files.options import File, Progress, ReadOptions
from dynastruct._files.reading import Block, show, to_numpy
from dynastruct._files.reports import PlanReport
from dynastruct._files.spool import cut, join
from dynastruct._handles.placements import Inserted, Placement
from dynastruct._handles.placements import Placements as Collection
from dynastruct_core.contract.columns import Column, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kinds.placements import MAX_COPIES, PLACEMENTS, MoveOptions


def plan(
    placements: Collection[Placement],
    bins_file: File,
    items_file: File,
    config: Mapping[str, Any],
    max_moves: int | None,
    progress: Progress,
    options: ReadOptions,
) -> PlanReport:
    MoveOptions.parse({"max_moves": max_moves})
    fields = [field.name for field in BinsAlone.layout.fields + ItemsAlone.layout.fields]
    if unknown := options.get("columns", {}).keys() - set(fields):
        raise Invalid(f"there is no field {show(min(unknown))}; --column takes {', '.join(fields)}")
    # The same files give the same plan.
    known: dict[str, Any] = {"seed": 0, **config}
    bins_adapter, bins = _read(BinsAlone, bins_file, known, progress, options)
    items_adapter, items = _read(ItemsAlone, items_file, known, progress, options)
    items_adapter.refuse_unknown(bins.columns["bins"], f"is not in {bins_adapter.reading.source.name}")
    if "current" in items.columns and (counts := lengths(items.columns["current"])).any():
        known.setdefault("copies", min(int(np.bincount(counts[counts > 0]).argmax()), MAX_COPIES))

    placement = placements.create("plan", **known)
    placement.set_bins(**bins.columns)
    placement.fail(bins_adapter.failed)
    reply, info = placement.insert(**items.columns, max_moves=max_moves), placement.info()
    readings = bins_adapter.reading, items_adapter.reading
    return PlanReport(
        bins=info.stats["bins"],
        items=info.size,
        copies=info.config["copies"],
        moves=len(reply.moved["items"]),
        before=_utilization(placement.list_bins().to_arrow(), items.columns),
        after=reply.max_utilization,
        lower_bound=reply.lower_bound,
        mean=info.stats["mean_utilization"],
        balanced=reply.balanced,
        short=reply.short,
        notes=[f"{reading.source.name}: {note}" for reading in readings for note in reading.notes],
        plan=_moves(items.columns, reply),
    )


def _read(
    table: type[Placements], file: File, known: dict[str, Any], progress: Progress, options: ReadOptions
) -> tuple[Placements, Block]:
    """Adds the types that the file calls for to `known`."""
    fields, own = {field.name for field in table.layout.fields}, options.copy()
    own["columns"] = {name: each for name, each in options.get("columns", {}).items() if name in fields}
    with ExitStack() as stack:
        checked = check_file(stack, PLACEMENTS, file, own, progress, known, True, table)
        assert isinstance(checked.adapter, Placements)
        if not checked.requests.rows:
            raise checked.adapter.reading.error(None, "it has no rows")
        known |= checked.chosen
        return checked.adapter, join(list(checked.requests))


def _utilization(bins: pa.Table, items: Columns) -> float | None:
    """Of the fullest working bin, with the copies where the file has them."""
    if "current" not in items or not (counts := lengths(items["current"])).any():
        return None
    sizes = np.repeat(items["sizes"].to_numpy(), counts) if "sizes" in items else None
    loads = np.bincount(to_numpy(pc.index_in(items["current"].flatten(), bins["bins"])), sizes, len(bins))
    capacities = bins["capacities"].to_numpy()
    is_working = (capacities > 0) & ~bins["failed"].to_numpy()
    return float((loads[is_working] / capacities[is_working]).max(initial=0))


def _moves(items: Columns, reply: Inserted) -> pa.Table:
    """The moves in their order, and then the first placement of each item that was nowhere."""
    names, placed = items["items"], reply.to_arrow()["bins"].combine_chunks()
    schema = pa.schema({"item": names.type, "from": placed.type.value_type, "to": placed.type.value_type})
    if "current" in items:
        is_new = lengths(items["current"]) == 0
        names, placed = names.filter(is_new), placed.filter(is_new)
    targets = placed.flatten()
    firsts = [names.take(pc.list_parent_indices(placed)), pa.nulls(len(targets), targets.type), targets]
    moves = [reply.moved["items"], reply.moved["from"], reply.moved["to"]]
    return pa.concat_tables([pa.table(each, schema=schema) for each in (moves, firsts)])


def write(report: PlanReport, file: File, spreadsheet_safe: bool, progress: Progress) -> None:
    format, plan = tables.choose_format(file, None, False), report.plan
    arrays = {name: plan[name].combine_chunks() for name in plan.column_names}
    columns = [Column(name, "str" if each.type == "string" else "int", "") for name, each in arrays.items()]
    headings, blocks = {name: (name,) for name in arrays}, list(cut(Block(arrays, np.arange(len(plan)))))
    is_safe = spreadsheet_safe and format in tables.DELIMITED
    tables.write(file, format, columns, headings, blocks, is_safe, progress, states_types=False)
