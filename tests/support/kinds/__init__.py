"""One module for each kind, named after it. Its `WORKLOADS` has the kind's name and any variants."""

import random
from dataclasses import dataclass
from functools import cached_property

from dynastruct_core.contract.catalog import KINDS

UNIVERSE = 64


@dataclass(frozen=True)
class Workload:
    """One config of a kind. A subclass adds:

    - `write(rng, numbers)`: some write, as (operation, columns), about items numbered below UNIVERSE;
    - `rows(numbers)`: the columns of an insert of distinct items, and `removal(rows)` to delete them;
    - `reads(handle)`: what the kind's queries say;
    - `model()`: a plain-Python model, with `apply(operation, columns)` and `matches(handle)`.
    """

    kind: str
    config: dict

    def collection(self, db):
        return getattr(db, self.kind.replace("-", "_"))

    def create(self, db, name="it", **more):
        return self.collection(db).create(name, **self.config, **more)

    @cached_property
    def _parsed(self):
        return KINDS[self.kind].parse_config(self.config)

    def _as(self, field, number):
        """A distinct value of the configured type for each number."""
        match getattr(self._parsed, field):
            case "str":
                return f"é{number}" * (1 + number % 40)
            case "bytes":
                return b"\xff%d" % number
            case "bits":
                return f"{number:b}"
        return number * 1_000_003 - 5

    def writes(self, seed):
        """An endless run of (operation, columns)."""
        rng = random.Random(seed)
        while True:
            yield self.write(rng, [rng.randrange(UNIVERSE) for _ in range(rng.randrange(1, 24))])

    def run(self, handle, seed, count):
        for _, (operation, columns) in zip(range(count), self.writes(seed), strict=False):
            getattr(handle, operation)(**columns)
        return handle

    def stored(self, handle):
        """What a stored sample must still say, beyond its items."""
        return {}

    def answers(self, handle):
        """Everything that queries can tell about the instance."""
        assert handle.check().problems == []
        info = handle.info()
        return (
            info.config,
            info.size,
            sorted(handle.scan(limit=max(50, info.size // 8)), key=repr),
            self.reads(handle),
        )
