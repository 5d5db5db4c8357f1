"""Idempotency keys: the replies to recent writes, kept so that a retry changes nothing."""

import time
from collections import OrderedDict
from typing import NamedTuple

import orjson
import pyarrow as pa

from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.errors import Conflict
from dynastruct_core.contract.kind import Batch
from dynastruct_core.contract.limits import RECEIPT_BYTES, RECEIPT_SECONDS
from dynastruct_core.contract.stored.entries import RECEIPT, Entry

_OVERHEAD_BYTES = 256
"""What Python spends on remembering one."""


class Idempotency(NamedTuple):
    key: str
    digest: str
    """Of the request, to tell a retry from a reuse of the key."""


def issue(idempotency: Idempotency, reply: Batch) -> Entry:
    """A line of JSON, then the reply as a compressed Arrow stream."""
    stream = arrow_stream.write(reply.columns, {"summary": reply.summary})
    line = orjson.dumps([*idempotency, int(time.time()), len(stream)])
    return Entry(RECEIPT, line + b"\n" + pa.compress(stream, "zstd", asbytes=True))


class Receipts:
    def __init__(self) -> None:
        self._by_key: OrderedDict[str, tuple[int, bytes]] = OrderedDict()
        self.nbytes = 0

    def __len__(self) -> int:
        return len(self._by_key)

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def add(self, entry: Entry) -> None:
        body = bytes(entry.body)
        key, _, issued, _ = orjson.loads(body[: body.index(b"\n")])
        self._forget(key)
        self._by_key[key] = issued, body
        self.nbytes += len(body) + _OVERHEAD_BYTES
        self._expire()

    def _forget(self, key: str) -> None:
        if key in self._by_key:
            self.nbytes -= len(self._by_key.pop(key)[1]) + _OVERHEAD_BYTES

    def _expire(self) -> None:
        while self._by_key:
            key, (issued, _) = next(iter(self._by_key.items()))
            if issued >= time.time() - RECEIPT_SECONDS and (self.nbytes <= RECEIPT_BYTES or len(self) == 1):
                return
            self._forget(key)

    def replay(self, idempotency: Idempotency | None) -> Batch | None:
        """The first reply to this request, if it was seen before."""
        self._expire()
        if idempotency is None or idempotency.key not in self._by_key:
            return None
        line, _, packed = self._by_key[idempotency.key][1].partition(b"\n")
        _, digest, _, size = orjson.loads(line)
        if digest != idempotency.digest:
            raise Conflict("this Idempotency-Key was already used for a different request")
        columns, notes = arrow_stream.read_trusted(pa.decompress(packed, size, "zstd"))
        return Batch(columns, notes["summary"])

    def entries(self) -> list[Entry]:
        self._expire()
        return [Entry(RECEIPT, body) for _, body in self._by_key.values()]
