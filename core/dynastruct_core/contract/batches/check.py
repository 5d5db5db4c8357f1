"""Checks a whole batch against its declaration. Every way into an instance passes through here."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

from dynastruct_core.contract.batches import containers, from_arrow, from_python
from dynastruct_core.contract.columns import Column, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Config, Operation
from dynastruct_core.contract.limits import MAX_BATCH_BYTES, check_rows

_INPUTS: WeakKeyDictionary[Config, dict[Operation, dict[str, Column]]] = WeakKeyDictionary()
"""Weak, since a config may hold a whole network."""


def resolve(declared: tuple[Column, ...], config: Config) -> dict[str, Column]:
    """The declared columns as an instance with this config has them, by name."""
    return {column.name: column.resolve(config) for column in declared}


def _inputs(operation: Operation, config: Config) -> dict[str, Column]:
    known = _INPUTS.setdefault(config, {})
    if operation not in known:
        if operation.refusal and (reason := operation.refusal(config)):
            raise Invalid(f"{operation.name} is not possible here: {reason}")
        known[operation] = resolve(operation.inputs, config)
    return known[operation]


def check_operation(operation: Operation, config: Config, given: Mapping[str, Any]) -> dict[str, Column]:
    """The input columns that this request must have, if the instance has the operation at all."""
    inputs = _inputs(operation, config)
    if not operation.one_input:
        return inputs
    chosen = {name: column for name, column in inputs.items() if name in given}
    if len(chosen) != 1:
        raise Invalid(f"{operation.name} takes exactly one of the columns {' and '.join(inputs)}")
    return chosen


def types_of(operation: Operation, config: Config) -> str:
    """The types of an operation's columns in this instance, as the header `Dynastruct-Types` spells them.

    JSON does not show whether a string is text or base64. So a client that remembers a config says what it
    assumes, and is refused if the name now belongs to an instance with other types.
    """
    return ",".join(str(column.resolve(config).element) for column in operation.inputs + operation.outputs)


def line_up(expected: Mapping[str, Column], given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names and lengths of the given columns, and make each one sliceable."""
    for name in given:
        if name not in expected:
            raise Invalid(f"unknown column {name!r:.80}; expected {', '.join(expected) or 'no columns'}")
        if expected[name].needs and expected[name].element == "none":
            raise Invalid(f"the column {name} is not possible here: it needs {expected[name].needs}")
    for name, column in expected.items():
        if name not in given and column.element != "none" and not column.optional:
            raise Invalid(f"the column {name} is missing")
    rows = {name: containers.as_rows(name, values) for name, values in given.items()}
    if len({len(values) for values in rows.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in rows.items())
        raise Invalid(f"the columns differ in length: {lengths}")
    return rows


def conform(
    expected: Mapping[str, Column],
    given: Mapping[str, Any],
    *,
    from_json: bool = False,
    max_bytes: int = MAX_BATCH_BYTES,
) -> Columns:
    """The given columns as Arrow arrays of their declared types, without those of type `none`."""
    columns = {}
    for name, rows in line_up(expected, given).items():
        check_rows(len(rows))
        column = expected[name]
        array = from_arrow.conform(column, from_python.to_arrow(column, rows, from_json), max_bytes)
        if column.element != "none":
            columns[name] = array
    return columns
