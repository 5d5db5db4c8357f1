"""An instance's revision and latest writes, and how its file gives them back."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import orjson

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.stored import entries, writes
from dynastruct_core.contract.stored.entries import Entry
from dynastruct_core.contract.stored.writes import Write
from dynastruct_core.engine.local.revisions import UNNUMBERED
from dynastruct_core.engine.receipts import Receipts

_OVERHEAD_BYTES = 128


def size_of(write: Write) -> int:
    _, line, own = write
    return len(line) + _OVERHEAD_BYTES + (sum(len(entry.body) for entry in own) if own else 0)


class History:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.writes: deque[Write] = deque()
        self.start = self.revision = UNNUMBERED
        """The revisions before the first of `writes` and after the last."""
        self.nbytes = 0
        self.is_whole = False
        """Whether the instance was empty at `start`."""
        self.has_whole_checkpoint = False
        self.is_recalled = False
        """Whether it holds all that the file could give it."""

    def add(self, write: Write) -> None:
        self.writes.append(write)
        self.revision = write[0]
        self.nbytes += size_of(write)
        while self.nbytes > self.limit and self.writes:
            self.is_whole = False
            oldest = self.writes.popleft()
            self.start = oldest[0]
            self.nbytes -= size_of(oldest)

    def begin_at(self, revision: int, is_empty: bool = False) -> None:
        self.is_whole = False
        self.writes.clear()
        self.start, self.revision, self.nbytes, self.is_whole = revision, revision, 0, is_empty

    def after(self, revision: int) -> list[Write] | None:
        """None if the instance never had that revision, or has forgotten it."""
        later: list[Write] = []
        for write in reversed(self.writes):
            if write[0] <= revision:
                return later[::-1] if write[0] == revision else None
            later.append(write)
        return later[::-1] if self.start == revision else None

    def to_entries(self) -> list[Entry]:
        """For a checkpoint, whose content already has these writes in it."""
        return [revision_entry(self.start, self.revision), *writes.as_entries(self.writes)]

    def replay(self, stored: Iterable[Entry], receipts: Receipts) -> Iterator[Entry | Write]:
        """Take in a file's writes and receipts, and pass on what its content is made of."""
        remaining, applied = iter(stored), 0
        for entry in remaining:
            try:
                if entry.name == entries.WRITES:
                    for line in bytes(entry.body).split(b"\n"):
                        if line.startswith(b'["'):
                            receipts.add_line(line)
                            continue
                        revision, rest = line[1:-1].split(b",", 1)
                        own = () if rest.startswith(b"[") else tuple(islice(remaining, int(rest)))
                        self.add(write := (int(revision), line, own))
                        if self.revision > applied:
                            yield write
                elif entry.name == entries.REVISION:
                    start, applied = orjson.loads(entry.body)
                    self.begin_at(start)
                elif entry.name == entries.RECEIPT:
                    receipts.add_entry(entry)
                elif entry.name == entries.END:
                    self.has_whole_checkpoint = True
                elif entry.name != entries.HEADER:
                    yield entry
            except (ValueError, TypeError) as error:
                raise Invalid(f"one of its {entry.name} entries is malformed: {error}") from None


def revision_entry(start: int, applied: int) -> Entry:
    return Entry(entries.REVISION, orjson.dumps([start, applied]))
