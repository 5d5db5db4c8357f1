"""Reads a whole file and checks it against an instance's config, so that a wrong file changes nothing."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, Protocol, TypeVar

from dynastruct._files import formats, lists, totals, values
from dynastruct._files.kinds import ADAPTERS
from dynastruct._files.kinds.base import Adapter
from dynastruct._files.options import File, Progress, ReadOptions, check_options
from dynastruct._files.reading import Block, Reading, show
from dynastruct._files.source import Source
from dynastruct._files.spool import Spool
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Config, Kind

T = TypeVar("T")


class Runner(Protocol):
    """Runs blocking work: at once for a blocking database, and on a thread for asyncio."""

    def __call__(self, work: Callable[[], T], /) -> Awaitable[T]: ...


class Checked(NamedTuple):
    adapter: Adapter
    chosen: dict[str, Any]
    """The fields of a new instance's config that come from the file."""
    config: Config
    requests: Spool


def check_file(
    stack: ExitStack,
    kind: Kind,
    file: File,
    options: ReadOptions,
    progress: Progress,
    known: Mapping[str, Any],
    is_new: bool,
    adapter_class: type[Adapter] | None = None,
) -> Checked:
    check_options(options)
    adapter_class = adapter_class or ADAPTERS[kind.name]
    layout = adapter_class.layout
    fields = [field.name for field in layout.fields + layout.other_table]
    if unknown := options.get("columns", {}).keys() - set(fields):
        raise Invalid(f"{kind.name} have no field {show(min(unknown))}; --column takes {', '.join(fields)}")
    if unknown := known.keys() - kind.config.model_fields.keys() if is_new else set():
        raise Invalid(f"invalid config: {kind.name} have no field {show(min(unknown))}")

    source = Source(file, stack, progress, options.get("member"))
    reading = Reading(source, options, layout)
    reading.note_unused("Files of the archive", source.unused_members)
    blocks = Spool(stack, (_compact(reading, block) for block in formats.read(reading)))
    totals.pass_over_total(reading, blocks)
    for field in layout.fields:
        if field.many and field.name in reading.fields and (split := lists.splitter(reading, blocks, field)):
            blocks = Spool(stack, map(split, blocks))
    stated = _stated_config(reading, kind, known) if is_new else {}
    adapter = adapter_class(reading, blocks, {**stated, **known}, is_new)
    if is_new:
        chosen = {field: value for field, value in (adapter.choose() | stated).items() if field not in known}
        config = kind.parse_config({**chosen, **known})
    else:
        chosen, config = {}, kind.config.model_construct(**known)
    inputs = check.check_operation(kind.operation(adapter.operation), config, {})
    requests = Spool(stack)
    for block in adapter.requests(inputs, config):
        requests.add(block)
        progress("checking", requests.rows, max(blocks.rows, requests.rows))
    if "weight" in reading.fields and not adapter.knows_weights:
        reading.note(f"The file's weights were not used, as {kind.name} have none")
    reading.note_unused("Tables", reading.tables)
    return Checked(adapter, chosen, config, requests)


def _stated_config(reading: Reading, kind: Kind, known: Mapping[str, Any]) -> dict[str, Any]:
    if not reading.config:
        return {}
    with suppress(Invalid):
        if reading.config_kind == kind.name:
            kind.parse_config({**reading.config, **known})
            return reading.config
    reading.note(f"The file's config, for {reading.config_kind:.40}, does not fit and was not used")
    return {}


def _compact(reading: Reading, block: Block) -> Block:
    """Refuse a cell of a shape or type that no field has, and hold integers as such."""
    columns = {}
    for field, array in block.columns.items():
        if len(array) and (problem := values.wrong_shape(array, field in ("choices", "current", "vertices"))):
            raise reading.error(block.places[0], f"the {field} {problem}; see --column {field}=NAME")
        columns[field] = values.each_cell(array, values.narrow)
    return Block(columns, block.places)
