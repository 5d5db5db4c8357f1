"""Exports an instance's items. All are fetched before any is written, so a failed scan writes nothing."""

from contextlib import ExitStack

import numpy as np

from dynastruct._files import tables
from dynastruct._files.checking import Runner
from dynastruct._files.kinds import ADAPTERS
from dynastruct._files.options import File, Progress
from dynastruct._files.reading import BLOCK_ROWS, Block
from dynastruct._files.reports import ExportReport
from dynastruct._files.source import name_of
from dynastruct._files.spool import Spool
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import row_count


async def export(
    transport: Transport,
    run: Runner,
    name: str,
    file: File,
    format: str | None,
    spreadsheet_safe: bool,
    progress: Progress,
) -> ExportReport:
    chosen = tables.choose_format(file, format, spreadsheet_safe)
    info = await transport.info(name, None)
    kind = KINDS[info.kind]
    config = kind.config.model_construct(**info.config)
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
