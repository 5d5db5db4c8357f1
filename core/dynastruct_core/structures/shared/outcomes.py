"""The replies and effects of the writes that several kinds have, for columns in either container."""

from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.kind import Record
from dynastruct_core.structures.base import Outcome
from dynastruct_core.structures.shared.columns import Rows, kept


def inserted(rows: Columns, created: Rows, overwrite: bool) -> Outcome:
    return Outcome(
        {"created": created}, None, lambda: [Record("put", rows if overwrite else kept(rows, created))]
    )


def removed(rows: Columns, deleted: Rows) -> Outcome:
    return Outcome({"deleted": deleted}, None, lambda: [Record("delete", kept(rows, deleted))])


def with_statuses(statuses: list[int], words: tuple[str, ...], record: str, rows: Columns) -> Outcome:
    """For a short batch. The first word is that of a row which has applied."""
    return Outcome(
        {"status": [words[status] for status in statuses]},
        None,
        lambda: [Record(record, kept(rows, [status == 0 for status in statuses]))],
    )
