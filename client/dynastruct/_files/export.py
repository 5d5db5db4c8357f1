"""Exports an instance. All is fetched before anything is written, so a failed scan writes nothing."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dynastruct._files import about, tables
from dynastruct._files.checking import Runner
from dynastruct._files.kinds import ADAPTERS
from dynastruct._files.options import File, Progress
from dynastruct._files.reading import BLOCK_ROWS, Block
from dynastruct._files.reports import ExportReport
from dynastruct._files.source import name_of
from dynastruct._files.spool import Spool, cut
from dynastruct._handles.base import Handle
from dynastruct._handles.routers import Links
from dynastruct._reply import Reply
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import Column, Columns, row_count
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Kind
from dynastruct_core.contract.replies import Info

_SECOND_TABLES = {"routers": "links", "placements": "bins"}
_SHOWN_BY_CELLS = ("ids", "item_ids", "demand_ids", "keys", "values", "directed", "weighted", "dimension")
"""The config fields that `load` finds from any file."""


class _Table(NamedTuple):
    """A kind's second table, under the names of the fields that `load` knows."""

    declared: list[Column]
    columns: Columns


async def export(
    transport: Transport,
    run: Runner,
    name: str,
    file: File,
    format: str | None,
    spreadsheet_safe: bool,
    part: str | None,
    progress: Progress,
) -> ExportReport:
    """`part` names the kind's second table, to write in place of the items."""
    chosen = tables.choose_format(file, format, spreadsheet_safe)
    info = await transport.info(name, None)
    kind, second, holds_all = KINDS[info.kind], _SECOND_TABLES.get(info.kind), chosen in about.FORMATS
    if part not in (None, second):
        owner = "placements" if part == "bins" else "routers"
        raise Invalid(f"--{part} is for {owner}, and {name} is among the {kind.name}")
    config = (handle := Handle(transport, kind, name))._learn(info)
    table = await _second_table(handle, config) if second and (part or holds_all) else None
    beside = {second: table.columns} if second and table and not part else {}
    stated: dict[str, Any] = {
        field: [] if field == "network" else each for field, each in info.config.items()
    }
    metadata = about.as_metadata(kind.name, stated, beside) if holds_all else None
    headings: dict[str, tuple[str, ...]]
    with ExitStack() as stack:
        if part and table:
            pages = Spool(stack, cut(Block(table.columns, np.arange(row_count(table.columns)))))
            columns, headings = table.declared, {field: (field,) for field in table.columns}
        else:
            pages = await _fetch(Spool(stack), transport, kind, info, progress)
            columns, headings = (
                [each.resolve(config) for each in kind.items],
                ADAPTERS[kind.name].headings(config),
            )
        await run(
            lambda: tables.write(
                file, chosen, columns, headings, pages, spreadsheet_safe, progress, True, metadata
            )
        )
    return ExportReport(
        name_of(file), chosen, kind.name, name, pages.rows, _left_out(kind, info, holds_all, part)
    )


async def _fetch(pages: Spool, transport: Transport, kind: Kind, info: Info, progress: Progress) -> Spool:
    cursor = None
    while True:
        options = kind.page_options.parse({"cursor": cursor, "limit": BLOCK_ROWS})
        page, cursor = await transport.items(kind, info.name, options)
        pages.add(Block(page, np.arange(row_count(page))))
        progress("fetching", pages.rows, max(info.size, pages.rows))
        if cursor is None:
            return pages


async def _second_table(handle: Handle, config: Any) -> _Table:
    if handle._kind.name == "placements":
        listed = (await handle._send("list-bins", Reply, {})).to_arrow()
        names = ["bin", "capacity", "zone", "failed", "load", "utilization"]
        listed = listed.rename_columns(names)
    else:
        reply = await handle._send("links", Links, {})
        listed, down = reply.to_arrow(), reply.failed_vertices
        ends = listed["edges"].combine_chunks().flatten()
        renamed = {
            "capacities": "capacity",
            "costs": "cost",
            "failed": "failed",
            "utilizations": "utilization",
        }
        numbers = {new: listed[old] for old, new in renamed.items() if old in listed.column_names}
        listed = pa.table({"source": ends[::2], "target": ends[1::2], **numbers})
        # A row from a vertex to itself stands for that vertex.
        vertices = [
            dict.fromkeys(numbers, 1) | {"source": each, "target": each, "failed": True} for each in down
        ]
        listed = pa.concat_tables([listed, pa.Table.from_pylist(vertices, listed.schema)])
    elements: dict[Any, Any] = {
        pa.string(): "str",
        pa.int64(): "int",
        pa.bool_(): "bool",
        pa.float64(): "weight",
    }
    declared = [Column(each.name, elements[each.type], "", nullable=True) for each in listed.schema]
    return _Table(declared, {name: listed[name].combine_chunks() for name in listed.column_names})


def _left_out(kind: Kind, info: Info, holds_all: bool, part: str | None) -> list[str]:
    config, stats, notes = info.config, info.stats, []
    if not holds_all:
        usual = kind.parse_config({"network": []} if config.get("network") else {}).shown()
        lost = [
            field
            for field, each in config.items()
            if each != usual.get(field) and field not in (*_SHOWN_BY_CELLS, "network")
        ]
        if lost:
            notes.append(
                f"Left out of this format: the config's {', '.join(lost)}. Parquet, Arrow and xlsx hold it"
            )
        has_table = (
            config.get("network")
            or stats.get("failed")
            or stats.get("failed_links")
            or kind.name == "placements"
        )
        if has_table and not part and (second := _SECOND_TABLES.get(kind.name)):
            notes.append(f"Left out of this format: the {second} and failures. Export them with --{second}")
    if part:
        return notes
    if kind.name == "allocators" and stats["failed_bins"]:
        notes.append("Left out: which bins have failed. A backup holds that")
    if config.get("expiring"):
        notes.append("Left out: when the keys expire. A backup holds that")
    if config.get("matchings") == "random" and config["seed"] is None:
        notes.append(
            "Left out: the cube's random links, which follow from a secret seed. A backup holds them"
        )
    if kind.name == "routers" or config.get("components"):
        notes.append(
            f"A load chooses the {'paths' if kind.name == 'routers' else 'ids of components'} afresh"
        )
    return notes
