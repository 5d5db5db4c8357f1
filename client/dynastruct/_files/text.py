"""Decodes a file. This is the one place that knows of encodings and byte-order marks."""

import codecs
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from dynastruct._files.reading import Reading, show
from dynastruct_core.contract.errors import Invalid

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[A-Za-z][\x8f\x9d\xa3\xa5\xb3\xb9\xbc-\xbf][a-z]")
"""Western text has few accents in a row and no signs inside words. Other alphabets, read as it, have both."""


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:512:2], head[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(high) > 1 and 0 not in low and 2 * high.count(0) > len(high):
            return encoding
    return None


def preview(reading: Reading) -> str:
    """The start of the file, decoded well enough to tell its format."""
    head = reading.source.head[: 1 << 16]
    return head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff")


def chunks(reading: Reading) -> Iterator[bytes]:
    """The file as UTF-8, without the lines that `skip` passes over, which become blank."""
    skip, bare_returns = reading.options.get("skip", 0), None
    for text in filter(None, _decode(reading)):
        if bare_returns is None:
            text = text.lstrip("\ufeff")
            bare_returns = "\n" not in text and "\r" in text[:-1]
        if bare_returns:
            text = text.replace("\r", "\n")
        if skip:
            *skipped, text = text.split("\n", min(skip, len(text)))
            skip -= len(skipped)
            text = "\n" * len(skipped) + ("" if skip else text)
        yield text.encode()


def whole(reading: Reading) -> str:
    return b"".join(chunks(reading)).decode()


def _decode(reading: Reading) -> Iterator[str]:
    head = reading.source.head
    declared = _XML_DECLARATION.match(head)
    encoding = marked_encoding(head) or reading.options.get("encoding")
    if not encoding and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    decoder, line = _decoder(encoding or "utf-8"), 1
    for chunk in itertools.chain(reading.source.chunks(), [b""]):
        if encoding is None and not chunk.isascii():
            encoding = _guess(reading, chunk, line)
            decoder = _decoder(encoding)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            with suppress(UnicodeError):  # Not every codec can replace.
                line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
            raise reading.error(line, f"this is not {encoding} text; give its --encoding") from None
        except UnicodeError as error:
            raise reading.error(line, f"this is not {encoding} text: {error}") from None
        line += text.count("\n")
        yield text


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # Refuses the codecs that are not for text, such as zlib.
        return codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise Invalid(f"there is no encoding {show(encoding)}; try utf-8, utf-16 or cp1252") from None


def _guess(reading: Reading, chunk: bytes, line: int) -> str:
    """Choose between UTF-8 and Windows' Western code page, at the first bytes that tell them apart."""
    try:
        codecs.utf_8_decode(chunk, "strict", len(chunk) < 1 << 16)
    except UnicodeDecodeError as error:
        line += chunk.count(b"\n", 0, error.start)
        if _UTF8_LETTER.search(chunk, 0, error.start) or _NOT_WESTERN.search(chunk):
            raise reading.error(line, "this is not UTF-8 text; give its --encoding, such as cp1251") from None
        start = max(chunk.rfind(b"\n", 0, error.start) + 1, error.start - 20)
        sample = chunk[start : error.start + 20].splitlines()[0].decode("cp1252", "replace")
        reading.notes.append(f"Read as cp1252, in which line {line} has {show(sample)}; see --encoding")
        return "cp1252"
    return "utf-8"


def as_ascii(content: bytes) -> bytes:
    """For a file of which only the numbers matter, so that a comment may be garbled."""
    plain = content.decode(marked_encoding(content) or "utf-8", "replace").lstrip("\ufeff")
    return plain.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").encode("ascii", "replace")
