from tests.support.kinds.maps import Expiring, Maps


class Packing(Maps):
    def write(self, rng, numbers):
        return ("pack", {}) if rng.random() < 0.2 else super().write(rng, numbers)


WORKLOADS = {
    "cuckoo-tables": Maps("cuckoo-tables", {"keys": "int", "values": "int"}),
    "cuckoo-tables-str": Maps("cuckoo-tables", {"keys": "str", "values": "bytes"}),
    "cuckoo-tables-none": Maps("cuckoo-tables", {"keys": "bytes", "values": "none"}),
    "cuckoo-tables-packed": Packing(
        "cuckoo-tables", {"keys": "int", "values": "int", "strategy": "random-walk", "hash": "tabulation"}
    ),
    "cuckoo-tables-dancing": Maps(
        "cuckoo-tables", {"keys": "str", "values": "str", "strategy": "dancing-kickout"}
    ),
    "cuckoo-tables-expiring": Expiring("cuckoo-tables", {"keys": "str", "values": "int", "expiring": True}),
}
