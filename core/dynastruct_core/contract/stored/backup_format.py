"""A backup: a signature, then entries in frames, then an end mark, so that it streams both ways."""

import contextlib
import struct
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, count

from dynastruct_core.contract.errors import Invalid, TooLarge
from dynastruct_core.contract.stored.entries import END, MAX_ENTRY_BYTES, Entry

SIGNATURE = b"\x89Dynastruct\r\n\x1a\n"
_FRAME = struct.Struct("<IIB")
"""The checksum, the body's length and the name's length; the name and the body follow."""


def write(entries: Iterable[Entry]) -> Generator[bytes, None, None]:
    yield SIGNATURE
    for number, entry in enumerate(chain(entries, [Entry(END, b"")])):
        name = entry.name.encode()
        yield b"".join([_FRAME.pack(entry.checksum(number), len(entry.body), len(name)), name, entry.body])


def read(chunks: Iterable[bytes]) -> Iterator[Entry]:
    """The entries of a backup that arrives in chunks of any size. Raises Invalid unless it is whole."""
    take = _taker(iter(chunks))
    if take(len(SIGNATURE)) != SIGNATURE:
        raise Invalid("it does not start as a Dynastruct backup does")

    def take_exactly(size: int) -> bytes:
        if len(taken := take(size)) < size:
            raise Invalid("it is cut short")
        return taken

    for number in count():
        checksum, body_length, name_length = _FRAME.unpack(take_exactly(_FRAME.size))
        if body_length > MAX_ENTRY_BYTES:
            raise Invalid(f"entry {number} claims to be longer than the limit of {MAX_ENTRY_BYTES} bytes")
        entry = Entry(take_exactly(name_length).decode(errors="replace"), take_exactly(body_length))
        if entry.checksum(number) != checksum:
            raise Invalid(f"entry {number} fails its checksum")
        if entry.name == END:
            break
        yield entry
    if take(1):
        raise Invalid("it has bytes after its end")


@contextlib.contextmanager
def refusing() -> Iterator[None]:
    """Say of whatever is found wrong with a backup that it is the backup's fault."""
    try:
        yield
    except (Invalid, TooLarge) as error:
        raise Invalid(f"the backup cannot be restored: {error}") from None


def _taker(chunks: Iterator[bytes]) -> Callable[[int], bytes]:
    rest = memoryview(b"")

    def take(size: int) -> bytes:
        nonlocal rest
        parts = []
        while size > len(rest) and (chunk := next(chunks, None)) is not None:
            parts.append(rest)
            size, rest = size - len(rest), memoryview(chunk)
        parts.append(rest[:size])
        rest = rest[size:]
        return b"".join(parts)

    return take
