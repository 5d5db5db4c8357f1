"""Plain-Python models of each kind's content, which take the writes in `workloads`."""

import networkx as nx

from tests.support import cubes


class MapModel:
    def __init__(self):
        self.entries = {}

    def apply(self, operation, columns):
        for row, key in enumerate(columns["keys"]):
            if operation == "delete":
                self.entries.pop(key, None)
            elif operation == "increment":
                self.entries[key] = self.entries.get(key, 0) + columns["amounts"][row]
            elif columns.get("overwrite", True) or key not in self.entries:
                self.entries[key] = columns["values"][row]

    def matches(self, handle):
        return dict(handle.scan()) == self.entries


class ForestModel:
    def __init__(self):
        self.graph = nx.Graph()

    def apply(self, operation, columns):
        for edge in columns["edges"]:
            self.graph.add_nodes_from(edge)
            if operation == "delete":
                self.graph.remove_edges_from([edge])
            elif not nx.has_path(self.graph, *edge):
                self.graph.add_edge(*edge)

    def matches(self, handle):
        return sorted(map(sorted, handle.scan())) == sorted(map(sorted, self.graph.edges))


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
        elif operation != "rebuild":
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


MODELS = {"forests": ForestModel, "cuckoo-tables": MapModel, "routers": RouterModel, "dictionaries": MapModel}
