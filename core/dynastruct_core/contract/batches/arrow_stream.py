"""Reads and writes batches as Arrow IPC streams, trusting nothing in a stream that it reads."""

import struct
from collections.abc import Mapping
from typing import Any

import orjson
import pyarrow as pa

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import DynastructError, Invalid, TooLarge
from dynastruct_core.contract.limits import KIB, check_rows

MEDIA_TYPE = "application/vnd.apache.arrow.stream"
MAX_MESSAGES = 100_000
_MAX_COLUMNS = 64
_SMALL_BYTES = 256 * KIB
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"

# Field numbers in Arrow's Message.fbs.
_MESSAGE_HEADER = 2
_DICTIONARY_DATA, _DICTIONARY_IS_DELTA = 1, 2
_BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 3


def write(columns: Columns, notes: Mapping[str, Any] | None = None) -> memoryview:
    """Encode columns. Each of `notes` becomes JSON in the schema's metadata."""
    metadata = {name: orjson.dumps(note) for name, note in notes.items()} if notes else None
    batch = pa.RecordBatch.from_arrays(list(columns.values()), names=list(columns), metadata=metadata)
    # A writer takes longer to set up than a small batch takes to copy, but only it writes dictionaries.
    if batch.get_total_buffer_size() <= _SMALL_BYTES and pa.DictionaryArray not in map(
        type, columns.values()
    ):
        return memoryview(b"".join((batch.schema.serialize(), batch.serialize(), _END_OF_STREAM)))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return memoryview(sink.getvalue()).cast("B")


def read_trusted(body: bytes | memoryview) -> tuple[Columns, dict[str, Any]]:
    """The inverse of `write`, for a stream that Dynastruct wrote."""
    batch = pa.ipc.open_stream(body).read_next_batch()
    notes = {name.decode(): orjson.loads(note) for name, note in (batch.schema.metadata or {}).items()}
    return dict(zip(batch.schema.names, batch.columns, strict=True)), notes


def read(body: bytes | bytearray | memoryview, max_bytes: int) -> Columns:
    """Decode and validate a stream that may take `max_bytes` once decompressed."""
    try:
        buffer = pa.py_buffer(body)
        _check_expansion(buffer, max_bytes)
        reader = pa.ipc.open_stream(buffer, options=pa.ipc.IpcReadOptions(use_threads=False))
        names = reader.schema.names
        if len(names) > _MAX_COLUMNS or len(set(names)) < len(names):
            raise Invalid("the Arrow stream repeats a column, or has more than any operation takes")
        table = reader.read_all()
        check_rows(table.num_rows)
        _check_dictionaries(table, max_bytes)
        table.validate(full=True)
        return dict(zip(names, table.columns, strict=True))
    except DynastructError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError, struct.error) as error:
        raise Invalid(f"the body is not a valid Arrow stream: {error!s:.200}") from None


def _check_dictionaries(table: Any, max_bytes: int) -> None:
    """Validation visits a dictionary again for each record batch that uses it, so each use counts."""
    if (
        sum(chunk.get_total_buffer_size() for column in table.columns for chunk in column.chunks)
        > 16 * max_bytes
    ):
        raise TooLarge("the Arrow stream reuses its buffers too often; send it as one record batch")


def _check_expansion(buffer: Any, max_bytes: int) -> None:
    """Add up the sizes that the messages declare, before pyarrow allocates them."""
    total = dictionaries = 0
    for count, message in enumerate(pa.ipc.MessageReader.open_stream(buffer)):
        if count >= MAX_MESSAGES:
            raise TooLarge(f"the Arrow stream has more than {MAX_MESSAGES} record batches")
        if message.type == "record batch":
            total += _expanded_size(message)
        elif message.type == "dictionary":
            size, is_delta = _expanded_size(message), _is_delta(message)
            dictionaries += size
            # Each delta makes pyarrow copy the whole dictionary.
            total += dictionaries if is_delta else size
        if total > max_bytes:
            raise TooLarge(f"the Arrow stream expands past the limit of {max_bytes} bytes")


def _expanded_size(message: Any) -> int:
    """A compressed buffer starts with its plain length. pyarrow does not show it, so read the header."""
    metadata = memoryview(message.metadata)
    batch = _header(metadata)
    if message.type == "dictionary":
        batch = _follow(metadata, _field(metadata, batch, _DICTIONARY_DATA))
    # Streams of the 0.17 era name their codec in custom metadata, and pyarrow still honours that.
    compressed = _field(metadata, batch, _BATCH_COMPRESSION) or b"experimental_compression" in bytes(metadata)
    if not _field(metadata, batch, _BATCH_BUFFERS):
        return 0
    buffers = _follow(metadata, _field(metadata, batch, _BATCH_BUFFERS))
    (count,) = struct.unpack_from("<I", metadata, buffers)
    total = 0
    for offset, length in struct.iter_unpack("<qq", metadata[buffers + 4 : buffers + 4 + 16 * count]):
        plain = struct.unpack_from("<q", message.body or b"", offset)[0] if compressed and length >= 8 else 0
        total += max(plain, length, 0)
    return total


def _is_delta(message: Any) -> bool:
    metadata = memoryview(message.metadata)
    position = _field(metadata, _header(metadata), _DICTIONARY_IS_DELTA)
    return bool(position and struct.unpack_from("<B", metadata, position)[0])


def _header(metadata: memoryview) -> int:
    return _follow(metadata, _field(metadata, _follow(metadata, 0), _MESSAGE_HEADER))


def _follow(flatbuffer: memoryview, position: int) -> int:
    return position + int(struct.unpack_from("<I", flatbuffer, position)[0])


def _field(flatbuffer: memoryview, table: int, number: int) -> int:
    """Where a FlatBuffers table keeps a field; 0 if it is absent."""
    vtable = table - struct.unpack_from("<i", flatbuffer, table)[0]
    entry = 4 + 2 * number
    if entry >= struct.unpack_from("<H", flatbuffer, vtable)[0]:
        return 0
    offset = int(struct.unpack_from("<H", flatbuffer, vtable + entry)[0])
    return table + offset if offset else 0
