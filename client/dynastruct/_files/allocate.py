"""Places the items of a file in one request, and stores nothing."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct._files import tables
from dynastruct._files.checking import Runner, check_file
from dynastruct._files.kinds.allocators import Allocators
from dynastruct._files.options import File, Progress, ReadOptions
from dynastruct._files.reading import Block
from dynastruct._files.reports import AllocationReport
from dynastruct._files.spool import cut, join
from dynastruct._transports.base import Transport
from dynastruct_core.contract.batches.to_python import plain_summary
from dynastruct_core.contract.errors import DynastructError, TooLarge
from dynastruct_core.contract.kinds.allocators import ALLOCATORS, AllocateOptions, conform_choices


async def allocate(
    transport: Transport,
    run: Runner,
    file: File,
    method: str,
    config: Mapping[str, Any],
    output: File | None,
    spreadsheet_safe: bool,
    progress: Progress,
    options: ReadOptions,
) -> AllocationReport:
    asked = AllocateOptions.parse({"method": method, "seed": config.get("seed")})
    format = None if output is None else tables.choose_format(output, None, spreadsheet_safe)
    with ExitStack() as stack:
        checked = await run(lambda: check_file(stack, ALLOCATORS, file, options, progress, config, True))
        reading, columns = (
            checked.adapter.reading,
            [each.resolve(checked.config) for each in ALLOCATORS.items],
        )
        empty = Block({each.name: pa.array([], each.arrow_type) for each in columns[:2]}, np.zeros(0, int))
        rows = join([empty, *checked.requests])
    try:
        choices, ids = conform_choices({"choices": rows.columns["choices"]}, checked.config.ids)  # type: ignore[attr-defined]
        reply = await transport.allocate(choices, asked.model_dump() | {"ids": ids})
    except DynastructError as error:
        if error.row is not None:
            raise reading.error(rows.places[error.row], error.detail) from None
        if isinstance(error, TooLarge):
            error.detail += "; load the file into an allocator, which takes it in batches"
        raise
    rows.columns["bins"] = reply.columns["bins"]
    if output is not None and format:
        headings, blocks = Allocators.headings(checked.config), list(cut(rows))
        await run(lambda: tables.write(output, format, columns, headings, blocks, spreadsheet_safe, progress))
    summary = plain_summary(reply.summary or {})
    return AllocationReport(
        file=reading.source.name,
        format=reading.format,
        read=len(rows.places) + reading.passed_over.total(),
        applied=len(rows.places),
        passed_over=dict(reading.passed_over),
        notes=reading.notes,
        method=method,
        max_load=summary["max_load"],
        certificate=summary.get("certificate"),
        placement=pa.table(list(rows.columns.values()), ["item", "choices", "bin"]),
    )
