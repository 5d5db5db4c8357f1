"""Where an instance lives. Each of its shards is a part: an ordinary instance of some host's local engine."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.kind import Config
from dynastruct_core.contract.stored.entries import Header
from dynastruct_core.engine.cluster.runtime import Request, host_actor
from dynastruct_core.engine.interface import Health, Usage
from dynastruct_core.engine.receipts import Idempotency


class Placement(NamedTuple):
    """It never changes once published, and its id is never used again, so a front end may keep it."""

    id: str
    kind: str
    name: str
    config: Config
    seed: int
    hosts: tuple[int, ...] = ()
    """The host of each shard."""
    receipt: Idempotency | None = None
    """Of the request that created it, or that gave it this name."""

    @classmethod
    def of(cls, identifier: str, header: Header) -> "Placement":
        return cls(identifier, header.kind.name, header.name, header.config, header.seed)

    @property
    def header(self) -> Header:
        return Header(KINDS[self.kind], self.name, self.config, self.seed)

    @property
    def shards(self) -> int:
        return getattr(self.config, "shards", 1)

    def part(self, shard: int | str) -> str:
        """The part's name on its host. The instance's name is in it for those who read logs and labels."""
        return f"{self.name[:32]}.{self.id}.{shard}"

    def part_header(self, shard: int) -> Header:
        changes = {"seed": self.seed}
        if self.shards > 1:
            changes["shards"] = 1
            if capacity := getattr(self.config, "capacity", 0):
                changes["capacity"] = -(-capacity // self.shards)
        return Header(KINDS[self.kind], self.part(shard), self.config.model_copy(update=changes), self.seed)

    def request(self, shard: int, method: str, *arguments: Any) -> Request:
        return Request(host_actor(self.hosts[shard]), method, (self.part(shard), *arguments))

    def requests(self, method: str, *arguments: Any) -> list[Request]:
        return [self.request(shard, method, *arguments) for shard in range(self.shards)]

    def reword(self, text: str) -> str:
        """A host's message, in terms of the name that the user knows."""
        name = self.name if self.shards == 1 else rf"{self.name} (shard \1)"
        return re.sub(re.escape(self.part("")) + r"(\d+)", name, text)


class Report(NamedTuple):
    """How a host is doing."""

    node: str
    obstacle: str | None
    """Why it cannot serve, if it cannot."""
    is_loaded: bool = False
    used: int = 0
    limit: int = 0
    empty_parts: int = 0
    parts: Sequence[Usage] = ()
    """Only if asked for."""
    health: Health | None = None


def choose_hosts(reports: Mapping[int, Report], shards: int) -> tuple[int, ...]:
    """A host for each shard: the one that has the most free memory to give it.

    New parts are empty and fill later. So a host's free memory is divided among the shards that it has just
    been given or, for an instance in one piece, among its empty parts. Hosts on one node share that too.
    """
    on_node = Counter(report.node for report in reports.values())
    free = {host: max(each.limit - each.used, 1) / on_node[each.node] for host, each in reports.items()}
    claims = {host: 1 + (report.empty_parts if shards == 1 else 0) for host, report in reports.items()}
    chosen = []
    for _ in range(shards):
        chosen.append(best := max(reports, key=lambda host: free[host] / claims[host]))
        claims[best] += 1
    return tuple(chosen)
