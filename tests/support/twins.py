"""Two structures that get the same calls, one as short lists and one in Arrow, and must never differ."""

from collections import Counter

import pyarrow as pa

from dynastruct_core.contract.batches import check
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.contract.kind import Record
from dynastruct_core.engine.local.warm_up import structure_class

NAMINGS = {
    "dense": ("int", int),
    "sparse": ("int", lambda number: (number - 3) * 10**12),
    "text": ("str", lambda number: f"é{number}"),
}


def renamed(value, name):
    if isinstance(value, dict):
        return {key: renamed(each, name) for key, each in value.items()}
    return [renamed(each, name) for each in value] if isinstance(value, list | tuple) else name(value)


def plain(value):
    if isinstance(value, pa.Array):
        return value.to_pylist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


class Twins:
    def __init__(self, kind, **config):
        self.kind = KINDS[kind]
        self.config = self.kind.parse_config(config)
        self.short, self.arrow = self._new(), self._new()
        self.effects = {"short": [], "arrow": []}
        self.taken = Counter()
        """How often each operation went the short way."""

    def _new(self, records=()):
        structure = structure_class(self.kind, self.config)(self.config, 1, lambda nbytes: None)
        structure.load(records)
        return structure

    def _in_arrow(self, declared, columns):
        expected = {
            name: each for name, each in check.resolve(declared, self.config).items() if name in columns
        }
        return check.conform(expected, columns)

    def call(self, name, options=None, **columns):
        """The reply's columns and summary, or the error's message."""
        operation = self.kind.operation(name)
        method, options = (
            name.replace("-", "_"),
            operation.options.parse(options or {}).arguments_for(self.config),
        )
        arrays, given = self._in_arrow(operation.inputs, columns), plain(columns)

        def short():
            if (outcome := getattr(self.short, f"short_{method}")(**columns, **options)) is None:
                return getattr(self.short, method)(**arrays, **options)
            self.taken[name] += 1
            return outcome

        reply = self._run("short", short)
        assert reply == self._run("arrow", lambda: getattr(self.arrow, method)(**arrays, **options))
        assert (self.short.size, self.short.stats()) == (self.arrow.size, self.arrow.stats())
        assert plain(columns) == given
        return reply

    def _run(self, way, call):
        try:
            outcome = call()
        except DynastructError as error:
            return str(error)
        self.effects[way] += [Record(name, plain(columns)) for name, columns in outcome.effects()]
        return plain(outcome.columns) | plain(outcome.summary or {})

    def _content(self, structure):
        rows, position = [], 0
        while position is not None:
            columns, position = structure.items(position, 1000)
            rows += zip(*plain(columns).values(), strict=True)
        assert structure.check() == []
        return sorted(rows, key=repr)

    def assert_same_content(self):
        """In memory, and when loaded from the effects of either."""
        content = self._content(self.arrow)
        assert content
        assert self._content(self.short) == content
        for records in self.effects.values():
            loaded = self._new(
                Record(name, self._in_arrow(self.kind.records[name], rows)) for name, rows in records
            )
            assert self._content(loaded) == content
