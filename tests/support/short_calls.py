"""Two structures that get the same calls, one as short lists and one in Arrow."""

import pyarrow as pa

from dynastruct_core.contract.errors import Invalid, OutOfMemory, TooLarge

TYPES = {"int": pa.int64(), "str": pa.string(), "bits": pa.string(), "bytes": pa.binary()}


def as_lists(columns):
    return {name: each if type(each) is list else each.to_pylist() for name, each in columns.items()}


class Twins:
    """`types` gives the element type of each column that is not of integers, or `rows` for lists of them."""

    def __init__(self, structure, config, **types):
        self.types, self.room, self.claims = types, None, []
        self.short, self.bulk = structure(config, 1, self._reserve), structure(config, 1, self._reserve)
        self.answered = self.passed_on = self.refused = 0

    def _reserve(self, nbytes):
        self.claims.append(nbytes)
        if self.room is not None and nbytes > self.room:
            raise OutOfMemory("no room")

    def _arrow(self, name, rows):
        element = self.types.get(name, "int")
        return pa.array(rows, pa.list_(pa.int64()) if element == "rows" else TYPES[element])

    def _result(self, method, arguments):
        self.claims.clear()
        try:
            outcome = method(**arguments)
        except (Invalid, OutOfMemory, TooLarge) as error:
            return type(error), str(error), getattr(error, "row", None)
        if outcome is None:
            return None
        effects = [(record.name, as_lists(record.columns)) for record in outcome.effects()]
        # `repr` tells True from 1, and a NumPy number from Python's.
        return repr(as_lists(outcome.columns)), outcome.summary, repr(effects), list(self.claims)

    def call(self, operation, **arguments):
        """Both ways must give the same reply, effects and claims of memory, or the same refusal."""
        arguments = {name: each for name, each in arguments.items() if each is not None}
        arrow = {
            name: self._arrow(name, each) if type(each) is list else each for name, each in arguments.items()
        }
        given = repr(arguments)
        short = self._result(getattr(self.short, f"short_{operation}"), arguments)
        assert repr(arguments) == given, "the caller's lists were changed"
        if short is None:
            self.passed_on += 1
            short = self._result(getattr(self.short, operation), arrow)
        else:
            self.answered += 1
        assert short == self._result(getattr(self.bulk, operation), arrow)
        assert (self.short.size, self.short.nbytes) == (self.bulk.size, self.bulk.nbytes)
        self.refused += isinstance(short[0], type)

    def assert_same_state(self):
        saved = [
            [(record.name, as_lists(record.columns)) for record in each.save()]
            for each in (self.short, self.bulk)
        ]
        assert saved[0] == saved[1]
        assert self.short.check() == []
        assert self.short.stats() == self.bulk.stats()

    def phases(self, rng, steps):
        """Yields each step's rows and whether it should delete: growth, then no memory, then shrinking."""
        for self.room, delete_share in ((None, 0.1), (0, 0.1), (None, 0.9)):
            for _ in range(steps):
                yield rng.choice([1, 1, 2, 17, 128]), rng.random() < delete_share
            self.assert_same_state()
        assert self.refused > 0
        assert self.answered > 4 * self.passed_on
