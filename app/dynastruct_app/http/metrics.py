"""Prometheus metrics. Every label comes from a bounded set.

The counters are plain numbers, which a scrape turns into series: the library's own take a lock for each
count.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any

from dynastruct_core.contract.columns import Columns
from dynastruct_core.engine.interface import Engine, Usage
from dynastruct_core.engine.timings import BOUNDS, Timings

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
NAMED_INSTANCES = 100
"""The largest instances get series of their own. The rest are summed by kind, under a name none can have."""
_OTHERS = "(others)"
_METHODS = frozenset({"GET", "HEAD", "PUT", "POST", "DELETE", "OPTIONS"})


class Route:
    def __init__(self) -> None:
        self.statuses: dict[int, int] = defaultdict(int)
        self.timings = Timings()


class Tally:
    rows = 0

    def count(self, columns: Columns) -> None:
        for rows in columns.values():
            self.rows += len(rows)
            break


class Metrics:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._routes: dict[tuple[str, str], Route] = defaultdict(Route)
        self.tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
        """By kind and operation."""
        self.refusals: dict[str, int] = defaultdict(int)
        self.in_flight = 0

    def route(self, method: str, pattern: str) -> Route:
        return self._routes[method if method in _METHODS else "other", pattern]

    def text(self, visible: Callable[[str], bool] | None = None) -> bytes:
        """With `visible`, only those instances, and no figure in which another has a part."""
        from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

        usages = [usage for usage in self._engine.usage() if visible is None or visible(usage.name)]
        families = [
            _gauge("ready", "1 once the server is ready.", self._engine.is_ready),
            _gauge("instances", "The number of instances.", len(usages)),
            *_of_instances(usages),
        ]
        if visible is None:
            families += [*self._of_requests(), *self._of_engine(), *ProcessCollector(registry=None).collect()]
        registry = CollectorRegistry()
        registry.register(_Collected(families))
        return generate_latest(registry)

    def _of_requests(self) -> Iterator[Any]:
        routes = list(self._routes.items())
        answered = [
            ((*labels, str(status)), count)
            for labels, route in routes
            for status, count in list(route.statuses.items())
        ]
        yield _counter("requests", "Requests answered.", ("method", "route", "status"), answered)
        timings = [(labels, route.timings) for labels, route in routes]
        yield _histogram(
            "request_seconds", "From a request's head to its reply.", ("method", "route"), timings
        )
        rows = [(labels, tally.rows) for labels, tally in list(self.tallies.items())]
        yield _counter("rows", "Rows of batches that succeeded.", ("kind", "operation"), rows)
        refusals = [((code,), count) for code, count in list(self.refusals.items())]
        yield _counter("refusals", "Requests answered with an error.", ("code",), refusals)
        yield _gauge("requests_in_flight", "Requests not yet answered, with this one.", self.in_flight)

    def _of_engine(self) -> Iterator[Any]:
        memory, health = self._engine.server_info().memory, self._engine.health()
        yield _gauge("memory_used_bytes", "Charged against the limit.", memory.used)
        yield _gauge("memory_limit_bytes", "The limit for all instances.", memory.limit)
        yield _gauge("damaged_instances", "Instances whose files cannot be read.", health.damaged)
        if health.free_disk is not None:
            yield _gauge("disk_free_bytes", "Room left on the data folder's disk.", health.free_disk)
        yield _histogram("commit_seconds", "The time to store a commit.", (), [((), health.commits)])
        yield _histogram("checkpoint_seconds", "The time to rewrite a file.", (), [((), health.checkpoints)])


class _Collected:
    def __init__(self, families: list[Any]) -> None:
        self.collect = lambda: families


def _of_instances(usages: list[Usage]) -> Iterator[Any]:
    from prometheus_client.core import GaugeMetricFamily

    usages.sort(key=lambda usage: (-usage.nbytes, usage.name))
    for metric, field, doc in (
        ("items", "size", "An instance's size."),
        ("bytes", "nbytes", "An instance's memory."),
        ("journal_bytes", "journal_bytes", "An instance's checkpoint and journal."),
    ):
        totals: dict[tuple[str, str], int] = defaultdict(int)
        for rank, usage in enumerate(usages):
            totals[usage.kind, usage.name if rank < NAMED_INSTANCES else _OTHERS] += getattr(usage, field)
        family = GaugeMetricFamily(f"dynastruct_instance_{metric}", doc, labels=("kind", "name"))
        for labels, total in totals.items():
            family.add_metric(labels, total)
        yield family


def _gauge(name: str, doc: str, value: float) -> Any:
    from prometheus_client.core import GaugeMetricFamily

    return GaugeMetricFamily(f"dynastruct_{name}", doc, value)


def _counter(name: str, doc: str, labels: tuple[str, ...], series: Iterable[tuple[Any, int]]) -> Any:
    from prometheus_client.core import CounterMetricFamily

    family = CounterMetricFamily(f"dynastruct_{name}", doc, labels=labels)
    for values, count in series:
        family.add_metric(values, count)
    return family


def _histogram(name: str, doc: str, labels: tuple[str, ...], series: Iterable[tuple[Any, Timings]]) -> Any:
    from prometheus_client.core import HistogramMetricFamily

    family = HistogramMetricFamily(f"dynastruct_{name}", doc, labels=labels)
    bounds = [*(str(float(bound)) for bound in BOUNDS), "+Inf"]
    for values, timings in series:
        family.add_metric(values, list(zip(bounds, accumulate(timings.counts), strict=True)), timings.seconds)
    return family
