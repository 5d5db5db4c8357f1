"""Loads a file into an instance, which is created if it is missing."""

import difflib
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files.checking import Checked, Runner, check_file
from dynastruct._files.options import File, Progress, ReadOptions
from dynastruct._files.reading import SOURCE, TARGET, Reading, show
from dynastruct._files.reports import LoadReport, Preview
from dynastruct._handles.base import Handle
from dynastruct._reply import Reply
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import Conflict, DynastructError, Invalid, NotFound, Unavailable
from dynastruct_core.contract.kind import Kind
from dynastruct_core.contract.replies import Info

_PREVIEWED = 5
_KNOWN = "already there"
_REASONS = {
    "exists": _KNOWN,
    "cycle": "would close a cycle",
    "no-parent": "its parent is missing",
    "slot-taken": "its slot is taken",
    "face-full": "a face is in two simplices already",
}


async def load(
    transport: Transport,
    run: Runner,
    kind_name: str,
    name: str,
    file: File,
    config: Mapping[str, Any],
    progress: Progress,
    options: ReadOptions,
) -> LoadReport:
    kind = _find_kind(kind_name)
    handle = Handle(transport, kind, name)
    before = await _existing(transport, kind, name, config)
    with ExitStack() as stack:
        known, is_new = config if before is None else before.config, before is None
        checked = await run(lambda: check_file(stack, kind, file, options, progress, known, is_new))
        adapter, chosen, reading = checked.adapter, checked.chosen, checked.adapter.reading
        if before is None:
            whole = {**chosen, **config, **adapter.config_content()}
            fields = await run(lambda: kind.parse_config(whole).model_dump(exclude_unset=True))
            before = await transport.create(kind, name, fields)
        handle._learn(before)
        await _check_against(handle, checked, is_new)
        refused = await _send(handle, checked, progress, is_new)
        await adapter.finish(handle)
    after = await handle._info()

    if adapter.replaces:
        # Some kinds do not say which rows they knew, but each other row adds one to the size.
        replaced = refused.pop(_KNOWN, max(checked.requests.rows - (after.size - before.size), 0))
        replaced *= adapter.operation != "link" or not is_new
    else:
        replaced = 0
    applied = adapter.in_config + checked.requests.rows - refused.total()
    passed_over = reading.passed_over + refused
    return LoadReport(
        file=reading.source.name,
        format=reading.format,
        read=applied + passed_over.total(),
        applied=applied,
        passed_over=dict(passed_over),
        notes=reading.notes,
        kind=kind.name,
        name=name,
        created=is_new,
        chosen={field: after.config[field] if field == "network" else chosen[field] for field in chosen},
        replaced=replaced,
        size=after.size,
    )


async def preview(
    transport: Transport,
    run: Runner,
    kind_name: str,
    name: str,
    file: File,
    config: Mapping[str, Any],
    progress: Progress,
    options: ReadOptions,
) -> Preview:
    kind = _find_kind(kind_name)
    before = await _existing(transport, kind, name, config)
    with ExitStack() as stack:
        known, is_new = config if before is None else before.config, before is None
        checked = await run(lambda: check_file(stack, kind, file, options, progress, known, is_new))
        adapter, firsts = (
            checked.adapter,
            [block.slice(0, _PREVIEWED) for block in islice(checked.requests, _PREVIEWED)],
        )
        in_config = adapter.config_content().get("network", [])
    whole = (
        dict(known)
        if before
        else kind.parse_config({**checked.chosen, **config, **adapter.config_content()}).shown()
    )
    rows = [{"edges": each} for each in in_config[: min(adapter.in_config, _PREVIEWED)]]
    rows += [row for block in firsts for row in pa.table(block.columns).to_pylist()]
    reading, applied = adapter.reading, adapter.in_config + checked.requests.rows
    return Preview(
        file=reading.source.name,
        format=reading.format,
        read=applied + reading.passed_over.total(),
        applied=applied,
        passed_over=dict(reading.passed_over),
        notes=reading.notes,
        kind=kind.name,
        name=name,
        created=is_new,
        config=whole,
        columns={
            field: reading.columns.get(field, []) for field in sorted(reading.fields, key=_order(reading))
        },
        rows=rows[:_PREVIEWED],
    )


def _order(reading: Reading) -> Callable[[str], int]:
    names = [field.name for field in (SOURCE, TARGET, *reading.layout.fields, *reading.layout.other_table)]
    return lambda name: (*names, name).index(name)


def _find_kind(name: str) -> Kind:
    if (spelled := name.lower().replace("_", "-")) in KINDS:
        return KINDS[spelled]
    near = "".join(f"did you mean {each}? " for each in difflib.get_close_matches(spelled, KINDS, 1))
    raise Invalid(
        f"there is no kind {show(name)}; {near}{'T' if near else 't'}he kinds are {', '.join(KINDS)}"
    )


async def _existing(transport: Transport, kind: Kind, name: str, config: Mapping[str, Any]) -> Info | None:
    try:
        info = await transport.info(name, None)
    except NotFound:
        return None
    if info.kind != kind.name:
        raise Conflict(f"{name} exists among the {info.kind}, and not the {kind.name}")
    # Info shows neither a secret seed nor a network's links.
    for field in config.keys() - {"seed", "network"}:
        if (has := info.config.get(field)) != config[field]:
            raise Conflict(
                f"{name} exists, and its {field} is {show(has)}; drop it, or leave that out of the config"
            )
    return info


async def _check_against(handle: Handle, checked: Checked, is_new: bool) -> None:
    try:
        await checked.adapter.check_against(handle)
    except Invalid:
        if is_new:
            await handle._transport.drop(handle.name, handle._kind)
        raise


async def _send(handle: Handle, checked: Checked, progress: Progress, is_new: bool) -> Counter[str]:
    """Returns the rows that the instance did not take as new, by reason."""
    refused: Counter[str] = Counter()
    done, total, adapter = 0, checked.requests.rows, checked.adapter
    await adapter.begin(handle)
    for columns, places in checked.requests:
        try:
            progress("loading", done, total)
            reply = (await handle._send(adapter.operation, Reply, columns, adapter.options)).to_arrow()
        except DynastructError as error:
            error.applied += done + adapter.in_config
            if error.row is not None:
                error.detail = adapter.reading.error(places[error.row], error.detail).detail
                error.row = None
            if isinstance(error, Unavailable):
                error.detail += f"; {handle.name} may hold a part of the file"
            elif error.applied:
                error.detail += f"; {handle.name} holds only a part of the file"
            elif is_new:
                with suppress(DynastructError):
                    await handle._transport.drop(handle.name, handle._kind)
            raise
        except BaseException as interruption:
            interruption.add_note(
                f"{handle.name} holds a part of the file: at least {done:,} of {total:,} rows"
            )
            raise
        if "status" in reply.column_names:
            for each in pc.value_counts(reply["status"]).to_pylist():
                if each["values"] != "inserted":
                    refused[_REASONS[each["values"]]] += each["counts"]
        elif "created" in reply.column_names and not (is_new and adapter.config_content()):
            refused[_KNOWN] += len(places) - pc.sum(reply["created"]).as_py()
        done += len(places)
    progress("loading", done, total)
    return refused
