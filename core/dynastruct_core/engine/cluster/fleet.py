"""Keeps a host on every node. Ray restarts those that die; this starts the first ones and spreads them."""

import logging
import threading
import time
from collections import Counter

from dynastruct_core.engine.cluster.calls import Caller
from dynastruct_core.engine.cluster.host import Host
from dynastruct_core.engine.cluster.placement import Report
from dynastruct_core.engine.cluster.runtime import Request, Runtime, Terms, host_actor
from dynastruct_core.engine.storage.disk import flush, writing

logger = logging.getLogger("dynastruct")

_SURVEY_SECONDS, _CLOSE_SECONDS = 3.0, 60.0


class Fleet:
    """There are as many hosts as there have ever been nodes at once, and each is known by its folder."""

    def __init__(self, runtime: Runtime, terms: Terms) -> None:
        self._runtime, self._terms, self._caller = runtime, terms, Caller(runtime)
        self.size = 0
        self._surveying = threading.Lock()
        self._latest: dict[bool, tuple[float, dict[int, Report]]] = {}
        """When the last survey began and what it found, with parts and without."""

    def take_stock(self, in_use: set[int]) -> None:
        """A host whose folder has been lost keeps its number, so that no empty one takes its place."""
        folders = self._terms.host_folder(0).parent.glob("*")
        self.size = 1 + max(
            in_use | {int(path.name) for path in folders if path.name.isdecimal()}, default=-1
        )

    def survey(self, with_parts: bool = False) -> dict[int, Report]:
        """The reports of the hosts that answer. Callers that have waited together share one round."""
        asked = time.perf_counter()
        with self._surveying:
            if with_parts not in self._latest or self._latest[with_parts][0] <= asked:
                self._latest[with_parts] = time.perf_counter(), self._ask_all(with_parts)
            return dict(self._latest[with_parts][1])

    def _ask_all(self, with_parts: bool) -> dict[int, Report]:
        requests = [Request(host_actor(number), "report", (with_parts,)) for number in range(self.size)]
        outcomes = self._caller.attempt(requests, _SURVEY_SECONDS)
        return {number: outcome for number, outcome in enumerate(outcomes) if isinstance(outcome, Report)}

    def tend(self) -> None:
        reports = self.survey()
        load = Counter(dict.fromkeys(self._runtime.nodes(), 0))
        load.update(report.node for report in reports.values() if report.node in load)
        if not load:
            return
        if silent := [number for number in range(self.size) if number not in reports]:
            # Where these are is unknown, so no node can be called vacant yet.
            for number in silent:
                self._start(number, min(load, key=load.__getitem__), load)
            return
        for node in [node for node, hosts in load.items() if not hosts]:
            if crowded := [number for number, report in reports.items() if load[report.node] > 1]:
                number = min(crowded, key=lambda number: reports[number].used)
                load[reports.pop(number).node] -= 1
                self._retire(number)
            else:
                number = self._add_folder()
            logger.info("Starting host %d on node %s", number, node)
            self._start(number, node, load)

    def _start(self, number: int, node: str, load: Counter[str]) -> None:
        self._runtime.start(host_actor(number), Host, node, self._terms, number)
        load[node] += 1

    def _retire(self, number: int) -> None:
        self._caller.attempt([Request(host_actor(number), "close")], _CLOSE_SECONDS)
        self._runtime.stop(host_actor(number))

    def _add_folder(self) -> int:
        folder = self._terms.host_folder(self.size)
        with writing():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            flush(folder.parent)
            flush(folder.parent.parent)
        self.size += 1
        return self.size - 1
