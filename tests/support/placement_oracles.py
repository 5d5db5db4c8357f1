"""What a placement must be, worked out without it: by rule, by brute force, and by OR-Tools."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, product


class Cluster:
    """The bins and items that the writes so far describe."""

    def __init__(self, copies):
        self.copies, self.bins, self.failed, self.items = copies, {}, set(), {}

    def apply(self, operation, columns):
        names = columns.get("items", columns.get("bins", ()))

        def column(name, default):
            return columns.get(name) or [default] * len(names)

        if operation == "set_bins":
            for name, capacity, zone in zip(names, columns["capacities"], column("zones", ...), strict=True):
                self.bins[name] = (capacity, self.bins.get(name, (0, None))[1] if zone is ... else zone)
        elif operation == "insert":
            self.items.update(
                zip(names, zip(column("sizes", 1), column("choices", None), strict=True), strict=True)
            )
        elif operation == "fail":
            self.failed |= self.bins.keys() & set(names)
        elif operation == "recover":
            self.failed -= set(names)
        for name in names if operation == "delete" else ():
            self.items.pop(name, None)
        for name in names if operation == "delete_bins" else ():
            self.bins.pop(name, None)
            self.failed.discard(name)

    def zone(self, name):
        return (name,) if (zone := self.bins[name][1]) is None else zone

    def capacity(self, name):
        return Fraction(self.bins[name][0])

    @property
    def working(self):
        return [name for name, (capacity, _) in self.bins.items() if capacity and name not in self.failed]

    def allowed(self, item):
        choices = self.items[item][1]
        return [name for name in self.working if choices is None or name in choices]

    def wanted(self, item):
        return min(self.copies, len({self.zone(name) for name in self.allowed(item)}))

    def is_legal(self, placed):
        return placed.keys() == self.items.keys() and all(
            set(bins) <= set(self.allowed(item))
            and len(bins) == len(set(map(self.zone, bins))) == self.wanted(item)
            for item, bins in placed.items()
        )

    def loads(self, placed):
        loads = Counter()
        for item, bins in placed.items():
            loads.update(dict.fromkeys(bins, Fraction(self.items[item][0])))
        return loads

    def utilizations(self, placed):
        """From the fullest bin down."""
        loads = self.loads(placed)
        return sorted((loads[name] / self.capacity(name) for name in self.working), reverse=True)

    def forced_into(self, members):
        """For each item, the copies that it must put into these bins."""
        return {
            item: max(
                self.wanted(item) - len({self.zone(b) for b in self.allowed(item) if b not in members}), 0
            )
            for item in self.items
        }

    def every_placement(self):
        options = [
            [
                bins
                for bins in combinations(self.allowed(item), self.wanted(item))
                if len(set(map(self.zone, bins))) == len(bins)
            ]
            for item in self.items
        ]
        return (dict(zip(self.items, each, strict=True)) for each in product(*options))

    def by_flow(self, homes, rooms=None):
        """By the fewest moves: an optimal placement of equal items or, given rooms, one that fits them."""
        from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

        flow, nodes, copies = SimpleMinCostFlow(), {}, {}

        def arc(tail, head, cost=0):
            ends = [nodes.setdefault(each, len(nodes)) for each in (tail, head)]
            return flow.add_arc_with_capacity_and_unit_cost(*ends, 1, cost)

        total = sum(map(self.wanted, self.items))
        if total == 0:
            return dict.fromkeys(self.items, ())
        for item in self.items:
            for _ in range(self.wanted(item)):
                arc("source", ("item", item))
            for zone in set(map(self.zone, self.allowed(item))):
                arc(("item", item), (item, zone, "zone"))
            for name in self.allowed(item):
                is_move = item in homes and name not in homes[item]
                copies[arc((item, self.zone(name), "zone"), ("bin", name), is_move)] = item, name
        prices = {
            (name, count): (count / self.capacity(name), -self.capacity(name))
            for name in self.working
            for count in range(1, 1 + min(len(self.items), rooms[name] if rooms else total))
        }
        ranks = {price: rank for rank, price in enumerate(sorted(set(prices.values())))}
        for (name, _), price in prices.items():
            arc(("bin", name), "sink", 0 if rooms else ranks[price] * (total + 1))
        flow.set_node_supply(nodes["source"], total)
        flow.set_node_supply(nodes["sink"], -total)
        assert flow.solve() == flow.OPTIMAL
        placed = {item: [] for item in self.items}
        for number, (item, name) in copies.items():
            placed[item] += [name] * flow.flow(number)
        return placed


def arrivals(homes, placed):
    return sum(len(set(bins) - set(homes[item])) for item, bins in placed.items() if item in homes)


def placed_in(handle):
    return {item: bins for item, _, _, bins in handle.scan()}


def replayed(homes, moved, zone):
    """The bins after the moves, each of which must go to a zone that its item is not in."""
    placed = {item: set(bins) for item, bins in homes.items()}
    for item, source, target in zip(moved["items"], moved["from"], moved["to"], strict=True):
        if source is not None:
            placed[item].remove(source)
        if target is not None:
            assert zone(target) not in map(zone, placed[item])
            placed[item].add(target)
    return placed
