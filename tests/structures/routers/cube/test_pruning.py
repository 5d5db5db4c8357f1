"""The paper's pruning schemes, beside plain transcriptions of them."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import dynastruct
from tests.support import effort, reload, structure_of
from tests.support.cubes import graph_of, measure, permutation, victims


def remaining(router):
    """What the paper's scheme has left, before the guard."""
    return set(np.flatnonzero(structure_of(router).space.pruner.present).tolist())


class Model:
    """A vertex is a tuple of digits, and a cluster is a prefix."""

    def __init__(self, router, k, d):
        self.k, self.d, self.tuples = k, d, list(itertools.product(range(k), repeat=d))
        graph = graph_of(router)
        self.edges = {self.tuples[v]: [self.tuples[w] for w in graph[v]] for v in graph}
        self.left = set(self.tuples)

    def cluster(self, prefix):
        return {v for v in self.left if v[: len(prefix)] == prefix}

    def numbers(self):
        return {number for number, vertex in enumerate(self.tuples) if vertex in self.left}

    def prune_critical(self, deleted, tau):
        self.left -= {self.tuples[number] for number in deleted}
        for depth in range(self.d - 1, -1, -1):
            for prefix in itertools.product(range(self.k), repeat=depth):
                if len(self.cluster(prefix)) < (1 - tau) * self.k ** (self.d - depth):
                    self.left -= self.cluster(prefix)


class SelfPruning(Model):
    """Algorithm 7, with each mark set computed from its definition, or Algorithm 1."""

    def __init__(self, router, k, d, rho, marks):
        super().__init__(router, k, d)
        self.rho, self.marks, self.chosen_by_marks = rho, marks, 0
        clusters = [v[:depth] for v in self.tuples for depth in range(d)]
        self.target, self.waiting = dict.fromkeys(clusters, 0), {each: list(range(1, k)) for each in clusters}
        self.minfo = {(*each, 0): (each, math.ceil(Fraction(19, 20) * (k - 1))) for each in clusters}

    def marked(self, prefix, minfo):
        source, least = minfo or ((), 0)
        level = len(source)
        return sum(
            sum(w in self.left and w[:level] == source and w[level] != v[level] for w in self.edges[v])
            < least
            for v in self.cluster(prefix)
        )

    def retarget(self, prefix):
        waiting, minfo = self.waiting[prefix], self.minfo.get(prefix)
        while waiting and not self.cluster((*prefix, self.target[prefix])):
            if not self.marks or len(waiting) % (2 * self.d + 1) == 1:
                chosen = min(waiting, key=lambda i: len(self.cluster((*prefix, i))))
            else:
                chosen = max(waiting, key=lambda i: self.marked((*prefix, i), minfo))
                self.chosen_by_marks += chosen != waiting[0]
            own = prefix, math.ceil(Fraction(19, 20) * (len(waiting) - 1))
            self.target[prefix], self.minfo[*prefix, chosen] = chosen, minfo if len(waiting) == 1 else own
            waiting.remove(chosen)

    def trim(self, prefix):
        if len(prefix) == self.d:
            self.left.remove(prefix)
        else:
            self.trim((*prefix, self.target[prefix]))
            self.retarget(prefix)

    def delete(self, number):
        vertex, before = self.tuples[number], len(self.left)
        self.left.remove(vertex)
        for depth in range(self.d - 1, -1, -1):
            prefix = vertex[:depth]
            in_target = self.target[prefix] == vertex[depth]
            self.retarget(prefix)
            if self.marks or not in_target:
                for _ in range(min(self.rho * (before - len(self.left)), len(self.cluster(prefix)))):
                    self.trim(prefix)


