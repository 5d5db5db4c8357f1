"""The change feed, as a program meets it."""

import time
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from dynastruct._reply import Reply
from dynastruct._transports.base import Transport
from dynastruct_core.contract.columns import Columns, slice_rows
from dynastruct_core.contract.errors import ChangesExpired, CursorExpired, Invalid, Unavailable
from dynastruct_core.contract.kind import ChangesOptions, Kind
from dynastruct_core.contract.limits import MAX_PAGE_ROWS
from dynastruct_core.contract.replies import Changes

_POLL_SECONDS, _RETRY_SECONDS = 30.0, 0.25


class Items(Reply):
    """Some of an instance's items. A column is an attribute, and also `items[name]`."""

    def __getitem__(self, column: str) -> list[Any]:
        if column not in self._batches[0]:
            raise KeyError(column)
        return getattr(self, column)  # type: ignore[no-any-return]


class Change(NamedTuple):
    """To bring a copy to `revision`: empty it if `cleared`, remove `deleted`, and then store `put`."""

    revision: int
    cleared: bool
    put: Items
    """The columns of a page of items."""
    deleted: Items
    """The one column that names an item."""

    @classmethod
    def of(cls, changes: Changes) -> "Change":
        return cls(changes.revision, changes.cleared, Items([changes.put]), Items([changes.deleted]))

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"put": self.put.to_dict(), "deleted": self.deleted.to_dict()}


async def wait_for(transport: Transport, kind: Kind, name: str, since: int | None, wait: float) -> Changes:
    """One request is held only so long, so a longer wait takes several."""
    asked = ChangesOptions.parse({"since": since, "wait": wait})
    since, ends = asked.since, time.monotonic() + asked.wait
    while True:
        seconds = 0 if since is None else min(max(ends - time.monotonic(), 0), _POLL_SECONDS)
        changes = await transport.changes(kind, name, since, seconds)
        since = changes.revision if since is None else since
        if changes.revision != since or time.monotonic() >= ends:
            return changes


async def follow(transport: Transport, kind: Kind, name: str, since: int | None) -> AsyncIterator[Change]:
    since, has_begun = ChangesOptions.parse({"since": since}).since, False
    while True:
        try:
            if since is None:
                change = await _everything(transport, kind, name)
            else:
                change = Change.of(await transport.changes(kind, name, since, _POLL_SECONDS))
        except (ChangesExpired, CursorExpired):
            since = None
        except Invalid as error:
            # A server that lost its last writes is behind us.
            if not error.detail.startswith("since:"):
                raise
            since = None
        except Unavailable:
            if transport.is_closed or not has_begun:
                raise
            await transport.pause(_RETRY_SECONDS)
        else:
            has_begun = True
            if change.revision != since:
                since = change.revision
                yield change


async def _everything(transport: Transport, kind: Kind, name: str) -> Change:
    """The revision is taken first, so whatever the scan misses or has too early comes in the next change."""
    start, pages, cursor = await transport.changes(kind, name, None, 0), list[Columns](), None
    while cursor or not pages:
        page = kind.page_options.parse({"cursor": cursor, "limit": MAX_PAGE_ROWS})
        columns, cursor = await transport.items(kind, name, page)
        pages.append(columns)
    return Change(start.revision, True, Items(pages), Items([slice_rows(start.deleted, 0, 0)]))
