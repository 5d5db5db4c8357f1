"""Exports an instance's items. All are fetched before any is written, so a failed scan writes nothing."""

from contextlib import ExitStack

import numpy as np

from dynastruct._files import tables
from dynastruct._files.checking import Runner
from dynastruct._files.kinds import ADAPTERS
from dynastruct._files.kinds.placements import BIN_HEADINGS
from dynastruct._files.options import File, Progress
from dynastruct._files.reading import BLOCK_ROWS, Block
from dynastruct._files.reports import ExportReport
from dynastruct._files.source import name_of
from dynastruct._files.spool import Spool, cut
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import row_count
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kinds.placements import PLACEMENTS


async def export(
    transport: Transport,
    run: Runner,
    name: str,
    file: File,
    format: str | None,
    spreadsheet_safe: bool,
    bins: bool,
    progress: Progress,
) -> ExportReport:
    chosen = tables.choose_format(file, format, spreadsheet_safe)
    info = await transport.info(name, None)
    kind = KINDS[info.kind]
    config = kind.config.model_construct(**info.config)
    if bins:
        if kind is not PLACEMENTS:
            raise Invalid(f"--bins is for placements, and {name} is among the {kind.name}")
        listing = kind.operation("list-bins")
        table = (await transport.execute(kind, name, listing, {}, {})).columns
        outputs = [each.resolve(config) for each in listing.outputs]
        blocks = list(cut(Block(table, np.arange(row_count(table)))))
        await run(
            lambda: tables.write(file, chosen, outputs, BIN_HEADINGS, blocks, spreadsheet_safe, progress)
        )
        return ExportReport(name_of(file), chosen, kind.name, name, row_count(table))
    with ExitStack() as stack:
        pages, cursor = Spool(stack), None
        while True:
            options = kind.page_options.parse({"cursor": cursor, "limit": BLOCK_ROWS})
            page, cursor = await transport.items(kind, name, options)
            pages.add(Block(page, np.arange(row_count(page))))
            progress("fetching", pages.rows, max(info.size, pages.rows))
            if cursor is None:
                break
        columns, headings = (
            [each.resolve(config) for each in kind.items],
            ADAPTERS[kind.name].headings(config),
        )
        await run(lambda: tables.write(file, chosen, columns, headings, pages, spreadsheet_safe, progress))
    return ExportReport(name_of(file), chosen, kind.name, name, pages.rows)
