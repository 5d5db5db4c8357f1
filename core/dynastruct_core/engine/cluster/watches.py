"""A front end's followers, as one long call to each host that has any, however many they are."""

import threading
from collections import defaultdict
from collections.abc import Callable

from dynastruct_core.engine.cluster.calls import Caller
from dynastruct_core.engine.cluster.placement import Placement
from dynastruct_core.engine.cluster.runtime import Request, host_actor

_CALL_SECONDS = 0.05
"""A follower that comes during a call is covered by the next."""
_Watch = tuple[str, int, Callable[[], None]]


class Watches:
    def __init__(self, caller: Caller, closed: threading.Event) -> None:
        self._caller, self._closed, self._lock = caller, closed, threading.Lock()
        self._by_host: dict[int, set[_Watch]] = defaultdict(set)

    def add(self, placement: Placement, since: int, notify: Callable[[], None]) -> Callable[[], None]:
        host, watch = placement.hosts[0], (placement.part(0), since, notify)
        with self._lock:
            if host not in self._by_host:
                threading.Thread(target=self._poll, args=[host], name="dynastruct-watch", daemon=True).start()
            (watches := self._by_host[host]).add(watch)
        return lambda: watches.discard(watch)

    def _poll(self, host: int) -> None:
        while not self._closed.is_set():
            with self._lock:
                if not (asked := list(self._by_host[host])):
                    del self._by_host[host]
                    return
            # Where followers differ, the one that is behind decides.
            revisions = {part: since for part, since, _ in sorted(asked, key=lambda watch: -watch[1])}
            [changed] = self._caller.attempt(
                [Request(host_actor(host), "await_change", (revisions, _CALL_SECONDS))]
            )
            if isinstance(changed, Exception):
                self._closed.wait(10 * _CALL_SECONDS)
                changed = revisions
            for watch in asked:
                if watch[0] in changed:
                    self._by_host[host].discard(watch)
                    watch[2]()
