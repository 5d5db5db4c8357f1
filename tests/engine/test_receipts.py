"""What is remembered of short writes takes the memory that it is charged for."""

import tracemalloc

import pytest

from dynastruct_core.contract.kind import Batch, Record
from dynastruct_core.contract.stored import writes
from dynastruct_core.engine.local.history import History
from dynastruct_core.engine.receipts import Idempotency, Receipts


@pytest.mark.parametrize("rows", [1, 100, 1000])
def test_receipts_and_history_hold_what_they_count(rows):
    receipts, history, columns = Receipts(), History(1 << 30), {"keys": [7] * rows}
    tracemalloc.start()
    try:
        for number in range(200):
            receipts.issue(Idempotency(f"{number:032}", "digest"), Batch(columns, None, number))
            history.add(writes.encode(None, number, [Record("put", columns)]))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 1.5 * (receipts.nbytes + history.nbytes)
