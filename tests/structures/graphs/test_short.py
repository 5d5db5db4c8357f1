import random

import pytest

from tests.support import effort
from tests.support.twins import NAMINGS, Twins

CONFIGS = {
    "dense": {"reverse": True},
    "sparse": {"directed": False, "weighted": True, "hops": "unbounded"},
    "text": {"ids": "str", "weighted": True},
    "compact": {"layout": "compact", "reverse": True},
}


@pytest.mark.parametrize("case", CONFIGS)
def test_short_batches_mean_the_same_as_arrow(case):
    rng, twins, known = random.Random(1), Twins("graphs", **CONFIGS[case]), []
    _, name = NAMINGS.get(case, NAMINGS["dense"])

    def vertex():
        return name(rng.choice([0, rng.randrange(20), rng.randrange(400)]))

    for step in range(effort(40, 2000)):
        edges = [(vertex(), vertex()) for _ in range(rng.choice([1, 3, 128]))]
        weights = [rng.choice([0.0, 1.5, rng.random()]) - (step == 34) for _ in edges]
        twins.call("insert", edges=edges, **({"weights": weights} if twins.config.weighted else {}))
        known += edges
        twins.call("delete", edges=rng.choices(known, k=rng.choice([1, 20])))
        twins.call("query", edges=[*rng.choices(known, k=4), (name(1), name(999))])
        twins.call("route", pairs=[(vertex(), vertex())])
        for operation in ("degree", "neighbors"):
            vertices = [vertex() for _ in range(rng.choice([1, 5]))]
            twins.call(operation, {"direction": rng.choice(["in", "out"])}, vertices=vertices)
    assert twins.short.stats().hubs > 0
    assert len(twins.taken) == 6
    twins.assert_same_content()
