"""Checks and runs one operation of one instance. All that does not depend on the rows is worked out once."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pyarrow as pa

from dynastruct_core.contract.batches import check, short
from dynastruct_core.contract.columns import Columns, row_count, slice_rows
from dynastruct_core.contract.errors import DynastructError, Invalid, OutOfMemory
from dynastruct_core.contract.kind import Batch, Operation, WriteOptions
from dynastruct_core.contract.limits import KIB, check_reply_size
from dynastruct_core.engine import common
from dynastruct_core.engine.deadline import Deadline
from dynastruct_core.engine.interface import WouldBlock
from dynastruct_core.engine.local.instance import Instance
from dynastruct_core.structures.base import Outcome

Options: TypeAlias = tuple[Mapping[str, Any], int | None]
"""Every option of the structure's method, and `if_revision`."""

_SMALL_BYTES = 256 * KIB
"""Whatever a short batch does to an instance of this size is soon done."""
_FIRST_ROWS, _SLICE_SECONDS = 16, 0.1
_REMEMBERED_OPTIONS = 32
NO_MEMORY = "the machine has no memory left; set a lower memory limit"


class Runner:
    def __init__(self, instance: Instance, operation: Operation, max_body: int) -> None:
        config = instance.header.config
        if operation.refusal and (reason := operation.refusal(config)):
            raise Invalid(f"{operation.name} is not possible here: {reason}")
        self.instance, self.operation, self._max_body = instance, operation, max_body
        self._inputs = check.resolve(operation.inputs, config)
        self._outputs = check.resolve(operation.outputs, config)
        asked = {
            name: replace(each, optional=each.optional or operation.one_input)
            for name, each in self._inputs.items()
        }
        most = instance.header.kind.short_rows(config) or short.MOST_ROWS
        self._check_short = short.checker(asked, False, most), short.checker(asked, True, most)
        self._types = check.types_of(operation, config).encode()
        self._method = operation.method or operation.name.replace("-", "_")
        self._short_method = f"short_{self._method}"
        feed = instance.header.kind.feed
        self.load_cost = 0.02 if feed and feed.joins and operation.name != "delete" else 1
        """The records that a load will need for this write. A run of a map's puts is joined into one."""
        self._options: dict[Any, Options] = {}
        self._defaults: Options | None = None

    def options(self, given: Mapping[str, Any] | None) -> Options:
        if not given:
            self._defaults = self._defaults or self._parse({})
            return self._defaults
        try:
            key = (*given.items(), *map(type, given.values()))
            if (parsed := self._options.get(key)) is None:
                if len(self._options) >= _REMEMBERED_OPTIONS:
                    self._options.clear()
                parsed = self._options[key] = self._parse(given)
        except TypeError:  # A value with no hash, which no option takes.
            return self._parse(given)
        return parsed

    def _parse(self, given: Mapping[str, Any]) -> Options:
        own, wanted = dict(given), None
        if self.operation.writes and "if_revision" in own:
            wanted = WriteOptions.parse({"if_revision": own.pop("if_revision")}).if_revision
        return self.operation.options.parse(own).arguments_for(self.instance.header.config), wanted

    def columns(
        self, given: Mapping[str, Any], from_json: bool, in_arrow: bool, types: bytes | None
    ) -> tuple[Columns, bool]:
        """The checked columns, and whether they are lists."""
        if types is not None and types != self._types:
            raise common.other_types()
        lists = None if in_arrow else self._check_short[from_json](given)
        if lists and not (self.operation.one_input and len(lists) > 1):
            return lists, True
        expected = check.check_operation(self.operation, self.instance.header.config, given)
        return check.conform(expected, given, from_json=from_json, max_bytes=self._max_body), False

    def call(self, columns: Columns, are_lists: bool, options: Mapping[str, Any], may_wait: bool) -> Outcome:
        """Hand checked columns to the structure. The caller holds the instance."""
        content = self.instance.content
        structure = content.structure
        if not (may_wait or content.kernels.are_loaded):
            raise WouldBlock
        try:
            if are_lists:
                method = getattr(structure, self._short_method, None)
                if method and (may_wait or self.operation.quick or content.nbytes <= _SMALL_BYTES):
                    outcome: Outcome | None = method(**columns, **options)
                    if outcome is not None:
                        return outcome
                columns = short.as_arrow(self._inputs, columns)
            if not (may_wait or self.operation.quick):
                raise WouldBlock
            return getattr(structure, self._method)(**columns, **options)  # type: ignore[no-any-return]
        except MemoryError as error:
            raise OutOfMemory(NO_MEMORY) from error

    def read(
        self, columns: Columns, are_lists: bool, options: Mapping[str, Any], wait: bool | Deadline
    ) -> Batch:
        """The caller holds the instance."""
        instance = self.instance
        if self.operation.quick:
            outcome = self.call(columns, are_lists, options, wait is not False)
        else:
            try:
                if (
                    isinstance(wait, Deadline)
                    and row_count(columns) > _FIRST_ROWS
                    and not self.operation.summary
                    and options.get("seed") is None  # Each slice would start the draw again.
                ):
                    outcome = self._in_slices(short.as_arrow(self._inputs, columns), options, wait)
                else:
                    outcome = self.call(columns, are_lists, options, wait is not False)
            finally:
                instance.content.settle()
        reply = outcome[0] if are_lists else self.in_arrow(outcome[0])
        return tuple.__new__(Batch, (reply, outcome[1], instance.history.revision))

    def _in_slices(self, columns: Columns, options: Mapping[str, Any], deadline: Deadline) -> Outcome:
        """A kernel cannot be stopped, so give it a tenth of a second's rows at a time."""
        parts: list[Columns] = []
        start, size, nbytes = 0, _FIRST_ROWS, 0
        while start < row_count(columns):
            deadline.check()
            began = time.monotonic()
            try:
                part = self.call(slice_rows(columns, start, start + size), False, options, True).columns
            except DynastructError as error:
                error.row = None if error.row is None else start + error.row
                raise
            parts.append(self.in_arrow(part))
            check_reply_size(nbytes := nbytes + sum(array.nbytes for array in parts[-1].values()))
            start += size
            size = max(int(size * min(_SLICE_SECONDS / (time.monotonic() - began + 1e-9), 16)), _FIRST_ROWS)
        return Outcome({name: pa.concat_arrays([part[name] for part in parts]) for name in parts[0]})

    def in_arrow(self, reply: Columns) -> Columns:
        return short.as_arrow(self._outputs, reply)

    def from_receipt(self, reply: Batch, as_lists: bool) -> Batch:
        if any(type(rows) is list for rows in reply.columns.values()):
            short.from_json(self._outputs, reply.columns)
        return reply if as_lists else reply._replace(columns=self.in_arrow(reply.columns))


def runner_of(instance: Instance, operation: Operation, max_body: int) -> Runner:
    if (runner := instance.runners.get(operation)) is None:
        runner = instance.runners[operation] = Runner(instance, operation, max_body)
    return runner
