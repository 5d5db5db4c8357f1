"""Backups as files."""

import contextlib
import os
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, BinaryIO, TypeAlias

from dynastruct._paths import given_path, make_durable, put_in_place
from dynastruct._transports.base import Transport
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Kind
from dynastruct_core.contract.replies import Info
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Header

File: TypeAlias = str | os.PathLike[str]

_CHUNK_BYTES = 1 << 20


async def save(transport: Transport, kind: Kind, name: str, file: File) -> int:
    with replacing(file) as output:
        await transport.backup(kind, name, output)
        return output.seek(0, os.SEEK_END)


@contextlib.contextmanager
def replacing(file: File) -> Iterator[BinaryIO]:
    """The file appears only once it is whole, so a failed backup leaves an earlier one in place."""
    path = given_path(file)
    if path.exists() and not path.is_file():
        raise Invalid(f"{path} is not a regular file")
    target = Path(os.path.realpath(path))  # A link stays a link.
    draft = target.with_name(f".{os.urandom(8).hex()}.part")
    try:
        # It holds the instance's secret seed, so only its owner may read it.
        with open(draft, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as output:
            yield output
            make_durable(output)
        put_in_place(draft, target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


async def restore(transport: Transport, name: str, file: File, shards: int | None) -> Info:
    with open(given_path(file), "rb") as source:
        if source.seekable():
            return await _restore(transport, name, source, shards)
        import shutil
        import tempfile

        # A pipe can be read only once, and each try reads from the start.
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(source, copy)
            return await _restore(transport, name, copy, shards)


async def _restore(transport: Transport, name: str, source: IO[bytes], shards: int | None) -> Info:
    def read() -> Iterator[bytes]:
        source.seek(0)
        return iter(lambda: source.read(_CHUNK_BYTES), b"")

    with backup_format.refusing():
        header = Header.from_entry(next(backup_format.read(read()), None))
    if shards is None:
        return await transport.restore(header.kind, name, read)
    first = header._replace(config=header.kind.parse_config(header.config.model_dump() | {"shards": shards}))

    def read_with_new_header() -> Iterator[bytes]:
        return backup_format.write(
            chain([first.to_backup_entry()], islice(backup_format.read(read()), 1, None))
        )

    return await transport.restore(header.kind, name, read_with_new_header)
