"""Reads a whole file and checks it against an instance's config, so that a wrong file changes nothing."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol, TypeVar

from dynastruct._files import formats, values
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

    reading = Reading(Source(file, stack, progress), options, layout)
    blocks = Spool(stack, (_compact(reading, block) for block in formats.read(reading)))
    adapter = adapter_class(reading, blocks, known, is_new)
    if is_new:
        chosen = {field: value for field, value in adapter.choose().items() if field not in known}
        config = kind.parse_config({**chosen, **known})
    else:
        chosen, config = {}, kind.config.model_construct(**known)
    inputs = check.check_operation(kind.operation(adapter.operation), config, {})
    requests = Spool(stack)
    for block in adapter.requests(inputs, config):
        requests.add(block)
        progress("checking", requests.rows, max(blocks.rows, requests.rows))
    if "weight" in reading.fields and "weights" not in inputs:
        reading.notes.append(f"The file's weights were not used, as {kind.name} have none")
    return Checked(adapter, chosen, config, requests)


def _compact(reading: Reading, block: Block) -> Block:
    """Refuse a cell of a shape or type that no field has, and hold integers as such."""
    columns = {}
    for field, array in block.columns.items():
        if len(array) and (problem := values.wrong_shape(array, field in ("choices", "current", "vertices"))):
            raise reading.error(block.places[0], f"the {field} {problem}; see --column {field}=NAME")
        columns[field] = values.each_cell(array, values.narrow)
    return Block(columns, block.places)
