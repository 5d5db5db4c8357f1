"""Idempotency keys: the replies to recent writes, kept so that a retry changes nothing."""

import time
from collections import OrderedDict
from typing import NamedTuple

import orjson
import pyarrow as pa

from dynastruct_core.contract.batches import arrow_stream, short
from dynastruct_core.contract.errors import Conflict
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.limits import RECEIPT_BYTES, RECEIPT_SECONDS
from dynastruct_core.contract.stored import writes
from dynastruct_core.contract.stored.entries import RECEIPT, Entry

_OVERHEAD_BYTES = 256
"""What Python spends on remembering one."""


class Idempotency(NamedTuple):
    key: str
    digest: str
    """Of the request, to tell a retry from a reuse of the key."""


class Receipts:
    """A short reply is kept as a line of a `$writes` entry, and a long one as a `$receipt` entry."""

    def __init__(self) -> None:
        self._by_key: OrderedDict[str, tuple[int, bytes]] = OrderedDict()
        self.nbytes = 0
        self._expired_at = 0

    def __len__(self) -> int:
        return len(self._by_key)

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def issue(self, idempotency: Idempotency, reply: Batch) -> bytes | Entry:
        """Remember a reply, and give it as it is stored. Its columns must all be lists, or all Arrow."""
        (key, digest), (columns, summary, revision), now = idempotency, reply, int(time.time())
        if not columns or type(next(iter(columns.values()))) is list:
            self._add(key, now, line := short.to_line((key, digest, now, revision, columns, summary)))
            return line
        stream = arrow_stream.write(columns, {"summary": summary, "revision": revision})
        body = (
            orjson.dumps([key, digest, now, len(stream)]) + b"\n" + pa.compress(stream, "zstd", asbytes=True)
        )
        self._add(key, now, body)
        return Entry(RECEIPT, body)

    def add_line(self, line: bytes) -> None:
        key, _, issued, *_ = orjson.loads(line)
        self._add(key, issued, line)

    def add_entry(self, entry: Entry) -> None:
        body = bytes(entry.body)
        key, _, issued, _ = orjson.loads(body[: body.index(b"\n")])
        self._add(key, issued, body)

    def _add(self, key: str, issued: int, body: bytes) -> None:
        if key in self._by_key:
            self._forget(key)
        self._by_key[key] = issued, body
        self.nbytes += len(body) + _OVERHEAD_BYTES
        if self.nbytes > RECEIPT_BYTES or issued != self._expired_at:
            self._expired_at = issued
            self.expire()

    def _forget(self, key: str) -> None:
        self.nbytes -= len(self._by_key.pop(key)[1]) + _OVERHEAD_BYTES

    def expire(self) -> None:
        oldest_kept = time.time() - RECEIPT_SECONDS
        while self._by_key:
            key, (issued, _) = next(iter(self._by_key.items()))
            if issued >= oldest_kept and (self.nbytes <= RECEIPT_BYTES or len(self) == 1):
                return
            self._forget(key)

    def replay(self, idempotency: Idempotency | None) -> Batch | None:
        """The first reply to this request, if it was seen before. Lists in it are as JSON has them."""
        if idempotency is None or idempotency.key not in self._by_key:
            return None
        issued, body = self._by_key[idempotency.key]
        if issued < time.time() - RECEIPT_SECONDS:
            return None
        line, _, packed = body.partition(b"\n")
        _, digest, _, *rest = orjson.loads(line)
        if digest != idempotency.digest:
            raise Conflict("this Idempotency-Key was already used for a different request")
        if not packed:
            revision, columns, summary = rest
            return Batch(columns, summary, revision)
        columns, notes = arrow_stream.read_trusted(pa.decompress(packed, rest[0], "zstd"))
        return Batch(columns, notes["summary"], notes.get("revision"))

    def bodies(self) -> list[bytes]:
        self.expire()
        return [body for _, body in self._by_key.values()]


def as_entries(bodies: list[bytes]) -> list[Entry]:
    lines = [body for body in bodies if b"\n" not in body]
    return [*writes.as_entries((), lines), *(Entry(RECEIPT, body) for body in bodies if b"\n" in body)]
