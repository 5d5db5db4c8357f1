from tests.support.kinds import UNIVERSE, Workload
from tests.support.placement_oracles import Cluster


class PlacementModel(Cluster):
    """Knows the rules. The placement may choose any bins that keep them."""

    def matches(self, handle):
        rows, stats = list(handle.scan()), handle.info().stats
        if {item: (size, choices) for item, size, choices, _ in rows} != self.items:
            return False
        if (stats["bins"], stats["failed_bins"]) != (len(self.bins), len(self.failed)):
            return False
        placed = {item: bins for item, _, _, bins in rows}
        loads = self.loads(placed)
        shares = [float(loads[name] and loads[name] / self.capacity(name)) for name in self.bins]
        return self.is_legal(placed) and handle.loads(list(self.bins)).utilizations == shares


class Placements(Workload):
    """Any run of its writes is valid on any instance, so its items name no bins."""

    def write(self, rng, numbers):
        operation = rng.choice(
            ["insert"] * 4 + ["set_bins"] * 3 + ["delete", "delete_bins", "fail", "recover"]
        )
        if operation == "insert":
            return operation, self.rows(numbers)
        if operation == "delete":
            return operation, self.removal(self.rows(numbers))
        bins = [self._as("ids", number % 16) for number in numbers[: 12 if operation == "recover" else 4]]
        if operation != "set_bins":
            return operation, {"bins": bins}
        capacities = [rng.choice([0, 1, 1, 2, 3.5]) for _ in bins]
        zones = [rng.choice([None, "north", "süd", "west"]) for _ in bins]
        return operation, {"bins": bins, "capacities": capacities, "zones": zones}

    def rows(self, numbers):
        items = {"items": [self._as("item_type", number) for number in numbers]}
        return items | ({"sizes": [0.5 + number % 7 for number in numbers]} if "ids" in self.config else {})

    def removal(self, rows):
        return {"items": rows["items"]}

    def reads(self, handle):
        items = [self._as("item_type", number) for number in range(UNIVERSE)]
        bins = [self._as("ids", number) for number in range(20)]
        return (
            handle.query(items).to_dict(),
            handle.loads(bins).to_dict(),
            handle.contents(bins).items,
            handle.list_bins().to_dict(),
            self.stored(handle),
        )

    def model(self):
        return PlacementModel(self.config["copies"])

    def stored(self, handle):
        return handle.certificate().summary | handle.info().stats


WORKLOADS = {
    "placements": Placements("placements", {"copies": 3}),
    "placements-str": Placements("placements", {"ids": "str", "copies": 2}),
}
