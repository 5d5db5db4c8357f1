import heapq
from collections import defaultdict

import networkx as nx

from tests.support.kinds import UNIVERSE, Workload


class GraphModel:
    """Dicts of dicts. Each write returns the column that its reply should have."""

    def __init__(self, config):
        self.directed, self.weighted = config.get("directed", True), config.get("weighted", False)
        self.out = defaultdict(dict)
        self.into = defaultdict(dict) if self.directed else self.out

    def apply(self, operation, columns):
        return getattr(self, operation)(**columns)

    def insert(self, edges, weights=None):
        created = []
        for (tail, head), weight in zip(edges, weights or [1] * len(edges), strict=True):
            created.append(head not in self.out[tail])
            self.out[tail][head] = self.into[head][tail] = weight
        return created

    def delete(self, edges):
        deleted = []
        for tail, head in edges:
            deleted.append(self.out[tail].pop(head, None) is not None)
            self.into[head].pop(tail, None)
        return deleted

    def delete_vertices(self, vertices):
        return [
            sum(
                self.delete(
                    [(each, head) for head in self.out[each]] + [(tail, each) for tail in self.into[each]]
                )
            )
            for each in vertices
        ]

    def reserve(self, vertices, shares):
        """No answer depends on the forecast."""

    def items(self):
        return sorted(
            (tail, head, weight)[: 2 + self.weighted]
            for tail, heads in self.out.items()
            for head, weight in heads.items()
            if self.directed or tail <= head
        )

    def routes_from(self, source):
        """(distance, path) by target. Vertices settle by distance and then id, and the first offer wins."""
        best = {source: (0, [source])} if self.out[source] or self.into[source] else {}
        waiting = [(0, source)] if best else []
        while waiting:
            distance, tail = heapq.heappop(waiting)
            for head, weight in self.out[tail].items():
                if head not in best or distance + weight < best[head][0]:
                    best[head] = distance + weight, [*best[tail][1], head]
                    heapq.heappush(waiting, (distance + weight, head))
        return best

    def matches(self, handle):
        return sorted(handle.scan()) == self.items()


class ComponentModel(GraphModel):
    """The rule for ids, on components that networkx finds afresh. A write returns its reply's columns."""

    def __init__(self, config):
        super().__init__(config)
        self.graph, self.ids, self.last_id = nx.Graph(), {}, 0

    def _part(self, vertex):
        return nx.node_connected_component(self.graph, vertex) if vertex in self.graph else set()

    def _name(self, part, component=None):
        self.last_id += component is None
        self.ids |= dict.fromkeys(part, component or self.last_id)

    def insert(self, edges, weights=None):
        reply = {"created": super().insert(edges, weights), "components": [], "absorbed": []}
        for edge in edges:
            met = {self.ids[end]: end for end in edge if end in self.ids}
            ranked = (
                sorted(met, key=lambda each: (-len(self._part(met[each])), each)) if len(met) > 1 else met
            )
            kept, absorbed, *_ = *ranked, None, None
            self._name([*edge, *(self._part(met[absorbed]) if absorbed else ())], kept)
            self.graph.add_edge(*edge)
            reply["components"].append(self.ids[edge[0]])
            reply["absorbed"].append(absorbed)
        return reply

    def delete(self, edges):
        reply = {"deleted": [], "split": []}
        for tail, head in edges:
            (deleted,), split = super().delete([(tail, head)]), None
            if deleted and tail not in self.out[head]:
                self.graph.remove_edge(tail, head)
                for end in {tail, head}:
                    if not self.graph[end]:
                        self.graph.remove_node(end)
                        del self.ids[end]
                if tail in self.ids and head in self.ids and not nx.has_path(self.graph, tail, head):
                    self._name(min(self._part(head), self._part(tail), key=len))
                    split = self.last_id
            reply["deleted"].append(deleted)
            reply["split"].append(split)
        return reply

    def items(self):
        return [(*item, self.ids[item[0]]) for item in super().items()]


class Graphs(Workload):
    @property
    def is_compact(self):
        return self.config.get("layout") == "compact"

    def vertex(self, number):
        """Most labels are small, so that a save has more to do after a `relabel` in its middle."""
        if self.is_compact:
            return number if number % 8 != 1 else 2**32 - 1 - number * 1009
        return self._as("ids", number)

    def _insertion(self, pairs, weights):
        edges = [(self.vertex(one), self.vertex(two)) for one, two in pairs]
        return {"edges": edges, "weights": weights} if self.config.get("weighted") else {"edges": edges}

    def write(self, rng, numbers):
        operation = rng.choices(
            ["insert", "delete", "relabel" if self.is_compact else "reserve"], [12, 6, 1]
        )[0]
        weights = [rng.randrange(4) / 2 for _ in numbers]
        rows = self._insertion(
            [(number, (number + rng.randrange(5)) % UNIVERSE) for number in numbers], weights
        )
        return operation, {
            "insert": rows,
            "delete": self.removal(rows),
            "reserve": {"vertices": [tail for tail, _ in rows["edges"]], "shares": weights},
            "relabel": {},
        }[operation]

    def rows(self, numbers):
        return self._insertion([(number // 2, number + 1) for number in numbers], [1.5] * len(numbers))

    def removal(self, rows):
        return {"edges": rows["edges"]}

    def reads(self, handle):
        vertices = [self.vertex(number) for number in range(UNIVERSE)]
        pairs = [(one, two) for one in vertices[::5] for two in vertices]
        replies = (
            handle.neighbors(vertices),
            handle.degree(vertices),
            handle.query(pairs),
            handle.route(pairs),
        )
        if self.config.get("components"):
            replies += handle.component(vertices), handle.connected(pairs), handle.members(range(200))
        return [reply.to_dict() for reply in replies]

    def model(self):
        return (ComponentModel if self.config.get("components") else GraphModel)(self.config)


WORKLOADS = {
    "graphs": Graphs("graphs", {}),
    "graphs-str": Graphs("graphs", {"ids": "str", "weighted": True, "directed": False, "hops": "unbounded"}),
    "graphs-components": Graphs("graphs", {"ids": "str", "components": True}),
    "graphs-compact": Graphs("graphs", {"layout": "compact", "reverse": True}),
}
