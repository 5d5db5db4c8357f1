"""Opens files to read and to write, with their compression."""

import bz2
import gzip
import io
import lzma
import os
import re
import secrets
import stat
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from dynastruct._files.options import File, Progress
from dynastruct._files.reports import InvalidFile
from dynastruct._paths import given_path, make_durable, put_in_place
from dynastruct_core.contract.errors import Invalid

CHUNK_BYTES = 1 << 21
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    ".gz": (rb"\x1f\x8b", gzip),
    ".bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2),
    ".xz": (rb"\xfd7zXZ\x00", lzma),
}


def name_of(file: File) -> str:
    name = os.fspath(file) if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return name if isinstance(name, str) else "<stream>"


def plain_name(name: str) -> Path:
    """A file's name without its folder and without the suffix of any compression."""
    path = Path(Path(name).name)
    return Path(path.stem) if path.suffix.lower() in _COMPRESSIONS else path


class _Counted(io.RawIOBase):
    """A stream that can show its first bytes without seeking, and that reports how far it has been read."""

    def __init__(self, stream: IO[bytes], progress: Progress) -> None:
        self._stream, self._progress, self._done, self._total = stream, progress, 0, None
        with suppress(OSError, AttributeError):
            status = os.fstat(stream.fileno())
            self._total = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.head = b""
        while len(self.head) < 16 and (more := stream.read(16)):
            if not isinstance(more, bytes):
                raise Invalid("a file is a path or a binary stream; open it with 'rb'")
            self.head += more

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.head[: len(buffer)] or self._stream.read(len(buffer))
        self.head = self.head[len(buffer) :]
        buffer[: len(data)] = data
        self._done += len(data)
        self._progress("reading", self._done, self._total)
        return len(data)


class Source:
    """A file's bytes, decompressed. They can be read once."""

    def __init__(self, file: File, stack: ExitStack, progress: Progress) -> None:
        self.name = name_of(file)
        self.suffix = plain_name(self.name).suffix.lower()
        self.path = given_path(file) if isinstance(file, str | os.PathLike) else None
        stream = stack.enter_context(open(self.path, "rb")) if self.path else cast(IO[bytes], file)  # noqa: SIM115
        counted = _Counted(stream, progress)
        self._stream: IO[bytes] = io.BufferedReader(counted, 1 << 16)
        self.is_plain_file = self.path is not None and self.path.is_file()
        for magic, module in _COMPRESSIONS.values():
            if re.match(magic, counted.head):
                self._stream, self.is_plain_file = stack.enter_context(module.open(self._stream)), False
        self.head = self._read(max(CHUNK_BYTES, 1 << 16))

    def chunks(self) -> Iterator[bytes]:
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self._read(CHUNK_BYTES)

    def _read(self, size: int) -> bytes:
        try:
            return self._stream.read(size)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):
                raise
            raise InvalidFile(f"{self.name}: the compressed data is damaged or cut short: {error}") from None


@contextmanager
def writing(file: File) -> Iterator[IO[bytes]]:
    """A stream that compresses as the file's name says. A file appears only once it is whole."""
    if not isinstance(file, str | os.PathLike):
        yield file
        file.flush()
        return
    path = given_path(file)
    # A pipe or a device is written to, never replaced; and so is a file that /dev/stdout leads to.
    in_place = (path.exists() and not path.is_file()) or path.parent.as_posix() in ("/dev", "/dev/fd")
    target = path if in_place else path.resolve()
    draft = target if in_place else target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with ExitStack() as stack:
            output = stack.enter_context(open(draft, "ab"))
            if not in_place and target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            if path.suffix.lower() == ".gz":
                yield stack.enter_context(gzip.GzipFile(path.name, "wb", 6, output))  # type: ignore[arg-type]
            elif path.suffix.lower() in _COMPRESSIONS:
                yield stack.enter_context(_COMPRESSIONS[path.suffix.lower()][1].open(output, "wb"))
            else:
                yield output
        if not in_place:
            with open(draft, "rb") as written:
                make_durable(written)
            put_in_place(draft, target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
