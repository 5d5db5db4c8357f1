import networkx as nx

from tests.support import cubes, networks
from tests.support.kinds import UNIVERSE, Workload


class RouterModel:
    """Knows the demands and what is down. Which valid path a demand has is the router's choice."""

    def __init__(self):
        self.pairs, self.down = {}, set()

    def apply(self, operation, columns):
        if operation == "insert":
            self.pairs.update(zip(columns["demands"], map(list, columns["pairs"]), strict=True))
        elif operation == "delete":
            self.pairs = {
                demand: pair for demand, pair in self.pairs.items() if demand not in columns["demands"]
            }
        elif operation in ("fail", "recover"):
            reported = set(columns.get("vertices") or map(frozenset, columns["edges"]))
            self.down = self.down | reported if operation == "fail" else self.down - reported

    def matches(self, handle):
        rows, graph = list(handle.scan()), cubes.graph_of(handle)
        cubes.measure(graph, [pair for _, pair, _ in rows], [path for _, _, path in rows])
        statuses = handle.status(range(64)).status
        links = [frozenset(link) for link in cubes.all_links(handle)]
        return (
            {demand: pair for demand, pair, _ in rows} == self.pairs
            and {vertex for vertex, status in enumerate(statuses) if status == "failed"}
            == self.down & set(range(64))
            and set(map(frozenset, graph.edges)) == {link for link in links if link <= set(graph)} - self.down
            and handle.info().stats["failed_links"] == len(self.down.intersection(links))
        )


class NetworkModel(RouterModel):
    def __init__(self, links):
        super().__init__()
        self.graph = nx.Graph(links)

    def apply(self, operation, columns):
        if operation == "link":
            self.graph.add_edges_from(columns["edges"])
        super().apply(operation, columns)
        self.down = {
            each
            for each in self.down
            if (
                len(each) == 2 and self.graph.has_edge(*each)
                if isinstance(each, frozenset)
                else each in self.graph
            )
        }

    def matches(self, handle):
        links = [tuple(each) for each in self.down if isinstance(each, frozenset)]
        working, rows = nx.restricted_view(self.graph, self.down, links), list(handle.scan())
        statuses = dict(zip(self.graph, handle.status(list(self.graph)).status, strict=True))
        pruned = {node for node, status in statuses.items() if status == "pruned"}
        if {node for node, status in statuses.items() if status in ("active", "pruned")} != set(working):
            return False
        stats = handle.info().stats
        if (stats["links"], stats["failed_links"]) != (
            len(self.graph.edges) - nx.number_of_selfloops(self.graph),
            len(links),
        ):
            return False
        networks.check_paths(working, [pair for _, pair, *_ in rows], [row[2] for row in rows], pruned)
        return {row[0]: row[1] for row in rows} == self.pairs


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
        return {"demands": [self._demand(number) for number in numbers], "pairs": pairs}

    def _demand(self, number):
        """As `_as`, which would check a whole network for each number."""
        return (
            f"é{number}" * (1 + number % 40)
            if self.config.get("demand_ids") == "str"
            else number * 1_000_003 - 5
        )

    def removal(self, rows):
        return {"demands": rows["demands"]}

    def reads(self, handle):
        vertices = self.vertices()
        samples = handle.route(zip(vertices, vertices[::-1], strict=True), seed=1).paths
        return (
            handle.status(vertices).status,
            handle.neighbors(vertices).neighbors,
            samples,
            handle.info().stats | {"fallbacks": None},
        )

    def model(self):
        return RouterModel()

    def stored(self, handle):
        return handle.status(self.vertices()).to_dict() | handle.neighbors(self.vertices()).to_dict()

    def vertices(self):
        return list(range(UNIVERSE))


class Networks(Routers):
    """Nodes from UNIVERSE up come only by `link`."""

    def write(self, rng, numbers):
        if rng.random() < 0.12:
            return "link", {"edges": self._named((one, rng.randrange(UNIVERSE + 24)) for one in numbers[:4])}
        operation, columns = super().write(rng, numbers)
        few = numbers[: 3 if operation == "fail" else None]
        if "vertices" in columns:
            columns = {"vertices": [self.vertices()[number] for number in few]}
        elif "edges" in columns:
            columns = {"edges": self._named(link for link in RING if link[0] in few)}
        return operation, columns

    def rows(self, numbers, salt=0):
        rows = super().rows(numbers, salt)
        return rows | {"pairs": self._named(rows["pairs"])}

    def _named(self, pairs):
        names = self.vertices()
        return [(names[one], names[two]) for one, two in pairs]

    def vertices(self):
        return NAMES[self.config.get("ids", "int")]

    def model(self):
        return NetworkModel(self.config["network"])


class Traffic(Networks):
    def write(self, rng, numbers):
        operation, columns = super().write(rng, numbers)
        if operation == "link":
            columns |= {
                name: [rng.uniform(1, 9) for _ in columns["edges"]] for name in ("capacities", "costs")
            }
        return ("optimize" if operation == "rebuild" and rng.random() < 0.7 else operation), columns

    def rows(self, numbers, salt=0):
        return super().rows(numbers, salt) | {"volumes": [(number + salt) % 7 / 10 for number in numbers]}

    def reads(self, handle):
        return super().reads(handle), self.stored(handle)

    def stored(self, handle):
        links = handle.links()
        return super().stored(handle) | links.to_dict() | {"loads": handle.loads(links.edges).loads}


NAMES = {
    "int": [5 - 1_000_003 * at for at in range(UNIVERSE + 24)],
    "str": [f"é{at}" for at in range(UNIVERSE + 24)],
}
RING = [(at, (at + step) % UNIVERSE) for at in range(UNIVERSE) for step in (1, 11)[: 1 + (at % 3 > 0)]]


def network(ids="int", **config):
    links = [(NAMES[ids][one], NAMES[ids][two]) for one, two in RING]
    return (Traffic if config.get("routing") == "traffic" else Networks)(
        "routers", {"network": links, "ids": ids, **config}
    )


WORKLOADS = {
    "routers": Routers("routers", {"k": 4, "d": 3}),
    "routers-str": Routers("routers", {"k": 8, "d": 2, "demand_ids": "str", "matchings": "identity"}),
    "routers-paper": Routers(
        "routers", {"k": 8, "d": 2, "pruning": "worst-case", "sampler": "escape", "routing": "balanced"}
    ),
    "routers-network": network("str", demand_ids="int"),
    "routers-embedded": network(routing="sticky", pruning="batched", batches=2),
    "routers-traffic": network(routing="traffic"),
    "routers-pruned": network(on_link_failure="prune", k=4),
}
