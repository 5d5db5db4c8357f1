"""Opens files to read and to write, with their compression."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import secrets
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from dynastruct._files.options import File, Progress, no_progress
from dynastruct._files.reports import InvalidFile
from dynastruct._paths import given_path, make_durable, put_in_place
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import MIB

CHUNK_BYTES = 1 << 21
MOST_EXPANSION, ANY_EXPANSION_BYTES = 250, 32 * MIB
"""Past this size, packed data may be at most so many times what it takes in its file."""


class _Zstandard:
    @staticmethod
    def open(stream: IO[bytes], mode: str = "rb") -> Any:
        import pyarrow as pa

        return (pa.CompressedInputStream if mode == "rb" else pa.CompressedOutputStream)(stream, "zstd")


_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    ".gz": (rb"\x1f\x8b", gzip),
    ".bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2),
    ".xz": (rb"\xfd7zXZ\x00", lzma),
    ".zst": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _Zstandard),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$|\._)|/$")
_PAPERS = re.compile(r"(?i)(^|/)(readme|licen[cs]e|copying|citation)[^/]*$")


def is_the_system_s(error: BaseException) -> bool:
    """Whether the disk failed, and not the content. A damaged offset makes a seek invalid."""
    return getattr(error, "errno", None) not in (None, errno.EINVAL)


def name_of(file: File) -> str:
    name = os.fspath(file) if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return name if isinstance(name, str) else "<stream>"


def plain_name(name: str) -> Path:
    """A file's name without its folder and without the suffix of any compression."""
    path = Path(Path(name).name)
    return Path(path.stem) if path.suffix.lower() in (*_COMPRESSIONS, ".zip") else path


class _Counted(io.RawIOBase):
    """A stream that can show its first bytes without seeking, and that reports how far it has been read."""

    def __init__(self, stream: IO[bytes], progress: Progress) -> None:
        self._stream, self._progress, self.done, self._total = stream, progress, 0, None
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
        self.done += len(data)
        self._progress("reading", self.done, self._total)
        return len(data)


class Source:
    """A file's bytes, unpacked. They can be read once."""

    def __init__(self, file: File, stack: ExitStack, progress: Progress, member: str | None = None) -> None:
        self.name, self._stack = name_of(file), stack
        self.suffix = plain_name(self.name).suffix.lower()
        self.path = given_path(file) if isinstance(file, str | os.PathLike) else None
        self.archive: zipfile.ZipFile | None = None
        """Of a format that is a zip archive itself."""
        self.unused_members: list[str] = []
        stream = stack.enter_context(open(self.path, "rb")) if self.path else cast(IO[bytes], file)  # noqa: SIM115
        self._is_plain_file, self._unpacked = self.path is not None and self.path.is_file(), 0
        self._seekable: IO[bytes] | None = None
        self._packed = _Counted(stream, progress)
        self._start(self._packed)
        if self.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            self._open_zip(member)
        elif member:
            raise InvalidFile(f"{self.name}: it is no zip archive, so it has no --member")

    def _start(self, counted: _Counted) -> None:
        self._stream: IO[bytes] = io.BufferedReader(counted, 1 << 16)
        for magic, module in _COMPRESSIONS.values():
            if re.match(magic, counted.head):
                self._stream, self._is_plain_file = (
                    self._stack.enter_context(module.open(self._stream)),
                    False,
                )
        self.head = self._read(max(CHUNK_BYTES, 1 << 16))

    def _open_zip(self, wanted: str | None) -> None:
        file = self.seekable()
        self._packed.done = max(self._packed.done, file.seek(0, os.SEEK_END) * self._is_plain_file)
        try:
            archive = self._stack.enter_context(zipfile.ZipFile(file))
            # zipfile gives no more of a member than the size that the archive declares.
            self._check_expansion(sum(each.file_size for each in archive.infolist()))
            names = [name for name in archive.namelist() if not _SYSTEM_FILE.search(name)]
            is_document = {"[Content_Types].xml", "mimetype"} & set(names)
            if not wanted and (is_document or (names and all(name.endswith(".npy") for name in names))):
                self.archive = archive
                return
            name = self._choose_member(names, wanted)
            self.unused_members, self.suffix = (
                [each for each in names if each != name],
                plain_name(name).suffix.lower(),
            )
            self._is_plain_file, self._seekable, self._unpacked = False, None, 0
            self._start(_Counted(self._stack.enter_context(archive.open(name)), no_progress))
        except (*_DAMAGE, RuntimeError, ValueError) as error:
            raise InvalidFile(f"{self.name}: the zip archive cannot be read: {error!s:.200}") from None
        if self.head.startswith(b"PK\x03\x04"):
            raise InvalidFile(f"{self.name}: {name!r:.60} is an archive or a workbook itself; unpack it")

    def _choose_member(self, names: list[str], wanted: str | None) -> str:
        likely = [name for name in names if not _PAPERS.search(name)]
        if wanted:
            likely = [name for name in names if wanted in (name, name.rpartition("/")[2])]
        if len(likely) != 1:
            held = ", ".join(f"{name!r:.60}" for name in names[:12]) or "no file"
            raise InvalidFile(f"{self.name}: the archive holds {held}; choose one with --member")
        return likely[0]

    def chunks(self) -> Iterator[bytes]:
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self._read(CHUNK_BYTES)

    def seekable(self) -> IO[bytes]:
        """In place of `chunks`, for a format that is read from its end. A pipe is copied first."""
        if self._seekable is None:
            if self.path and self._is_plain_file:
                self._seekable = self._stack.enter_context(self.path.open("rb"))
            else:
                self._seekable = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._seekable.writelines(self.chunks())
        self._seekable.seek(0)
        return self._seekable

    def _read(self, size: int) -> bytes:
        try:
            chunk = self._stream.read(size)
        except _DAMAGE as error:
            if is_the_system_s(error):
                raise
            raise InvalidFile(f"{self.name}: the compressed data is damaged or cut short: {error}") from None
        self._unpacked += len(chunk)
        self._check_expansion(self._unpacked)
        return chunk

    def _check_expansion(self, nbytes: int) -> None:
        if nbytes > max(ANY_EXPANSION_BYTES, MOST_EXPANSION * self._packed.done):
            raise InvalidFile(
                f"{self.name}: it expands to over {MOST_EXPANSION} times its size, which is the limit; "
                "if you trust it, unpack it first"
            )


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
            output = stack.enter_context(open(draft, "ab" if in_place else "wb"))
            if not in_place and target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            if path.suffix.lower() == ".gz":
                yield stack.enter_context(gzip.GzipFile(path.name, "wb", 6, output))  # type: ignore[arg-type]
            elif path.suffix.lower() == ".zip":
                archive = stack.enter_context(zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED))
                yield stack.enter_context(archive.open(path.stem, "w", force_zip64=True))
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
