from tests.support.kinds import UNIVERSE, Workload


class MapModel:
    def __init__(self):
        self.entries = {}

    def apply(self, operation, columns):
        for row, key in enumerate(columns.get("keys", [])):
            if operation == "expire":
                continue
            if operation == "delete":
                self.entries.pop(key, None)
            elif operation == "increment":
                self.entries[key] = self.entries.get(key, 0) + columns["amounts"][row]
            elif columns.get("overwrite", True) or key not in self.entries:
                self.entries[key] = columns["values"][row]

    def matches(self, handle):
        return dict(handle.scan()) == self.entries


class Maps(Workload):
    def write(self, rng, numbers):
        keys = [self._as("keys", number) for number in numbers]
        operation = rng.choice(["insert", "insert", "delete", "increment"])
        if operation == "increment" and self.config["values"] == "int":
            return operation, {"keys": keys, "amounts": numbers}
        if operation == "delete":
            return operation, {"keys": keys}
        return "insert", {**self.rows(numbers, rng.randrange(999)), "overwrite": rng.random() < 0.7}

    def rows(self, numbers, salt=0):
        values = [None if self.config["values"] == "none" else self._as("values", n + salt) for n in numbers]
        return {"keys": [self._as("keys", number) for number in numbers], "values": values}

    def removal(self, rows):
        return {"keys": rows["keys"]}

    def reads(self, handle):
        return handle.query([self._as("keys", number) for number in range(UNIVERSE)]).to_dict()

    def model(self):
        return MapModel()


class Expiring(Maps):
    """No key's time comes for centuries."""

    def write(self, rng, numbers):
        operation, columns = super().write(rng, numbers)
        if rng.random() < 0.2:
            return "expire", {"keys": columns["keys"], "seconds": [rng.choice([None, 2e10]) for _ in numbers]}
        return operation, columns | ({"ttl": 1e10} if operation != "delete" and rng.random() < 0.6 else {})

    def reads(self, handle):
        return super().reads(handle), self.stored(handle)

    def stored(self, handle):
        keys = [self._as("keys", number) for number in range(UNIVERSE)]
        return {"is_timed": [seconds is not None for seconds in handle.ttl(keys).seconds]}
