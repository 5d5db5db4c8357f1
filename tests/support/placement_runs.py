"""Random writes to a placement, with the checks that hold for every one of them."""

import pytest

from tests.support.placement_oracles import Cluster, placed_in, replayed


def random_write(rng, cluster, bins, items, name=int, free=0.5, sizes=(1,)):
    """`free` is the share of items that may go anywhere."""
    known = list(cluster.bins)
    operation = rng.choice(
        ["insert"] * 5 + ["set_bins"] * 2 + ["delete", "delete_bins", "fail", "recover", "rebalance"]
    )
    if len(known) < 2:
        operation = "set_bins"
    if operation == "rebalance":
        return operation, {}
    if operation in ("insert", "delete"):
        names = [name(rng.randrange(items)) for _ in range(rng.choice([1, 2, items]))]
        if operation == "delete":
            return operation, {"items": names}

        def some(chance, most):
            return rng.sample(known, rng.randint(0, min(most, len(known)))) if rng.random() < chance else None

        columns = {
            "items": names,
            "sizes": rng.choices(sizes, k=len(names)),
            "choices": [some(1 - free, 7) for _ in names],
        }
        return operation, columns | ({"current": [some(0.8, 4) for _ in names]} if rng.random() < 0.3 else {})
    names = [
        name(rng.randrange(bins)) for _ in range(rng.choice([1, 2, bins if operation[0] in "sr" else 1]))
    ]
    if operation != "set_bins":
        return operation, {"bins": names}
    columns = {"bins": names, "capacities": rng.choices([0, 1, 1, 1, 2, 2, 3, 0.7, 8], k=len(names))}
    return operation, columns | (
        {"zones": rng.choices([None, *"aabcd"], k=len(names))} if rng.random() < 0.8 else {}
    )


class Run:
    """`placed` is where the copies are, and `homes` where the last write found them."""

    def __init__(self, db, **config):
        self.handle, self.cluster = db.placements.create("p", seed=1, **config), Cluster(config["copies"])
        self.name = str if config.get("ids") == "str" else int
        self.placed, self.homes = {}, {}

    def write(self, operation, columns, **options):
        cluster, call = self.cluster, getattr(self.handle, operation)
        before, zones = self.handle.info().revision, {name: cluster.zone(name) for name in cluster.bins}
        rehearsal = call(**columns, **options, dry_run=True)
        assert (rehearsal.revision, placed_in(self.handle)) == (before, self.placed)
        reply = call(**columns, **options)
        assert (reply.to_dict(), reply.summary) == (rehearsal.to_dict(), rehearsal.summary)
        cluster.apply(operation, columns)
        stated = dict(zip(columns["items"], columns["current"], strict=True)) if "current" in columns else {}
        homes = self.placed | {item: bins for item, bins in stated.items() if bins}
        self.homes = {item: bins for item, bins in homes.items() if item in cluster.items}
        self.placed = placed = placed_in(self.handle)
        assert self.handle.check().problems == []
        assert cluster.is_legal(placed)
        zones |= {name: cluster.zone(name) for name in cluster.bins}
        assert replayed(self.homes, reply.moved, zones.get) == {
            item: set(placed[item]) for item in self.homes
        }
        differences = [(set(bins), set(placed[item])) for item, bins in self.homes.items()]
        assert len(reply.moved["items"]) == sum(
            max(len(old - new), len(new - old)) for old, new in differences
        )
        assert reply.short == sum(len(bins) < cluster.copies for bins in placed.values())
        assert reply.max_utilization == pytest.approx(float(max(cluster.utilizations(placed), default=0)))
        if operation == "insert":
            assert reply.bins == [placed[item] for item in columns["items"]]
        return reply