@pytest.mark.parametrize("marks", [True, False])
@pytest.mark.parametrize(("k", "d", "rho"), [(effort(5, 7), 3, 1), (12, 2, 2), (4, 4, 1)])
def test_worst_case_follows_the_paper_across_restarts(tmp_path, k, d, rho, marks):
    with dynastruct.open(tmp_path) as db:
        router = db.routers.create("r", k=k, d=d, pruning="worst-case", rho=rho, marks=marks, seed=1)
        rng, model = random.Random(1), SelfPruning(router, k, d, rho, marks)
        while left := model.numbers():
            victim = rng.choice(sorted(left))
            model.delete(victim)
            router.fail([victim])
            if rng.random() < 0.3:
                reload(router)
            assert router.check().problems == []
            assert remaining(router) == model.numbers()
            assert len(left - remaining(router)) <= (rho + 1) ** d
    assert (model.chosen_by_marks > 0) == marks


@pytest.mark.parametrize("batches", [None, 3])
def test_critical_clusters_are_pruned_within_the_ratio_across_restarts(tmp_path, batches):
    k, d, tau = 8, 3, Fraction("0.45")
    config = {"pruning": "batched", "batches": batches} if batches else {"pruning": "amortized"}
    with dynastruct.open(tmp_path) as db:
        router = db.routers.create("r", k=k, d=d, tau=float(tau), seed=1, **config)
        rng, model, deletions = random.Random(2), Model(router, k, d), 0
        for batch in itertools.count(1):
            if not (left := model.numbers()):
                break
            deleted = sorted(left)[:3] + rng.sample(sorted(left)[3:], 9)
            model.prune_critical(deleted, tau * min(batch, batches) / batches if batches else tau)
            router.fail(deleted)
            router.fail(deleted)  # This deletes nothing, so it is no batch.
            reload(router)
            assert router.check().problems == []
            assert remaining(router) == model.numbers()
            deletions += len(deleted)
            assert k**d - len(model.left) <= deletions * ((batches or 1) / tau) ** d
    assert batch > 5


def test_a_recovery_replays_what_is_still_down(local):
    router, fresh = (local.routers.create(name, k=8, d=3, pruning="worst-case", seed=1) for name in "ab")
    order = np.random.default_rng(3).permutation(512)
    router.fail(order[:30])
    router.recover(order[:12])
    fresh.fail(np.sort(order[12:30]))
    assert router.status(range(512)).status == fresh.status(range(512)).status


@pytest.mark.parametrize("adversary", ["random", "cliques", "isolating"])
def test_algorithm_7_prunes_7_for_each_deletion_until_half_remain(local, adversary):
    rng, router = np.random.default_rng(4), local.routers.create("r", k=16, d=3, pruning="worst-case", seed=1)
    order = victims(adversary, router, rng)
    for deletions in range(1, 257):
        router.fail([next(order)])
        assert len(remaining(router)) == 4096 - 8 * deletions
    stats = router.info().stats
    assert stats["pruned"] - stats["pruned_on_demand"] == 7 * 256
    pairs = permutation(4096, rng)
    measure(graph_of(router), pairs, router.route(pairs).paths)


def test_the_guard_s_pruning_is_reported_apart(local):
    router = local.routers.create("r", k=4, d=2, pruning="worst-case", seed=1)
    assert router.fail([15]).pruned == [0, 1, 12]
    assert router.fail(edges=[(5, other) for other in (4, 6, 7)]).pruned == [5]
    stats = router.info().stats
    assert (stats["pruned"], stats["pruned_on_demand"]) == (4, 1)


CORRUPTIONS = {
    "remaining clusters": ("amortized", lambda pruner: (pruner.present, 40)),
    "has not been deleted": ("amortized", lambda pruner: (pruner.present, 63)),
    "behind the marks": ("worst-case", lambda pruner: (pruner._state.degrees[9], 0)),
    "neither the target nor waiting": ("worst-case", lambda pruner: (pruner._state.waiting, 5)),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corruption(local, problem):
    pruning, locate = CORRUPTIONS[problem]
    router = local.routers.create("r", k=8, d=2, pruning=pruning)
    router.fail([63])
    array, index = locate(structure_of(router).space.pruner)
    array[index] ^= True
    assert problem in " ".join(router.check().problems)
