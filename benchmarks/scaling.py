"""Each kind at a usual size and at ten times that, embedded, from empty in batches of 10,000."""

from collections.abc import Iterator

import numpy as np

import dynastruct
from benchmarks.measure import Figure, random_ints, seconds
from tests.support import forest_inputs

USUAL = 1_000_000
BATCH_ROWS = 10_000


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    maps = ({"keys": "int", "values": "int"}, lambda count: (random_ints(count), np.arange(count) % 256))
    cases = {
        "forests": ({}, lambda count: (forest_inputs.random_tree(count + 1, rng),)),
        "cuckoo_tables": maps,
        "routers": ({"k": 16, "d": 3}, lambda count: (np.arange(count), rng.integers(4096, size=(count, 2)))),
        "dictionaries": maps,
    }
    for kind, (config, make) in cases.items():
        for count in (USUAL, 10 * USUAL):
            columns, name = make(count), f"{kind.replace('_', ' ').capitalize()}, {count // USUAL}M items"
            with dynastruct.open(batch_rows=BATCH_ROWS) as db:
                handle = getattr(db, kind).create("it", **config)
                yield Figure(f"{name}: insert", seconds(lambda: handle.insert(*columns)) / count * 1e9, "ns")
                yield Figure(f"{name}: memory", handle.info().bytes / count, "bytes an item")
