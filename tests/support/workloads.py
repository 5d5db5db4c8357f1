"""Seeded writes and exhaustive reads for every kind, so that one test of the engine can run over them all."""

import random
from dataclasses import dataclass

import pytest

from dynastruct_core.contract.catalog import KINDS

UNIVERSE = 64


@dataclass(frozen=True)
class Workload:
    kind: str
    config: dict

    def collection(self, db):
        return getattr(db, self.kind.replace("-", "_"))

    def create(self, db, name="it", **more):
        return self.collection(db).create(name, **self.config, **more)

    def _as(self, field, number):
        """A distinct value of the configured type for each number."""
        element = getattr(KINDS[self.kind].parse_config(self.config), field)
        texts = {"str": f"é{number}" * (1 + number % 40), "bytes": b"\xff%d" % number, "bits": f"{number:b}"}
        return texts.get(element, number * 1_000_003 - 5)

    def writes(self, seed):
        """An endless run of (operation, columns)."""
        rng = random.Random(seed)
        while True:
            yield self.write(rng, [rng.randrange(UNIVERSE) for _ in range(rng.randrange(1, 24))])

    def run(self, handle, seed, count):
        for _, (operation, columns) in zip(range(count), self.writes(seed), strict=False):
            getattr(handle, operation)(**columns)
        return handle

    def answers(self, handle):
        """Everything that queries can tell about the instance."""
        assert handle.check().problems == []
        info = handle.info()
        return info.config, info.size, sorted(handle.scan(limit=50), key=repr), self.reads(handle)


class Maps(Workload):
    def write(self, rng, numbers):
        keys = [self._as("keys", number) for number in numbers]
        operation = rng.choice(["insert", "insert", "delete", "increment"])
        if operation == "increment" and self.config["values"] == "int":
            return operation, {"keys": keys, "amounts": numbers}
        if operation == "delete":
            return operation, {"keys": keys}
        return "insert", {**self.rows(numbers, rng.randrange(999)), "overwrite": rng.random() < 0.7}

    def rows(self, numbers, salt=0):
        values = [None if self.config["values"] == "none" else self._as("values", n + salt) for n in numbers]
        return {"keys": [self._as("keys", number) for number in numbers], "values": values}

    def removal(self, rows):
        return {"keys": rows["keys"]}

    def reads(self, handle):
        return handle.query([self._as("keys", number) for number in range(UNIVERSE)]).to_dict()


class Forests(Workload):
    def _edges(self, pairs):
        return [(self._as("ids", one), self._as("ids", two)) for one, two in pairs]

    def write(self, rng, numbers):
        edges = self._edges((number, number // rng.randrange(2, 5)) for number in numbers)
        return rng.choice(["insert", "insert", "delete"]), {"edges": edges}

    def rows(self, numbers):
        return {"edges": self._edges((number + 1, number // 2) for number in numbers)}

    def removal(self, rows):
        return rows

    def reads(self, handle):
        pairs = self._edges((one, two) for one in range(UNIVERSE) for two in range(0, one, 3))
        heads = handle.out_edges([self._as("ids", number) for number in range(UNIVERSE)]).heads
        return heads, handle.connected(pairs).connected, handle.query(pairs).tails


class Routers(Workload):
    def write(self, rng, numbers):
        operation = rng.choice(
            ["insert", "insert", "delete", "fail", "fail", "recover", "recover", "rebuild"]
        )
        if operation == "insert":
            return operation, self.rows(numbers, rng.randrange(999))
        if operation == "delete":
            return operation, self.removal(self.rows(numbers))
        if operation == "rebuild":
            return operation, {}
        if rng.random() < 0.5:
            return operation, {"vertices": numbers}
        return operation, {"edges": [(one, two) for one in numbers for two in range(0, UNIVERSE, 2)]}

    def rows(self, numbers, salt=0):
        pairs = [
            ((7 * number + salt) % UNIVERSE, (number * number + 3 * salt) % UNIVERSE) for number in numbers
        ]
        return {"demands": [self._as("demand_ids", number) for number in numbers], "pairs": pairs}

    def removal(self, rows):
        return {"demands": rows["demands"]}

    def reads(self, handle):
        vertices = range(UNIVERSE)
        samples = handle.route([(vertex, 63 - vertex) for vertex in vertices], seed=1).paths
        return (
            handle.status(vertices).status,
            handle.neighbors(vertices).neighbors,
            samples,
            handle.info().stats,
        )


WORKLOADS = {
    "forests": Forests("forests", {}),
    "cuckoo-tables": Maps("cuckoo-tables", {"keys": "int", "values": "int"}),
    "routers": Routers("routers", {"k": 4, "d": 3}),
    "dictionaries": Maps("dictionaries", {"keys": "str", "values": "int"}),
}
VARIANTS = {
    "forests-str": Forests("forests", {"ids": "str"}),
    "cuckoo-tables-str": Maps("cuckoo-tables", {"keys": "str", "values": "bytes"}),
    "cuckoo-tables-none": Maps("cuckoo-tables", {"keys": "bytes", "values": "none"}),
    "routers-str": Routers("routers", {"k": 8, "d": 2, "demand_ids": "str", "matchings": "identity"}),
    "dictionaries-bits": Maps("dictionaries", {"keys": "bits", "values": "str"}),
}

# Indexing by the catalog makes a kind without a workload an error.
every_kind = pytest.mark.parametrize("workload", [WORKLOADS[kind] for kind in KINDS], ids=list(KINDS))
every_variant = pytest.mark.parametrize(
    "workload", (WORKLOADS | VARIANTS).values(), ids=list(WORKLOADS | VARIANTS)
)
