"""Parquet, and Arrow's file and stream formats."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import about, cells, headings, values
from dynastruct._files.headings import Picks
from dynastruct._files.reading import BLOCK_ROWS, Block, Reading, to_numpy
from dynastruct._files.source import is_the_system_s
from dynastruct_core.contract.columns import Array

PAIRS = ("edges", "edge", "pairs", "pair", "links")
_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)


def read(reading: Reading) -> Iterator[Block]:
    try:
        schema, batches = _open(reading)
        about.read_metadata(reading, schema.metadata or {})
        yield from read_batches(reading, schema, batches)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if is_the_system_s(error):
            raise
        raise reading.error(None, f"it cannot be read as {reading.format}: {error}") from None


def read_batches(
    reading: Reading, schema: pa.Schema, batches: Iterable[Any], is_named: bool = True
) -> Iterator[Block]:
    reading.unit, batches = "row", iter(batches)
    if (first := next(batches, None)) is None:
        first = pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)
    picks, done = None, 0
    for batch in chain([first], batches):
        batch.validate(full=True)
        for start in range(0, max(len(batch), 1), BLOCK_ROWS):
            part = batch.slice(start, BLOCK_ROWS)
            places = done + 1 + np.arange(len(part))
            names, arrays = split_pairs(reading, schema.names, list(map(_plain, part.columns)), places)
            picks = picks or _pick(reading, names if is_named else None, arrays)
            yield to_block(reading, picks, arrays, places)
            done += len(part)


def _pick(reading: Reading, names: list[str] | None, arrays: list[Array]) -> Picks:
    def texts(array: Array) -> list[str]:
        is_plain = (
            pa.types.is_integer(array.type) or pa.types.is_floating(array.type) or array.type == pa.string()
        )
        return list(map(str, array[:20].to_pylist() if is_plain else ["?"] * len(array[:20]))) or ["0"]

    sample = list(zip(*map(texts, arrays[: headings.MAX_COLUMNS + 1]), strict=True))
    picks = headings.pick(reading, names, sample[0] if sample else (), None, sample)
    for field, at in picks.items():
        kind = arrays[at[0]].type
        kind = kind.value_type if pa.types.is_list(kind) else kind
        if stated := {pa.string(): "str", pa.binary(): "bytes", pa.int64(): "int"}.get(kind):
            reading.types.setdefault(field.name, stated)
    return picks


def _open(reading: Reading) -> tuple[Any, Iterable[Any]]:
    file = reading.source.seekable()
    if reading.format == "parquet":
        from pyarrow import parquet

        table = parquet.ParquetFile(file, pre_buffer=False)
        return table.schema_arrow, table.iter_batches(
            BLOCK_ROWS, use_threads=False
        ) if table.num_row_groups else ()
    if reading.source.head.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(file)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    stream = pa.ipc.open_stream(file)
    return stream.schema, stream


def _plain(array: Array) -> Array:
    """One type for each of text, bytes, integers and lists."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return _plain(array.dictionary_decode())
    if pa.types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(array))
    if isinstance(kind, _LISTS):
        rows = np.repeat(np.arange(len(array)), to_numpy(pc.list_value_length(array)))
        return cells.lists(_plain(array.flatten()), rows, len(array))
    if kind in (pa.large_string(), pa.string_view()):
        return array.cast(pa.string())
    if kind in (pa.large_binary(), pa.binary_view()) or (
        pa.types.is_fixed_size_binary(kind) and not pa.types.is_decimal(kind)
    ):
        return array.cast(pa.binary())
    return array.cast(pa.int64()) if pa.types.is_integer(kind) and kind != pa.uint64() else array


def split_pairs(
    reading: Reading, names: list[str], arrays: list[Array], places: Any
) -> tuple[list[str], list[Array]]:
    """A column of pairs, as the API has them, becomes a source and a target."""
    for at, (name, array) in enumerate(zip(names, arrays, strict=True)):
        if headings.simplify(name) in PAIRS and pa.types.is_list(array.type):
            reading.refuse_any(to_numpy(pc.list_value_length(array)) != 2, places, f"{name}: expected a pair")
            ends = [pc.list_element(array, end) for end in (0, 1)]
            return [*names[:at], "source", "target", *names[at + 1 :]], [
                *arrays[:at],
                *ends,
                *arrays[at + 1 :],
            ]
    return names, arrays


def to_block(reading: Reading, picks: Picks, arrays: list[Array], places: Any) -> Block:
    """The picked columns of a table whose cells have types."""
    columns = {}
    for field, at in picks.items():
        taken = [arrays[each] for each in at]
        if any(pa.types.is_nested(array.type) for array in taken) and len(taken) > 1:
            raise reading.error(
                None, f"several columns may hold the {field.name}; see --column {field.name}=NAME"
            )
        if not field.many or pa.types.is_list(taken[0].type):
            columns[field.name] = taken[0]
            if field.many:
                reading.whole_cells.add(field.name)
            continue
        if len({array.type for array in taken}) > 1:
            taken = [array.cast(pa.string()) for array in taken]
        is_filled = to_numpy((flat := values.interleave(taken)).is_valid())
        rows = np.repeat(np.arange(len(places)), len(taken))
        columns[field.name] = cells.lists(flat.filter(is_filled), rows[is_filled], len(places))
    return Block(columns, places)


def write(output: IO[bytes], format: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    from pyarrow import parquet

    with (parquet.ParquetWriter if format == "parquet" else pa.ipc.new_file)(output, schema) as writer:
        for batch in batches:
            writer.write_batch(batch.replace_schema_metadata(schema.metadata))
