"""Backups as files."""

import os
import secrets
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

from dynastruct._transports.base import Transport
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Kind
from dynastruct_core.contract.replies import Info
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import Header

File: TypeAlias = str | os.PathLike[str]

_CHUNK_BYTES = 1 << 20


async def save(transport: Transport, kind: Kind, name: str, file: File) -> int:
    """The file appears only once it is whole, so a failed backup leaves an earlier one in place."""
    path = Path(file)
    if path.exists() and not path.is_file():
        raise Invalid(f"{path} is not a regular file")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        # It holds the instance's secret seed, so only its owner may read it.
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as output:
            await transport.backup(kind, name, output)
            output.flush()
            os.fsync(output.fileno())
        return draft.replace(path).stat().st_size
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


async def restore(transport: Transport, name: str, file: File, shards: int | None) -> Info:
    def read() -> Iterator[bytes]:
        with open(file, "rb") as source:
            yield from iter(lambda: source.read(_CHUNK_BYTES), b"")

    with backup_format.refusing():
        header = Header.from_entry(next(backup_format.read(read()), None))
    if shards is None:
        return await transport.restore(header.kind, name, read)
    first = header._replace(config=header.kind.parse_config(header.config.model_dump() | {"shards": shards}))

    def read_with_new_header() -> Iterator[bytes]:
        return backup_format.write(chain([first.to_entry()], islice(backup_format.read(read()), 1, None)))

    return await transport.restore(header.kind, name, read_with_new_header)
