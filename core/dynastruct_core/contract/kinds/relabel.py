"""The `relabel` operation, which compact graphs, trees and meshes share, and how it is stored.

A save may be half done when a relabel comes, so the journal cannot hold the renaming alone. The effects are
`forget_everything()` followed by the whole content under its new labels, as `save` gives it, and `load`
empties the structure at a `forget` record. The save then goes on from wherever it was, over the new labels:
what it adds only repeats the effects. So `save` must hold nothing but a position from one record to the next.
A relabel that keeps the labels has no effects.
"""

import pyarrow as pa

from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kind import Operation, Record

RELABEL = Operation(
    "relabel",
    "Renumber from 0 so that the instance gets smaller, or keep the labels if they are already as good.",
    (),
    (
        Column("old", "label", "Every label that was in use, in ascending order."),
        Column("new", "label", "What it is now."),
    ),
    {},
    writes=True,
)

FORGET = "forget"
FORGET_RECORD = {FORGET: (Column("all", "bool", "One row, since a record with no rows is not stored."),)}
"""For the `records` of a kind that has `relabel`."""


def forget_everything() -> Record:
    """The record that says that no item is present."""
    return Record(FORGET, {"all": pa.array([True])})
